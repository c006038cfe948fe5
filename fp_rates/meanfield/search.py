"""Finds the equilibria of a network: all of them for one population, by many starts for several."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from continuation.errors import NoConvergence
from continuation.systems.newton import bracketed_newton, distinct, multistart, newton
from continuation.systems.system import Floats
from fp_rates.errors import ComputationError, ValidityWarning
from fp_rates.meanfield.balance import Balance, Steady, TotalInput, Transfer
from fp_rates.meanfield.coloured_noise import warn_of_large_errors
from fp_rates.meanfield.coupling import Coupling
from fp_rates.meanfield.symmetry import Symmetry, colours_of

#: kHz. Anything faster counts as runaway excitation.
RATE_LIMIT = 1.0
RUNAWAY = f"the rate exceeds {1000 * RATE_LIMIT:g} Hz (runaway excitation)"

# The scan runs over the mean time from the end of one refractory period to the next spike, in ms.
_LONGEST_WAIT, _USUAL_WAIT, _SHORTEST_WAIT = 1e7, 0.7, 0.05
MU_LIMIT = 2000.0
MAX_LISTED = 2000
#: The shares, as `_starts` takes them, to which a population jumps in the search around an equilibrium.
_LEVELS = (0.1, 0.25, 0.37, 0.5, 0.62, 0.75, 0.9)
_FEW = 3  # Equilibria of a network without symmetry, for which random starts are enough.
_MOST_NEIGHBOURS = 60_000  # Starts times populations.
_SAME_PARAMETER = 1e-11
#: Of the input of a start, and of Newton's last step on rough steady states, whose roots are polished later.
_START_TOLERANCE, _ROUGH_TOLERANCE = 2e-3, 1e-4


def _mu_for_rate(
    transfer: Transfer, wait: Floats, sigma: Floats, tolerance: float = 1e-7
) -> tuple[Floats, Steady]:
    """Invert r_inf, which rises with mu, by Newton's method inside a shrinking bracket."""
    neuron = transfer.neuron
    target = -np.log(wait + neuron.T_ref)
    rheobase = -neuron.drift(np.linspace(neuron.V_r, neuron.V_s, 32)).min()
    found = np.empty((len(Steady._fields), len(wait)))

    def excess(mu: Floats, which: np.ndarray) -> tuple[Floats, Floats]:
        found[:, which] = steady = Steady(*transfer(mu, sigma[which]))
        # A rate that no mean input within the limit gives is not pursued.
        return (steady.log_rate - target[which]) * (1 + np.abs(mu) < MU_LIMIT), steady.dlog_rate_dmu

    mu = bracketed_newton(excess, rheobase + (neuron.V_s - neuron.V_r) / wait, tolerance=tolerance)
    return mu, Steady(*found)


@dataclass(frozen=True)
class _Noise:
    """A population's coupling as the key of a cache: it equals any other that gives the same noise."""

    key: bytes
    coupling: Coupling = field(compare=False)


class _RateCurve(NamedTuple):
    """`slopes` holds the derivatives by ln r of the rows of `values`: the rate, mu and <V>."""

    nodes: Floats
    values: Floats
    slopes: Floats
    spacing: Floats


@lru_cache(maxsize=64)
def _rate_curve(transfer: Transfer, noise: _Noise, shortest: float, density: int) -> _RateCurve:
    """The (mu, sigma) that sustain each rate of the scan, when the rate itself adds to the noise."""
    slow = np.geomspace(_LONGEST_WAIT, 1e4, 8 * density, endpoint=False)
    fast = np.geomspace(1e4, shortest, int(7 * density * np.log(1e4 / shortest)))
    wait = np.concatenate([slow, fast])
    sigma = np.sqrt(noise.coupling.steady(1 / (wait[:, None] + transfer.neuron.T_ref)).variance[:, 0])
    mu, steady = _mu_for_rate(transfer, wait, sigma)
    rate = np.exp(steady.log_rate)
    sigma_slope = noise.coupling.slopes(rate[:, None]).variance.ravel() * rate / (2 * sigma)
    mu_slope = (1 - steady.dlog_rate_dsigma * sigma_slope) / steady.dlog_rate_dmu
    V_slope = steady.dV_dmu * mu_slope + steady.dV_dsigma * sigma_slope
    values, slopes = np.array([rate, mu, steady.V_mean]), np.array([rate, mu_slope, V_slope])
    return _RateCurve(np.column_stack([mu, sigma]), values, slopes, np.diff(steady.log_rate))


