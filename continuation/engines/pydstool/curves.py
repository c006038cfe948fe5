"""PyCont's three curve classes, cut down to walking. Importing this loads PyDSTool.

A point X holds the state, the free parameters and, on a Hopf curve, k = omega^2.
"""

from typing import Any, NamedTuple

import numpy as np

from continuation.engines.equations import CurveKind
from continuation.engines.pydstool.borders import fit_borders, hopf_matrix
from continuation.engines.pydstool.loader import import_pydstool
from continuation.systems.system import Floats

_dst = import_pydstool()
_EP_C: Any = _dst.ContClass.curve_list["EP-C"]
_LP_C: Any = _dst.ContClass.curve_list["LP-C"]
_H_C2: Any = _dst.ContClass.curve_list["H-C2"]
_DIFFERENCE = 1e-6


class _Bordered(NamedTuple):
    """The `tests` that vanish on a curve, and the null vectors of each, indexed [test, block, state]."""

    tests: Floats
    left: Floats
    right: Floats


class _Curve:
    """Spares the derivatives and records that only PyCont's own detection reads."""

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
        """Nothing is detected here."""

    def _savePointInfo(self, loc: int) -> None:
        """The supervisor keeps the points."""

    def follow(self, X: Floats) -> None:
        """Fit the defining equations to a point of the curve."""


class _BorderedCurve(_Curve):
    """Adds to the equilibrium the diagonal of G, from [[M, B], [C^T, 0]] [V; G] = [0; I] with M singular.

    PyCont solves that system anew for every difference quotient. dG = -W^T dM V needs it only once.
    """

    CorrFunc: Any

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.CorrFunc.func = self._equations
        self.CorrFunc.testfunc.jac = self._test_gradient

    def follow(self, X: Floats) -> None:
        fit_borders(self, X)

    def singular_matrix(self, X: Floats) -> Floats:
        """M, which has the Jacobian in each block of its diagonal."""
        return self.state_jacobian(X)

    def _bordered(self, X: Floats) -> _Bordered:
        matrix, borders = self.singular_matrix(X), self.CorrFunc.testfunc.data
        size, (n, corank) = len(matrix), borders.B.shape
        whole = np.zeros((size + corank, size + corank))
        whole[:size, :size], whole[size - n : size, size:], whole[size:, :n] = matrix, borders.B, borders.C.T
        last = np.eye(len(whole))[:, size:]
        right, left = np.linalg.solve([whole, whole.T], [last, last])
        return _Bordered(right[size:].diagonal(), *(z[:size].T.reshape(corank, -1, n) for z in (left, right)))

    def _equations(self, X: Floats) -> Floats:
        return np.concatenate([self.sysfunc(X), self._bordered(X).tests])

    def _jacobian_slope(self, X: Floats, direction: Floats) -> Floats:
        step = _DIFFERENCE / (np.abs(direction).max() or 1.0)
        ahead, behind = (self.state_jacobian(X + sign * step * direction) for sign in (1, -1))
        return (ahead - behind) / (2 * step)

    def _test_gradient(self, X: Floats, ind: list[int] | None = None) -> Floats:
        gradient = self._gradient(X, self._bordered(X))
        return gradient if ind is None else gradient[:, ind]

    def _gradient(self, X: Floats, bordered: _Bordered) -> Floats:
        _, left, right = bordered
        gradient, axes = np.zeros((len(left), len(X))), np.eye(len(X))
        # Second derivatives commute, so one slope along a null vector gives the derivatives by all states.
        for test, block in np.ndindex(left.shape[:2]):
            slope = self._jacobian_slope(X, right[test, block] @ axes[self.coords])
            gradient[test, self.coords] -= left[test, block] @ slope
        for index in self.params:
            slope = self._jacobian_slope(X, axes[index])
            gradient[:, index] = -np.einsum("tbi,ij,tbj->t", left, slope, right)
        return gradient


class _EquilibriumCurve(_Curve, _EP_C):
    pass


class _FoldCurve(_BorderedCurve, _LP_C):
    pass


class _HopfCurve(_BorderedCurve, _H_C2):
    def singular_matrix(self, X: Floats) -> Floats:
        return hopf_matrix(self.state_jacobian(X), X[-1])

    def _gradient(self, X: Floats, bordered: _Bordered) -> Floats:
        gradient = super()._gradient(X, bordered)
        # k stands in the block below the diagonal.
        gradient[:, -1] = -(bordered.left[:, 1] * bordered.right[:, 0]).sum(axis=1)
        return gradient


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
