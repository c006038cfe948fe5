"""Folds of cycles in two parameters, from the generalized Hopf point at which they are born.

With two free parameters the cycles form a surface. The folds are the curve on it where a second multiplier
is 1. Each step goes along that curve, then across it by the secant method on the multiplier. This needs no
second derivative of the field, and holds on a canard, where the parameters no longer show the fold.
"""

from dataclasses import dataclass

import numpy as np

from continuation.cycles.branch import bounded_problem, doubt_notes
from continuation.cycles.collocation import TOLERANCE, Problem
from continuation.cycles.corrector import NoConvergence, Solution, converge
from continuation.cycles.ends import failure, period_diverges
from continuation.cycles.heading import Heading
from continuation.cycles.loop import Loop
from continuation.cycles.measure import cycle_of
from continuation.cycles.starts import hopf_mode
from continuation.errors import ComputationError, InputError
from continuation.results import Curve, SpecialPoint
from continuation.system import DynamicalSystem

#: Tried in turn. The multiplier leaves 1 with the fourth power of the amplitude, so tiny cycles are mute.
_FIRST_AMPLITUDES = (0.03, 0.1, 0.01, 0.25)
_MOST_STEPS = 400
_SHORTEST_STEP = 1e-4
_BEND = 0.15


@dataclass(frozen=True, eq=False)
class _Fold:
    """`slope` is that of ln |multiplier number `rank`| along `across`, and `bend` is the last step's."""

    solution: Solution
    heading: Heading
    across: Loop
    rank: int
    slope: float
    bend: float


def continue_cycle_folds(
    system: DynamicalSystem,
    start: SpecialPoint,
    ranges: dict[str, tuple[float, float]],
    *,
    tolerance: float = TOLERANCE,
) -> Curve:
    """The curve of folds of cycles that leaves a generalized Hopf point, within the two named ranges.

    The curve's `states` are the means over each cycle, and its `omega` is 2 pi over the period.
    """
    if len(ranges) != 2:
        raise InputError(f"Folds of cycles form a curve in two parameters, but {len(ranges)} are given.")
    if start.kind != "generalized_hopf":
        raise InputError(f"Folds of cycles start at a generalized Hopf point, not at a {start.kind} point.")
    problem = bounded_problem(system, start.parameters, ranges, tolerance)
    rest, mode = hopf_mode(problem, start)
    folds, end = _walk(problem, rest, mode)
    loops = [rest, *(fold.solution.loop for fold in folds)]
    if end == "generalized_hopf":
        loops.append(_vanishing_point(*loops[-2:]))
    cycles = [cycle_of(fold.solution, "cycle_fold") for fold in folds]
    return Curve(
        kind="cycle_fold",
        states=np.array([loop.mean * problem.scale for loop in loops]),
        parameters=np.array([start.parameters, *(problem.parameters(loop) for loop in loops[1:])]),
        omega=np.array([2 * np.pi * np.exp(-loop.scalars[0]) for loop in loops]),
        ends=("generalized_hopf", end),
        notes=tuple(doubt_notes(cycles, next(iter(ranges)), problem.free[0])),
    )


def _walk(problem: Problem, rest: Loop, mode: Loop) -> tuple[list[_Fold], str]:
    first = _first_fold(problem, rest, mode)
    if first is None:
        return [], "no_convergence: No fold of cycles was found next to the generalized Hopf point."
    if not _inside(first.solution.loop):
        return [], "bound"
    folds, smallest = [first], first.solution.loop.amplitude
    step, obstacle = smallest / 4, None
    for _ in range(_MOST_STEPS):
        heading = folds[-1].heading
        fractions, slopes = heading.loop.scalars[1:], heading.change.scalars[1:]
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.where(slopes == 0, np.inf, ((slopes > 0) - fractions) / slopes)
        if room.min() < _SHORTEST_STEP:
            return folds, "bound"
        if heading.loop.growth(heading.change) < 0 and heading.loop.amplitude < smallest:
            return folds, "generalized_hopf"
        if period_diverges(heading, 1e-4):
            return folds, "period_diverges"
        if step < _SHORTEST_STEP:
            return folds, failure(obstacle)
        step = min(step, heading.longest_step(), room.min())
        try:
            fold = _step(problem, folds[-1], step, 1 + int(room.argmin()) if step == room.min() else None)
        except ComputationError as error:
            obstacle, step = error, 0.4 * step
            continue
        folds.append(fold)
        step *= float(np.clip(_BEND / max(fold.bend, 1e-9), 0.5, 2.0))
    return folds, f"step_limit: The curve goes on after {_MOST_STEPS} steps."


