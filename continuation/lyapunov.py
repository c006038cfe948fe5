"""The first Lyapunov coefficient of an ordinary, retarded or neutral differential equation.

With Delta(i omega) q = 0, |q| = 1 and p Delta'(i omega) q = 1, and phi the history of q exp(i omega t),

    l_1 = Re p [C(phi, phi, conj phi) + B(conj phi, h_20) + 2 B(phi, h_11)] / 2,

where h_20 = Delta(2 i omega)^-1 B(phi, phi) exp(2 i omega t) and h_11 = Delta(0)^-1 B(phi, conj phi).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import zgesv

from continuation.errors import OutsideDomain
from continuation.linearisation import delay_matrix, mode_weights
from continuation.system import Complexes, DynamicalSystem, Floats

_DIFFERENCE = 1e-4

#: B(phi, phi), B(phi, conj phi), C(phi, phi, conj phi), and (h_20, h_11) -> B(conj phi, h_20) + 2 B(phi, h_11).
_Forms = tuple[Complexes, Complexes, Complexes, Callable[[Complexes, Complexes], Complexes]]


def first_lyapunov(
    system: DynamicalSystem, x: Floats, p: Floats, omega: float, *, exact: bool = True
) -> float:
    """l_1 at a Hopf point, negative where the cycle is born stable, and NaN at a resonance.

    Differences of the Jacobian are quicker than `exact` derivatives, and stand in where there are none.
    """
    history, delays, scale = system.constant_history(x, p), system.delays(p), system.state_scale
    blocks = system.field_jacobian(history[None], p)[0]
    scaled, s = blocks * (scale / scale[:, None]), 1j * omega
    left, _, right = np.linalg.svd(delay_matrix(scaled, delays, s))
    q, adjoint = right[-1].conj(), left[:, -1].conj()
    weights = mode_weights(delays, s)
    decay = weights[1 : 1 + len(delays)]
    slopes = np.concatenate([[0], -delays * decay, (1 - s * delays) * decay])
    adjoint = adjoint / (adjoint @ (q - slopes @ (scaled @ q)) * scale)

    mode = weights[:, None] * (q * scale)
    forms = _exact_forms(system, history, mode, p) if exact else None
    try:
        b_20, b_11, cubic, mixed = forms or _differenced_forms(system, history, blocks, mode, p)
    except OutsideDomain:
        return math.nan
    responses = []
    for rate, forcing in ((2 * s, b_20), (0j, b_11)):
        _, _, response, singular = zgesv(delay_matrix(scaled, delays, rate), forcing / scale)
        if singular:
            return math.nan
        responses.append(mode_weights(delays, rate)[:, None] * (response * scale))
    return float((adjoint @ (cubic + mixed(*responses))).real / (2 * np.vdot(mode[0], mode[0]).real))


def _exact_forms(system: DynamicalSystem, history: Floats, mode: Complexes, p: Floats) -> _Forms | None:
    """By polarisation of the derivatives along single directions."""
    conjugate = mode.conj()
    found = system.directional_derivatives(
        history, np.array([conjugate, mode + conjugate, mode - conjugate]), p
    )
    if found is None:
        return None
    second, third = found

    def mixed(h_20: Complexes, h_11: Complexes) -> Complexes:
        # Directions of equal size keep the differences of squares from cancelling.
        sizes = [float(np.abs(h / system.state_scale).max()) or 1.0 for h in (h_20, h_11)]
        h_20, h_11 = h_20 / sizes[0], h_11 / sizes[1]
        directions = np.array([conjugate + h_20, conjugate - h_20, mode + h_11, mode - h_11])
        squares = system.directional_derivatives(history, directions, p)
        assert squares is not None
        return np.array([sizes[0], -sizes[0], 2 * sizes[1], -2 * sizes[1]]) @ squares[0] / 4

    return second[0].conj(), (second[1] - second[2]) / 4, (third[1] - third[2] - 2 * third[0]) / 6, mixed


def _differenced_forms(
    system: DynamicalSystem, history: Floats, blocks: Floats, mode: Complexes, p: Floats
) -> _Forms:
    shifts = _DIFFERENCE * np.array([mode.real, -mode.real, mode.imag, -mode.imag])
    around = system.field_jacobian(history + shifts, p)
    along = (around[0] - around[1] + 1j * (around[2] - around[3])) / (2 * _DIFFERENCE)
    across = (around.sum(axis=0) - 4 * blocks) / _DIFFERENCE**2

    def apply(derivative: Complexes, direction: Complexes) -> Complexes:
        return np.einsum("rij,rj->i", derivative, direction)

    def mixed(h_20: Complexes, h_11: Complexes) -> Complexes:
        return apply(along.conj(), h_20) + 2 * apply(along, h_11)

    return apply(along, mode), apply(along, mode.conj()), apply(across, mode), mixed
