"""Newton's method onto a curve, and interpolation between two of its points."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgesv, dgetrs

from continuation.engines.branch_point_equations import BranchPointEquations
from continuation.engines.equations import (
    Borders,
    Bounds,
    EquilibriumEquations,
    FoldEquations,
    HopfEquations,
    Start,
)
from continuation.errors import ComputationError, NoConvergence
from continuation.systems.linearisation import least_singular_vectors
from continuation.systems.newton import STALLED, newton
from continuation.systems.system import Floats, System

#: The Newton step at which a reported point is accepted.
POLISHED = 1e-11
#: Below this, a Newton step that no longer shrinks is the system's own noise.
_NOISE = 2e-7
_ENTRIES_AT_ONCE = 1_000_000


@dataclass(eq=False, slots=True)
class Node:
    """A point of a curve. `orientation`, the sign of det [DF; tangent], changes where two curves cross."""

    y: Floats
    tangent: Floats
    orientation: int
    borders: Borders | None
    last_step: Floats

    def reversed(self) -> "Node":
        return Node(self.y, -self.tangent, -self.orientation, self.borders, self.last_step)


def length(vector: Floats) -> float:
    return math.hypot(*vector.tolist())


def lengths(rows: Floats) -> Floats:
    return np.sqrt(np.vecdot(rows, rows))


def correct(
    equations: EquilibriumEquations,
    guess: Floats,
    normal: Floats | None,
    borders: Borders | None,
    *,
    tolerance: float,
    reach: float = math.inf,
    iterations: int = 12,
) -> Node:
    """The solution within `reach` of the guess, in the plane through it with this normal.

    The tangent points to the normal's side. With as many equations as unknowns there is no normal.
    """
    size = equations.size
    matrix, sides = np.empty((size, size), order="F"), np.zeros((size, 2), order="F")
    sides[-1, 1] = 1
    rows = size if normal is None else size - 1
    if normal is not None:
        matrix[-1] = normal
    fixed = [] if normal is None else [k for k, _, _ in equations.limits if abs(normal[k]) == 1]
    factors = pivots = solution = step = matrix[:0]
    better: Borders | None = None
    moved = previous = math.inf
    noise = _NOISE * max(1.0, 1e-3 * length(guess))

    def improve(y: Floats) -> tuple[Floats, float, float]:
        """The derivatives are kept until y has drifted away from them, or convergence stalls."""
        nonlocal factors, pivots, solution, step, better, borders, moved, previous
        if fresh := moved >= equations.drift:
            sides[:rows, 0], better = equations.linearise(y, borders, matrix)
            factors, pivots, solution = _factorised(matrix, sides)
            step, moved = solution[:, 0], 0.0
        else:
            sides[:rows, 0] = equations.values(y, borders)
            step = dgetrs(factors, pivots, sides[:, 0])[0]
        y, change = y - step, length(step)
        for coordinate in fixed:
            y[coordinate] = guess[coordinate]
        stale = change > STALLED * previous or (borders is None and better is not None)
        moved, previous, borders = math.inf if stale else moved + change, change, borders or better
        return _within_limits(equations, y), change, fresh * noise

    start = _within_limits(equations, guess.copy())
    y = newton(improve, start, tolerance=tolerance, reach=2 * reach + tolerance, iterations=iterations)
    direction = solution[:, 1]
    if not (norm := length(direction)) < 1e150:
        raise NoConvergence("The curve has no tangent here.")
    swaps = sum(row != pivot for row, pivot in enumerate(pivots.tolist()))
    swaps += sum(entry < 0 for entry in factors.diagonal().tolist())
    return Node(y, direction / norm, 1 - swaps % 2 * 2, better, step)


def _factorised(matrix: Floats, sides: Floats) -> tuple[Floats, np.ndarray, Floats]:
    """The LU factors, their pivots and the solution. A matrix that is exactly singular is nudged."""
    factors, pivots, solution, singular = dgesv(matrix, sides)
    if singular:
        nudge = 1e-14 * (np.abs(matrix).max() or 1) * np.eye(len(matrix))
        factors, pivots, solution, singular = dgesv(matrix + nudge, sides)
    if singular:
        raise NoConvergence("The equations are singular.")
    return factors, pivots, solution


def step_tolerance(equations: EquilibriumEquations, span: float) -> float:
    """Beside a pitchfork the branches lie only the square of a step apart."""
    return min(equations.tolerance, max(1e-2 * span**2, POLISHED))


def _within_limits(equations: EquilibriumEquations, y: Floats) -> Floats:
    for limit in equations.limits:
        limit.clip(y)
    return y


def axis(size: int, coordinate: int, sign: float = 1.0) -> Floats:
    """The normal that holds one coordinate fixed."""
    normal = np.zeros(size)
    normal[coordinate] = math.copysign(1, sign)
    return normal


def null_direction(
    equations: EquilibriumEquations, y: Floats, borders: Borders | None
) -> tuple[Floats, Borders | None]:
    """The tangent near a curve, pointing up the parameter that moves most."""
    matrix = np.empty((equations.size - 1, equations.size))
    borders = equations.linearise(y, borders, matrix)[1]
    if not np.isfinite(matrix).all():
        raise NoConvergence("The derivatives are not finite.")
    matrix /= np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-300)
    tangent = least_singular_vectors(matrix)[1]
    along = tangent[equations.moving]
    return tangent * math.copysign(1, along[np.abs(along).argmax()]), borders


def start_node(
    system: System, start: Start, free: Sequence[int], bounds: Bounds | None
) -> tuple[EquilibriumEquations, Node]:
    """The equations of the curve through this point, and the point corrected onto it."""
    equations: EquilibriumEquations
    kind, x, p, omega = start
    if kind == "hopf":
        assert omega is not None
        equations = HopfEquations(system, x, p, free, bounds, omega)
        tangent = null_direction(equations, equations.pack(x, p, omega), None)[0]
        # Near a Bogdanov-Takens point the frequency is no measure of its own changes.
        equations = HopfEquations(system, x, p, free, bounds, omega * max(1, frequency_ratio(tangent)))
    elif kind == "branch_point":
        equations = BranchPointEquations(system, x, p, free, bounds)
    else:
        equations = (FoldEquations if kind == "fold" else EquilibriumEquations)(system, p, free, bounds)
    y = equations.pack(x, p, omega)
    normal, borders = null_direction(equations, y, None)
    for coordinate, *sides in equations.bounds:
        if y[coordinate] in sides and abs(normal[coordinate]) > 1e-6:
            normal = axis(equations.size, coordinate, normal[coordinate])
    return equations, correct(equations, y, normal, borders, tolerance=1e-9, reach=0.1)


def frequency_ratio(tangent: Floats) -> float:
    """The factor on the frequency's scale that lets it change about as fast as the other coordinates."""
    return min(max(math.sqrt(abs(tangent[-1]) / max(length(tangent[:-1]), 1e-12)), 1e-3), 1e3)


