"""Radau collocation of the backward equation, cell by cell.

With u = phi' / s the equation reads phi' = s u and D u' = phi - A u, from u = 0 at the lower bound. Upwards,
the solution that we want is the dominant one, and the method damps the other however stiff it is. On the
barrier, where A < 0, both unknowns are divided by exp(kappa), kappa = -int A / D, which keeps that so.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fp_rates.compiled import kernel
from fp_rates.quantities.membrane import Membrane, field

STAGES = 6
# What a cell hands on: phi, u, and its parts of int p u, of int p u' / 2, and of int u above the reset.
OUTPUTS = 5
# Each output answers to phi, to u, and to the voltage's source term. Their denominator is first.
POLYNOMIALS = 1 + 3 * OUTPUTS
_RESCALE = 1e100


def _radau_tableau() -> tuple[Any, Any]:
    nodes = np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real)
    lagrange = np.linalg.inv(legendre.legvander(nodes, STAGES - 1))
    integrals = legendre.legval(nodes, legendre.legint(lagrange, lbnd=-1))
    return (nodes + 1) / 2, np.ascontiguousarray(integrals.T / 2)


_NODES, _INTEGRATE = _radau_tableau()


class Stationary(NamedTuple):
    """The steady state on a mesh. The arrays are indexed by cell, then by stage."""

    log_rate: float
    V_free: float  # the mean voltage of the neurons that are not refractory
    free: float  # their share
    log_density: Any  # at the lower edge of each cell
    drift: Any
    damping: Any  # (1 + h a |A| / D)^-1, with the tableau a
    weight: Any  # quadrature weights of the density, up to the factor `scale`
    scale: Any
    above_reset: Any  # quadrature weights of int u from V_r to V_s
    level: Any  # the logarithm of a further factor in `weight`, which keeps it from underflowing


@kernel
def _invert(matrix: Any) -> None:
    """In place. The method is algebraically stable, so no pivot vanishes."""
    for k in range(STAGES):
        pivot = 1 / matrix[k, k]
        matrix[k, k] = 1.0
        for j in range(STAGES):
            matrix[k, j] *= pivot
        for i in range(STAGES):
            if i != k:
                factor = matrix[i, k]
                matrix[i, k] = 0.0
                for j in range(STAGES):
                    matrix[i, j] -= factor * matrix[k, j]


@kernel
def stationary(m: Membrane, mu: float, D: float, edges: Any, well: float, crest: float) -> Stationary:
    """Solve for the density downwards, by the exact transpose of the upward scheme.

    Integrals over the density are then as accurate as the upward solutions, which have no boundary layers.
    """
    cells = len(edges) - 1
    stages, per_cell = np.empty((4, cells, STAGES)), np.empty((2, cells))
    drift, weight, scale, above_reset = stages[0], stages[1], stages[2], stages[3]
    level, log_density = per_cell[0], per_cell[1]
    damping = np.empty((cells, STAGES, STAGES))
    load, solved = np.empty(STAGES), np.empty(STAGES)
    at_well = field(m, mu, well)[0]
    barrier = (at_well - field(m, mu, crest)[0]) / D
    P, log_factor, largest = 0.0, 0.0, -barrier
    for c in range(cells - 1, -1, -1):
        V, h = edges[c], edges[c + 1] - edges[c]
        on_barrier = well <= V < crest
        if m.V_r > V and abs(P) * _RESCALE < 1:
            P *= _RESCALE
            log_factor -= math.log(_RESCALE)
        level[c] = log_factor
        kappa = 0.0 if well > V else barrier
        for j in range(STAGES):
            potential, drift[c, j], _, _ = field(m, mu, V + h * _NODES[j])
            load[j] = h * _INTEGRATE[STAGES - 1, j] if m.V_r <= V else 0.0
            if on_barrier:
                kappa = (at_well - potential) / D
            if m.V_r <= V < crest:
                load[j] *= math.exp(kappa - barrier)
            above_reset[c, j] = load[j]
            scale[c, j] = log_factor - kappa
            largest = max(largest, scale[c, j])
            for i in range(STAGES):
                damping[c, i, j] = _INTEGRATE[i, j] * (h * abs(drift[c, j]) / D)
            damping[c, j, j] += 1
        _invert(damping[c])
        load[STAGES - 1] += P
        P = 0.0
        for j in range(STAGES):
            total = 0.0
            for i in range(STAGES):
                total += damping[c, i, j] * load[i]
            solved[j] = load[j] if on_barrier else total
            P += solved[j]
        for j in range(STAGES):
            total = 0.0
            for i in range(STAGES):
                total += _INTEGRATE[i, j] * solved[i]
            weight[c, j] = total * h / D
        if on_barrier:
            kappa = (at_well - field(m, mu, V)[0]) / D
        log_density[c] = math.log(abs(P) / D) + log_factor - kappa

    mass = moment = 0.0
    for c in range(cells):
        for j in range(STAGES):
            scale[c, j] = math.exp(scale[c, j] - largest)
            mass += weight[c, j] * scale[c, j]
            moment += weight[c, j] * scale[c, j] * (edges[c] + (edges[c + 1] - edges[c]) * _NODES[j])
    total = mass + m.T_ref * math.exp(-barrier - largest)
    log_total = largest + math.log(total)
    for c in range(cells):
        log_density[c] -= log_total
        for j in range(STAGES):
            scale[c, j] /= total
    return Stationary(
        -barrier - log_total, moment / mass, mass / total, log_density,
        drift, damping, weight, scale, above_reset, level,
    )  # fmt: skip


@kernel
def _multiply(out: Any, left: Any, right: Any) -> None:
    for i in range(STAGES):
        for j in range(STAGES):
            total = 0.0
            for k in range(STAGES):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@kernel
def _determinant(out: Any, K: Any, square: Any, cube: Any, traces: Any) -> None:
    """The coefficients of det(1 - s K), from the traces of K to K^6 by Newton's identities."""
    _multiply(square, K, K)
    _multiply(cube, square, K)
    t1 = t2 = t3 = t4 = t5 = t6 = 0.0
    for i in range(STAGES):
        t1, t2, t3 = t1 + K[i, i], t2 + square[i, i], t3 + cube[i, i]
        for j in range(STAGES):
            t4 += square[i, j] * square[j, i]
            t5 += square[i, j] * cube[j, i]
            t6 += cube[i, j] * cube[j, i]
    traces[0], traces[1], traces[2], traces[3], traces[4], traces[5] = t1, t2, t3, t4, t5, t6
    out[0] = 1.0
    for k in range(1, STAGES + 1):
        total = 0.0
        for j in range(k):
            total -= traces[j] * out[k - 1 - j]
        out[k] = total / k


