"""A network laid out for the compiled kernels of one reduced model."""

from collections.abc import Sequence
from operator import attrgetter
from types import ModuleType
from typing import NoReturn

import numpy as np

from continuation.systems.system import Floats
from fp_rates.errors import OutsideDomain
from fp_rates.meanfield.balance import Balance, TotalInput
from fp_rates.meanfield.connectivity import Connectivity
from fp_rates.meanfield.coupling import Coupling
from fp_rates.meanfield.search import RATE_LIMIT
from fp_rates.meanfield.synapses import leaks
from fp_rates.network.variation import Variation
from fp_rates.quantities.tables.table import Table
from fp_rates.reduced import linearisation
from fp_rates.reduced.coupling import refresh
from fp_rates.reduced.generated import generated_synapses
from fp_rates.reduced.layout import (
    CODE,
    CONNECTION,
    FUNCTIONS,
    INPUT_COUNT,
    LINK,
    POISSON,
    POPULATION,
    SIGNAL_COUNT,
    SUM_COUNT,
    SYNAPSE,
    SYNAPSE_FUNCTIONS,
    SYNAPSE_SIZE,
    RecordArray,
    Records,
)

_RATE_SCALE = 0.04  # kHz
_SYNAPSE_SCALE = 2.0  # mV/ms and mV^2/ms


