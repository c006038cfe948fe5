"""The spectral quantities of a table, one row of constant sigma at a time."""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fp_rates.errors import ComputationError
from fp_rates.network.parts import Neuron
from fp_rates.quantities.spectral_operator import Operator, discretise
from fp_rates.quantities.spectral_search import Mode, count, modes, multiplicity, polish
from fp_rates.quantities.spectral_shooting import log_density, response
from fp_rates.quantities.steady import steady_state

SPEC1_NAMES = ("re_lambda_1", "im_lambda_1")
SPEC2_NAMES = ("T", "D", "M_rel", "S_rel", "F_mu_rel", "F_var_rel")

# Where the density piles against V_lb, f_n c_n / r_inf outgrows any float while f_n c_n itself vanishes.
LARGEST_RELATIVE = 1e30
SATURATED = 1 << 20

_CIRCLE = [cmath.exp(1j * math.pi * (k + 0.5) / 10) for k in range(10)]


def spectral_row(
    neuron: Neuron, mu: ArrayLike, sigma: float, *, refinement: int = 1
) -> dict[str, NDArray[Any]]:
    """lambda_1 (1/ms, Im >= 0) and, without a refractory period, the lumped quantities of spec2, along mu.

    T = 1/lambda_1 + 1/lambda_2 (ms), D = 1/(lambda_1 lambda_2) (ms^2), M = d r_inf/d mu + f.c_mu,
    S = d r_inf/d sigma^2 + f.c_var, F_x = f.Lambda c_x; the `_rel` ones are divided by r_inf.

    `branch` changes where a quantity jumps: it is -n if lambda_1 is the n-th complex pair, and otherwise the
    number of pairs between lambda_1 and lambda_2. It has the bit SATURATED where f.c / r_inf was scaled down
    to LARGEST_RELATIVE.
    """
    mu = np.atleast_1d(np.asarray(mu, dtype=float))
    lumped = neuron.T_ref == 0
    values, branch = np.zeros((len(mu), 8)), np.zeros(len(mu), dtype=np.int64)
    history: list[tuple[float, list[Mode]]] = []
    margin = 0.1
    for k, mean in enumerate(mu.tolist()):
        operator = discretise(neuron, mean, sigma, refinement)
        try:
            found, margin = _dominant(operator, _extrapolate(history, mean), margin, lumped)
        except ComputationError as error:
            raise ComputationError(f"At mu = {mean:g}, sigma = {sigma:g}: {error}") from None
        history = [*history[-2:], (mean, found)]
        first = found[0].value
        values[k, :2] = first.real, first.imag
        branch[k] = -found[0].harmonic or max(len(found) - 2, 0)
        if lumped:
            second = first.conjugate() if found[0].harmonic else found[-1].value
            values[k, 2:4] = (1 / first + 1 / second).real, (1 / (first * second)).real
            sums, log_factor = _pair_sums(operator, found, first, second, margin)
            room = math.log(LARGEST_RELATIVE / max(abs(sums[0]), abs(sums[1]), 1e-200))
            if log_factor > room:
                branch[k] = abs(branch[k]) | SATURATED
            values[k, 4:] = sums * math.exp(min(log_factor, room))
    row = dict(zip(SPEC1_NAMES + SPEC2_NAMES * lumped, values.T.copy(), strict=False))
    if lumped:
        steady = steady_state(neuron, mu, sigma)
        row["M_rel"] += steady.dlog_rate_dmu
        row["S_rel"] += steady.dlog_rate_dsigma / (2 * sigma)
    if not np.isfinite(values).all():
        where = mu[~np.isfinite(values).all(axis=1)][0]
        raise ComputationError(f"The spectral quantities overflow at mu = {where:g}, sigma = {sigma:g}.")
    return row | {"branch": branch}


