"""Polish a special point by Newton's method, so that it owes nothing to the engine that found it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from continuation.engines.corrector import POLISHED, Node, axis, correct, frequency_ratio
from continuation.engines.equations import (
    Bounds,
    CurveKind,
    EquilibriumEquations,
    FoldEquations,
    HopfEquations,
    Start,
)
from continuation.equilibria.branch_points import locate_branch_point
from continuation.errors import ComputationError, InputError, NoConvergence
from continuation.results import SpecialPoint
from continuation.stability.eigenvalues import find_stability
from continuation.stability.lyapunov import first_lyapunov
from continuation.systems.system import Floats, System

_FREE_COUNTS = {"fold": 1, "hopf": 1, "branch_point": 1, "bogdanov_takens": 2}
_ITERATIONS = 30


def polish(
    system: System, kind: str, x: Floats, p: Floats, free: int | Sequence[int], omega: float | None = None
) -> SpecialPoint:
    """Find the bifurcation point near a guess, by Newton's method.

    Parameters
    ----------
    system
        The equations, such as a `SymbolicSystem`.
    kind
        "fold", "hopf", "branch_point" or "bogdanov_takens".
    x, p
        A guess of the state, and all the parameters.
    free
        The place in `parameter_names` of the parameter that moves. A Bogdanov-Takens point takes two.
    omega
        A guess of a Hopf point's angular frequency. By default it is that of the complex eigenvalue nearest
        the axis.

    Returns
    -------
    SpecialPoint
        The point, with its precision.

    Examples
    --------
    >>> import sympy as sp
    >>> x, a, b = sp.symbols("x a b")
    >>> system = continuation.SymbolicSystem({x: a + b * x - x**3}, {a: 0, b: 3}, box={x: (-3, 3)})
    >>> continuation.polish(system, "fold", [0.9], [-1.9, 3], 0).parameters.round(9)
    array([-2.,  3.])
    """
    free = np.atleast_1d(free).tolist()
    x, p = np.asarray(x, float), np.asarray(p, float)
    if kind not in _FREE_COUNTS:
        raise InputError(
            f"A point of the kind {kind!r} cannot be polished; choose from {list(_FREE_COUNTS)}."
        )
    if len(set(free) & set(range(len(p)))) != len(free) or len(free) != _FREE_COUNTS[kind]:
        raise InputError(
            f"A {kind} point needs the numbers of {_FREE_COUNTS[kind]} free parameters, not {free}."
        )
    if kind == "hopf" and not omega:
        roots = find_stability(system, x, p).eigenvalues
        if not (roots.imag > 0).any():
            raise ComputationError("No eigenvalue is complex here, so no Hopf point is near: start closer.")
        omega = float(min(roots[roots.imag > 0], key=lambda root: abs(root.real)).imag)
    try:
        if kind == "bogdanov_takens":
            equations, node = locate_bogdanov_takens(system, x, p, free, None, abs(omega or 1.0))
            return completed(system, special_point(kind, equations, node.y, node.last_step))
        guess = Start(cast(CurveKind, kind), x, p, omega and abs(omega))
        return completed(system, special_point(kind, *locate(system, guess, free, None, 10.0)))
    except NoConvergence:
        raise ComputationError(
            f"Newton's method finds no {kind} point from this start: start closer."
        ) from None


def locate(
    system: System, guess: Start, free: Sequence[int], bounds: Bounds | None, reach: float
) -> tuple[EquilibriumEquations, Floats, Floats]:
    """The equations of a point of codimension one, their solution within `reach`, and the last step."""
    equations: EquilibriumEquations
    kind, x, p, omega = guess
    if kind == "branch_point":
        equations = EquilibriumEquations(system, p, free, bounds)
        return equations, *locate_branch_point(equations, equations.pack(x, p), reach)
    if kind == "hopf":
        assert omega is not None
        equations = HopfEquations(system, x, p, free, bounds, omega)
        reach += 0.25
    else:
        equations = FoldEquations(system, p, free, bounds)
    y = equations.pack(x, p, omega)
    node = correct(equations, y, None, None, tolerance=POLISHED, reach=reach, iterations=_ITERATIONS)
    if isinstance(equations, HopfEquations) and equations.at_zero_frequency(node.y):
        raise NoConvergence("The frequency falls to zero.")
    return equations, node.y, node.last_step


def locate_bogdanov_takens(
    system: System, x: Floats, p: Floats, free: Sequence[int], bounds: Bounds | None, scale: float
) -> tuple[HopfEquations, Node]:
    """The end of a Hopf curve at zero frequency, its tangent pointing along that curve.

    `scale` is a guess of the frequencies nearby, which the first solution improves.
    """
    for _ in range(3):
        equations = HopfEquations(system, x, p, free, bounds, scale)
        guess, normal = equations.pack(x, p, 0.0), axis(equations.size, -1)
        node = correct(equations, guess, normal, None, tolerance=POLISHED, reach=1.0, iterations=_ITERATIONS)
        ratio = frequency_ratio(node.tangent)
        if 0.5 < ratio < 2:
            break
        (x, p), scale = equations.place(node.y), scale * ratio
    return equations, node


def special_point(
    kind: str,
    equations: EquilibriumEquations,
    y: Floats,
    last_step: Floats,
    *,
    omega: float | None = None,
    notes: Sequence[str] = (),
) -> SpecialPoint:
    """The point at a solution, not yet `completed`. Unless `omega` is given, it is that of the equations."""
    (x, p), moving = equations.place(y), equations.moving
    return SpecialPoint(
        kind=kind,
        state=read_only(x),
        parameters=read_only(p),
        omega=None if kind == "bogdanov_takens" else omega or equations.omega(y) or None,
        precision=float(np.abs(last_step[moving] * equations.unit[moving]).max()),
        notes=tuple(notes),
    )


def completed(system: System, point: SpecialPoint, *, with_lyapunov: bool = True) -> SpecialPoint:
    """With its Lyapunov coefficient, and a note on any seam beside it."""
    x, p, lyapunov, notes = point.state.copy(), point.parameters.copy(), None, point.notes
    if point.kind in ("hopf", "generalized_hopf") and with_lyapunov:
        assert point.omega is not None
        coefficient = first_lyapunov(system, x, p, point.omega)
        lyapunov = coefficient if math.isfinite(coefficient) else None
    if point.kind != "jump" and (seam := system.seam(x, p)):
        doubt = "" if lyapunov is None else ", where even the sign of the Lyapunov coefficient may be wrong"
        notes += (f"It lies next to a seam{doubt}: {seam.description}",)
    return replace(point, lyapunov=lyapunov, notes=notes)


def remember(
    points: list[SpecialPoint], point: SpecialPoint, equations: EquilibriumEquations
) -> SpecialPoint:
    """Add a point to the list unless it is there already. Gives the one in the list."""
    for known in points:
        if known.kind == point.kind:
            offset = np.append(
                known.state - point.state, (known.parameters - point.parameters)[equations.free]
            )
            # Two Hopf points may coincide with different frequencies; a double Hopf point has both.
            alike = point.kind != "hopf" or math.isclose(known.omega or 0, point.omega or 0, rel_tol=1e-5)
            if alike and np.abs(offset / equations.unit).max() < (
                3e-7 if point.kind in ("fold", "hopf") else 1e-5
            ):
                return known
    points.append(point)
    return point


def read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
