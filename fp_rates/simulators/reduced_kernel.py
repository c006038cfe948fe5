"""The compiled time step of the reduced models.

With f0 = f(x) and a decay rate k for each variable, one step of length h is

    a = x + h phi1 f0,    x_new = a + h phi2 (f(a) - f0 + k (a - x)),    phi = phi(-k h).

This is exponential time differencing of second order (Cox and Matthews), with exp(-z) replaced by
1 / (1 + z + z^2 / 2), which damps any stiff variable. With k = 0 it is Heun's method, and `a` is Euler's.
"""

from typing import Any

import numpy as np

from fp_rates.compiled import kernel
from fp_rates.models.coupling import at, inner, network_flow, refresh, send

EULER, HEUN, EXPONENTIAL = range(3)
#: Failures other than leaving the table, for which the status is positive.
UNSTABLE, STALLED = -1, -2
#: The largest second-order correction in one step, relative to a variable's typical size plus its own.
TOLERANCE = 3e-4
_SHORTEST_STEP = 1e-7

RUN = np.dtype(
    [
        *((name, np.int64) for name in ("method", "stride", "rectified", "rectifications")),
        *((name, float) for name in ("dt", "drive_dt", "trial", "t", "fastest")),
    ]
)


@inner
def _arrive(code: Any, connections: Any, past: Any, position: float, newest: int, dt: float) -> None:
    """Read the signals of a fixed delay ago from the ring `past`, by cubic interpolation."""
    length = past.shape[2]
    ring = length - 1
    for index in range(len(connections)):
        c = connections[index]
        if c.lag:
            # The ring's length is added so that the time before the start has indices too.
            where = position - c.d / dt + length
            first = min(int(where) - 1, newest + length - 3)
            u = where - first
            low, high = u * (u - 1), (u - 2) * (u - 3)
            for signal in range(code.order + 1):
                c.arriving[signal] = (
                    past[signal, c.source, first & ring] * (high * (1 - u) / 6)
                    + past[signal, c.source, (first + 1) & ring] * (high * u / 2)
                    + past[signal, c.source, (first + 2) & ring] * (low * (3 - u) / 2)
                    + past[signal, c.source, (first + 3) & ring] * (low * (u - 2) / 6)
                )


@inner
def _drive(populations: Any, drive: Any, position: float) -> None:
    sample = min(int(position), drive.shape[2] - 2)
    share = position - sample
    for k in range(len(populations)):
        for moment in range(drive.shape[1]):
            before = drive[k, moment, sample]
            populations[k].external[moment] = before + share * (drive[k, moment, sample + 1] - before)


@inner
def _remember(code: Any, run: Any, populations: Any, x: Any, slope: Any, past: Any, step: int) -> None:
    for k in range(len(populations)):
        if code.order:
            send(code, populations, k, at(x, 0), at(slope, 0))
        signals = populations[k].signals
        held_at_zero = run.rectified and signals[0] == 0 and signals[1] == 0 and signals[2] < 0
        for signal in range(code.order + 1):
            past[signal, k, step & (past.shape[2] - 1)] = 0.0 if held_at_zero else signals[signal]


@inner
def _record(code: Any, populations: Any, x: Any, sample: int, courses: Any, states: Any) -> None:
    for k in range(len(populations)):
        population = populations[k]
        courses[0, k, sample] = 1000 * population.signals[0]
        courses[1, k, sample] = x[(k + 1) * code.size - 1]
        courses[2, k, sample] = population.V_mean
        courses[3, k, sample] = population.mu
        courses[4, k, sample] = population.sigma
    for i in range(len(states)):
        states[i, sample] = x[i]


@inner
def _rectify(code: Any, run: Any, count: int, x: Any) -> None:
    """The rate and its companion are the first variables of a spectral model."""
    for k in range(count):
        if x[k * code.size] < 0:
            run.rectifications += x[k * code.size] < -1e-9
            for i in range(run.rectified):
                x[k * code.size + i] = 0.0


