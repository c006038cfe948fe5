"""A network's connections as arrays: the input that steady rates give, and that small modulations add."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from continuation.systems.system import Complexes, Floats
from fp_rates.meanfield import steady_input, synapses
from fp_rates.meanfield.connectivity import Connectivity
from fp_rates.meanfield.synapses import Moments, Synapse

_LEAST_SIGMA = 1e-4


class Coupling:
    """Methods take stacks of the populations' rates in kHz, whose last axis runs over the populations.

    Attributes
    ----------
    source, target, weights, d, tau_d, delay_order
        An entry for each of the network's connections, those from Poisson sources included.
    external
        Each population's mu_ext and sigma_ext^2, with the pulses from Poisson sources.
    matrices
        The weights between populations, indexed [target, source].
    filtered, synapses
        Whether any synapse has states, and then the constants of those.
    """

    def __init__(self, connectivity: Connectivity, values: Mapping[str, Floats], leaks: Floats) -> None:
        self.connectivity, self.count = connectivity, connectivity.count
        self.source, self.target = connectivity.source, connectivity.target
        self.weights = Moments(*synapses.weights(values["K"], values["J"], values["J_sd"]))
        self.d, self.tau_d, self.delay_order = values["d"], values["tau_d"], values["delay_order"]
        self.source_rate, self.filtered = values["rate_hz"] / 1000, len(connectivity.leading) > 0
        self.external = Moments(values["mu_ext"], values["sigma_ext"] ** 2)
        self.matrices = self._pulses = self._as_matrices(*self.weights)
        self._last: tuple[object, Floats, Floats] | None = None
        if self.filtered:
            tau_s, mu_max = values["tau_s"][connectivity.leading], values["mu_max"][connectivity.leading]
            soft, hard = leaks[self.target[connectivity.leading]].T
            derived = synapses.reciprocals(tau_s, mu_max, connectivity.sum_by_synapse(values["J"]), hard)
            self.synapses = Synapse(tau_s, *derived, soft, hard)
            self._pulses = self._as_matrices(
                *(weight * (connectivity.synapse < 0) for weight in self.weights)
            )
        if len(self.source_rate):
            pulses = self._sent(np.zeros(self.count)) * (connectivity.synapse < 0)
            added = (np.bincount(self.target, weight * pulses, self.count) for weight in self.weights)
            self.external = Moments(*map(np.add, self.external, added))

    def _as_matrices(self, mean: Floats, variance: Floats) -> Moments:
        matrices = np.zeros((2, self.count, self.count + len(self.source_rate)))
        matrices[:, self.target, self.source] = mean, variance
        return Moments(*matrices[..., : self.count])

    def _sent(self, rate: Floats) -> Floats:
        """The rate in each connection."""
        sources = np.broadcast_to(self.source_rate, (*rate.shape[:-1], len(self.source_rate)))
        return np.concatenate([rate, sources], axis=-1)[..., self.source]

    def drive(self, rate: Floats) -> Moments:
        """That of each synapse with states."""
        sent = self._sent(rate)
        return Moments(*(self.connectivity.sum_by_synapse(weight * sent) for weight in self.weights))

    def steady_states(self, rate: Floats) -> Floats:
        """The states of one synapse after another, after one set of rates has lasted."""
        if not self.filtered:
            return np.empty(0)
        return np.column_stack(synapses.steady_states(self.synapses, *self.drive(rate))).ravel()

    @cached_property
    def _records(self) -> tuple[np.ndarray, np.ndarray]:
        own = self.connectivity
        tables = (
            (steady_input.SYNAPSE, [*self.synapses, self.target[own.leading]]),
            (steady_input.CONNECTION, [self.source, self.target, own.synapse, *self.weights]),
        )
        return tuple(np.rec.fromarrays(columns, kind).view(kind, np.ndarray) for kind, columns in tables)  # type: ignore[return-value]

    def _filtered(self, rate: Floats) -> tuple[Floats, Floats]:
        """Each population's shifted mean, variance and colour, and the slopes of the first two."""
        key, last = (rate.shape, rate.tobytes()), self._last
        if last is None or last[0] != key:
            rates = np.array(rate, float, order="C").reshape(-1, self.count)
            sums = np.array([*self._steady_pulses(rates), np.zeros_like(rates)])
            slopes = np.zeros((2, *rates.shape, self.count))
            steady_input.steady_input(*self._records, self.source_rate, rates, sums, slopes)
            last = self._last = key, sums.reshape(3, *rate.shape), slopes.reshape(2, *rate.shape, self.count)
        return last[1].copy(), last[2]

    def _steady_pulses(self, rate: Floats) -> Moments:
        external, matrices = self.external, self._pulses
        return Moments(external.mean + rate @ matrices.mean.T, external.variance + rate @ matrices.variance.T)

    def steady(self, rate: Floats) -> Moments:
        """mu_syn and sigma_syn^2 of each population, its external input included."""
        if not self.filtered:
            return self._steady_pulses(rate)
        return Moments(*self._filtered(rate)[0][:2])

    def slopes(self, rate: Floats) -> Moments:
        """The derivatives of `steady`, which broadcast to [..., target, source]."""
        if not self.filtered:
            return self.matrices
        return Moments(*self._filtered(rate)[1])

    @cached_property
    def least_sigma(self) -> Floats:
        """No rates make the noise weaker than this. A synapse that saturates may lose all of its own."""
        variance = self.external.variance
        if self.filtered:
            drive = self.drive(np.zeros(self.count))
            own = synapses.delivered(self.synapses, drive.mean, *drive)[1] * (self.synapses.per_max == 0)
            variance = variance + self.connectivity.sum_by_target(own)
        return np.maximum(np.sqrt(variance), _LEAST_SIGMA)

    def noise_key(self) -> bytes:
        """Equal for two couplings that give the same variance at all rates."""
        parts = [self.external.variance, self.matrices.variance]
        if self.filtered:
            parts += [*self.weights, *self.synapses, self.source_rate, self.source, self.connectivity.synapse]  # type: ignore[list-item]
        return b"".join([part.tobytes() for part in parts])