def _first_fold(problem: Problem, rest: Loop, mode: Loop) -> _Fold | None:
    for amplitude in _FIRST_AMPLITUDES:
        # Across is along the Hopf curve, on which at least one of the parameters moves.
        for index in (1, 2):
            try:
                solution = converge(
                    problem, rest + mode * amplitude, [mode, rest.axis(index)], reach=amplitude
                )
                moves = np.abs(solution.factors.tangent().scalars)
                if moves[index] > moves[3 - index] / 2:
                    return _cross(problem, solution, mode, _critical_rank(solution), None, amplitude, 0.2)
            except ComputationError:
                continue
    return None


def _step(problem: Problem, fold: _Fold, step: float, held: int | None) -> _Fold:
    """The next fold. `held` numbers a scalar that stays on the bound to which the step leads."""
    heading = fold.heading
    guess = heading.predict(step)
    along, across = heading.tangent.moved(guess.mesh), fold.across.moved(guess.mesh)
    if held is not None:
        along = guess.axis(held) * np.sign(heading.change.scalars[held])
    solution = converge(problem, guess, [along, across], reach=step)
    bend = (solution.loop - guess).norm / step
    if bend > 3 * _BEND:
        raise NoConvergence
    found = _cross(problem, solution, along, fold.rank, fold.slope, step, max(step / 2, 3e-3), bend)
    if not _inside(found.solution.loop):
        raise NoConvergence
    return found


def _cross(
    problem: Problem,
    solution: Solution,
    along: Loop,
    rank: int,
    slope: float | None,
    step: float,
    reach: float,
    bend: float = 0.0,
) -> _Fold:
    """Slide across the curve, by `reach` at most, from a cycle that a step has led to."""
    offset, value = 0.0, _test(solution, rank)
    shift = reach / 10 if slope is None else -value / slope
    for iteration in range(12):
        # The parameters are stationary across a fold, so their error is the square of this one.
        if slope is not None and abs(shift) < min(1e-3, step / 20) and abs(value) < 0.02:
            break
        shift = float(np.clip(offset + shift, -reach, reach)) - offset
        if not shift or iteration == 11:
            raise NoConvergence
        sideways = Heading(solution.remeshed(), solution.factors.tangent())
        guess = sideways.predict(shift)
        along = along.on(sideways.loop.mesh).moved(guess.mesh)
        solution = converge(
            problem, guess, [along, sideways.tangent.moved(guess.mesh)], reach=abs(shift) + reach
        )
        previous, value, offset = value, _test(solution, rank), offset + shift
        if slope is None or abs(value - previous) > solution.floquet.error / 10:
            slope = (value - previous) / shift or 1e-300
        shift = -value / slope
    multiplier = solution.floquet.multipliers[rank]
    if slope is None or abs(multiplier - 1) > 0.05:
        raise NoConvergence
    loop = solution.remeshed()
    forward, sideways = (Heading(loop, solution.factors.tangent(index)) for index in (-2, -1))
    direction = (forward.tangent * step + sideways.tangent * (offset + shift)).unit()
    across = sideways.tangent - direction * direction.dot(sideways.tangent)
    bend = max(bend, abs(offset) / max(step, 1e-2))
    return _Fold(solution, Heading(loop, direction), across, _critical_rank(solution), slope, bend)


def _test(solution: Solution, rank: int) -> float:
    # On a small cycle the two multipliers near 1 share their error.
    return solution.floquet.exponent(rank) - float(np.log(abs(solution.floquet.trivial)))


def _critical_rank(solution: Solution) -> int:
    return int(np.abs(solution.floquet.multipliers - 1).argmin())


def _inside(loop: Loop) -> bool:
    return bool(np.all((loop.scalars[1:] >= 0) & (loop.scalars[1:] <= 1)))


def _vanishing_point(larger: Loop, smaller: Loop) -> Loop:
    """Where the amplitude reaches zero, as all else changes with its square."""
    share = smaller.amplitude**2 / (larger.amplitude**2 - smaller.amplitude**2)
    return smaller + (smaller - larger) * share
