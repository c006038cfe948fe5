"""Shooting with the adjoint equation, D psi'' + (drift + mu) psi' = s psi, up from psi'(V_lb) = 0.

Eigenvalues are the zeros of psi(V_s) - psi(V_r) exp(-s T_ref). On a piece, psi is a sum of
exp((-a +- kappa) V) with kappa^2 = a^2 + s / D. The larger exponential is taken out and summed as a logarithm,
so nothing overflows and nothing cancels.
"""

import cmath
import math
from typing import Any

import numpy as np

from fp_rates.compiled import kernel
from fp_rates.quantities.spectral_operator import Operator

_HUGE = 1e100
_SQUARINGS = 8


@kernel
def _prepare(operator: Operator, s: complex) -> None:
    """Per piece: delta = kappa - |a|, E = exp(-2 kappa h) and S = (1 - E) / (2 kappa), for Im s > 0.

    It calls nothing and has no branches, so that it compiles to vector instructions.
    """
    width, drift, work = operator.width, operator.a, operator.work
    x, y = s.real / operator.diffusion, s.imag / operator.diffusion
    for j in range(len(width)):
        a, h = abs(drift[j]), width[j]
        z = a * a + x
        modulus = math.sqrt(z * z + y * y)
        large = math.sqrt(0.5 * (modulus + abs(z)))
        small = 0.5 * y / large
        re, im = (large if z > 0 else small), (small if z > 0 else large)
        inverse = 1 / ((re + a) * (re + a) + im * im)
        work[0, j] = (x * (re + a) + y * im) * inverse
        work[1, j] = im
        work[2, j] = max(-2 * re * h, -40.0) / 2**_SQUARINGS
        turns = im * h / math.pi
        work[3, j] = (np.rint(turns) - turns) * (2 * math.pi / 2**_SQUARINGS)
        work[4, j], work[5, j] = -0.5 * re / modulus, 0.5 * im / modulus
    for j in range(len(width)):
        u, v = work[2, j], work[3, j]
        # exp(u + iv) - 1 by its series; each squaring then doubles the argument.
        p, q = 1 / 720 + u / 5040, v / 5040
        p, q = p * u - q * v + 1 / 120, p * v + q * u
        p, q = p * u - q * v + 1 / 24, p * v + q * u
        p, q = p * u - q * v + 1 / 6, p * v + q * u
        p, q = p * u - q * v + 1 / 2, p * v + q * u
        p, q = p * u - q * v + 1, p * v + q * u
        p, q = p * u - q * v, p * v + q * u
        for _ in range(_SQUARINGS):
            p, q = p * (2 + p) - q * q, 2 * q * (1 + p)
        work[2, j], work[3, j] = 1 + p, q
        u, v = work[4, j], work[5, j]
        work[4, j], work[5, j] = p * u - q * v, p * v + q * u


@kernel(forceinline=True)
def _cross(a: float, delta: Any, E: Any, S: Any, s_over_D: Any, psi: Any, slope: Any) -> Any:
    """psi and psi' after one piece, divided by exp((kappa - a) h)."""
    slow, fast = 1 - delta * S, E + delta * S
    if a < 0:
        slow, fast = fast, slow
    return slow * psi + S * slope, s_over_D * S * psi + fast * slope


@kernel
def exponent(operator: Operator, s: complex) -> complex:
    """G = log(psi(V_s) / psi(V_r)) + s T_ref for Im s > 0, on the branch that is continuous from G(0) = 0.

    exp(-G) is the Laplace transform of the interspike interval. Eigenvalues solve G = 2 pi i n.
    """
    _prepare(operator, s)
    width, drift, work = operator.width, operator.a, operator.work
    s_over_D = s * (1 / operator.diffusion)
    psi, slope, G = 1 + 0j, 0j, 0j
    for j in range(len(width)):
        if j == operator.reset:
            psi, slope, G = 1 + 0j, slope / psi, s * operator.T_ref
        a, delta, before = drift[j], complex(work[0, j], work[1, j]), psi
        E, S = complex(work[2, j], work[3, j]), complex(work[4, j], work[5, j])
        psi, slope = _cross(a, delta, E, S, s_over_D, psi, slope)
        G += complex((delta.real + (abs(a) - a)) * width[j], delta.imag * width[j])
        # A piece turns the scaled psi by less than pi, so a passage of the logarithm's cut is unambiguous.
        if (before.imag < 0) != (psi.imag < 0):
            anticlockwise = before.real * psi.imag > before.imag * psi.real
            if anticlockwise == (psi.imag < 0):
                G += 2j * math.pi if anticlockwise else -2j * math.pi
        size = abs(psi.real) + abs(psi.imag)
        if not 1 / _HUGE < size < _HUGE:
            psi, slope, G = psi * (1 / size), slope * (1 / size), G + math.log(size)
    return G + complex(math.log(abs(psi)), math.atan2(psi.imag + 0.0, psi.real))


