"""The responses at many complex frequencies, in one upward sweep through the cells.

For an input modulation (mu_1, var_1) exp(s t), with tau(s) = (1 - exp(-s T_ref)) / s,

    r_1 (exp(-s T_ref) int_{V_r}^{V_s} u + tau(s) phi(V_s)) = int p (mu_1 u + var_1 u' / 2).

A second solution, with the source phi' = s u - 1, gives int (V - V_s) p_1 as the right side less the left.
Any multiple of the first may be added to it, so it is kept orthogonal, and nothing cancels at high frequency.
"""

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fp_rates.compiled import kernel
from fp_rates.errors import ComputationError
from fp_rates.quantities.collocation import OUTPUTS, POLYNOMIALS, STAGES, cell_polynomials, stationary
from fp_rates.quantities.membrane import Membrane
from fp_rates.quantities.mesh import MAX_CELLS, Resolution, build_mesh

# Frequencies go through in blocks. The work array has rows of a block's real, then imaginary, parts at fixed
# offsets, which is what lets the compiler use vector instructions.
BLOCK = 16
_POWERS = 0
_VALUES = _POWERS + STAGES
_RATE = _VALUES + POLYNOMIALS
_VOLTAGE = _RATE + OUTPUTS
WORK_SIZE = 2 * BLOCK * (_VOLTAGE + OUTPUTS)


@kernel(forceinline=True)
def _get(work: Any, row: int, j: int) -> complex:
    return complex(work[2 * BLOCK * row + j], work[2 * BLOCK * row + BLOCK + j])


@kernel(forceinline=True)
def _put(work: Any, row: int, j: int, value: complex) -> None:
    work[2 * BLOCK * row + j] = value.real
    work[2 * BLOCK * row + BLOCK + j] = value.imag


@kernel(forceinline=True)
def _output(work: Any, output: int, j: int, phi: complex, u: complex) -> complex:
    return _get(work, _VALUES + 1 + output, j) * phi + _get(work, _VALUES + 1 + OUTPUTS + output, j) * u


@kernel
def _advance_rate(work: Any) -> None:
    """Cross one cell. The solution's scale is free, so it is multiplied by the denominator and normalised."""
    for j in range(BLOCK):
        phi, u, denominator = _get(work, _RATE, j), _get(work, _RATE + 1, j), _get(work, _VALUES, j)
        norm = 0.0
        for output in range(OUTPUTS):
            value = _output(work, output, j, phi, u)
            if output >= 2:
                value += denominator * _get(work, _RATE + output, j)
            _put(work, _RATE + output, j, value)
            norm += value.real * value.real + value.imag * value.imag
        norm = 1 / math.sqrt(norm)
        for output in range(OUTPUTS):
            value = _get(work, _RATE + output, j)
            _put(work, _RATE + output, j, complex(value.real * norm, value.imag * norm))


@kernel
def _advance_voltage(work: Any) -> None:
    for j in range(BLOCK):
        phi, u, denominator = _get(work, _VOLTAGE, j), _get(work, _VOLTAGE + 1, j), _get(work, _VALUES, j)
        size = 1 / (denominator.real * denominator.real + denominator.imag * denominator.imag)
        inverse = complex(denominator.real * size, -denominator.imag * size)
        overlap = 0j
        for output in range(OUTPUTS):
            source = _get(work, _VALUES + 1 + 2 * OUTPUTS + output, j)
            value = (_output(work, output, j, phi, u) + source) * inverse
            if output >= 2:
                value += _get(work, _VOLTAGE + output, j)
            _put(work, _VOLTAGE + output, j, value)
            overlap += value * _get(work, _RATE + output, j).conjugate()
        for output in range(OUTPUTS):
            value = _get(work, _VOLTAGE + output, j) - overlap * _get(work, _RATE + output, j)
            _put(work, _VOLTAGE + output, j, value)


@kernel
def _refractory(x: complex) -> tuple[complex, complex, complex]:
    """exp(-x), and the integrals of exp(-x t) and of t exp(-x t) over 0 < t < 1."""
    if x == 0:
        return 1 + 0j, 1 + 0j, 0.5 + 0j
    delayed = cmath.exp(-x)
    if x.real * x.real + x.imag * x.imag > 0.01:
        flat = (1 - delayed) / x
        return delayed, flat, (flat - delayed) / x
    flat, ramp, term = 0j, 0j, 1 + 0j
    for k in range(1, 11):
        flat, ramp, term = flat + term * (1 / k), ramp + term * (1 / (k + 1)), term * x * (-1 / k)
    return delayed, flat, ramp