class Assembly:
    """The records of `layout`, filled in. A delay that is zero now gets its state or lag if it will move."""

    def __init__(
        self, variation: Variation, connectivity: Connectivity, module: ModuleType, tables: Sequence[Table]
    ) -> None:
        self.network, self.variation, self.module, self.tables = variation.network, variation, module, tables
        self.size, self.connectivity = len(module.STATES), connectivity
        # Kept here because the records hold only their addresses.
        self.packed = [table.packed(module.QUANTITIES) for table in tables]
        self.populations, self.synapses = self._population_records(), self._synapse_records()
        count = len(self.populations)
        self.first_stage = count * self.size + len(self.synapses) * SYNAPSE_SIZE
        self.connections, self.poisson = self._connection_records(), self._poisson_records()
        self.links = np.zeros(len(self.connections), LINK)
        self._stage_sources = np.repeat(self.connections["source"], self.connections["stages"])
        self.state_count = self.first_stage + len(self._stage_sources)

        # A delay stage smooths what passes through it, and so does a synapse unless it saturates.
        saturates = np.isfinite(self.synapses["mu_max"]) | any(
            one.field == "mu_max" for one in variation.addresses
        )
        sharp = (self.connections["stages"] == 0) & np.append(saturates, True)[self.connections["synapse"]]
        #: Whether the highest derivative of a rate feeds back at once, and whether r'' does after a delay.
        self.implicit = bool(module.ORDER and (sharp & (self.connections["lag"] == 0)).any())
        self.neutral = bool(module.ORDER == 2 and (sharp & (self.connections["lag"] > 0)).any())
        code, self._work = np.zeros(1, CODE), np.zeros((count, count + 4))
        code["size"], code["order"], code["work"] = self.size, module.ORDER, self._work.ctypes.data
        for name in FUNCTIONS:
            code[name] = getattr(module, name).address
        for name in SYNAPSE_FUNCTIONS if len(self.synapses) else ():
            code[name] = getattr(self.synapse_module, name).address
        if self.implicit:
            from fp_rates.reduced.implicit import close_loop

            code["implicit"] = close_loop.address
        self.records = Records(
            code, self.populations, self.connections, self.links, self.synapses, self.poisson
        )
        refresh(self.records)

    @property
    def synapse_module(self) -> ModuleType:
        return generated_synapses(self.module.ORDER)

    def _synapse_records(self) -> RecordArray:
        records = np.zeros(len(self.connectivity.leading), SYNAPSE)
        if len(records):
            leading = [self.network.connections[index] for index in self.connectivity.leading]
            for field in ("target", "tau_s", "mu_max"):
                records[field] = [getattr(connection, field) for connection in leading]
            own = np.array([leaks(population.neuron) for population in self.network.populations])
            records["soft_leak"], records["hard_leak"] = own[records["target"]].T
        return records

    def _poisson_records(self) -> RecordArray:
        network, rows = self.network, []
        for index in np.flatnonzero(~self.connectivity.recurrent):
            own = network.connections[index]
            rate_hz = network.sources[own.source - len(network.populations)].rate_hz
            rows.append((own.target, self.connectivity.synapse[index], own.K, own.J, own.J_sd, rate_hz))
        return np.array(rows, POISSON)

    def _population_records(self) -> RecordArray:
        populations = self.network.populations
        records = np.zeros(len(populations), POPULATION)
        records["C"] = [population.neuron.C for population in populations]
        for field in ("a", "b", "E_w", "tau_w", "mu_ext", "sigma_ext"):
            records[field] = [getattr(population, field) for population in populations]
        records["table"] = [packed.ctypes.data for packed in self.packed]
        return records

    def _connection_records(self) -> RecordArray:
        fields = ("source", "target", "K", "J", "J_sd", "d", "tau_d", "delay_order")
        rows = np.array(list(map(attrgetter(*fields), self.network.connections)), float)
        given = dict(zip(fields, rows.reshape(-1, len(fields)).T, strict=True))
        largest = {field: given[field].copy() for field in ("K", "d", "tau_d")}
        moves_d = np.full(len(rows), -1)
        for index, (address, bounds) in enumerate(
            zip(self.variation.addresses, self.variation.extents(), strict=True)
        ):
            if address.field in largest and (bounds or address.field == "K"):
                largest[address.field][list(address.indices)] = max(bounds or [1.0])
            if address.field == "d":
                moves_d[list(address.indices)] = index
        # In the order of their sources, so that a simulation reads one population's past at a time.
        by_source = np.argsort(given["source"], kind="stable")
        self.active = by_source[((largest["K"] > 0) & self.connectivity.recurrent)[by_source]]
        records = np.zeros(len(self.active), CONNECTION)
        for field in fields[:-1]:
            records[field] = given[field][self.active]
        records["stages"] = (given["delay_order"] * (largest["tau_d"] > 0))[self.active]
        records["first"] = self.first_stage + np.cumsum(records["stages"]) - records["stages"]
        records["synapse"] = self.connectivity.synapse[self.active]
        #: For each fixed delay, the index of the moving value that it takes (or -1), and else its length.
        self.lags: dict[tuple[int, float], int] = {}
        delayed = largest["d"][self.active] > 0
        mover, d = moves_d[self.active][delayed], records["d"][delayed]
        keys = zip(mover.tolist(), np.where(mover < 0, d, 0.0).tolist(), strict=True)
        records["lag"][delayed] = [self.lags.setdefault(key, len(self.lags) + 1) for key in keys]
        return records

    def slots(self) -> RecordArray:
        """Where in the records each of the variation's values goes."""
        rows, poisson = [], np.flatnonzero(~self.connectivity.recurrent)
        # The records that a group's fields may stand in, with the index in the network of each record.
        homes = {
            "population": [(self.populations, np.arange(len(self.populations)))],
            "source": [(self.poisson, self.connectivity.source[poisson] - len(self.populations))],
            "connection": [(self.connections, self.active), (self.poisson, poisson)],
            "synapse": [(self.synapses, self.connectivity.leading)],
        }
        for index, (field, group, indices) in enumerate(self.variation.addresses):
            for records, owners in homes["synapse" if field in ("tau_s", "mu_max") else group]:
                if field in (records.dtype.names or ()):
                    column, chosen = records[field], np.flatnonzero(np.isin(owners, indices))
                    rows += [(column.ctypes.data + k * column.strides[0], index) for k in chosen]
        return np.array(rows, linearisation.SLOT)

    def state_names(self) -> tuple[str, ...]:
        """As in the equations, with `E.` or `I_to_E.` in front where there are several populations."""
        names = [population.name for population in self.network.populations]
        several = len(names) > 1
        states = [f"{name}.{state}" if several else state for name in names for state in self.module.STATES]
        states += self.connectivity.state_names()
        for source, target, stages in self.connections[["source", "target", "stages"]].tolist():
            prefix = f"{names[source]}_to_{names[target]}." if several else ""
            states += [f"{prefix}r_d{stage if stage < stages else ''}" for stage in range(1, stages + 1)]
        return tuple(states)

    def state_scale(self) -> Floats:
        stages = np.full(len(self._stage_sources), _RATE_SCALE)
        synapses = np.full(len(self.synapses) * SYNAPSE_SIZE, _SYNAPSE_SCALE)
        return np.concatenate([np.tile(self.module.SCALES, len(self.populations)), synapses, stages])

    def steady_state(self, coupling: Coupling, rate: Floats, mu: Floats, sigma: Floats, w: Floats) -> Floats:
        """The state of an equilibrium with these rates (kHz), total input moments and adaptation currents."""
        state, own = np.empty(self.state_count), self.size * len(self.populations)
        for index, value in enumerate(self.module.steady(rate, mu, sigma, w, self.populations["C"])):
            state[index : own : self.size] = value
        state[own : self.first_stage] = coupling.steady_states(rate)
        state[self.first_stage :] = rate[self._stage_sources]
        return state

    def room_for_jacobians(self) -> linearisation.Jacobians:
        count, size = len(self.populations), self.size
        flow, signals = np.zeros((count, size, size + INPUT_COUNT)), np.zeros((count, SIGNAL_COUNT, 2 * size))
        synapses = np.zeros((len(self.synapses), SYNAPSE_SIZE + SUM_COUNT, SYNAPSE_SIZE + INPUT_COUNT))
        shifts = np.zeros((count if len(synapses) else 0, SIGNAL_COUNT, SUM_COUNT))
        return linearisation.Jacobians(flow, signals, synapses, shifts, np.zeros(self.state_count))

    def linearise(self, balance: Balance, inputs: Floats) -> tuple[Floats, Floats, Floats]:
        """Each population's A, B and c in x' = A x + B (inputs), r = c x, at this equilibrium."""
        (mu, sigma), rate = TotalInput.of(inputs), np.exp(balance.at(inputs).log_rate)
        w = balance.adaptation(rate, mu)
        populations = self.populations.copy()
        for field in ("a", "b", "E_w", "tau_w"):
            populations[field] = balance.values[field]
        populations["per_tau_w"], populations["inputs"] = 1 / populations["tau_w"], 0
        populations["inputs"][:, 0], populations["inputs"][:, 1] = mu + w / balance.C, sigma**2
        state = np.column_stack(
            np.broadcast_arrays(*self.module.steady(rate, mu, sigma, w, balance.C))
        ).ravel()
        parts = self.room_for_jacobians()
        linearisation.local_jacobians(self.records._replace(populations=populations), state, 0 * state, parts)
        return parts.flow[..., : self.size], parts.flow[..., self.size :], parts.signals[:, 0, : self.size]

    def rates(self, states: Floats) -> Floats:
        """In kHz, indexed [state, population]."""
        states = np.array(states, float, order="C").reshape(-1, self.state_count)
        out = np.empty((len(states), len(self.populations)))
        if status := linearisation.rates(self.records, states, np.zeros(self.state_count), out):
            self.outside(status)
        return out

    def outside(self, status: int, when: str = "") -> NoReturn:
        """Raise the error for a kernel's nonzero status."""
        record = self.populations[status - 1]
        table, mu = self.tables[status - 1], float(record["mu"])
        message = table.outside(mu, float(record["sigma"]))
        if mu > table.mu[-1] and record["signals"][0] > RATE_LIMIT:
            message = (
                f"The excitation runs away, past {1000 * RATE_LIMIT:g} Hz and out of the table; "
                "lower J, K or mu_ext, or add adaptation or a refractory period."
            )
        if len(self.populations) > 1:
            message = f"Population {self.network.population_names[status - 1]}: {message}"
        raise OutsideDomain(when + message)
