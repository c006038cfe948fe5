"""Time steps of the whole network: BDF2 of varying length, or the paper's backward Euler.

Either reads y'(t + dt) = c0 y(t + dt) - c1 y(t) + c2 y(t - last dt). The density, the adaptation current,
the delay stages and the count of spikes all take this one formula, which conserves the number of neurons.
"""

from typing import Any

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
    connections: Records,
    times: Array,
    history: Records,
    new: int,
    t: float,
    stages: Array,
    step: int,
    c: tuple[float, float, float],
    correcting: bool,
) -> None:
    """Step the delays and add the recurrent input, or correct the stages that had read a predicted rate."""
    for index in range(len(connections)):
        link = connections[index]
        sent = t - link.d
        if correcting and sent <= times[new - 1]:
            continue
        row = link.cursor = _seek(times, link.cursor, new, sent)
        s = (sent - times[row]) / (times[row + 1] - times[row])
        rate = (1 - s) * history[row, link.source].rate + s * history[row + 1, link.source].rate
        for j in range(link.first, link.end):
            carried = c[1] * stages[step % SLOTS, j] - c[2] * stages[(step - 1) % SLOTS, j]
            rate = stages[(step + 1) % SLOTS, j] = (carried + link.decay * rate) / (c[0] + link.decay)
        if rate > 0 and not correcting:
            history[new, link.target].mu += link.mean_gain * rate
            history[new, link.target].variance += link.variance_gain * rate


@kernel(inline="always")
def _spiking_share(times: Array, history: Records, k: int, row: int, new: int, T_ref: float) -> float:
    """The sum over refractory neurons of the share of T_ref that each has behind it."""
    total, t, count = 0.0, times[new] - T_ref, 0.0
    for j in range(row + 1, new + 1):
        later = history[j, k].spikes - history[new, k].returned
        total += (times[j] - t) * (count + later) / 2
        t, count = times[j], later
    return total / T_ref