@kernel(_nrt=False, no_cfunc_wrapper=True)
def advance(
    codes: Any,
    runs: Any,
    populations: Any,
    connections: Any,
    work: Any,
    vectors: Any,
    drive: Any,
    past: Any,
    courses: Any,
    states: Any,
    first: int,
    last: int,
) -> int:
    """Take the steps from `first` up to `last`. `vectors` holds the state, its scale, and scratch rows."""
    code, run = codes[0], runs[0]
    x, scale, slope, decay = vectors[0], vectors[1], vectors[2], vectors[3]
    ahead, slope_ahead, spare = vectors[4], vectors[5], vectors[6]
    refresh(populations, connections)
    for k in range(len(populations)):
        populations[k].external[0], populations[k].external[1] = drive[k, 0, 0], drive[k, 1, 0]
    for index in range(len(connections)):
        for stage in range(connections[index].stages):
            decay[connections[index].first + stage] = connections[index].speed
    dt, method, varying, delayed = run.dt, run.method, drive.shape[2] > 1, past.shape[2] > 0
    stable_decay = 2.000001 / dt
    sample, until_sample = (first + run.stride - 1) // run.stride, -first % run.stride
    step, done, h, correcting, fresh = first, 0.0, 1.0, False, True

    # One evaluation per turn, at x or (when correcting) at the predicted point. `done` and `h` are in steps.
    while step < last:
        position = step + done + (h if correcting else 0.0)
        if varying:
            _drive(populations, drive, position * dt / run.drive_dt)
        if delayed:
            _arrive(code, connections, past, position, step - fresh, dt)
        row = 4 * correcting
        status = network_flow(
            code,
            populations,
            connections,
            vectors[row],
            vectors[5 if correcting else 2],
            spare if correcting else decay,
            work,
        )
        if status and not (correcting and method == EXPONENTIAL and h * dt > _SHORTEST_STEP):
            run.t = position * dt
            return status

        accepted = False
        if correcting:
            error = 0.0
            for i in range(len(x)):
                z = h * dt * max(decay[i], 0.0) if method == EXPONENTIAL else 0.0
                change = h * dt * (slope_ahead[i] - slope[i]) + z * (ahead[i] - x[i])
                change *= (1 + z) / (2 + z * (2 + z))
                ahead[i] += change
                error = max(error, abs(change) / (TOLERANCE * (scale[i] + abs(x[i]))))
            accepted = method == HEUN or (status == 0 and error <= 1)
            if method == EXPONENTIAL:
                factor = 0.25 if status else max(0.2, min(4.0, 0.8 / np.sqrt(error + 1e-12)))
                run.trial = min(1.0, h * factor)
                if not accepted and h * dt <= _SHORTEST_STEP:
                    run.t = position * dt
                    return STALLED
        elif fresh:
            fresh = False
            if delayed:
                _remember(code, run, populations, x, slope, past, step)
            if until_sample == 0:
                _record(code, populations, x, sample, courses, states)
                sample, until_sample = sample + 1, run.stride
                if sample == courses.shape[2]:
                    return 0
            until_sample -= 1

        if accepted:
            for i in range(len(x)):
                x[i] = ahead[i]
        elif method == EXPONENTIAL:
            h, correcting = (1 - done) / np.ceil((1 - done) / run.trial), True
            for i in range(len(x)):
                z = h * dt * max(decay[i], 0.0)
                ahead[i] = x[i] + h * dt * slope[i] * ((2 + z) / (2 + z * (2 + z)))
        else:
            correcting, accepted = True, method == EULER
            if accepted:
                for i in range(len(x)):
                    x[i] += dt * slope[i]
            else:
                for i in range(len(x)):
                    ahead[i] = x[i] + dt * slope[i]
            # An instability needs several steps to grow.
            if step & 3 == 0:
                for i in range(len(x)):
                    if decay[i] > stable_decay:
                        run.t, run.fastest = position * dt, decay[i]
                        return UNSTABLE
        if accepted:
            if run.rectified:
                _rectify(code, run, len(populations), x)
            correcting = False
            done += h
            if done > 1 - 1e-12:
                step, done, fresh = step + 1, 0.0, True
    return 0