def hermite(a: Node, b: Node, fraction: float) -> Floats:
    """The cubic through two nodes along their tangents."""
    chord = b.y - a.y
    return a.y + _bowed(chord, length(chord), a.tangent, b.tangent, fraction)


def _bowed(chord: Floats, span: Floats | float, first: Floats, second: Floats, t: Floats | float) -> Floats:
    bow = span * t * (1 - t)
    return t**2 * (3 - 2 * t) * chord + bow * (1 - t) * first - bow * t * second


def between(
    equations: EquilibriumEquations, a: Node, b: Node, fraction: float, tolerance: float | None = None
) -> Node | None:
    """The point of the curve part of the way from a to b, or None if there is none."""
    chord = b.y - a.y
    span = length(chord)
    tolerance = tolerance or step_tolerance(equations, span)
    try:
        return correct(
            equations, hermite(a, b, fraction), chord / span, a.borders, tolerance=tolerance, reach=span / 4
        )
    except ComputationError:
        return None


def between_many(
    equations: EquilibriumEquations, nodes: list[Node], steps: list[int], fractions: list[float]
) -> list[Node | None]:
    """`between` for many points, each in the step that starts at the node of that index.

    On a branch of equilibria, Newton's steps are taken for all at once, and that is nearly always enough.
    """
    found: dict[int, Node] = {}
    if len(steps) > 3 and not equations.drift and len(steps) * equations.size**2 < _ENTRIES_AT_ONCE:
        with suppress(ComputationError, np.linalg.LinAlgError):
            found = dict(_corrected_together(equations, nodes, np.array(steps), np.array(fractions)[:, None]))
    return [
        found.get(number) or between(equations, nodes[k], nodes[k + 1], fractions[number])
        for number, k in enumerate(steps)
    ]


