"""What the four reduced models share: generated equations over a table of quantities."""

import os
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from continuation.system import Floats, Seam
from fp_rates.errors import InputError
from fp_rates.models.base import RateModel
from fp_rates.network.network import Network

if TYPE_CHECKING:
    from fp_rates.models.assembly import Assembly, Moving
    from fp_rates.models.balance import Balance
    from fp_rates.models.loop import Loop
    from fp_rates.models.systems import NetworkSystem, StateSystem
    from fp_rates.quantities.table import Table

# Past these sizes the feedback loop, with one row per population, is far quicker than the Jacobian.
_DENSE_STATES, _DENSE_HISTORY = 48, 400
MAX_EXPORTED_STATES = 2000


class ReducedModel(RateModel):
    """`table` names an HDF5 file to use in place of the computed table. `tau_mu` is "fit" or "asymptotic"."""

    def __init__(
        self, network: Network, *, table: str | os.PathLike[str] | None = None, tau_mu: str = "fit"
    ) -> None:
        super().__init__(network)
        if tau_mu not in ("fit", "asymptotic"):
            raise InputError(f'tau_mu must be "fit" or "asymptotic", not {tau_mu!r}.')
        if table is not None and tau_mu != "fit":
            raise InputError("A table file brings its own tau_mu; leave out one of the two options.")
        if table is not None:
            self._options["table"] = os.path.abspath(table)
        if tau_mu != "fit":
            self._options["tau_mu"] = tau_mu

    @property
    def module(self) -> ModuleType:
        from fp_rates.models.generated import generated_module

        return generated_module(self.name)

    @cached_property
    def tables(self) -> list["Table"]:
        """One for each population. Populations of the same neuron share theirs."""
        neurons = [population.neuron for population in self.network.populations]
        if "table" in self._options:
            from fp_rates.quantities.table_file import load_table

            shared = {neuron: load_table(self._options["table"], neuron) for neuron in set(neurons)}
        else:
            from fp_rates.quantities.table import get_table

            shared = {neuron: get_table(neuron, **self._options) for neuron in set(neurons)}
        return [shared[neuron] for neuron in neurons]

    @cached_property
    def balance(self) -> "Balance":
        from fp_rates.models.balance import Balance, Transfer

        pairs = zip(self.network.populations, self.tables, strict=True)
        return Balance(
            self.network, [Transfer(p.neuron, table, self.module.QUANTITIES) for p, table in pairs]
        )

    def assemble(self, moving: "Moving") -> "Assembly":
        from fp_rates.models.assembly import Assembly

        for name in moving:
            if self.network.address(name).group == "neuron":
                raise InputError(
                    f"{name} belongs to the neuron, for which {self.name} has one fixed table; "
                    "use the model FP, which can continue in it."
                )
        return Assembly(self.network, self.module, self.tables, moving)

    @cached_property
    def _assembly(self) -> "Assembly":
        return self.assemble({})

    def _system(self, moving: "Moving") -> "NetworkSystem":
        from fp_rates.models.systems import LoopSystem, StateSystem

        assembly = self.assemble(moving) if moving else self._assembly
        size = assembly.state_count
        dense = size <= _DENSE_STATES and size * (1 + 2 * len(assembly.lags)) <= _DENSE_HISTORY
        return (StateSystem if dense else LoopSystem)(self, moving)

    def loop(self, balance: "Balance", x: Floats) -> "Loop":
        from fp_rates.models.loop import ReducedLoop

        return ReducedLoop(balance, *self._assembly.linearise(balance, x))

    def outside(self, x: Floats) -> str | None:
        for table, mu, sigma in zip(self.tables, x, x[len(self.tables) :], strict=False):
            if not (table.mu[0] <= mu <= table.mu[-1] and table.sigma[0] <= sigma <= table.sigma[-1]):
                return table.outside(float(mu), float(sigma))
        return None

    def seam(self, mu: Floats, sigma: Floats) -> Seam | None:
        names = self.module.QUANTITIES
        seams = (
            table.seam(names, m, s)
            for table, m, s in zip(self.tables, mu.tolist(), sigma.tolist(), strict=True)
        )
        worst = max(filter(None, seams), key=lambda seam: seam.jump, default=None)
        return worst and Seam(f"{worst.description} (the model FP has no seams)", worst.jump)

    def _simulator(self) -> tuple[Any, Any]:
        from fp_rates.simulators.reduced import simulate_reduced

        return simulate_reduced, self

    def _ordinary(self, moving: "Moving") -> "StateSystem":
        from fp_rates.models.systems import StateSystem

        if self._assembly.lags:
            raise InputError(
                "A fixed delay (d > 0) makes a delay equation, and PyDSTool and solve_ivp cannot "
                "state it; use the native engine, or an Erlang delay (d = 0, tau_d, and a high delay_order)."
            )
        if self._assembly.state_count > MAX_EXPORTED_STATES:
            raise InputError(
                f"The network has {self._assembly.state_count} state variables, above the limit of "
                f"{MAX_EXPORTED_STATES} for an export; use simulate, stability or diagram on it."
            )
        return StateSystem(self, moving)

    @cached_property
    def _ode(self) -> "StateSystem":
        return self._ordinary({})

    @property
    def state_names(self) -> tuple[str, ...]:
        """The state variables in order, in mV/ms, mV/sqrt(ms), pA and kHz, with time in ms."""
        return self._assembly.state_names()

    def rhs(self, t: float, x: ArrayLike) -> Floats:
        """dx/dt at constant input, for `scipy.integrate.solve_ivp(model.rhs, ..., jac=model.jacobian)`."""
        return self._ode.residual(np.asarray(x), self._ode.parameter_values)

    def jacobian(self, t: float, x: ArrayLike) -> Floats:
        """The analytic derivative of `rhs` by the state, in 1/ms."""
        return self._ode.jacobian(np.asarray(x), self._ode.parameter_values)

    def rate_hz(self, x: ArrayLike) -> Floats:
        """Each population's rate in a state, or in each column of `solve_ivp`'s result."""
        states = np.asarray(x, float)
        if len(states) != len(self.state_names):
            raise InputError(f"A state has the rows {', '.join(self.state_names)}, not {len(states)} rows.")
        return 1000 * self._assembly.rates(states.T).T.reshape(-1, *states.shape[1:])

    def to_pydstool(self, *, name: str | None = None) -> Any:
        """A PyDSTool generator at the first equilibrium, to integrate or to give to `ContClass`."""
        from continuation.pydstool.generator import to_generator

        network = self.network
        own = [f"{p}." if len(network.populations) > 1 else "" for p in network.population_names]
        links = [f"{c}." if len(network.populations) > 1 else "" for c in network.connection_names]
        names = [
            prefix + field for prefix in own for field in ("mu_ext", "sigma_ext", "a", "b", "E_w", "tau_w")
        ]
        for prefix, connection in zip(links, network.connections, strict=True):
            names += [prefix + field for field in ("K", "J", "J_sd", "tau_d")[: 3 + (connection.tau_d > 0)]]
        system = self._ordinary(dict.fromkeys(names))
        return to_generator(
            system,
            system.from_moments(self.balanced_inputs()[0], system.parameter_values),
            name=name or self.name,
            units={f"{prefix}w": ("nA", 1000.0) for prefix in own},
            outputs={
                f"{prefix}rate_hz": lambda x, p, k=k: 1000 * system.rates(x[None], p)[0, k]  # type: ignore[misc]
                for k, prefix in enumerate(own)
            },
        )

    def latex(self) -> str:
        """One population's equations and its coupling, as a LaTeX `aligned` environment."""
        from fp_rates.models.display import latex

        return latex(self.name, self.network)

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"
