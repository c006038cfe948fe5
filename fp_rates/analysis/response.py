"""The linear response of a whole network to a modulated input."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from continuation.system import Complexes, Floats
from fp_rates.analysis.stability import rates_text
from fp_rates.errors import InputError
from fp_rates.network.network import Network
from fp_rates.network.parameters import canonical_name, unit
from fp_rates.storage import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fp_rates.models.base import RateModel

MAX_FREQUENCIES, MAX_FREQUENCY_HZ = 100_000, 1e5


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Response(Result):
    """An input e cos(2 pi f t) moves the rate by e gain cos(2 pi f t + phase), for small e.

    `response` is gain exp(i phase), of shape (populations, frequencies), in Hz per unit of the input.
    """

    model: str
    network: Network
    modulate: str
    rate_hz: Floats
    frequency_hz: Floats
    response: Complexes
    notes: tuple[str, ...] = ()

    @property
    def gain(self) -> Floats:
        return np.abs(self.response)

    @property
    def phase_deg(self) -> Floats:
        """Negative where the rate lags. Unwrapped along the frequencies."""
        return np.degrees(np.unwrap(np.angle(self.response)))

    def summary(self) -> dict[str, Any]:
        keys = ("model", "modulate", "rate_hz", "frequency_hz", "gain", "phase_deg", "notes")
        return {key: getattr(self, key) for key in keys}

    def columns(self) -> dict[str, Any]:
        names = self.network.population_names
        return {
            "model": [self.model] * self.response.size,
            "population": np.repeat(names, len(self.frequency_hz)),
            "frequency_hz": np.tile(self.frequency_hz, len(names)),
            "gain": self.gain.ravel(),
            "phase_deg": self.phase_deg.ravel(),
        }

    def __str__(self) -> str:
        lines = [
            f"{self.model}: response to {self.modulate} at {rates_text(self.rate_hz)} Hz, "
            f"in Hz per {unit(self.modulate)}"
        ]
        for name, gain in zip(self.network.population_names, self.gain, strict=True):
            lines.append(
                ("" if self.network.is_flat else f"{name}: ")
                + f"gain {gain[0]:.4g} at {self.frequency_hz[0]:.4g} Hz, "
                f"largest {gain.max():.4g} at {self.frequency_hz[gain.argmax()]:.4g} Hz"
            )
        return "\n".join([*lines, *self.notes])

    __repr__ = __str__

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The gain on `ax`, or a new figure with the phase below it."""
        return plot_responses([self], ax)


def plot_responses(responses: list[Response], ax: "Axes | None") -> "Axes":
    import matplotlib.pyplot as plt

    panels = [ax] if ax else plt.subplots(2, sharex=True, figsize=(6.4, 5.2), layout="constrained")[1]
    dashes = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]
    curves = [(one, k, name) for one in responses for k, name in enumerate(one.network.population_names)]
    for index, (one, k, name) in enumerate(curves):
        label = one.model if one.network.is_flat else f"{one.model}, {name}"
        for panel, values in zip(panels, (one.gain[k], one.phase_deg[k]), strict=False):
            panel.plot(one.frequency_hz, values, linestyle=dashes[index % len(dashes)], label=label)
    per = unit(responses[0].modulate).replace("sqrt(ms)", r"$\sqrt{\mathrm{ms}}$")
    panels[0].set(xscale="log", yscale="log", ylabel=f"gain (Hz per {per})")
    if len(panels) > 1:
        panels[1].set_ylabel("phase (degrees)")
    panels[-1].set_xlabel(f"frequency of {responses[0].modulate} (Hz)")
    if len(curves) <= 12:
        panels[0].legend(frameon=False, fontsize="small")
    return panels[0]


def _frequencies(frequencies_hz: ArrayLike | None) -> Floats:
    if frequencies_hz is None:
        return np.geomspace(0.1, 1000, 400)
    values = np.atleast_1d(frequencies_hz)
    numeric = values.dtype.kind in "iuf" and values.ndim == 1 and 0 < len(values) <= MAX_FREQUENCIES
    if not (numeric and ((values >= 0) & (values <= MAX_FREQUENCY_HZ)).all()):
        raise InputError(
            f"Give 1 to {MAX_FREQUENCIES:,} frequencies, each from 0 to {MAX_FREQUENCY_HZ:,.0f} Hz."
        )
    return values.astype(float)


def response(
    model: "RateModel", frequencies_hz: ArrayLike | None, modulate: str, index: int | None
) -> Response:
    """Solve (chi - R_mu J K P - R_var J^2 K P) r = R_mu mu_ext + R_var var_ext at s = 2 pi i f."""
    frequencies = _frequencies(frequencies_hz)
    field, _, members = model.network.address(modulate)
    if field not in ("mu_ext", "sigma_ext"):
        raise InputError(f"Only mu_ext or sigma_ext can be modulated, not {field}.")
    equilibria, notes = model.equilibria(), []
    if index is None:
        index = next((k for k, one in enumerate(equilibria) if one.stable), 0)
        if len(equilibria) > 1:
            notes.append(f"This is equilibrium {index} of those numbered 0 to {len(equilibria) - 1}.")
    if index not in range(-len(equilibria), len(equilibria)):
        raise InputError(f"equilibrium must be an index from 0 to {len(equilibria) - 1}, not {index!r}.")
    chosen = equilibria[index]
    if not chosen.stable:
        notes.append("The equilibrium is unstable, so a simulation would not show this response.")
    loop = model.loop(model.balance, np.concatenate([chosen.mu_tot, chosen.sigma_tot]))
    driven = np.isin(np.arange(model.balance.count), members)
    parts = []
    for s in np.array_split(2e-3j * np.pi * frequencies, 1 + len(frequencies) // 64):
        local = loop.local(s)
        source = local[1] if field == "mu_ext" else 2 * model.balance.sigma_ext * local[2]
        parts.append(np.linalg.solve(loop.closed(s, local), (source * driven)[..., None])[..., 0])
    return Response(
        model=model.name,
        network=model.network,
        modulate=canonical_name(modulate),
        rate_hz=chosen.rate_hz,
        frequency_hz=frequencies,
        response=1000 * np.concatenate(parts).T,
        notes=tuple(notes),
    )
