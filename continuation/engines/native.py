"""Pseudo-arclength continuation with step control."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from continuation.engines.corrector import (
    Node,
    axis,
    correct,
    fraction_at,
    length,
    null_direction,
    start_node,
    step_tolerance,
)
from continuation.engines.engine import UNBOUNDED, End, NodePath, escapes
from continuation.engines.equations import Bounds, EquilibriumEquations, Start
from continuation.engines.step_control import StepControl
from continuation.errors import ComputationError, OutsideDomain, StepRejected
from continuation.systems.system import Floats, System

_FIRST_STEP = 0.4
_PARAMETER_STEP = 0.125
#: Of the state's scale, or of a third of its size once that is larger.
_STATE_STEP = 1.0
_TURN = 0.3
_SKEW = 0.02
#: Steps this short may cross another curve or a kink. Longer ones that seem to have jumped the track.
_CROSSING_STEP = 1e-3
_CORNER_STEP = 1e-5
_SHORTEST_STEP = 1e-8
_MOST_STEPS = 5000


class NativeEngine:
    """Few long steps; what lies between them is filled in afterwards."""

    name = "native"

    def walk(
        self, system: System, start: Start, free: Sequence[int], bounds: Bounds
    ) -> tuple[NodePath, NodePath]:
        equations, first = start_node(system, start, free, bounds)
        onward = NodePath(equations, *_walk(equations, first))
        if onward.end == "closed":
            return onward, NodePath(equations, [first.reversed()], "closed", "")
        return onward, NodePath(equations, *_walk(equations, first.reversed()))


def _walk(equations: EquilibriumEquations, start: Node) -> tuple[list[Node], End, str]:
    nodes, step, bend = [start], StepControl(_FIRST_STEP), np.zeros(equations.size)
    while len(nodes) < _MOST_STEPS:
        here = nodes[-1]
        if end := _leaving(equations, here):
            return nodes, *end
        if escapes([node.y for node in nodes], equations.n, len(equations.free)):
            return nodes, *UNBOUNDED
        step.limit(_longest_step(equations, here))
        try:
            node = _advance(equations, here, bend, step.length)
            roughness = _roughness(equations, here, node)
        except ComputationError as error:
            step.obstacle, roughness = error, math.inf
        if roughness > 1.5 and step.length < _CORNER_STEP:
            if isinstance(step.obstacle, OutsideDomain) and step.length < 0.1 * _CORNER_STEP:
                return nodes, "outside_domain", step.reason
            if corner := _round_corner(equations, here):
                node, roughness, step.length = corner, 1.0, _CROSSING_STEP
            elif step.length < _SHORTEST_STEP:
                return nodes, *_stuck(equations, here, step.reason)
        if roughness > 1.5:
            step.reject(step.obstacle)
            continue

        if len(nodes) > 2 and node.tangent.dot(start.tangent) > 0.5:
            fraction = fraction_at(equations, here, node, start.y)
            if fraction is not None:
                return [*nodes, start] if fraction > 1e-6 else [*nodes[:-1], start], "closed", ""
        if not equations.is_solution(node.y):
            return nodes, "no_convergence", "beyond here the branches no longer cross"
        nodes.append(node)
        span = length(node.y - here.y)
        bend = (node.tangent - here.tangent) / span if span > _CROSSING_STEP else 0 * bend
        step.accept(roughness / 0.8, most=2.5 if step.obstacle is None else 1.2)
    return nodes, "step_limit", f"after {_MOST_STEPS} steps"


def _leaving(equations: EquilibriumEquations, node: Node) -> tuple[End, str] | None:
    for coordinate, low, high in equations.bounds:
        value, heading = node.y[coordinate], node.tangent[coordinate]
        if (value <= low and heading < 0) or (value >= high and heading > 0):
            if coordinate < equations.moving.stop:
                return "bound", ""
            if heading < 0:
                return "bogdanov_takens", ""
            return "step_limit", "the frequency grows without bound"
    return None


def _stuck(equations: EquilibriumEquations, node: Node, reason: str) -> tuple[End, str]:
    if any(
        min(node.y[index] - low, high - node.y[index]) < 1e-7
        for index, low, high in equations.bounds[: len(equations.free)]
    ):
        return "bound", ""
    seam = equations.system.seam(*equations.place(node.y))
    return "no_convergence", seam.description if seam else reason


def _longest_step(equations: EquilibriumEquations, node: Node) -> float:
    speeds, size = np.abs(node.tangent).tolist(), max(map(abs, node.y[: equations.n].tolist()))
    state = max(speeds[: equations.n]) / (_STATE_STEP * max(1.0, size / 3))
    return 1 / max(state, max(speeds[equations.n :]) / _PARAMETER_STEP)


def _advance(equations: EquilibriumEquations, here: Node, bend: Floats, step: float) -> Node:
    """Predict along a parabola and correct. A step that would cross a bound lands on it."""
    tolerance = step_tolerance(equations, step)
    target = here.y + step * here.tangent + step**2 / 2 * bend
    reach = max(step / 3, min(2 * step, _CROSSING_STEP))
    if (met := _first_bound(equations, here.y, target)) is None:
        node = correct(equations, target, here.tangent, here.borders, tolerance=tolerance, reach=reach)
        if (met := _first_bound(equations, here.y, node.y)) is None:
            return node
        target = node.y
    fraction, coordinate, value = met
    guess = here.y + fraction * (target - here.y)
    guess[coordinate] = value
    normal = axis(equations.size, coordinate, target[coordinate] - here.y[coordinate])
    node = correct(equations, guess, normal, here.borders, tolerance=min(tolerance, 1e-8), reach=reach)
    for bound in equations.bounds:
        # A curve through a corner of the range meets the second bound but for rounding.
        if not bound.holds(node.y, 1e-9):
            raise StepRejected("Another bound comes first.")
        bound.clip(node.y)
    return node


def _first_bound(
    equations: EquilibriumEquations, start: Floats, end: Floats
) -> tuple[float, int, float] | None:
    """The fraction of the way, the coordinate and the value of the first bound in the way."""
    met = []
    for coordinate, low, high in equations.bounds:
        # A step that falls just short would leave a sliver.
        overshot = end[coordinate] + 0.05 * (end[coordinate] - start[coordinate])
        if not low <= overshot <= high and end[coordinate] != start[coordinate]:
            value = min(max(overshot, low), high)
            met.append(
                ((value - start[coordinate]) / (end[coordinate] - start[coordinate]), coordinate, value)
            )
    return min(met, default=None)


def _roughness(equations: EquilibriumEquations, a: Node, b: Node) -> float:
    """One for a step of the length wanted, and infinite for one that may have left the curve."""
    chord = b.y - a.y
    span = length(chord)
    if not chord.dot(a.tangent) > 0:
        return math.inf
    turn, skew = length(b.tangent - a.tangent), length(chord / span - (a.tangent + b.tangent) / 2)
    roughness = max(turn / _TURN, math.sqrt(skew / _SKEW))
    if span < _CROSSING_STEP:
        kink = turn < 1.1 and skew < 0.6 * turn + _SKEW and a.orientation == b.orientation
        return min(roughness, 0.8) if kink else roughness
    for bound in equations.bounds:
        # The curve must not leave the range and come back within the step.
        turns = a.tangent[bound.coordinate] * b.tangent[bound.coordinate] < 0
        if turns and not all(map(bound.holds, (a.y + span / 3 * a.tangent, b.y - span / 3 * b.tangent))):
            return math.inf
    return roughness if a.orientation == b.orientation else math.inf


def _round_corner(equations: EquilibriumEquations, here: Node) -> Node | None:
    """Past a sharp corner the curve follows the tangent of the far side, with its orientation kept."""
    beyond = here.y + 5 * _CORNER_STEP * here.tangent
    if _first_bound(equations, here.y, beyond) is not None:
        return None
    try:
        tangent = null_direction(equations, beyond, here.borders)[0]
    except ComputationError:
        return None
    for direction in (tangent, -tangent):
        guess, reach = here.y + _CROSSING_STEP / 2 * direction, _CROSSING_STEP / 4
        with suppress(ComputationError):
            node = correct(equations, guess, direction, here.borders, tolerance=1e-8, reach=reach)
            if node.orientation == here.orientation and _first_bound(equations, here.y, node.y) is None:
                return node
    return None
