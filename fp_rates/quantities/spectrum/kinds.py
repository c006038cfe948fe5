"""Regular and diffusive modes.

A real mode is regular if it joins a complex pair at a larger mu. So each pair is followed down from a large
mu to where it lands on the real axis. Real modes cannot pass each other, and keep their order from there on.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fp_rates.errors import ComputationError
from fp_rates.network.parts import Neuron
from fp_rates.quantities.solver.membrane import membrane_of
from fp_rates.quantities.spectrum.operator import discretise
from fp_rates.quantities.spectrum.search import Mode, count, modes, multiplicity, polish
from fp_rates.quantities.spectrum.shooting import exponent

REGULAR, DIFFUSIVE = "regular", "diffusive"


class Landing(NamedTuple):
    """Below `mu` the pair `harmonic` is real, with so many diffusive modes on its right."""

    harmonic: int
    mu: float
    diffusive: int


def landings(neuron: Neuron, lowest_mu: float, sigma: float, pairs: int) -> list[Landing]:
    """Those of the first pairs that land above `lowest_mu`: enough to tell the kinds of `pairs` modes."""
    landed: list[Landing] = []
    for harmonic in range(1, pairs + 1):
        refinement = 1 + harmonic // 6
        if (last := _descend(neuron, lowest_mu, sigma, harmonic, refinement)) is None:
            continue
        mu, decay_rate = last
        operator = discretise(neuron, mu, sigma, refinement)
        on_right, every = count(operator, decay_rate * (1 - 1e-7)), modes(operator)
        found: list[Mode] = []
        while multiplicity(found) < on_right and sum(not mode.harmonic for mode in found) < 3 * pairs:
            found.append(next(every))
        landed.append(Landing(harmonic, mu, kinds(found, mu, landed).count(DIFFUSIVE)))
        if landed[-1].diffusive >= pairs:
            break
    return landed


def kinds(found: Sequence[Mode], mu: float, landed: Sequence[Landing]) -> list[str]:
    """The kind of each of the rightmost modes at mu."""
    still_complex = {mode.harmonic for mode in found}
    regular: set[int] = set()
    for landing in landed:
        if mu < landing.mu and landing.harmonic not in still_complex:
            first = max(landing.diffusive + len(regular), max(regular, default=-1) + 1)
            regular |= {first, first + 1}
    ranks = np.cumsum([not mode.harmonic for mode in found]) - 1
    return [
        REGULAR if mode.harmonic or rank in regular else DIFFUSIVE
        for mode, rank in zip(found, ranks, strict=True)
    ]


def _descend(
    neuron: Neuron, lowest_mu: float, sigma: float, harmonic: int, refinement: int
) -> tuple[float, float] | None:
    """The last mu at which the pair is complex, and its decay rate there; None if it does not land."""
    mu, mode, step = _pair_at_strong_drift(neuron, lowest_mu, sigma, harmonic, refinement)
    slope, shortest = 0j, 1e-6 * step
    while mu > lowest_mu:
        lower = max(mu - step, lowest_mu)
        guess = mode.value + slope * (lower - mu)
        guess = complex(guess.real, max(guess.imag, 0.3 * mode.value.imag))
        moved = polish(discretise(neuron, lower, sigma, refinement), [Mode(guess, harmonic)])
        if moved:
            slope = (moved[0].value - mode.value) / (lower - mu)
            mu, mode, step = lower, moved[0], 1.3 * step
        elif step > shortest:
            step = (mu - lower) / 3
        else:
            return mu, -mode.value.real
    return None


def _pair_at_strong_drift(
    neuron: Neuron, lowest_mu: float, sigma: float, harmonic: int, refinement: int
) -> tuple[float, Mode, float]:
    """A mu at which the drift rules, the pair there, and a first step down."""
    m = membrane_of(neuron)
    span = m.V_top - m.V_r
    rheobase = -float(neuron.drift(max(m.V_min, m.V_r)))
    excess = 2 * sigma * sigma / span + 0.1 * abs(m.c1) * span
    for _ in range(20):
        mu = max(lowest_mu, rheobase + excess)
        operator = discretise(neuron, mu, sigma, refinement)
        interval = exponent(operator, 1e-9j).imag / 1e-9
        if found := polish(operator, [Mode(2j * math.pi * harmonic / interval, harmonic)]):
            return mu, found[0], excess / 4
        excess *= 2
    raise ComputationError(
        f"The complex pair {harmonic} was not found at sigma = {sigma:g}; ask for fewer modes."
    )