@kernel
def _attempt(
    control: Any,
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
) -> tuple[float, float]:
    """Fill the next row and slot. Returns the error as a multiple of what is allowed, and by itself."""
    n, step, dt = control.row, control.steps, control.dt
    new, paper = n + 1, control.paper != 0
    t = times[new] = times[n] + dt
    dt1, dt2 = times[n] - times[n - 1], times[n - 1] - times[n - 2]
    ratio = 0.0 if paper or step == 0 else dt / dt1
    c0, c1, c2 = (1 + 2 * ratio) / (1 + ratio) / dt, (1 + ratio) / dt, ratio**2 / (1 + ratio) / dt
    e1 = (dt + dt1) * (dt + dt1 + dt2) / (dt1 * (dt1 + dt2))
    e2 = -dt * (dt + dt1 + dt2) / (dt1 * dt2)

    t_input = times[n] if paper else t
    samples = drive_mu.shape[1]
    position = min(t_input / control.drive_dt, samples - 1)
    left = int(position)
    right, s = min(left + 1, samples - 1), position - left
    for k in range(len(populations)):
        next_, now, before = history[new, k], history[n, k], history[n - 1, k]
        next_.rate = max(now.rate + ratio * (now.rate - before.rate), 0.0)
        w = now.w + ratio * (now.w - before.w)
        next_.mu = (1 - s) * drive_mu[k, left] + s * drive_mu[k, right] - w / populations[k].C
        next_.variance = (1 - s) * drive_variance[k, left] + s * drive_variance[k, right]
    _deliver(connections, times, history, new, t_input, stages, step, (c0, c1, c2), False)

    worst = largest = 0.0
    for k in range(len(populations)):
        own, next_, now, before = populations[k], history[new, k], history[n, k], history[n - 1, k]
        first, end = own.first, own.end
        V, width = cells[0, first:end], cells[1, first:end]
        up, down = work[0, : end - first], work[1, : end - first]
        p, p1 = density[(step + 1) % SLOTS, first:end], density[step % SLOTS, first:end]
        p2, p3 = density[(step - 1) % SLOTS, first:end], density[(step - 2) % SLOTS, first:end]
        flux_weights(cells[3, first:end], cells[2, first:end], next_.mu, next_.variance / 2, up, down)
        if paper:
            up[-1] += down[-1]

        # Where T_ref is shorter than the step, a share of the yet unknown rate returns within it.
        next_.rate, next_.spikes = 0.0, (c1 * now.spikes - c2 * before.spikes) / c0
        row = own.cursor = _seek(times, own.cursor, new, t - own.T_ref)
        returned, by_count, by_rate = _hermite(times, history, k, row, t - own.T_ref)
        share = by_count + c0 * by_rate if row == n else 0.0
        source = c0 * returned - c1 * now.returned + c2 * before.returned if own.T_ref > 0 else 0.0
        carried_mass(width, p1, p2, c1, c2, own.reset, source, p)
        next_.rate = solve_density(width, up, down, c0, own.reset, share, p, work[2])
        next_.spikes += next_.rate / c0
        next_.returned = returned + share * next_.rate / c0

        mass, moment, motion, surprise = density_sums(V, width, p, p1, p2, p3, e1, e2, 1 - e1 - e2)
        refractory = next_.spikes - next_.returned
        next_.mass = mass + refractory
        if own.spike_shape:
            descent = (own.V_r - own.V_s) * _spiking_share(times, history, k, row, new, own.T_ref)
            next_.V_mean = moment + own.V_s * refractory + descent
        else:
            next_.V_mean = moment / mass
        gain = own.a * (next_.V_mean - own.E_w) / own.tau_w + own.b * next_.rate
        next_.w = (c1 * now.w - c2 * before.w + gain) / (c0 + 1 / own.tau_w)

        error = surprise / (c0 * (dt + dt1 + dt2))
        worst = max(worst, error / (control.tolerance * motion + control.floor))
        largest = max(largest, error)
    if not paper:
        _deliver(connections, times, history, new, t_input, stages, step, (c0, c1, c2), True)
    return (0.0, 0.0) if paper or step < 3 else (worst, largest)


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
    snapshots: Array,
    attempts: int,
) -> int:
    """Step until the run ends or fails, a buffer is full or the attempts are used. Returns the snapshots taken.

    `cells` has the rows V, width, gap and drift. `history` is (rows, populations), at `times`.
    """
    control, taken = controls[0], 0
    for _ in range(attempts):
        n, step = control.row, control.steps
        while control.snapshots * control.snapshot_dt <= min(times[n], control.until):
            if taken == len(snapshots):
                return taken
            s = (times[n] - control.snapshots * control.snapshot_dt) / (times[n] - times[n - 1])
            for i in range(density.shape[1]):
                snapshots[taken, i] = (1 - s) * density[step % SLOTS, i] + s * density[(step - 1) % SLOTS, i]
            taken += 1
            control.snapshots += 1
        failed = not (control.recent_rate < RUNAWAY_RATE and control.doubt < MAX_DOUBT)
        if failed or times[n] >= control.until or n + 1 == len(times):
            break
        dt = control.dt
        excess, error = _attempt(
            control, populations, connections, cells, drive_mu, drive_variance, times, history, density, stages, work
        )  # fmt: skip
        change = min(max(1 / np.sqrt(excess + 1e-9), 0.25), 1.5)
        if not control.paper:
            # Halfway, since a step that chases each estimate spoils the next one.
            control.dt = min(max(dt * np.sqrt(change), SHORTEST_STEP), control.longest)
        if excess > 3:
            if dt > SHORTEST_STEP:
                control.dt = max(dt * change, SHORTEST_STEP)
                continue
            control.doubt += error
        control.row, control.steps = n + 1, step + 1
        highest = 0.0
        for k in range(len(populations)):
            if not history[n + 1, k].rate <= highest:
                highest = history[n + 1, k].rate
        control.recent_rate = (control.recent_rate + dt * highest) / (1 + dt)
    return taken
