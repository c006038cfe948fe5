"""The state at t = 0, with the past that the delays and the refractory period need."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fp_rates.errors import InputError
from fp_rates.simulators.fokker_planck.flux import flux_weights, stationary_shape
from fp_rates.simulators.fokker_planck.grid import Grid
from fp_rates.simulators.inputs import initial_voltage

if TYPE_CHECKING:
    from fp_rates.network.network import Network

Array = NDArray[np.float64]

_STATIONARY_FIELDS = ("rate_hz", "w", "mu_tot", "sigma_tot")


@dataclass(frozen=True, eq=False)
class StationaryStart:
    """Each population has fired at `rate_hz` so far, and has the stationary density of its total input."""

    rate_hz: Array
    w: Array
    mu_tot: Array
    sigma_tot: Array


#: Voltages per population, with None for the paper's Gaussian, or a stationary state.
Start = list[Array | None] | StationaryStart


def checked_start(start: Any, network: "Network") -> Start:
    """`start` is None, an equilibrium, voltages for all populations, or a row or dict entry for each."""
    names = [population.name for population in network.populations]
    if all(hasattr(start, name) for name in _STATIONARY_FIELDS):
        fields = [np.atleast_1d(np.asarray(getattr(start, name), float)) for name in _STATIONARY_FIELDS]
        if any(field.shape != (len(names),) for field in fields):
            raise InputError(f"start must be one equilibrium of this network's {len(names)} population(s).")
        if not np.isfinite(fields).all() or fields[0].min() < 0 or fields[3].min() <= 0:
            raise InputError("start needs finite values, rates of at least 0 and noise above 0.")
        return StationaryStart(*fields)
    if isinstance(start, Mapping):
        for key in start.keys() - set(names):
            raise InputError(f"start names the population {key!r}, but there is only {', '.join(names)}.")
        rows = [start.get(name) for name in names]
    elif isinstance(start, np.ndarray) and start.ndim == 2 and len(start) == len(names):
        rows = list(start)
    else:
        rows = [start] * len(names)
    return [None if row is None else _voltages(row, network, k) for k, row in enumerate(rows)]


def _voltages(given: Any, network: "Network", index: int) -> Array:
    neuron = network.populations[index].neuron
    try:
        voltages = np.atleast_1d(np.asarray(given))
    except ValueError:
        voltages = np.empty(0)
    if voltages.dtype.kind not in "iuf" or voltages.ndim != 1 or not voltages.size or hasattr(given, "dim"):
        raise InputError(
            f"start must be an equilibrium, or voltages as plain numbers in mV, not {given!r:.40}."
        )
    outside = ~((voltages >= neuron.V_lb) & (voltages < neuron.V_s))
    if outside.any():
        raise InputError(
            f"start has the voltage {voltages[outside][0]:g} mV, but each must lie from V_lb = "
            f"{neuron.V_lb:g} mV to below V_s = {neuron.V_s:g} mV."
        )
    return voltages.astype(float)


def stationary_density(grid: Grid, mu: float, sigma: float, T_ref: float) -> tuple[Array, float]:
    """The grid's own stationary density (1/mV) and rate (kHz)."""
    up, down = np.empty((2, len(grid.V)))
    flux_weights(grid.drift, grid.gap, float(mu), float(sigma) ** 2 / 2, up, down)
    if grid.mirrored:
        up[-1] += down[-1]
    p, rate = stationary_shape(up, down, grid.reset)
    total = grid.width @ p + rate * T_ref
    return p / total, rate / total


def initial_state(start: Start, index: int, grid: Grid, T_ref: float) -> tuple[Array, float, float]:
    """One population's density, past rate (kHz) and adaptation current."""
    if isinstance(start, StationaryStart):
        p, _ = stationary_density(grid, start.mu_tot[index], start.sigma_tot[index], T_ref)
        rate = start.rate_hz[index] / 1000
        if rate * T_ref >= 1:
            raise InputError(
                f"start has a rate of {1000 * rate:g} Hz, more than T_ref = {T_ref:g} ms allows."
            )
        return p * (1 - rate * T_ref) / (grid.width @ p), rate, start.w[index]
    voltages = start[index]
    if voltages is None:
        mean, sd = initial_voltage(grid.neuron)
        exponent = ((grid.V - mean) / sd) ** 2 / 2
        p = np.exp(exponent.min() - exponent)
        return p / (grid.width @ p), 0.0, 0.0
    # Each neuron is shared between the two nodes around it, which keeps the mean voltage.
    position = np.interp(voltages, grid.V, np.arange(len(grid.V)))
    lower = np.minimum(position.astype(int), len(grid.V) - 2)
    mass = np.bincount(lower, lower + 1 - position, len(grid.V))
    mass += np.bincount(lower + 1, position - lower, len(grid.V))
    return mass / len(voltages) / grid.width, 0.0, 0.0