def _scan(balance: Balance, density: int) -> tuple[list[Floats], int]:
    """Starts for one population, and how many roots there must be at least.

    Each rate has exactly one mu, so the equilibria are the zeros of one function of the rate. A close pair
    of zeros has an extremum between them, so the neighbours of each extremum are starts too.
    """
    (transfer,), coupling, E_w = balance.transfers, balance.coupling, balance.values["E_w"].item()
    neuron, per_rate, per_voltage = transfer.neuron, balance.per_rate.item(), balance.per_voltage.item()
    fastest = max(1 / RATE_LIMIT - neuron.T_ref, _SHORTEST_WAIT)
    mu_ext, gain = coupling.external.mean.item(), coupling.matrices.mean.item()
    highest_rate = 1 / (fastest + neuron.T_ref)
    highest_mu = math.inf if coupling.filtered else mu_ext + max(gain - per_rate, 0) * highest_rate
    highest_mu += abs(per_voltage) * (neuron.V_s - neuron.V_lb + abs(E_w - neuron.V_r))
    noise = _Noise(coupling.noise_key(), coupling)
    for shortest in (max(fastest, _USUAL_WAIT), fastest):
        nodes, values, slopes, spacing = _rate_curve(transfer, noise, shortest, density)
        if nodes[-1, 0] > highest_mu:
            break
    rate, own = values[0], np.array([per_rate, 1, per_voltage])
    excess = coupling.steady(rate[:, None]).mean[:, 0] - own @ values + per_voltage * E_w
    slope = coupling.slopes(rate[:, None]).mean.ravel() * rate - own @ slopes

    # Below the scan the rate feeds nothing back, and the excess only falls with mu.
    negative = excess < 0
    starts = [nodes[0] + (excess[0] / 2, 0)] if negative[0] else []
    for k in (negative[:-1] != negative[1:]).nonzero()[0]:
        starts.append(nodes[k] + excess[k] / (excess[k] - excess[k + 1]) * (nodes[k + 1] - nodes[k]))
    at_least = len(starts)
    for k in (slope[:-1] * slope[1:] < 0).nonzero()[0]:
        if abs(excess[k]) < 2 * spacing[k] * max(abs(slope[k]), abs(slope[k + 1])):
            starts += [nodes[k], nodes[k + 1]]
    return starts, at_least


def _newton(balance: Balance, starts: Floats, relaxing: int = 0, tolerance: float = 1e-9) -> list[Floats]:
    """The equilibria below the limit of the rate that `multistart` reaches."""

    def equations(inputs: Floats) -> tuple[Floats, Floats]:
        steady = balance.at(inputs)
        residual = balance.residual(inputs, steady)
        residual[steady.log_rate.max(axis=1) >= np.log(3 * RATE_LIMIT)] = np.inf
        return residual, balance.jacobian(steady)

    def confine(inputs: Floats) -> Floats:
        sigma = TotalInput.of(inputs).sigma
        np.maximum(sigma, balance.coupling.least_sigma, out=sigma)
        return np.where(np.abs(inputs) < MU_LIMIT, inputs, np.nan)

    roots = multistart(
        equations,
        starts,
        confine=confine,
        descend=True,
        relaxing=relaxing,
        negligible=1e-13,
        tolerance=tolerance,
    )
    return [root for root in distinct(roots) if balance.at(root).log_rate.max() <= np.log(RATE_LIMIT)]