@kernel
def sweep(T_ref: float, polynomials: Any, s: Any, work: Any, out: Any) -> None:
    """Fill out[:, k] with r_1 / r per mean and variance at s[k], and with four rows int (V - V_top) p_1."""
    voltage = len(out) == 4
    for start in range(0, len(s), BLOCK):
        for j in range(BLOCK):
            power = 1 + 0j
            for k in range(STAGES):
                power *= s[min(start + j, len(s) - 1)]
                _put(work, _POWERS + k, j, power)
            for row in range(2 * OUTPUTS):
                _put(work, _RATE + row, j, 1 + 0j if row == 0 else 0j)
        for c in range(len(polynomials)):
            for p in range(POLYNOMIALS if voltage else POLYNOMIALS - OUTPUTS):
                a = polynomials[c, p]
                a0, a1, a2, a3, a4, a5, a6 = a[0], a[1], a[2], a[3], a[4], a[5], a[6]
                row = 2 * BLOCK * (_VALUES + p)
                for j in range(2 * BLOCK):
                    work[row + j] = (
                        (a0 if j < BLOCK else 0.0)
                        + a1 * work[j]
                        + a2 * work[2 * BLOCK + j]
                        + a3 * work[4 * BLOCK + j]
                        + a4 * work[6 * BLOCK + j]
                        + a5 * work[8 * BLOCK + j]
                        + a6 * work[10 * BLOCK + j]
                    )
            _advance_rate(work)
            if voltage:
                _advance_voltage(work)
        for j in range(min(BLOCK, len(s) - start)):
            delayed, flat, _ = _refractory(s[start + j] * T_ref)
            left = delayed * _get(work, _RATE + 4, j) + T_ref * flat * _get(work, _RATE, j)
            for moment in range(2):
                rate = _get(work, _RATE + 2 + moment, j) / left if left != 0 else complex(math.inf)
                out[moment, start + j] = rate
                if voltage:
                    back = delayed * _get(work, _VOLTAGE + 4, j) + T_ref * flat * _get(work, _VOLTAGE, j)
                    out[2 + moment, start + j] = _get(work, _VOLTAGE + 2 + moment, j) - rate * back


@kernel
def _solve(m: Membrane, mu: Any, sigma: Any, resolution: Resolution, s: Any, steady: Any, out: Any) -> int:
    """Returns the index of a point that needs too many cells, or -1."""
    room, work = np.empty(2 * MAX_CELLS), np.empty(WORK_SIZE)
    for point in range(len(mu)):
        D = sigma[point] * sigma[point] / 2
        edges, well, crest = build_mesh(m, mu[point], D, resolution, room)
        if len(edges) == 0:
            return point
        state = stationary(m, mu[point], D, edges, well, crest)
        V_refractory = (m.V_r + m.V_s) / 2 if m.spike_shape else state.V_free
        steady[0, point] = state.log_rate
        steady[1, point] = state.V_free + (1 - state.free) * (V_refractory - state.V_free)
        if len(s) == 0:
            continue
        voltage = out.shape[1] == 4
        sweep(m.T_ref, cell_polynomials(D, edges, well, crest, state, 2 + voltage), s, work, out[point])
        for k in range(len(s) if voltage else 0):
            _, flat, ramp = _refractory(s[k] * m.T_ref)
            for moment in range(2):
                refractory = out[point, moment, k] * (math.exp(state.log_rate) * m.T_ref)
                V_1 = out[point, 2 + moment, k]
                if m.spike_shape:
                    V_1 += refractory * ((m.V_s - m.V_top) * flat + (m.V_r - m.V_s) * ramp)
                else:
                    V_1 = (V_1 + refractory * flat * (state.V_free - m.V_top)) * (1 / state.free)
                out[point, 2 + moment, k] = V_1
    return -1


def solve(
    m: Membrane,
    mu: NDArray[np.float64],
    sigma: NDArray[np.float64],
    resolution: Resolution,
    s: NDArray[np.complex128],
    *,
    voltage: bool,
) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """(log_rate, V_mean) indexed [quantity, point], and the responses indexed [point, response, s].

    The responses are r_1 / r to the mean and to the variance, then with `voltage` those of the mean voltage.
    """
    steady = np.empty((2, len(mu)))
    responses = np.empty((len(mu), 4 if voltage else 2, len(s)), dtype=complex)
    # Copies, since read-only or strided arrays would each be compiled for anew.
    failed = _solve(m, np.array(mu), np.array(sigma), resolution, np.array(s), steady, responses)
    if failed >= 0:
        raise too_many_cells(mu[failed], sigma[failed])
    return steady, responses


def too_many_cells(mu: float, sigma: float) -> ComputationError:
    return ComputationError(
        f"The Fokker-Planck equation at mu = {mu:g} mV/ms and sigma = {sigma:g} mV/sqrt(ms) needs more than "
        f"{MAX_CELLS} voltage cells; use stronger noise or lower frequencies."
    )