@kernel
def on_axis(operator: Operator, t: float) -> tuple[int, int, float, float]:
    """At s = -t: the zeros of psi below V_s and below V_r, Re G, and psi(V_s) - psi(V_r) exp(-s T_ref) scaled."""
    width, drift = operator.width, operator.a
    x = -t / operator.diffusion
    psi, slope, scale, zeros = 1.0, 0.0, 0.0, 0
    at_reset, zeros_at_reset = 1.0, 0
    for j in range(len(width)):
        if j == operator.reset:
            at_reset, zeros_at_reset, scale = psi, zeros, -t * operator.T_ref
        a, h, before, turns = drift[j], width[j], psi, 0
        z = a * a + x
        kappa = math.sqrt(abs(z)) + 1e-150
        if z > 0:
            delta = x / (kappa + abs(a))
            change = math.expm1(-2 * kappa * h) if kappa * h < 20 else -1.0
            psi, slope = _cross(a, delta, 1 + change, -0.5 * change / kappa, x, psi, slope)
            scale += (delta + (abs(a) - a)) * h
        else:
            C, S = math.cos(kappa * h), math.sin(kappa * h) / kappa
            psi, slope = (C + a * S) * psi + S * slope, x * S * psi + (C - a * S) * slope
            scale -= a * h
            turns = int(kappa * h / math.pi)
        zeros += turns + ((turns + ((before < 0) != (psi < 0))) & 1)
        size = abs(psi) + abs(slope)
        if not 1 / _HUGE < size < _HUGE:
            psi, slope, scale = psi / size, slope / size, scale + math.log(size)
    mismatch = psi - at_reset * math.exp(-scale) if scale > 0 else psi * math.exp(scale) - at_reset
    return zeros, zeros_at_reset, scale + math.log(abs(psi)) - math.log(abs(at_reset)), mismatch


@kernel
def log_density(operator: Operator) -> Any:
    """log(p_inf / r_inf) and log(flux / r_inf) at the ends of the pieces, each less the growth from V_s down."""
    width, drift = operator.width, operator.a
    logs = np.empty((2, len(width) + 1))
    density, flux = -math.inf, 0.0
    logs[0, -1], logs[1, -1] = density, flux
    for j in range(len(width) - 1, -1, -1):
        a, h = drift[j], width[j]
        density -= (abs(a) + a) * h
        if j >= operator.reset:
            z = 2 * abs(a) * h + 1e-150
            source = flux + math.log(-math.expm1(-z) / z * h / operator.diffusion)
            density = max(density, source) + math.log1p(math.exp(-abs(density - source)))
        flux -= (abs(a) - a) * h
        logs[0, j], logs[1, j] = density, flux
    return logs


@kernel
def response(operator: Operator, logs: Any, s: complex) -> tuple[complex, complex, float]:
    """r1 / r_inf per unit of mean and of variance for Im s > 0, and the logarithm of a factor left out of both.

    They are the integrals of psi' p_inf and of -psi' p_inf' / 2, over psi(V_s) - psi(V_r) exp(-s T_ref).
    `logs` is from `log_density`.
    """
    _prepare(operator, s)
    width, drift, work, D = operator.width, operator.a, operator.work, operator.diffusion
    growth, largest = 0.0, -math.inf
    for j in range(len(width)):
        largest = max(largest, growth + logs[0, j])
        growth += work[0, j] * width[j]
    s_over_D, inverse = s * (1 / D), 1 / s
    psi, slope, scale, at_reset = 1 + 0j, 0j, 0j, 0j
    p, q = complex(math.exp(logs[0, 0] - largest)), 0j
    to_mean = to_variance = 0j
    for j in range(len(width)):
        if j == operator.reset:
            at_reset = cmath.log(psi) + scale + logs[1, j] - s * operator.T_ref
        a, delta = drift[j], complex(work[0, j], work[1, j])
        f, flows = 2 * D * a, 1.0 if j >= operator.reset else 0.0
        integral, outflow = (f * p - flows * q) * slope * inverse - p * psi, -q * psi
        E, S = complex(work[2, j], work[3, j]), complex(work[4, j], work[5, j])
        psi, slope = _cross(a, delta, E, S, s_over_D, psi, slope)
        scale += delta * width[j]
        size = abs(psi.real) + abs(psi.imag)
        if not 1 / _HUGE < size < _HUGE:
            psi, slope, scale = psi * (1 / size), slope * (1 / size), scale + math.log(size)
        phase = complex(math.cos(scale.imag), math.sin(scale.imag))
        p = phase * math.exp(scale.real + logs[0, j + 1] - largest)
        q = phase * math.exp(scale.real + logs[1, j + 1] - largest) if j + 1 >= operator.reset else 0j
        integral += p * psi - (f * p - flows * q) * slope * inverse
        to_mean += integral
        to_variance += flows * (outflow + q * psi) - f * integral
    top = max(scale.real, at_reset.real)
    factor = 1 / (psi * cmath.exp(scale - top) - cmath.exp(at_reset - top))
    return to_mean * factor, to_variance * factor * (0.5 / D), largest - top