@kernel
def cell_polynomials(D: float, edges: Any, well: float, crest: float, state: Stationary, inputs: int) -> Any:
    """Each cell's outputs as rational functions of s, indexed [cell, polynomial, power].

    `inputs` is 2 for the rate alone and 3 with the voltage. The linear algebra is thus done once for all s.
    """
    cells = len(edges) - 1
    out = np.empty((cells, POLYNOMIALS, STAGES + 1))
    matrices, vectors = np.empty((6, STAGES, STAGES)), np.empty((5, STAGES))
    plain, damped, K, square, cube = matrices[0], matrices[1], matrices[2], matrices[3], matrices[4]
    phi, u, phi_start, u_start, traces = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    drift, weight, above_reset, level = state.drift, state.weight, state.above_reset, state.level
    for c in range(cells):
        on_barrier = well <= edges[c] < crest
        damping = state.damping[c]
        for i in range(STAGES):
            for j in range(STAGES):
                plain[i, j] = _INTEGRATE[i, j] * (edges[c + 1] - edges[c])
        _multiply(damped, damping, plain)
        # The stages obey phi = phi_start + s to_phi u and u = u_start + to_u phi.
        to_phi, to_u = (damped, plain) if on_barrier else (plain, damped)
        for i in range(STAGES):
            for j in range(STAGES):
                to_u[i, j] /= D
        _multiply(K, to_u, to_phi)
        _determinant(out[c, 0], K, square, cube, traces)
        gain = _RESCALE if c + 1 < cells and level[c + 1] != level[c] else 1.0
        for given in range(inputs):
            for i in range(STAGES):
                carried = source = 0.0
                for j in range(STAGES):
                    carried += damping[i, j]
                    source -= to_phi[i, j] * state.scale[c, j]
                phi_start[i] = source if given == 2 else 0.0 if given == 1 else carried if on_barrier else 1.0
                u_start[i] = 0.0 if given != 1 else 1.0 if on_barrier else carried
                u[i] = 0.0
            row = 1 + OUTPUTS * given
            for k in range(STAGES + 1):
                for i in range(STAGES):
                    total = out[c, 0, k] * phi_start[i]
                    for j in range(STAGES):
                        total += to_phi[i, j] * u[j]
                    phi[i] = total
                to_mean = to_variance = integral = 0.0
                for i in range(STAGES):
                    total = out[c, 0, k] * u_start[i]
                    for j in range(STAGES):
                        total += to_u[i, j] * phi[j]
                    u[i] = total
                    to_mean += weight[c, i] * total
                    to_variance += weight[c, i] * (phi[i] - drift[c, i] * total)
                    integral += above_reset[c, i] * total
                out[c, row, k] = gain * phi[STAGES - 1]
                out[c, row + 1, k] = gain * u[STAGES - 1]
                out[c, row + 2, k] = to_mean
                out[c, row + 3, k] = to_variance / (2 * D)
                out[c, row + 4, k] = integral
    return out
