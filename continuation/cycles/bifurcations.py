"""Locate the bifurcations within one step of a branch, and check each against its defining conditions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from continuation.cycles.corrector import Solution
from continuation.cycles.floquet import Floquet
from continuation.cycles.measure import cycle_of
from continuation.cycles.results import Cycle
from continuation.cycles.segment import Segment
from continuation.errors import ComputationError, StepRejected

#: At a bifurcation a multiplier must lie this close to the unit circle, in its logarithm.
ON_THE_CIRCLE = 0.05
#: On a canard a multiplier may fall too steeply to catch, while the parameter moves by less than this.
_CANARD_WIDTH = 1e-5
#: Beside a multiplier this large, the error hides the moment at which it passes through the unit circle.
_HUGE_MULTIPLIER = 1e3
#: Between two this large no search would catch it, and its fold and its doubling are given as one place.
_HOPELESS_MULTIPLIER = 1e9
#: Steps are cut down to this length to tell two bifurcations apart.
_FINEST_SEPARATION = 1e-3

STEEP = "a multiplier crosses the unit circle too steeply to be caught on it"


class StepScan:
    """The `points` between two cycles of a branch, and `notes` on the changes that have none.

    Raises `StepRejected` where a shorter step would tell more.
    """

    def __init__(self, segment: Segment, first: Solution, last: Solution, length: float) -> None:
        self._segment, self._first, self._last, self._length = segment, first, last, length
        self._found: dict[float, Cycle] = {}
        self.notes: list[str] = []
        self._slopes = [z.unit().weighted_fractions[0] for z in (segment.predictor.tangent, last.tangent)]
        self._turns = self._slopes[0] * self._slopes[1] < 0
        self._moved = (last.orbit.weighted_fractions - first.orbit.weighted_fractions)[0]
        # In a canard explosion, and next to a homoclinic orbit, the parameter moves by less than its error.
        self._vertical = abs(self._moved) < _CANARD_WIDTH and max(np.abs(self._slopes)) < 1e-3
        before, after = first.floquet, last.floquet
        self._multipliers = {0.0: before, length: after}
        self._steep = max(before.exponent(0), after.exponent(0)) > np.log(_HUGE_MULTIPLIER)
        self._flipped = [at for at in (1, -1) if before.determinant(at) * after.determinant(at) < 0]
        if self._vertical and before.undecided and after.undecided:
            self.points: list[Cycle] = []  # Nothing moves but the errors, as on a family of neutral cycles.
            return
        if self._turns_twice():
            self._shorten()
        try:
            self._locate()
        except StepRejected:
            raise
        except ComputationError:
            self._note("The branch bifurcates {}, at a point that could not be converged.")
        self.points = [self._found[step] for step in sorted(self._found)]
        if not self.notes and not self._explained():
            self._shorten()

    def _shorten(self) -> None:
        if self._length > _FINEST_SEPARATION:
            raise StepRejected

    def _note(self, sentence: str) -> None:
        start, end = (self._segment.problem.describe(z.orbit) for z in (self._first, self._last))
        self.notes.append(sentence.format(f"between {start} and {end}"))

    def _turns_twice(self) -> bool:
        """Whether the cubic through the parameter's values and slopes turns twice within the step."""
        if self._turns or self._vertical:
            return False
        start, end = self._segment.predictor.change, self._last.predictor().change
        first, last = (self._length * z.weighted_fractions[0] for z in (start, end))
        t = np.linspace(0, 1, 9)
        slopes = first * (1 - t) * (1 - 3 * t) + last * t * (3 * t - 2) + 6 * self._moved * t * (1 - t)
        return bool((slopes * np.sign(first)).min() < -_CANARD_WIDTH)

    def _locate(self) -> None:
        before, after = self._first.floquet, self._last.floquet
        if len(self._flipped) == 2 and before.unstable_count == after.unstable_count:
            # A multiplier has entered the circle on one side and left it on the other.
            return self._pass_through()
        rank, most = sorted([before.unstable_count, after.unstable_count])
        if rank == most and self._turns and not self._vertical:
            if self._steep:
                self._fold_beside_branch_point()
            else:
                self._meet_symmetric_branch()
        while rank < most and not self.notes:
            rank += self._cross(rank)

    def _root(
        self, test: Callable[[Floquet], float], precision: float, tries: int = 30
    ) -> tuple[float, Solution]:
        """The search starts from the cycles that earlier ones have tried."""

        def value(step: float) -> float:
            self._multipliers[step] = self._segment.at(step).floquet
            return test(self._multipliers[step])

        known = {step: test(floquet) for step, floquet in self._multipliers.items()}
        step = self._segment.root(value, known, precision, tries)
        return step, self._segment.at(step)

    def _cross(self, rank: int) -> int:
        """Locate where the multiplier of this rank crosses the circle. Gives how many cross there."""
        before, after = self._first.floquet, self._last.floquet
        start, end = before.exponent(rank), after.exponent(rank)
        if max(abs(start), abs(end)) <= max(before.error, after.error):
            return 1
        precision = max(1e-7 * min(1.0, abs(start - end)), min(before.error, after.error, 1e-3) / 10)
        step, solution = self._root(partial(Floquet.exponent, rank=rank), precision)
        caught = abs(solution.floquet.exponent(rank)) <= ON_THE_CIRCLE
        multiplier = (solution.floquet if caught else before if start > 0 else after).multipliers[rank]
        if abs(multiplier.imag) > 1e-6:
            self._add(step, solution, "torus", rank, caught)
            return 2
        self._add(step, solution, self._real_kind(multiplier.real), rank, caught)
        return 1

    def _pass_through(self) -> None:
        before, after = self._first.floquet, self._last.floquet
        if before.undecided and after.undecided:
            return
        hopeless = min(before.exponent(0), after.exponent(0)) > np.log(_HOPELESS_MULTIPLIER)
        # The steeper the multiplier falls, the less its own error matters to the place.
        precision = np.clip(1e-7 * abs(before.determinant(1) - after.determinant(1)), 1e-5, ON_THE_CIRCLE / 5)
        for at in (1, -1):
            if at == 1 or not hopeless:
                step, solution = self._root(
                    partial(Floquet.determinant, at=at), precision, 5 if hopeless else 30
                )
            caught = np.abs(solution.floquet.multipliers - at).min() <= ON_THE_CIRCLE
            self._add(step, solution, self._real_kind(at), before.unstable_count - 1, caught)

    def _real_kind(self, multiplier: float) -> str:
        if multiplier < 0:
            return "period_doubling"
        return "cycle_fold" if self._turns or self._vertical else "branch_point"

    def _add(self, step: float, solution: Solution, kind: str, unstable_count: int, caught: bool) -> None:
        if not (caught or self._vertical or self._steep):
            return self._note("The stability changes {} by a jump, where the equations are not smooth.")
        cycle = cycle_of(solution, kind, max(unstable_count, 0))
        if step in self._found and self._found[step].kind != kind:
            step = np.nextafter(step, np.inf)
        self._found[step] = cycle if caught else replace(cycle, doubts=(*cycle.doubts, STEEP))

    def _turning_point(self) -> tuple[float, Solution]:
        start, end = self._slopes
        step = self._segment.root(
            lambda step: self._segment.at(step).tangent.weighted_fractions[0],
            {0: start, self._length: end},
            3e-3 * abs(end - start),
        )
        return step, self._segment.at(step)

    def _fold_beside_branch_point(self) -> None:
        """On a symmetric branch a huge multiplier may fall to 1 and rise again, too quickly to be seen."""
        step, solution = self._turning_point()
        self._add(step, solution, "cycle_fold", self._first.floquet.unstable_count - 1, caught=False)
        self._note("The fold {} leaves the stability unchanged, so a branch point probably lies beside it.")

    def _meet_symmetric_branch(self) -> None:
        """Seen from a side branch of a pitchfork, the parameter turns, and a multiplier only touches 1."""
        if (
            min(np.abs(z.floquet.multipliers - 1).min(initial=np.inf) for z in (self._first, self._last))
            > 0.5
        ):
            return
        (step, solution), count = self._turning_point(), self._first.floquet.unstable_count
        beside = (self._segment.at(z).floquet for z in (0.7 * step, 0.7 * step + 0.3 * self._length))
        touches = np.abs(solution.floquet.multipliers - 1).min() <= ON_THE_CIRCLE
        if touches and all(z.undecided or z.unstable_count == count for z in beside):
            self._found[step] = cycle_of(solution, "branch_point", count)

    def _explained(self) -> bool:
        """Whether the points account for the turn, and no two multipliers have crossed in opposite ways."""
        kinds = [point.kind for point in self.points]
        change = abs(self._last.floquet.unstable_count - self._first.floquet.unstable_count)
        if self._turns and not self._vertical and kinds.count("cycle_fold") != 1:
            return kinds == ["branch_point"]
        return len(kinds) + kinds.count("torus") <= (change or len(self._flipped))