def _plain_newton(balance: Balance, start: Floats) -> Floats | None:
    """For one population, pulses and a good start. On floats, this is ten times quicker than `_newton`."""
    (mean, variance), (mu_ext, noise) = (
        map(np.ndarray.item, pair) for pair in (balance.coupling.matrices, balance.coupling.external)
    )
    gain, leak = mean - balance.per_rate.item(), balance.per_voltage.item()
    drive = mu_ext + leak * balance.values["E_w"].item()

    def improve(x: Floats) -> tuple[Floats, float, float]:
        mu, sigma = x.tolist()
        log_rate, V, log_mu, V_mu, log_sigma, V_sigma = balance.transfers[0](x[:1], x[1:])[:, 0].tolist()
        rate = math.exp(log_rate)
        total = math.sqrt(noise + variance * rate)
        f, g, spread = drive + gain * rate - leak * V - mu, total - sigma, variance * rate / (2 * total)
        f_mu, f_sigma = gain * rate * log_mu - leak * V_mu - 1, gain * rate * log_sigma - leak * V_sigma
        g_mu, g_sigma = spread * log_mu, spread * log_sigma - 1
        determinant = f_mu * g_sigma - f_sigma * g_mu or math.nan
        step = (f * g_sigma - g * f_sigma) / determinant, (g * f_mu - f * g_mu) / determinant
        length = math.hypot(*step)
        return x - step, length if length < sigma else math.inf, 0.0

    try:
        # The error is then about the square of the last step.
        return newton(improve, start, tolerance=1e-7, reach=0.15, iterations=6)
    except NoConvergence:
        return None


def _single(balance: Balance) -> list[Floats]:
    for density in (1, 8):
        starts, at_least = _scan(balance, density)
        plain = [] if balance.coupling.filtered else starts
        quick = [root for start in plain if (root := _plain_newton(balance, start)) is not None]
        roots = distinct(quick if len(quick) == len(starts) else _newton(balance, np.array(starts)))
        if len(roots) >= at_least:
            return roots
    raise ComputationError("An equilibrium was bracketed but not reached; change a parameter slightly.")


def _starts(balance: Balance, share: Floats) -> Floats:
    """The inputs that give each population a rate between the limit (a share of 0) and 0.1 Hz (1)."""
    shortest = np.maximum(1 / RATE_LIMIT - balance.T_ref, _USUAL_WAIT)
    wait = shortest * (1e4 / shortest) ** (share**1.5)
    sigma = balance.sigma_at(1 / (wait + balance.T_ref))
    mu = np.empty_like(sigma)
    for transfer in set(balance.transfers):
        members = [k for k, own in enumerate(balance.transfers) if own == transfer]
        wanted = np.array([wait[:, members].ravel(), sigma[:, members].ravel()])
        mu[:, members] = _starting_mu(transfer, wanted.tobytes()).reshape(len(share), -1)
    return TotalInput(mu, sigma).vector


@lru_cache(maxsize=16)
def _starting_mu(transfer: Transfer, waits_and_sigmas: bytes) -> Floats:
    """Searches at other values of an external input or of adaptation start from the same rates and noise."""
    wait, sigma = np.frombuffer(waits_and_sigmas).reshape(2, -1)
    return _mu_for_rate(transfer, wait, sigma, _START_TOLERANCE)[0]


def _random_starts(balance: Balance, count: int, seed: int) -> Floats:
    """Every fourth is equal in all populations, and the rest independent."""
    share = np.random.default_rng(seed).random((count, balance.count))
    share[::4] = np.linspace(0, 1, len(share[::4]))[:, None]
    return _starts(balance, share)


def _symmetry(balance: Balance, uniform: Floats) -> Symmetry:
    """What the balance cannot tell apart where all rates are equal. Delays play no part in it."""
    count, steady = balance.count, balance.at(uniform)
    nodes = np.vstack([uniform, balance.residual(uniform, steady)]).reshape(4, count)
    links = balance.jacobian(steady).reshape(2, count, 2, count).swapaxes(1, 2).reshape(4, count, count)
    return Symmetry(colours_of(nodes, _SAME_PARAMETER), colours_of(links, _SAME_PARAMETER))


