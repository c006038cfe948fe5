"""The linear response of a whole network to a modulated input."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from continuation.systems.system import Complexes, Floats
from fp_rates.analysis.printing import rate_lines, rates_text
from fp_rates.analysis.response.plots import plot_responses
from fp_rates.meanfield.accuracy import Accuracy, accuracy_lines, accuracy_summary
from fp_rates.network.network import Network
from fp_rates.network.panels import Populations
from fp_rates.network.parameters import unit
from fp_rates.storage.result import Columns, Result, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Response(Result):
    """How the rate follows a weak modulation of the input.

    An input e cos(2 pi f t) moves the rate by e gain cos(2 pi f t + phase).

    Attributes
    ----------
    model, network
        The model's name, and the network.
    modulate
        The input that is modulated, such as ``"mu_ext"``.
    rate_hz
        The steady rate of each population, in Hz.
    frequency_hz
        The frequencies f, in Hz.
    response
        gain exp(i phase), indexed [population, frequency], in Hz per unit of the input.
    notes
        Which equilibrium this is where there are several, and any reason for doubt.
    accuracy
        The size and the estimated error, where the Galerkin model was used.
    """

    model: str
    network: Network
    modulate: str
    rate_hz: Floats
    frequency_hz: Floats
    response: Complexes
    notes: tuple[str, ...] = ()
    accuracy: Accuracy | None = None

    @property
    def gain(self) -> Floats:
        """In Hz per unit of the input, indexed [population, frequency]."""
        return np.abs(self.response)

    @property
    def phase_deg(self) -> Floats:
        """Negative where the rate lags. Unwrapped along the frequencies."""
        return np.degrees(np.unwrap(np.angle(self.response)))

    def summary(self) -> Summary:
        keys = "model modulate rate_hz frequency_hz gain phase_deg notes"
        return self._attributes(keys) | accuracy_summary(self.accuracy)

    def columns(self) -> Columns:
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
            f"{self.model}: response to {self.modulate} at {rates_text(self.rate_hz, 5)} Hz, "
            f"in Hz per {unit(self.modulate)}"
        ]
        lines += rate_lines(self.network.population_names, self.rate_hz)
        for name, gain in zip(self.network.population_names, self.gain, strict=True):
            lines.append(
                ("" if self.network.is_flat else f"{name}: ")
                + f"gain {gain[0]:.4g} at {self.frequency_hz[0]:.4g} Hz, "
                f"largest {gain.max():.4g} at {self.frequency_hz[gain.argmax()]:.4g} Hz"
            )
        return "\n".join([*lines, *accuracy_lines(self.accuracy), *self.notes])

    def plot(self, ax: Axes | None = None, *, populations: Populations | None = None) -> Axes:
        """Draw the gain. A new figure also shows the phase below it.

        Parameters
        ----------
        ax
            The Matplotlib axes to draw on; by default those of a new figure.
        populations
            The names of those to show, each in a panel of its own. By default all, or the first 8 of over 12.

        Returns
        -------
        matplotlib.axes.Axes
            Those of the gain.
        """
        return plot_responses([self], ax, populations)

    _plot_together = staticmethod(plot_responses)
