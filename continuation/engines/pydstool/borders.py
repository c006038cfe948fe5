"""Borders for PyCont's fold and Hopf equations that suit the point at hand.

PyCont draws them once, at random. Along the curve they then turn singular, and it stalls or leaves the curve.
"""

from typing import Any

import numpy as np

from continuation.systems.system import Floats


def hopf_matrix(jacobian: Floats, k: float) -> Floats:
    """[[A, -1], [k, A]], which loses two ranks where A has the eigenvalues +-i sqrt(k).

    Its null vectors are (v, A v) with (A^2 + k) v = 0. In that square itself, the rounding errors of a stiff
    system's fast modes would drown the slow ones.
    """
    identity = np.eye(len(jacobian))
    return np.block([[jacobian, -identity], [k * identity, jacobian]])


def fit_borders(curve: Any, X: Floats) -> None:
    """Fit an LP-C or H-C2 curve to its point X."""
    jacobian, borders = curve.sysfunc.jac(X, curve.coords), curve.CorrFunc.testfunc.data
    if curve.curvetype == "H-C2":
        borders.B, borders.C = _hopf_borders(jacobian, X[-1])
        return
    left, _, right = np.linalg.svd(jacobian)
    # Their signs carry over, or the tests for cusp and Bogdanov-Takens points would flip with them.
    borders.B = left[:, -1:] * np.copysign(1, left[:, -1] @ borders.B)
    borders.C = right[-1:].T * np.copysign(1, right[-1] @ borders.C)


def _hopf_borders(jacobian: Floats, k: float) -> tuple[Floats, Floats]:
    """H-C2 zeroes the diagonal of G = -S (A^2 + k), taken on the critical plane, where the borders set S.

    With A = [[a, b], [c, d]] on that plane and S = [[1, 0], [s, 1]], these two equations are independent
    if d - a + s b is not zero. That can be arranged everywhere, at a Bogdanov-Takens point too.
    """
    null_vectors = np.linalg.svd(hopf_matrix(jacobian, k))[2][-2:].T
    plane = np.linalg.qr(null_vectors[: len(jacobian)])[0]
    (a, b), (c, d) = plane.T @ jacobian @ plane
    if abs(c) > abs(b):
        plane, a, b, d = plane[:, ::-1], d, c, a
    shear = np.copysign(1.0, (d - a) * b)
    return plane @ [[1.0, 0.0], [-shear, 1.0]], plane