def _jacobian(function: Callable[..., Sequence[Floats]], *arguments: Floats) -> Floats:
    """Indexed [value, argument, entry], by steps along the imaginary axis."""
    steps = 1j * steady_input.STEP * np.eye(len(arguments))[..., None]
    return np.array(function(*map(np.add, arguments, steps))).imag / steady_input.STEP


class LinearCoupling:
    """How a small modulation of each connection's rate changes its target's input, at these steady rates.

    Attributes
    ----------
    mean_by_variance
        d mu_syn / d (a white variance) of each population, which only the shift makes other than zero.
    decays
        The rates at which the synapses' states relax, in 1/ms.
    """

    def __init__(self, coupling: Coupling, rate: Floats) -> None:
        self.coupling, self.mean_by_variance = coupling, np.zeros(rate.shape)
        self.decays: Floats = np.empty(0)
        self._is_distributed = bool(coupling.tau_d.any())
        self._delays_alike = len({*coupling.tau_d.tolist()}) == len({*coupling.delay_order.tolist()}) == 1
        if not coupling.filtered:
            return
        synapse, drive = coupling.synapses, coupling.drive(rate)

        def equations(drive_mean: Floats, drive_variance: Floats, *states: Floats) -> list[Floats]:
            inflows, decays = synapses.kinetics(synapse, drive_mean, drive_variance, *states)
            flow = [inflow - decay * x for inflow, decay, x in zip(inflows, decays, states, strict=True)]
            return [*flow, *synapses.delivered(synapse, drive_mean, *states)]

        *self._flow, mean, variance, colour = _jacobian(
            equations, *drive, *synapses.steady_states(synapse, *drive)
        )
        ((_, self.mean_by_variance, by_colour),) = _jacobian(
            lambda *sums: [synapses.shifted(*sums)], *coupling._filtered(rate)[0]
        )
        self._delivered = Moments(
            mean + by_colour[coupling.target[coupling.connectivity.leading]] * colour, variance
        )
        self.decays = -np.array([row[len(drive) + k] for k, row in enumerate(self._flow)])

    def _transfer(self, s: Complexes, chosen: np.ndarray) -> Moments:
        """The change of mu_syn and sigma_syn^2 per kHz that arrives over each of the `chosen` connections."""
        coupling = self.coupling
        mean, variance = coupling.weights.mean[chosen], coupling.weights.variance[chosen]
        if not coupling.filtered:
            return Moments(mean, variance)
        own = coupling.connectivity.synapse[chosen]
        # The changes of the drive, and then those of each state in turn.
        changes = [mean, variance]

        def change_of(row: Floats) -> Floats:
            return sum(row[k, own] * change for k, change in enumerate(changes))  # type: ignore[return-value]

        for row, decay in zip(self._flow, self.decays, strict=True):
            changes.append(change_of(row) / (s + decay[own]))
        mean = np.where(own < 0, mean, change_of(self._delivered.mean))
        variance = np.where(own < 0, variance, change_of(self._delivered.variance))
        return Moments(mean + self.mean_by_variance[coupling.target[chosen]] * variance, variance)

    def gains(
        self, s: Complexes, by_mean: Complexes, by_variance: Complexes, chosen: np.ndarray
    ) -> Complexes:
        """The gain of the `chosen` connections without their fixed delays, indexed [s, connection].

        The populations' responses to mu_syn and sigma_syn^2 are indexed [s, population].
        """
        coupling, passed = self.coupling, self._transfer(s[:, None], chosen)
        target = coupling.target[chosen]
        gain = by_mean.take(target, axis=1) * passed.mean
        gain += by_variance.take(target, axis=1) * passed.variance
        if self._is_distributed:
            own = chosen[:1] if self._delays_alike else chosen
            gain *= synapses.erlang_transform(s[:, None], coupling.tau_d[own], coupling.delay_order[own])
        return gain