def _corrected_together(
    equations: EquilibriumEquations, nodes: list[Node], steps: np.ndarray, fractions: Floats
) -> Iterator[tuple[int, Node]]:
    """The number and the node of each point that two rounds of two Newton steps reach."""
    y, tangents = np.array([node.y for node in nodes]), np.array([node.tangent for node in nodes])
    chords = y[steps + 1] - y[steps]
    spans = lengths(chords)
    y = y[steps] + _bowed(chords, spans[:, None], tangents[steps], tangents[steps + 1], fractions)
    coordinate, low, high = equations.bounds[0]
    y[:, coordinate] = y[:, coordinate].clip(low, high)
    numbers, normals = np.arange(len(y)), chords / spans[:, None]
    for _ in range(2):
        matrices, sides = np.empty((*y.shape, equations.size)), np.zeros((*y.shape, 2))
        matrices[:, -1], sides[:, -1, 1] = normals, 1
        sides[:, :-1, 0] = equations.linearise_many(y, matrices)
        changes, directions = np.linalg.solve(matrices, sides).transpose(2, 0, 1)
        directions, moved = directions / lengths(directions)[:, None], lengths(changes)
        y = y - changes
        y[:, coordinate] = y[:, coordinate].clip(low, high)
        sides[:, :-1, 0] = equations.system.evaluate(*equations.places(y))[0]
        last_steps = np.linalg.solve(matrices, sides[..., :1])[..., 0]
        y -= last_steps
        # The tangent is as old as the first step, which is harmless unless the branch is about to turn.
        allowed = np.minimum(np.where(np.abs(directions[:, -1]) > 0.05, 1e-3, 1e-5), 1e-2 * spans**2)
        sound = (low <= y[:, coordinate]) & (y[:, coordinate] <= high) & (moved < spans / 4)
        good = sound & (moved < allowed) & (lengths(last_steps) < 1e-3 * allowed)
        signs = np.linalg.slogdet(matrices)[0].astype(int).tolist()
        for k in good.nonzero()[0].tolist():
            yield numbers[k], Node(y[k], directions[k], signs[k], None, last_steps[k])
        again = sound & ~good
        if not again.any():
            return
        y, numbers, normals, spans = y[again], numbers[again], normals[again], spans[again]


def fraction_at(equations: EquilibriumEquations, a: Node, b: Node, y: Floats) -> float | None:
    """How far from a to b the curve passes through y, or None if it does not."""
    chord = b.y - a.y
    span = length(chord)
    fraction = float((y - a.y) @ chord) / span**2
    if not -1e-6 <= fraction * span <= span + 1e-6:
        return None
    offset = hermite(a, b, fraction) - y
    offset -= offset @ chord / span**2 * chord
    miss = length(offset)
    if miss < min(1e-3 * span**2, 3e-5):
        return fraction
    if 1e-6 < miss < span / 4:
        try:
            found = correct(equations, y + offset, chord / span, a.borders, tolerance=1e-7, reach=span / 4)
            miss = length(found.y - y)
        except ComputationError:
            # Where two curves cross, Newton's method fails on the very point.
            miss *= 1e-2
    return fraction if miss < 2e-6 else None
