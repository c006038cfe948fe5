"""Pseudo-arclength continuation of cycles in one parameter, in one direction."""

import numpy as np

from continuation.cycles.collocation import Problem
from continuation.cycles.corrector import NoConvergence, Solution, converge
from continuation.cycles.ends import SMALL_AMPLITUDE, at_edge, failure, hopf_ahead, period_diverges
from continuation.cycles.heading import Heading
from continuation.cycles.loop import Loop
from continuation.cycles.measure import NEUTRAL, cycle_of, hopf_cycle
from continuation.cycles.results import Cycle
from continuation.cycles.segment import Segment
from continuation.cycles.starts import hopf_mode
from continuation.errors import ComputationError

_MOST_STEPS = 1000
#: Where the equations have lost their meaning, a branch may wander for ever.
_MOST_DOUBTFUL_STEPS = 60
_SHORTEST_STEP = 1e-6
#: Steps are cut down to this length to tell two bifurcations apart.
_FINEST_SEPARATION = 1e-3
#: The aim for the corrector's distance from the prediction, as a share of the step.
_BEND = 0.12
#: The aim for that distance in the parameter, as a share of its range, which keeps a fold round in a plot.
_SWERVE = 0.002


class Walk:
    """Steps on from a cycle, or from a Hopf point where `start` is a loop of no amplitude."""

    def __init__(self, problem: Problem, start: Solution | Loop, tangent: Loop) -> None:
        self.cycles: list[Cycle] = []
        self.notes: list[str] = []
        self._problem = problem
        self._first = self._solution = start if isinstance(start, Solution) else None
        self._first_direction = np.sign(tangent.scalars[1])
        self._heading = Heading(start.remeshed() if isinstance(start, Solution) else start, tangent)
        self._step = SMALL_AMPLITUDE
        self._largest_amplitude = self._heading.loop.amplitude
        self._was_diverging = False
        self.end = self._run()

    def _run(self) -> str:
        obstacle: ComputationError | None = None
        for _ in range(_MOST_STEPS):
            heading = self._heading
            if self._solution:
                if heading.loop.scalars[1] == float(heading.change.scalars[1] > 0):
                    return "bound"
                self._step = min(self._step, heading.longest_step())
            if obstacle and (self._step < _SHORTEST_STEP or at_edge(heading, self._step, obstacle)):
                return "period_diverges" if period_diverges(heading, 1e-3) else failure(obstacle)
            try:
                if reached := self._advance():
                    return reached
                obstacle = None
            except ComputationError as error:
                obstacle = error
                self._step *= 0.4
        return f"step_limit: The branch goes on after {_MOST_STEPS} steps."

    def _advance(self) -> str | None:
        """Take one step, or raise and stay."""
        heading, segment = self._heading, Segment(self._problem, self._heading)
        guess, solution = self._correct(segment)
        step, noise = self._step, segment.noise(self._step)
        bend = (solution.loop - guess).norm / (step + noise / _BEND)
        if step > 10 * noise and step > 1e-4:
            swerve = abs(solution.loop.scalars[1] - guess.scalars[1]) / _SWERVE
            bend = max(bend, _BEND * np.sqrt(swerve))
        tangent = solution.factors.tangent()
        if bend > 2.5 * _BEND or (
            tangent.dot(heading.tangent.moved(guess.mesh).unit()) < 0.6 and step > noise
        ):
            raise NoConvergence
        # The corrector may fall onto the equilibrium, or onto a cycle of half the period, or beyond them.
        if solution.loop.odd_part.dot(guess.odd_part) < 0.3 * guess.odd_part.norm**2:
            raise NoConvergence
        end: str | None = None
        if (bound := _bound_passed(solution.loop)) is not None:
            if heading.loop.scalars[1] == bound:
                if step > SMALL_AMPLITUDE:
                    raise NoConvergence
                return "bound"
            (step, solution), end = segment.at_parameter(bound, step), "bound"
        elif closing := self._closing(segment, solution.loop):
            (step, solution), end = closing, "closed"
        cycle = cycle_of(solution)
        if self._solution is None:
            self.cycles.append(hopf_cycle(self._problem, heading.loop, heading.tangent, solution))
        else:
            turns = tangent.scalars[1] * heading.tangent.scalars[1] < 0
            points, notes = segment.bifurcations(self._solution, solution, step, turns)
            slope = min(abs(z.unit().weighted[1]) for z in (tangent, heading.tangent))
            hides = _hides_a_point(self._solution, cycle, points, turns and slope > 1e-3)
            if hides and step > _FINEST_SEPARATION and not notes:
                raise NoConvergence
            self.cycles += points
            self.notes += notes
        self.cycles.append(cycle)
        self._step = step * self._growth_of_step(bend, solution)
        self._solution, self._heading = solution, Heading(solution.remeshed(), tangent)
        return end or self._ceases()

    def _correct(self, segment: Segment) -> tuple[Loop, Solution]:
        """The prediction and the cycle near it. A step that would pass a bound is cut to land on it."""
        heading = self._heading
        guess = heading.predict(self._step)
        bound = _bound_passed(guess)
        if bound is None:
            return guess, segment.at(self._step)
        slope = heading.change.scalars[1]
        self._step = (bound - heading.loop.scalars[1]) / slope
        guess, reach = heading.predict(self._step), self._step + segment.noise(self._step)
        return guess, converge(self._problem, guess, [guess.axis(1) * np.sign(slope)], reach=reach)

    def _growth_of_step(self, bend: float, solution: Solution) -> float:
        factor = float(np.clip(_BEND / max(bend, 1e-9), 0.5, 2.5))
        if self._solution:
            # A multiplier that nears the unit circle must not cross it and return within one step.
            count = solution.floquet.unstable_count
            for rank in {max(count - 1, 0), count}:
                now, before = solution.floquet.exponent(rank), self._solution.floquet.exponent(rank)
                if abs(now) < abs(before) < 5:
                    factor = min(factor, max(0.5, (abs(now) + 0.3) / abs(now - before)))
        return factor

    def _closing(self, segment: Segment, after: Loop) -> tuple[float, Solution] | None:
        """The first cycle again, if this step passes through it."""
        if self._first is None or self._solution is self._first:
            return None
        first = self._first.loop
        start, goal, stop = (self._first_direction * z.scalars[1] for z in (self._heading.loop, first, after))
        if not start < goal <= stop or abs(after.amplitude - first.amplitude) > 3 * self._step:
            return None
        step, passing = segment.at_parameter(first.scalars[1], self._step)
        return (step, passing) if passing.loop.same_orbit(first) else None

    def _ceases(self) -> str | None:
        heading, amplitude = self._heading, self._heading.loop.amplitude
        self._largest_amplitude = max(self._largest_amplitude, amplitude)
        shrinks = heading.loop.growth(heading.change) < 0
        if shrinks and amplitude < min(SMALL_AMPLITUDE, self._largest_amplitude / 4):
            if self._solution and (point := hopf_ahead(self._problem, heading)):
                self.cycles.append(
                    hopf_cycle(self._problem, *hopf_mode(self._problem, point), self._solution)
                )
                return "hopf"
            if amplitude < 1e-3 * SMALL_AMPLITUDE:
                return "no_convergence: The cycle shrinks onto an equilibrium that is no Hopf point."
        if heading.merging > 0 and heading.loop.odd_part.norm < SMALL_AMPLITUDE * amplitude:
            return "period_doubling"
        # Twice in a row, as the parameter also stands still at each fold on the way to a saddle-focus.
        diverging = period_diverges(heading)
        if diverging and self._was_diverging:
            return "period_diverges"
        self._was_diverging = diverging
        latest = self.cycles[-_MOST_DOUBTFUL_STEPS:]
        if sum(bool(set(cycle.doubts) - {NEUTRAL}) for cycle in latest) == _MOST_DOUBTFUL_STEPS:
            return f"step_limit: The branch goes on, but its last {len(latest)} cycles are not to be trusted."
        return None


def _hides_a_point(before: Solution, after: Cycle, points: list[Cycle], turns: bool) -> bool:
    """Whether multipliers crossed both ways within a step, so that the points found cannot be all."""
    crossed = sum(2 if point.kind == "torus" else 1 for point in points)
    folds = any(point.kind == "cycle_fold" for point in points)
    return crossed > abs(after.unstable_count - before.floquet.unstable_count) or (turns and not folds)


def _bound_passed(loop: Loop) -> float | None:
    fraction = loop.scalars[1]
    return None if 0 <= fraction <= 1 else float(fraction > 1)
