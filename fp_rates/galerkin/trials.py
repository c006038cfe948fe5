"""Inputs that a population really meets, as trials which a basis must pass.

A trial's outputs are scaled, so that a difference between two of them is a relative error.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from continuation.systems.system import Complexes, Floats
from fp_rates.galerkin.banded import driven
from fp_rates.galerkin.basis import Basis
from fp_rates.galerkin.operator import operator_of
from fp_rates.network.parts import Neuron
from fp_rates.quantities.solver.response import linear_response
from fp_rates.quantities.solver.steady import steady_state

#: The rate's error is absolute. So that of a rate below this (kHz) counts relative to this.
LOW_RATE = 1e-3
#: The error of the mean voltage counts relative to this (mV).
_VOLTAGE_SCALE = 10.0
#: A density counts as ending where it has fallen by exp(-this).
_TAIL = 9.0


def stationary_depth(neuron: Neuron, mu: float, variance: float) -> float:
    """How far below the reset the stationary density reaches, in mV. No flux runs there."""
    below = (neuron.V_r - neuron.V_lb) * np.r_[0, np.geomspace(1e-4, 1, 200)]
    drift = mu + neuron.drift(neuron.V_r - (below[1:] + below[:-1]) / 2)
    log_density = -np.cumsum(drift * np.diff(below)) / (variance / 2)
    (reached,) = np.nonzero(log_density > max(log_density.max(), 0) - _TAIL)
    return float(below[min(reached.max(initial=0) + 2, len(below) - 1)])


class Trial(ABC):
    """`mu` (mV/ms) and `variance` (mV^2/ms) hold its total inputs, and `depth` is as `stationary_depth`."""

    neuron: Neuron
    mu: Floats
    variance: Floats
    depth: float

    def outputs(self, basis: Basis) -> Floats | Complexes:
        """What the basis makes of the input. A search comes back to the same bases again and again."""
        if basis not in self._known:
            self._known[basis] = self._outputs(basis)
        return self._known[basis]

    @cached_property
    def _known(self) -> dict[Basis, Floats | Complexes]:
        return {}

    @abstractmethod
    def _outputs(self, basis: Basis) -> Floats | Complexes: ...

    @abstractmethod
    def reference(self, basis: Basis) -> Floats | Complexes:
        """Outputs that are far more accurate than this basis's."""

    def is_stable(self, basis: Basis) -> bool:
        """Too few variables give growing modes, which uncoupled neurons never have."""
        return True


class SteadyTrial(Trial):
    """The steady state and the linear response at one input, against the exact ones.

    `omega` holds angular frequencies (1/ms), and `weights` says how much each matters, up to 1.
    """

    def __init__(self, neuron: Neuron, mu: float, variance: float, omega: Floats, weights: Floats) -> None:
        self.neuron, self.mu, self.variance = neuron, np.array([mu], float), np.array([variance], float)
        self.depth = stationary_depth(neuron, mu, variance)
        self._s = np.asarray(1j * omega, complex)
        steady = steady_state(neuron, mu, variance**0.5)
        exact, rate = linear_response(neuron, mu, variance**0.5, self._s), float(np.exp(steady.log_rate))
        responses = np.array([[rate * exact.rate_mu, rate * exact.rate_var], [exact.V_mu, exact.V_var]])
        # A response that all but vanishes, at one frequency or to one moment, is judged by its neighbours.
        sizes = np.abs(responses)
        sizes = np.maximum(sizes, 0.1 * sizes.max(axis=2, keepdims=True))
        sizes[0, 0] = np.maximum(sizes[0, 0], 5 * LOW_RATE)
        sizes[1, 0] = np.maximum(sizes[1, 0], _VOLTAGE_SCALE)
        sizes[:, 1] = np.maximum(sizes[:, 1], sizes[:, 0] / max(variance, 1))
        scales = np.r_[max(rate, LOW_RATE), _VOLTAGE_SCALE] / weights.max()
        self._scales = np.r_[scales, (sizes / weights).transpose(2, 0, 1).ravel()]
        self._exact = np.r_[rate, steady.V_mean, responses.transpose(2, 0, 1).ravel()] / self._scales

    def _outputs(self, basis: Basis) -> Complexes:
        steady, responses = operator_of(self.neuron, basis).response(self.mu[0], self.variance[0], self._s)
        return np.concatenate([steady, responses.ravel()]) / self._scales

    def reference(self, basis: Basis) -> Complexes:
        return self._exact

    def is_stable(self, basis: Basis) -> bool:
        matrix = operator_of(self.neuron, basis).at(self.mu[0], self.variance[0])[:, :-1]
        return bool(np.linalg.eigvals(matrix).real.max() < 1e-6)


class Course(NamedTuple):
    """A population's total input and rate (kHz) at the times `t` (ms)."""

    t: Floats
    mu: Floats
    variance: Floats
    rate: Floats

    def part(self, rows: slice) -> "Course":
        """Some of the times."""
        return Course(*(values[rows] for values in self))

    def smoothed_mu(self, neuron: Neuron) -> Floats:
        """As the membrane filters it. A neuron without a leak is given a time constant all the same."""
        tau, steps = min(neuron.C / max(neuron.g_L, 1e-9), 50.0), np.diff(self.t)
        early = self.t[1:] <= max(self.t[0] + tau, self.t[1])
        smoothed = [float(np.average(self.mu[1:][early], weights=steps[early]))]
        for mu, decay in zip(self.mu[1:].tolist(), np.exp(-steps / tau).tolist(), strict=True):
            smoothed.append(mu + (smoothed[-1] - mu) * decay)
        return np.array(smoothed)


class InitialDensity(NamedTuple):
    """`on` gives its variables on a basis, and it reaches `depth` mV below the reset."""

    on: Callable[[Basis], Floats]
    depth: float


def stationary_density(neuron: Neuron, mu: float, variance: float) -> InitialDensity:
    """That under a constant input."""
    depth = stationary_depth(neuron, mu, variance)
    return InitialDensity(lambda basis: operator_of(neuron, basis).steady(mu, variance)[:-1], depth)


class CourseTrial(Trial):
    """The rate and mean voltage under an input that changes in time, against a finer basis.

    What happens before the time `settled` does not count. The density starts as `start`, or else as a
    stationary one. The rate's error is relative to the highest rate of the second half, or to a higher one
    where there is one.
    """

    def __init__(
        self, neuron: Neuron, course: Course, settled: float, start: InitialDensity | None = None
    ) -> None:
        t, smoothed = course.t, course.smoothed_mu(neuron)
        self.neuron, self.counted = neuron, t[1:] >= settled
        self.mu, self.variance = ((values[1:] + values[:-1]) / 2 for values in (course.mu, course.variance))
        self._course = np.column_stack([np.diff(t), self.mu, self.variance])
        self._start = start or stationary_density(neuron, smoothed[0], course.variance[0])
        self.depth = max(self._start.depth, stationary_depth(neuron, smoothed.min(), self.variance.max()))
        late = course.rate[t >= (t[0] + t[-1]) / 2].max()
        self._scale = np.maximum(course.rate[1:][self.counted], max(late, LOW_RATE))

    def _outputs(self, basis: Basis) -> Floats:
        matrices, readout, band = operator_of(self.neuron, basis)
        read = driven(matrices, readout, band, self._start.on(basis), self._course)
        rate, moment, share = read[:, self.counted]
        return np.array([rate / self._scale, moment / share / _VOLTAGE_SCALE])

    def reference(self, basis: Basis) -> Floats | Complexes:
        return self.outputs(basis.finer(self.neuron))
