"""A model as a `continuation` system, in the parameters that are to move."""

import warnings
from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from continuation.system import Complexes, DynamicalSystem, Floats, Seam, System
from fp_rates.errors import OutsideDomain, ValidityWarning
from fp_rates.models import linearisation
from fp_rates.models.assembly import Moving
from fp_rates.models.balance import Balance, Steady
from fp_rates.models.loop import Loop
from fp_rates.models.search import RATE_LIMIT, RUNAWAY, find_equilibria
from fp_rates.network.parameters import limits

if TYPE_CHECKING:
    from fp_rates.models.base import RateModel
    from fp_rates.models.reduced import ReducedModel

_FEW_STATES = 5


class NetworkSystem(System):
    """What all forms share. Rates are in kHz, and stacks of states have the shape (count, n)."""

    def __init__(self, model: "RateModel", moving: Moving) -> None:
        self.model, self._moving = model, moving
        self.parameter_names = tuple(moving)
        self.parameter_values = np.array([model.start_value(name) for name in moving], float)
        self._addresses = [model.network.address(name) for name in moving]
        self._last_balance = (self.parameter_values.tobytes(), self._moved(self.parameter_values))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is built anew, because compiled code works on addresses."""
        return type(self), (self.model, self._moving)

    def _moved(self, p: Floats) -> Balance:
        return self.model.balance.moved(self._addresses, p)

    def balance(self, p: Floats) -> Balance:
        p = np.asarray(p, float)
        last = self._last_balance
        if last[0] != p.tobytes():
            last = self._last_balance = (p.tobytes(), self._moved(p))
        return last[1]

    def parameter_limits(self, index: int) -> tuple[float, float]:
        return limits(self.parameter_names[index])

    @abstractmethod
    def rates(self, states: Floats, p: Floats) -> Floats:
        """(count, populations). `p` is one set of parameters, or one for each state."""

    @abstractmethod
    def moments(self, states: Floats, p: Floats) -> tuple[Floats, Floats]:
        """The (mu, sigma) at which the steady rate is read, each (count, populations)."""

    @abstractmethod
    def state_at(self, rate_khz: Floats, mu_tot: Floats, p: Floats) -> Floats:
        """The state of an equilibrium with these rates and total mean inputs."""

    def from_moments(self, x: Floats, p: Floats) -> Floats:
        """The state of the equilibrium with x = (each mu_tot, each sigma_tot)."""
        return x

    def equilibria(self, p: Floats) -> list[Floats]:
        found = []
        for x in find_equilibria(self.balance(p)):
            if self.model.outside(x) is None:
                found.append(self.from_moments(x, p))
            else:
                message = (
                    f"{self.model.name} leaves out equilibria beyond its table; the model FP has no table."
                )
                warnings.warn(message, ValidityWarning, stacklevel=2)
        return found


class LoopSystem(NetworkSystem):
    """x = (each mu_tot, each sigma_tot), with stability from the feedback loop. For FP and large networks."""

    def __init__(self, model: "RateModel", moving: Moving) -> None:
        super().__init__(model, moving)
        names = [population.name for population in model.network.populations]
        self.state_names = tuple(f"{name}.{moment}" for moment in ("mu_tot", "sigma_tot") for name in names)
        self.state_scale = np.full(2 * len(names), np.sqrt(len(names)))
        self._last_steady: tuple[bytes, Steady] | None = None

    def _steady(self, x: Floats, p: Floats) -> Steady:
        key = x.tobytes() + p.tobytes()
        last = self._last_steady
        if last is None or last[0] != key:
            if reason := self.model.outside(x):
                raise OutsideDomain(reason)
            last = self._last_steady = (key, self.balance(p).at(x))
        if last[1].log_rate.max() > np.log(RATE_LIMIT):
            raise OutsideDomain(RUNAWAY)
        return last[1]

    def residual(self, x: Floats, p: Floats) -> Floats:
        return self.balance(p).residual(x, self._steady(x, p))

    def jacobian(self, x: Floats, p: Floats) -> Floats:
        return self.balance(p).jacobian(self._steady(x, p))

    def characteristic(self, x: Floats, p: Floats) -> Loop:
        return self.model.loop(self.balance(p), x)

    def seam(self, x: Floats, p: Floats) -> Seam | None:
        return self.model.seam(*np.split(x, 2))

    def rates(self, states: Floats, p: Floats) -> Floats:
        if np.ndim(p) == 2:
            return np.vstack([self.rates(x[None], row) for x, row in zip(states, p, strict=True)])
        return np.exp(self.balance(p).at(np.asarray(states)).log_rate)

    def moments(self, states: Floats, p: Floats) -> tuple[Floats, Floats]:
        mu, sigma = np.split(np.asarray(states), 2, axis=-1)
        return mu, sigma

    def state_at(self, rate_khz: Floats, mu_tot: Floats, p: Floats) -> Floats:
        return np.concatenate([np.atleast_1d(mu_tot), self.balance(p).sigma_at(np.atleast_1d(rate_khz))])


class StateSystem(NetworkSystem, DynamicalSystem):
    """A reduced model's differential equations, in compiled code."""

    model: "ReducedModel"

    def __init__(self, model: "ReducedModel", moving: Moving) -> None:
        super().__init__(model, moving)
        self.assembly = assembly = model.assemble(moving)
        self.state_names = assembly.state_names()
        self.state_scale = assembly.state_scale()
        connections = assembly.connections
        self.neutral = assembly.module.ORDER == 2 and bool(
            (connections["stages"][connections["lag"] > 0] == 0).any()
        )
        self._records = (
            assembly.code,
            assembly.populations,
            connections,
            assembly.links,
            assembly.work,
            assembly.decay,
            assembly.slots(),
        )
        self._scratch = (*assembly.local_arrays(), np.zeros(assembly.state_count))
        self._shape = (1 + 2 * len(assembly.lags), assembly.state_count)

    def delays(self, p: Floats) -> Floats:
        return np.array([d if index < 0 else p[index] for index, d in self.assembly.lags])

    def _checked(self, histories: Floats, p: Floats) -> tuple[Floats, Floats]:
        """The kernels trust these shapes. Copies spare them a second compilation for read-only arrays."""
        histories, p = np.array(histories, float, order="C"), np.array(p, float, order="C", ndmin=2)
        if (
            histories.shape[1:] != self._shape
            or p.shape[1:] != self.parameter_values.shape
            or len(p) not in (1, len(histories))
        ):
            raise ValueError(
                f"Expected histories of the shape {self._shape} and {len(self.parameter_values)} parameters, "
                f"not {histories.shape[1:]} and {p.size}."
            )
        return p, histories

    def field(self, histories: Floats, p: Floats) -> Floats:
        p, histories = self._checked(histories, p)
        out = np.empty((len(histories), self._shape[1]))
        if status := linearisation.field(*self._records, p, histories, out):
            self.assembly.outside(status)
        return out

    def _blocks(self, histories: Floats, p: Floats, count: int) -> tuple[Floats, Floats]:
        """x', and for the first `count` its derivatives by the history's rows and by the x' in the inputs."""
        p, histories = self._checked(histories, p)
        rows, n = self._shape
        velocities, out = np.empty((len(histories), n)), np.zeros((count, rows + 1, n, n))
        if status := linearisation.field_jacobian(
            *self._records, p, histories, *self._scratch, velocities, out
        ):
            self.assembly.outside(status)
        return velocities, out.swapaxes(2, 3)

    def _explicit(self, blocks: Floats) -> Floats:
        if self.assembly.implicit:
            blocks[:, :-1] = np.linalg.solve(np.eye(self._shape[1]) - blocks[:, -1:], blocks[:, :-1])
        return blocks[:, :-1]

    def field_jacobian(self, histories: Floats, p: Floats) -> Floats:
        return self._explicit(self._blocks(histories, p, len(histories))[1])

    def evaluate(self, states: Floats, parameters: Floats, jacobians: int = 0) -> tuple[Floats, Floats]:
        histories, lags = states[:, None], len(self.assembly.lags)
        if lags:
            histories = histories * (np.arange(1 + 2 * lags) <= lags)[:, None]
        velocities, blocks = self._blocks(histories, parameters, jacobians)
        blocks = self._explicit(blocks)
        return velocities, blocks[:, : 1 + lags].sum(axis=1) if lags else blocks[:, 0]

    def residual(self, x: Floats, p: Floats) -> Floats:
        if self.assembly.lags:
            return super().residual(x, p)
        return self.field(np.asarray(x)[None, None], p)[0]

    def jacobian(self, x: Floats, p: Floats) -> Floats:
        if self.assembly.lags:
            return super().jacobian(x, p)
        return self.field_jacobian(np.asarray(x)[None, None], p)[0, 0]

    def characteristic(self, x: Floats, p: Floats) -> Loop | None:
        """With fixed delays and many states, the loop is a far smaller matrix than the state equations'.

        Its gain need not fall below one in an implicit system, for which the state equations solve.
        """
        if not self.assembly.lags or len(x) <= _FEW_STATES or self.assembly.implicit:
            return None
        self.residual(x, p)
        records = self.assembly.populations
        return self.model.loop(self.balance(p), np.concatenate([records["mu"], records["sigma"]]))

    def directional_derivatives(
        self, history: Floats, directions: Complexes, p: Floats
    ) -> tuple[Complexes, Complexes]:
        from fp_rates.models.taylor import directional_derivatives

        (velocity,), (blocks,) = self._blocks(history[None], p, 1)
        feedback = blocks[-1] if self.assembly.implicit else None
        return directional_derivatives(self.assembly, history, directions, velocity, feedback)

    def rates(self, states: Floats, p: Floats) -> Floats:
        return self.assembly.rates(states)

    observe = rates

    def moments(self, states: Floats, p: Floats) -> tuple[Floats, Floats]:
        """For spec1 and spec2 with a fixed delay this holds at an equilibrium; see `history_moments`."""
        return self.history_moments(
            np.array([self.constant_history(x, np.atleast_2d(p)[0]) for x in states]), p
        )

    def history_moments(self, histories: Floats, p: Floats) -> tuple[Floats, Floats]:
        records = self.assembly.populations
        out = np.empty((2, len(histories), len(records)))
        for k, row in enumerate(np.broadcast_to(p, (len(histories), len(self.parameter_values)))):
            self.field(histories[k : k + 1], row)
            out[:, k] = records["mu"], records["sigma"]
        return out[0], out[1]

    def state_at(self, rate_khz: Floats, mu_tot: Floats, p: Floats) -> Floats:
        balance, rate, mu = self.balance(p), np.atleast_1d(rate_khz), np.atleast_1d(mu_tot)
        return self.assembly.steady_state(rate, mu, balance.sigma_at(rate), balance.adaptation(rate, mu))

    def from_moments(self, x: Floats, p: Floats) -> Floats:
        return self.state_at(np.exp(self.balance(p).at(x).log_rate), x[: len(x) // 2], p)

    def seam(self, x: Floats, p: Floats) -> Seam | None:
        self.residual(x, p)
        return self.model.seam(self.assembly.populations["mu"], self.assembly.populations["sigma"])

    def distrust(self, states: Floats, p: Floats) -> str | None:
        # Rounding leaves a silent population a little on either side of zero.
        if self.rates(states, p).min() < -1e-9:
            return "the rate goes below zero, where a simulation would rectify it"
        return None
