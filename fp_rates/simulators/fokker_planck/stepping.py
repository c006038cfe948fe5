"""Time steps of the whole network: BDF2 of varying length, or the paper's backward Euler.

Either reads y'(t + dt) = c0 y(t + dt) - c1 y(t) + c2 y(t - last dt). The density, the adaptation current,
the delay stages and the count of spikes all take this one formula, which conserves the number of neurons.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fp_rates.compiled import kernel
from fp_rates.simulators.fokker_planck.flux import carried_mass, density_sums, flux_weights, solve_density

Array = NDArray[np.float64]
Records = NDArray[np.void]


def _record(integers: str, floats: str) -> np.dtype:
    return np.dtype([(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()])


#: `first` and `end` bound its cells. `cursor` is the history's row at about T_ref ago.
POPULATION = _record("first end reset spike_shape cursor", "C a b E_w tau_w T_ref V_s V_r")
#: `first` and `end` bound its Erlang stages, each of rate `decay`. The gains are J K and (J^2 + J_sd^2) K.
CONNECTION = _record("source target first end cursor", "mean_gain variance_gain d decay")
#: One population at one time. `spikes` is the integral of the rate; `returned` is that, T_ref earlier.
MOMENT = _record("", "rate spikes returned w V_mean mu variance mass")
#: `doubt` sums the errors of the steps that were taken only because none may be shorter.
CONTROL = _record(
    "row steps snapshots paper", "dt longest tolerance floor drive_dt snapshot_dt until doubt recent_rate"
)

SHORTEST_STEP = 1e-6  # ms
RUNAWAY_RATE = 10.0  # kHz, sustained for about a millisecond
MAX_DOUBT = 0.02  # of all neurons
SLOTS = 4  # Densities and delay stages are kept for the new step and the last three.
_MOST_ITERATIONS = 8


class Step(NamedTuple):
    """The step into `row` of the history and `slot` of the densities, `ratio` times as long as the last.

    e1 and e2 weigh the last two densities in a parabola through three. The new density's distance from it,
    times `error_weight`, is the step's local error.
    """

    row: int
    slot: int
    t_input: float
    ratio: float
    c0: float
    c1: float
    c2: float
    e1: float
    e2: float
    error_weight: float


@kernel(inline="always")
def _seek(times: Array, row: int, last: int, t: float) -> int:
    """The row before `last` that begins the interval around t, searched from a row nearby."""
    row = min(row, last - 1)
    while row < last - 1 and times[row + 1] < t:
        row += 1
    while row > 0 and times[row] > t:
        row -= 1
    return row


@kernel(inline="always")
def _hermite(times: Array, history: Records, k: int, row: int, t: float) -> tuple[float, float, float]:
    """The count of spikes at t, and its derivatives by the count and the rate in the next row."""
    h = times[row + 1] - times[row]
    s = (t - times[row]) / h
    early, late = history[row, k], history[row + 1, k]
    by_count, by_rate = s * s * (3 - 2 * s), h * s * s * (s - 1)
    count = early.spikes + by_count * (late.spikes - early.spikes)
    return count + h * s * (1 - s) ** 2 * early.rate + by_rate * late.rate, by_count, by_rate


@kernel
def _deliver(
    connections: Records, times: Array, history: Records, stages: Array, step: Step, correcting: bool
) -> float:
    """Step the delays and add the recurrent input, or correct the stages that had read a guessed rate.

    Returns the largest share of a connection's input that comes from the step's own, still unknown, rate.
    """
    new, immediate = step.row, 0.0
    for index in range(len(connections)):
        link = connections[index]
        sent = step.t_input - link.d
        if correcting and sent <= times[new - 1]:
            continue
        row = link.cursor = _seek(times, link.cursor, new, sent)
        s = (sent - times[row]) / (times[row + 1] - times[row])
        rate = (1 - s) * history[row, link.source].rate + s * history[row + 1, link.source].rate
        share = s if row == new - 1 else 0.0
        for j in range(link.first, link.end):
            carried = step.c1 * stages[step.slot - 1, j] - step.c2 * stages[step.slot - 2, j]
            passed = link.decay / (step.c0 + link.decay)
            rate = stages[step.slot, j] = passed * (carried / link.decay + rate)
            share *= passed
        immediate = max(immediate, share)
        if rate > 0 and not correcting:
            history[new, link.target].mu += link.mean_gain * rate
            history[new, link.target].variance += link.variance_gain * rate
    return immediate


@kernel(inline="always")
def _spiking_share(times: Array, history: Records, k: int, row: int, new: int, T_ref: float) -> float:
    """The sum over refractory neurons of the share of T_ref that each has behind it."""
    total, t, count = 0.0, times[new] - T_ref, 0.0
    for j in range(row + 1, new + 1):
        later = history[j, k].spikes - history[new, k].returned
        total += (times[j] - t) * (count + later) / 2
        t, count = times[j], later
    return total / T_ref


@kernel(inline="always")
def _plan(control: Any, times: Array) -> Step:
    n, dt = control.row, control.dt
    times[n + 1] = times[n] + dt
    dt1, dt2 = times[n] - times[n - 1], times[n - 1] - times[n - 2]
    ratio = 0.0 if control.paper or control.steps == 0 else dt / dt1
    c0, c1, c2 = (1 + 2 * ratio) / (1 + ratio) / dt, (1 + ratio) / dt, ratio**2 / (1 + ratio) / dt
    span = dt + dt1 + dt2
    e1, e2 = (dt + dt1) * span / (dt1 * (dt1 + dt2)), -dt * span / (dt1 * dt2)
    t_input = times[n] if control.paper else times[n + 1]
    return Step(n + 1, (control.steps + 1) % SLOTS, t_input, ratio, c0, c1, c2, e1, e2, 1 / (c0 * span))


@kernel
def _step_populations(
    populations: Records,
    cells: Array,
    times: Array,
    history: Records,
    density: Array,
    work: Array,
    step: Step,
    control: Any,
) -> tuple[float, float]:
    """Fill the new row and slot. Returns the error as a multiple of what is allowed, and by itself."""
    new, c0, c1, c2 = step.row, step.c0, step.c1, step.c2
    worst = largest = 0.0
    for k in range(len(populations)):
        own, next_, now, before = populations[k], history[new, k], history[new - 1, k], history[new - 2, k]
        first, end = own.first, own.end
        V, width = cells[0, first:end], cells[1, first:end]
        up, down = work[0, : end - first], work[1, : end - first]
        p, p1 = density[step.slot, first:end], density[step.slot - 1, first:end]
        p2, p3 = density[step.slot - 2, first:end], density[step.slot - 3, first:end]
        flux_weights(cells[3, first:end], cells[2, first:end], next_.mu, next_.variance / 2, up, down)
        if control.paper:
            up[-1] += down[-1]

        # Where T_ref is shorter than the step, a share of the yet unknown rate returns within it.
        next_.rate, next_.spikes = 0.0, (c1 * now.spikes - c2 * before.spikes) / c0
        row = own.cursor = _seek(times, own.cursor, new, times[new] - own.T_ref)
        returned, by_count, by_rate = _hermite(times, history, k, row, times[new] - own.T_ref)
        share = by_count + c0 * by_rate if row == new - 1 else 0.0
        source = c0 * returned - c1 * now.returned + c2 * before.returned if own.T_ref > 0 else 0.0
        carried_mass(width, p1, p2, c1, c2, own.reset, source, p)
        next_.rate = solve_density(width, up, down, c0, own.reset, share, p, work[2])
        next_.spikes += next_.rate / c0
        next_.returned = returned + share * next_.rate / c0

        mass, moment, motion, surprise = density_sums(V, width, p, p1, p2, p3, step.e1, step.e2)
        refractory = next_.spikes - next_.returned
        next_.mass = mass + refractory
        if own.spike_shape:
            descent = (own.V_r - own.V_s) * _spiking_share(times, history, k, row, new, own.T_ref)
            next_.V_mean = moment + own.V_s * refractory + descent
        else:
            next_.V_mean = moment / mass
        gain = own.a * (next_.V_mean - own.E_w) / own.tau_w + own.b * next_.rate
        next_.w = (c1 * now.w - c2 * before.w + gain) / (c0 + 1 / own.tau_w)

        error = step.error_weight * surprise
        worst = max(worst, error / (control.tolerance * motion + control.floor))
        largest = max(largest, error)
    return (0.0, 0.0) if control.paper or control.steps < 3 else (worst, largest)


@kernel(inline="always")
def _begin_row(
    populations: Records, mu: Array, variance: Array, dt: float, history: Records, step: Step, rates: Array
) -> None:
    """Enter the guessed rates, and the external input less the extrapolated adaptation."""
    last = mu.shape[1] - 1
    position = min(step.t_input / dt, last)
    left = int(position)
    right, s = min(left + 1, last), position - left
    for k in range(len(populations)):
        next_, w, earlier_w = history[step.row, k], history[step.row - 1, k].w, history[step.row - 2, k].w
        w += step.ratio * (w - earlier_w)
        next_.rate = rates[k]
        next_.mu = (1 - s) * mu[k, left] + s * mu[k, right] - w / populations[k].C
        next_.variance = (1 - s) * variance[k, left] + s * variance[k, right]


@kernel(inline="always")
def _improve(guesses: Array, found: Records, is_first: bool) -> float:
    """A secant (Anderson) step toward guess = found rate. Returns the squared relative mismatch before it.

    The rows of `guesses` are the guess, the last found rate and the last mismatch.
    """
    overlap = change = mismatch = size = 0.0
    for k in range(len(found)):
        miss = found[k].rate - guesses[0, k]
        overlap += miss * (miss - guesses[2, k])
        change += (miss - guesses[2, k]) ** 2
        mismatch += miss**2
        size += found[k].rate ** 2
    back = 0.0 if is_first or change == 0 else overlap / change
    for k in range(len(found)):
        rate = found[k].rate
        guesses[2, k] = rate - guesses[0, k]
        guesses[0, k] = max(rate - back * (rate - guesses[1, k]), 0.0)
        guesses[1, k] = rate
    return mismatch / (size + 1e-12)


@kernel
def advance(
    controls: Records,
    populations: Records,
    connections: Records,
    cells: Array,
    drive_mu: Array,
    drive_variance: Array,
    times: Array,
    history: Records,
    density: Array,
    stages: Array,
    work: Array,
    guesses: Array,
    snapshots: Array,
    attempts: int,
) -> int:
    """Step until the run ends or fails, a buffer is full or the attempts are used.

    Returns the number of snapshots taken. `cells` has the rows V, width, gap and drift. `history` is
    (rows, populations), at `times`.
    """
    control, taken = controls[0], 0
    for _ in range(attempts):
        n, slot, dt = control.row, control.steps % SLOTS, control.dt
        while control.snapshots * control.snapshot_dt <= min(times[n], control.until):
            if taken == len(snapshots):
                return taken
            s = (times[n] - control.snapshots * control.snapshot_dt) / (times[n] - times[n - 1])
            for i in range(density.shape[1]):
                snapshots[taken, i] = (1 - s) * density[slot, i] + s * density[slot - 1, i]
            taken += 1
            control.snapshots += 1
        failed = not (control.recent_rate < RUNAWAY_RATE and control.doubt < MAX_DOUBT)
        if failed or times[n] >= control.until or n + 1 == len(times):
            break

        step = _plan(control, times)
        for k in range(len(populations)):
            rate = history[n, k].rate
            guesses[0, k] = max(rate + step.ratio * (rate - history[n - 1, k].rate), 0.0)
        # A hard threshold passes input on at once, so feedback without delay must be solved for.
        excess = error = enough = 0.0
        for iteration in range(_MOST_ITERATIONS):
            _begin_row(populations, drive_mu, drive_variance, control.drive_dt, history, step, guesses[0])
            immediate = _deliver(connections, times, history, stages, step, np.bool_(False))
            excess, error = _step_populations(
                populations, cells, times, history, density, work, step, control
            )
            if immediate < 0.2:
                break
            mismatch = _improve(guesses, history[n + 1], iteration == 0)
            if iteration == 0:
                enough = max(1e-4 * mismatch, 1e-26)
            if mismatch <= enough:
                break
        if not control.paper:
            # np.bool_, since Numba would compile once for each literal.
            _deliver(connections, times, history, stages, step, np.bool_(True))
            change = min(max(1 / np.sqrt(excess + 1e-9), 0.25), 1.5)
            if excess > 3 and dt > SHORTEST_STEP:
                control.dt = max(dt * change, SHORTEST_STEP)
                continue
            # Halfway, since a step that chases each estimate spoils the next one.
            control.dt = min(max(dt * np.sqrt(change), SHORTEST_STEP), control.longest)
            control.doubt += error if excess > 3 else 0.0

        control.row, control.steps = n + 1, control.steps + 1
        highest = 0.0
        for k in range(len(populations)):
            if not history[n + 1, k].rate <= highest:  # Takes up a NaN, too.
                highest = history[n + 1, k].rate
        control.recent_rate = (control.recent_rate + dt * highest) / (1 + dt)
    return taken
