"""The linearised network as a feedback loop, for any model: a matrix with one row per population.

Population k obeys chi_k(s) r_k = R_mu,k(s) mu_syn + R_var,k(s) var_syn, its adaptation included, and the
synapses close the loop with mu_syn = sum J K P(s) r and var_syn = sum (J^2 + J_sd^2) K P(s) r, where
P(s) = exp(-s d) / (1 + s tau_d / n)^n. No factor has a pole in the right half plane.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from continuation.system import Characteristic, Complexes, Floats
from fp_rates.models.balance import Balance
from fp_rates.quantities.response import linear_response

_NUMBERS_AT_ONCE = 1_000_000


class Loop(Characteristic):
    def __init__(self, balance: Balance) -> None:
        self.balance = balance
        values = balance.values
        self._coupled = balance.variance[balance.ends] > 0
        self._ends = tuple(end[self._coupled] for end in balance.ends)
        self._d, self._tau_d, self._order = (
            values[name][self._coupled] for name in ("d", "tau_d", "delay_order")
        )
        self.longest_delay = float(self._d.max(initial=0))

    @abstractmethod
    def local(self, s: Complexes) -> Complexes:
        """chi, R_mu and R_var (rates in kHz), indexed [which, s, population]."""

    def _synaptic(self, s: Complexes, local: Complexes) -> Complexes:
        """The gain of each connection without its fixed delay, indexed [s, connection]."""
        target = self._ends[0]
        gain = local[1][:, target] * self.balance.mean[self._ends]
        gain += local[2][:, target] * self.balance.variance[self._ends]
        if self._tau_d.any():
            stage = 1 + s[:, None] * (self._tau_d / self._order)
            gain /= stage**self._order if self._order.max() > 1 else stage
        return gain

    def closed(self, s: Complexes, local: Complexes) -> Complexes:
        gain = self._synaptic(s, local)
        if self.longest_delay:
            gain *= np.exp(-s[:, None] * self._d)
        own = np.arange(self.balance.count)
        matrix = np.zeros((len(s), len(own), len(own)), complex)
        matrix[:, *self._ends] = -gain
        matrix[:, own, own] += local[0]
        return matrix

    def matrix(self, s: Complexes) -> Complexes:
        return self.closed(s, self.local(s))

    def gain_bound(self, omega: Floats) -> Floats:
        """The spectral radius of the matrix of moduli, which bounds that of the loop."""
        count = self.balance.count
        if len(omega) * count**2 > _NUMBERS_AT_ONCE and len(omega) > 1:
            return np.concatenate([self.gain_bound(half) for half in np.array_split(omega, 2)])
        s, own = np.asarray(1j * omega, complex), np.arange(count)
        local = self.local(s)
        moduli = np.zeros((len(s), count, count))
        moduli[:, *self._ends] = np.abs(self._synaptic(s, local))
        moduli[:, own, own] += np.abs(1 - local[0])
        # max (M v) / v bounds it for any positive v (Collatz and Wielandt); power iteration tightens that.
        v = np.ones((len(s), count, 1))
        bound = moduli.sum(axis=2).max(axis=1)
        for _ in range(0 if count == 1 else 20):
            image = moduli @ v
            bound = np.minimum(bound, (image / v).max(axis=(1, 2)))
            v = image + 0.1 * bound[:, None, None] * v + 1e-100
            v /= v.max(axis=1, keepdims=True)
        return bound

    def _delay_poles(self) -> Complexes:
        distributed = self._tau_d > 0
        return -np.sort(np.unique(self._order[distributed] / self._tau_d[distributed]))[:3].astype(complex)

    def _without_feedback(self) -> np.ndarray:
        """Which populations lie on no loop of connections."""
        reach = self.balance.variance > 0
        for _ in range(self.balance.count.bit_length()):
            reach = reach | (reach.astype(float) @ reach > 0)
        return ~reach.diagonal()


class FokkerPlanckLoop(Loop):
    """The exact loop, from the linear response of the Fokker-Planck equation at x = (each mu, each sigma)."""

    def __init__(self, balance: Balance, x: Floats) -> None:
        super().__init__(balance)
        self._mu, self._sigma = np.split(x, 2)
        self._steady = balance.at(x)
        self._rate = np.exp(self._steady.log_rate)

    def local(self, s: Complexes) -> Complexes:
        """Solves mu = mu_syn - w / C with w = (a V + b tau_w r) / (1 + s tau_w)."""
        balance, values = self.balance, self.balance.values
        local = np.empty((3, len(s), balance.count), complex)
        solved = {}
        for k, transfer in enumerate(balance.transfers):
            point = (transfer.neuron, float(self._mu[k]), float(self._sigma[k]))
            if point not in solved:
                solved[point] = linear_response(*point, s)
            response = solved[point]
            r_mu, r_var = self._rate[k] * response.rate_mu, self._rate[k] * response.rate_var
            lag = balance.C[k] * (1 + s * values["tau_w"][k])
            a, b_tau = values["a"][k] / lag, values["b"][k] * values["tau_w"][k] / lag
            chi = 1 + a * response.V_mu + b_tau * r_mu
            local[:, :, k] = chi, r_mu, r_var * chi - r_mu * (a * response.V_var + b_tau * r_var)
        return local

    @cached_property
    def poles(self) -> Complexes:  # type: ignore[override]
        """A regular neuron resonates near 2 pi i n r - 2 pi^2 n^2 r CV^2. CV^2 is underestimated here."""
        steady, sigma = self._steady, self._sigma
        mean_driven = (sigma * steady.dlog_rate_dmu) ** 2 * self._rate
        cv2 = np.maximum(mean_driven, np.minimum(1, sigma * steady.dlog_rate_dsigma / 2))
        poles = [self._delay_poles(), -1 / np.unique(self.balance.values["tau_w"])]
        for rate, spread in set(zip(self._rate, cv2, strict=True)):
            n = np.arange(1, min(int((np.pi * spread) ** -0.5), 200) + 1)
            poles.append(2 * np.pi * rate * (1j * n - np.pi * n**2 * spread))
        return np.concatenate(poles)

    def open_loop_roots(self) -> Complexes:
        balance, values = self.balance, self.balance.values
        gain = self._rate * np.abs(self._steady.dlog_rate_dmu)
        unadapted = (values["a"] == 0) & (gain * np.abs(values["b"]) * values["tau_w"] / balance.C < 1e-7)
        silent = gain * (np.abs(balance.mean) + balance.variance).sum(axis=0) < 1e-7
        roots = [-1 / np.unique(values["tau_w"][unadapted]).astype(complex)]
        for k in np.flatnonzero(unadapted & (silent | self._without_feedback())):
            from fp_rates.quantities.spectrum import eigenvalues

            roots.append(eigenvalues(balance.transfers[k].neuron, self._mu[k], self._sigma[k], 4))
        return np.concatenate(roots)


class ReducedLoop(Loop):
    """The loop of a reduced model, from each population's x' = A x + B (inputs) and r = c x."""

    def __init__(self, balance: Balance, A: Floats, B: Floats, c: Floats) -> None:
        super().__init__(balance)
        self._A, self._B, self._c = A, B, c
        self._own = np.linalg.eigvals(A).astype(complex)
        # A population may be unstable by itself. Mirroring that pole moves it into chi as a zero.
        self._mirrored = -np.maximum(np.abs(self._own.real), 1e-6) + 1j * self._own.imag
        upper = self._mirrored[self._mirrored.imag >= 0]
        self.poles = np.concatenate([self._delay_poles(), np.unique(upper)])
        # c adj(s - A) B as polynomials in s, by the Faddeev-LeVerrier recursion.
        size = A.shape[-1]
        self._numerators = []
        adjugate = np.broadcast_to(np.eye(size), A.shape)
        for k in range(1, size + 1):
            self._numerators.append(np.einsum("pi,pij,pju->up", c, adjugate, B))
            product = A @ adjugate
            adjugate = product - np.trace(product, axis1=1, axis2=2)[:, None, None] / k * np.eye(size)

    def local(self, s: Complexes) -> Complexes:
        z = s[:, None]
        denominator = (z[..., None] - self._mirrored).prod(axis=-1)
        gains = np.zeros((self._B.shape[-1], len(s), self.balance.count), complex)
        for numerator in self._numerators:
            gains = gains * z + numerator[:, None]
        by_moment = gains[0:2] + z * (gains[2:4] + z * gains[4:6])
        return np.concatenate([(z[..., None] - self._own).prod(axis=-1)[None], by_moment]) / denominator

    def open_loop_roots(self) -> Complexes:
        values = self.balance.values
        alone = self._own[self._without_feedback()].ravel()
        unadapted = (values["a"] == 0) & (values["b"] == 0) & ~self._without_feedback()
        return np.concatenate([alone[alone.real < 0], -1 / np.unique(values["tau_w"][unadapted])])
