"""PyCont's three curve classes, with borders that follow the curve. Importing this loads PyDSTool.

A point X holds the state, the free parameters and, on a Hopf curve, k = omega^2.
"""

from typing import Any

import numpy as np

from continuation.engine import CurveKind
from continuation.pydstool.loader import import_pydstool
from continuation.system import Floats

_dst = import_pydstool()
_stock = _dst.ContClass.curve_list


class _Curve:
    """Spares the parameter derivatives that no test function reads."""

    sysfunc: Any
    gensys: Any
    coords: list[int]
    params: list[int]
    freeparsdim: int

    def state_jacobian(self, X: Floats) -> Floats:
        n = len(self.coords)
        return self.gensys.equations.jacobian(0.0, X[:n], X[n : n + self.freeparsdim])

    def _systemjac(self, X: Floats, ind: list[int] | None = None) -> Floats:
        # PyCont's own has a bare `except`, which would swallow Ctrl-C.
        if ind == self.coords:
            return self.state_jacobian(X)
        by_parameters = self.sysfunc.diff(X, self.params)
        return by_parameters if ind == self.params else np.hstack([self.state_jacobian(X), by_parameters])

    def _preTestFunc(self, X: Floats, V: Floats | None) -> None:
        self.sysfunc.J_coords = self.state_jacobian(X)

    def follow(self, X: Floats) -> None:
        """Fit the defining system to a point of the curve. PyCont draws its borders once, at random."""


class _EquilibriumCurve(_Curve, _stock["EP-C"]):  # type: ignore[misc]
    pass


class _FoldCurve(_Curve, _stock["LP-C"]):  # type: ignore[misc]
    def follow(self, X: Floats) -> None:
        test = self.CorrFunc.testfunc
        left, _, right = np.linalg.svd(self.state_jacobian(X))
        test.data.B, test.data.C = left[:, -1:], right[-1:].T
        # Differences of the exact Jacobian, in place of second differences of the field with a step of 1e-3.
        test.jac = _dst.PyCont.TestFunc.TestFunc.diff.__get__(test)


class _HopfCurve(_Curve, _stock["H-C2"]):  # type: ignore[misc]
    def follow(self, X: Floats) -> None:
        """H-C2 zeroes the diagonal of G = -S (A^2 + k), taken on the critical plane, where the borders set S.

        With A = [[a, b], [c, d]] on that plane and S = [[1, 0], [s, 1]], these two equations are independent
        if d - a + s b is not zero. That can be arranged everywhere, at a Bogdanov-Takens point too.
        """
        jacobian = self.state_jacobian(X)
        plane = np.linalg.svd(jacobian @ jacobian + X[-1] * np.eye(len(jacobian)))[2][-2:].T
        (a, b), (c, d) = plane.T @ jacobian @ plane
        if abs(c) > abs(b):
            plane, a, b, d = plane[:, ::-1], d, c, a
        shear = np.copysign(1.0, (d - a) * b)
        borders = self.CorrFunc.testfunc.data
        borders.B, borders.C = plane @ [[1.0, 0.0], [-shear, 1.0]], plane


_TYPES = {"equilibrium": "EP-C", "fold": "LP-C", "hopf": "H-C2"}


class _ContClass(_dst.ContClass):  # type: ignore[name-defined]
    curve_list = {"EP-C": _EquilibriumCurve, "LP-C": _FoldCurve, "H-C2": _HopfCurve}  # noqa: RUF012


def new_curve(generator: Any, kind: CurveKind) -> Any:
    """A curve in all the generator's parameters, which detects nothing and prints nothing."""
    container = _ContClass(generator)
    container.newCurve(_dst.args(name=kind, type=_TYPES[kind], freepars=sorted(generator.pars)))
    curve = container[kind]
    curve.verbosity = 0
    return curve