def _neighbours(root: Floats, symmetry: Symmetry, levels: Floats) -> list[Floats]:
    """Starts in which one population, or a whole group of like ones, has jumped to another rate.

    Populations that are still alike stay so, which confines each search to a symmetric subspace.
    """
    groups = symmetry.groups_in(root)
    jumping = [group[:1] for group in groups] + [group for group in groups if len(group) > 1]
    chosen = [np.tile(np.isin(np.arange(len(root) // 2), group), 2) for group in jumping]
    return [np.where(mask, level, root) for mask in chosen for level in levels]


def _several(balance: Balance) -> list[Floats]:
    """Search from random starts, then from the neighbours of what was found, one root to a family."""
    count = 64 if balance.count <= 10 else 12
    rough = balance.roughly()
    first_starts = _random_starts(rough, count, seed=0)
    symmetry = _symmetry(balance, first_starts[count // 8 * 4])
    levels = cache(lambda: _starts(rough, np.tile(_LEVELS, (balance.count, 1)).T))
    roots: list[Floats] = []

    def search(starts: Sequence[Floats] | Floats, relaxing: int = 0) -> None:
        if rough is not balance:
            starts, relaxing = _newton(rough, np.array(starts), relaxing, _ROUGH_TOLERANCE), 0
        found = roots + _newton(balance, np.array(starts), relaxing)
        roots[:] = distinct(found[k] for k in dict.fromkeys(symmetry.first_images(found)))

    visited, starts_left = 0, _MOST_NEIGHBOURS // balance.count
    for attempt in range(2):
        starts = _random_starts(rough, 3 * count, seed=1) if attempt else first_starts
        search(starts, relaxing=len(starts) // 3)
        # A saddle usually lies between two attractors.
        between = [
            a + share * (b - a) for i, a in enumerate(roots) for b in roots[:i] for share in (0.1, 0.5, 0.9)
        ]
        search(between[: 3 * count])
        while visited < len(roots) and starts_left > 0 and (symmetry.generators or len(roots) > _FEW):
            neighbours = _neighbours(roots[visited], symmetry, levels())
            visited, starts_left = visited + 1, starts_left - len(neighbours)
            search(neighbours)
        # Where rates are bounded, the signs of the determinants must sum to 1. If not, look harder.
        sizes = [symmetry.family_size(root) for root in roots]
        signs = np.linalg.slogdet(balance.jacobian(balance.at(np.array(roots)))).sign if roots else []
        if balanced := sum(size * int(sign) for size, sign in zip(sizes, signs, strict=True)) == 1:
            break
    if starts_left <= 0 and visited < len(roots):
        message = "The network has too many equilibria to search them all, so some are probably missing."
        warnings.warn(message, ValidityWarning, stacklevel=2)
    elif not balanced and (balance.T_ref >= 1 / RATE_LIMIT).all():
        message = "The search has missed an equilibrium; a diagram through this point may find it."
        warnings.warn(message, ValidityWarning, stacklevel=2)
    return _with_images(roots, sizes, symmetry)


def _with_images(roots: list[Floats], sizes: list[int], symmetry: Symmetry) -> list[Floats]:
    """Complete the families, the smallest first, as far as the limit allows."""
    listed: list[Floats] = []
    largest = 0
    for size, root in sorted(zip(sizes, roots, strict=True), key=lambda family: family[0]):
        fits = len(listed) + size <= MAX_LISTED
        listed += symmetry.family(root) if fits else [root]
        largest = size if fits else largest
    if len(listed) < sum(sizes):
        message = (
            f"The network has {sum(sizes):,} equilibria or more, above the limit of {MAX_LISTED}; some "
            f"families of {largest} or more mirror images are listed by one member each."
        )
        warnings.warn(message, ValidityWarning, stacklevel=2)
    return listed


def find_equilibria(balance: Balance) -> list[Floats]:
    """The `TotalInput.vector` of each equilibrium, in the order of rising rate."""
    roots = _single(balance) if balance.count == 1 else _several(balance)
    warn_of_large_errors(balance, roots)
    if len(roots) < 2:
        return roots
    rates = np.exp(balance.at(np.array(roots)).log_rate).round(12)
    return [roots[k] for k in np.lexsort((*rates.T[::-1], rates.sum(axis=1)))]