def _extrapolate(history: Sequence[tuple[float, list[Mode]]], mu: float) -> list[Mode]:
    """The last modes, carried to mu by the polynomial through the last points that had the same kinds."""
    if not history:
        return []
    harmonics = [mode.harmonic for mode in history[-1][1]]
    points = {x: found for x, found in history if [mode.harmonic for mode in found] == harmonics}
    weights = [math.prod([(mu - y) / (x - y) for y in points if y != x]) for x in points]
    return [
        Mode(sum([w * found[k].value for w, found in zip(weights, points.values(), strict=True)], 0j), n)
        for k, n in enumerate(harmonics)
    ]


def _complete(found: Sequence[Mode], lumped: bool) -> bool:
    """Whether the list ends with the last mode needed: lambda_2 is the conjugate or the next real eigenvalue."""
    if found[0].harmonic or not lumped:
        return len(found) == 1
    return not found[-1].harmonic and sum(not mode.harmonic for mode in found) == 2


def _dominant(
    operator: Operator, guesses: list[Mode], margin: float, lumped: bool
) -> tuple[list[Mode], float]:
    """The modes up to lambda_2, and a relative margin beyond the last one that is counted to be empty."""
    found = polish(operator, guesses) if guesses else None
    if found and _complete(found, lumped):
        margin = min(1.2 * margin, 0.4)
        for trial in (margin, margin / 3, margin / 20):
            if _alone(operator, found, -found[-1].value.real * (1 + trial)):
                return found, trial
    found = []
    for mode in modes(operator, max(-guesses[-1].value.real, 1e-6) * 1.1 if guesses else 0.05):
        found.append(mode)
        if _complete(found, lumped):
            break
    margin = 0.1
    while margin > 1e-13 and not _alone(operator, found, -found[-1].value.real * (1 + margin)):
        margin /= 8
    return found, margin


def _alone(operator: Operator, found: Sequence[Mode], t: float) -> bool:
    return count(operator, t, max(mode.value.imag for mode in found)) == multiplicity(found)


def _pair_sums(
    operator: Operator, found: Sequence[Mode], first: complex, second: complex, margin: float
) -> tuple[NDArray[np.float64], float]:
    """(f.c_mu, f.c_var, F_mu, F_var) / r_inf over exp of the second result.

    f_n c_n lambda_n is the residue of the rate response. Next to a double eigenvalue the two residues diverge
    and cancel, so one circle is drawn round both.
    """
    centre, gap = -0.5 * (first + second).real, abs(first - second)
    clear = margin * -second.real
    others = [mode.value for mode in found[1:-1]]
    if gap < 0.05 * centre:
        for reach in (0.25 * centre, 0.05 * centre, max(clear, 5 * gap)):
            if reach >= 4.9 * gap and not others and _alone(operator, found, centre + reach):
                steps = [reach / 3 * point for point in _CIRCLE]
                return _integrate(operator, [(step - centre, step / len(steps)) for step in steps])
    if first.imag > 0:
        step = 3e-4 * min(gap, clear, -first.real)
        return _integrate(operator, [(first + step, step), (first - step, -step)])
    nodes = []
    for pole in (first, second):
        distances = [gap, -pole.real, clear + (pole - second).real, *(abs(pole - other) for other in others)]
        step = 1j * max(3e-4 * min(distances), 1e-13 * centre)
        nodes.append((pole + step, step))
    return _integrate(operator, nodes)


def _integrate(
    operator: Operator, nodes: Sequence[tuple[complex, complex]]
) -> tuple[NDArray[np.float64], float]:
    """The real parts of sum(weight R(s) / s) and sum(weight R(s)), for the mean and the variance."""
    logs = log_density(operator)
    responses = [response(operator, logs, s) for s, _ in nodes]
    log_factor = max(scale for _, _, scale in responses)
    sums = [0j] * 4
    for (s, weight), (to_mean, to_variance, scale) in zip(nodes, responses, strict=True):
        weight *= math.exp(scale - log_factor)
        for k, term in enumerate((to_mean / s, to_variance / s, to_mean, to_variance)):
            sums[k] += weight * term
    return np.array(sums).real, log_factor
