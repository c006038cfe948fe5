"""The three forms of a linearised system: a Jacobian, fixed delays, or a characteristic matrix."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgesdd, zgesdd

from continuation.errors import OutsideDomain
from continuation.systems.system import Characteristic, Complexes, DynamicalSystem, Floats, Numbers, System

_WORST_EIGENBASIS = 1e6


def is_ordinary(system: System, x: Floats, p: Floats) -> bool:
    """Whether the eigenvalues are those of the Jacobian."""
    if isinstance(system, DynamicalSystem):
        return not len(system.delays(p))
    return system.characteristic(x, p) is None


def linearise(system: System, x: Floats, p: Floats) -> Floats | Characteristic:
    """A matrix whose eigenvalues decide stability, or else the characteristic matrix that does."""
    characteristic = system.characteristic(x, p)
    if characteristic is not None:
        return characteristic
    if not isinstance(system, DynamicalSystem) or not len(delays := system.delays(p)):
        return system.jacobian(x, p)

    blocks = system.field_jacobian(system.constant_history(x, p)[None], p)[0]
    retarded, neutral = blocks[1 : 1 + len(delays)], blocks[1 + len(delays) :]
    instant = blocks[0] + retarded[delays == 0].sum(axis=0)
    try:
        inverse_mass = np.linalg.inv(np.eye(len(x)) - neutral[delays == 0].sum(axis=0))
    except np.linalg.LinAlgError:
        raise OutsideDomain("With no delay the leading coefficient vanishes here: move off it.") from None
    lags = np.unique(delays[(delays > 0) & (retarded.any(axis=(1, 2)) | neutral.any(axis=(1, 2)))])
    if not len(lags):
        return inverse_mass @ instant
    # Terms with equal delays may cancel, which a bound on each by itself would not see.
    members = (lags[:, None] == delays).astype(float)
    retarded, neutral = (inverse_mass @ np.tensordot(members, terms, 1) for terms in (retarded, neutral))
    return DelayCharacteristic(inverse_mass @ instant, lags, retarded, neutral)


def delay_matrix(blocks: Floats, delays: Floats, s: complex) -> Complexes:
    """Delta(s) = s I - A_0 - sum_k (A_k + s B_k) exp(-s d_k), from the blocks of `field_jacobian`."""
    n = blocks.shape[-1]
    matrix = -mode_weights(delays, s).dot(blocks.reshape(-1, n * n))
    matrix[:: n + 1] += s
    return matrix.reshape(n, n)


def mode_weights(delays: Floats, s: complex) -> Complexes:
    """The rows of the history of exp(s t) at t = 0."""
    if not len(delays):
        return np.ones(1, complex)
    decay = np.exp(-complex(s) * delays)
    return np.concatenate([[1], decay, s * decay])


def least_singular_vectors(matrix: Numbers) -> tuple[Numbers, Numbers]:
    """Unit w and v that come nearest to w^T matrix = 0 and matrix v = 0. NumPy's call costs twice as much."""
    left, _, right, failed = (zgesdd if matrix.dtype == complex else dgesdd)(matrix)
    if failed:
        raise np.linalg.LinAlgError("SVD did not converge")
    return left[:, -1].conj(), right[-1].conj()


def singular_matrix(system: System, x: Floats, p: Floats) -> Callable[[complex], Complexes]:
    """A matrix function of s that is singular at each eigenvalue, and smooth in x and p."""
    if not isinstance(system, DynamicalSystem):
        characteristic = system.characteristic(x, p)
        assert characteristic is not None
        return lambda s: characteristic.matrix(np.array([s]))[0]
    blocks = system.field_jacobian(system.constant_history(x, p)[None], p)[0]
    scaled, delays = blocks * (system.state_scale / system.state_scale[:, None]), system.delays(p)
    return lambda s: delay_matrix(scaled, delays, s)


class DelayCharacteristic(Characteristic):
    """x' = A_0 x + sum_k A_k x(t - d_k) + B_k x'(t - d_k), as I - L(s) = (s + c - A_0)^-1 Delta(s).

    The shift c moves the poles well to the left, even where A_0 is unstable or singular.
    """

    def __init__(self, instant: Floats, delays: Floats, retarded: Floats, neutral: Floats) -> None:
        self._instant, self._delays, self._retarded, self._neutral = instant, delays, retarded, neutral
        self._identity = np.eye(len(instant))
        self.longest_delay = float(delays.max())
        open_loop = np.linalg.eigvals(instant)
        fastest = np.abs(np.linalg.eigvals(np.abs(instant) + np.abs(retarded).sum(axis=0))).max()
        margin = min(0.5 / self.longest_delay, fastest or np.inf)
        # The shift adds c / omega to the gain, which matters far up where a neutral term keeps that near one.
        margin *= np.clip(10 * (1 - np.abs(np.linalg.eigvals(neutral.sum(axis=0))).max()), 0.01, 1)
        self._shift = max(open_loop.real.max(), 0) + margin
        self.poles = open_loop[open_loop.imag >= 0].astype(complex) - self._shift

    def matrix(self, s: Complexes) -> np.ndarray:
        decay = np.exp(-s[:, None] * self._delays)
        s = s[:, None, None]
        undelayed = s * self._identity - self._instant
        delayed = np.tensordot(decay, self._retarded, 1) + s * np.tensordot(decay, self._neutral, 1)
        return np.linalg.solve(undelayed + self._shift * self._identity, undelayed - delayed)

    def gain_bound(self, omega: Floats) -> Floats:
        """The Perron root of the sum of the terms' moduli, which no phase of the delays can exceed."""
        s = 1j * omega[:, None, None]
        resolvent = np.linalg.inv((s + self._shift) * self._identity - self._instant)[:, None]
        delayed = resolvent @ (self._retarded + s[:, None] * self._neutral)
        terms = np.concatenate([self._shift * resolvent, delayed], axis=1)
        bound = _perron_root(terms)
        if self._neutral_basis is None:
            return bound
        return np.minimum(
            bound, _perron_root(np.linalg.solve(self._neutral_basis, terms @ self._neutral_basis))
        )

    @cached_property
    def _neutral_basis(self) -> Complexes | None:
        """In the eigenbasis of the neutral term the bound is sharp at high frequency, whatever its signs."""
        if np.count_nonzero(self._neutral) < 2:
            return None
        basis = np.linalg.eig(self._neutral.sum(axis=0))[1].astype(complex)
        return basis if np.linalg.cond(basis) < _WORST_EIGENBASIS else None


def _perron_root(terms: np.ndarray) -> Floats:
    return np.abs(np.linalg.eigvals(np.abs(terms).sum(axis=1))).max(axis=1)
