"""The result of a comparison."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from continuation.systems.system import Floats
from fp_rates.abilities import abilities
from fp_rates.analysis.comparison.plots import plot_comparison
from fp_rates.errors import InputError
from fp_rates.simulators.trace.result import Trace
from fp_rates.storage.result import Columns, Result, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEADY = 1e-6  # A rate that varies by less than this share has no course to correlate.


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Comparison(Result):
    """The traces of the models and of the reference, and their input, all in bins of 1 ms.

    Attributes
    ----------
    reference
        The trace that the models are judged by.
    traces
        The trace of each model.
    mu_ext, sigma_ext
        The input's mean (mV/ms) and noise (mV/sqrt(ms)), each (populations, bins).
    skip
        The transient that the scores leave out, in ms.
    notes
        What to keep in mind when reading the scores.
    """

    reference: Trace
    traces: tuple[Trace, ...]
    mu_ext: Floats
    sigma_ext: Floats
    skip: float
    notes: tuple[str, ...] = ()

    def _scored(self, trace: Trace) -> Floats:
        return trace.rate_hz[:, trace.t > self.skip]

    @property
    def rho(self) -> Floats:
        """Pearson's correlation with the reference's rate, (models, populations). NaN for a constant rate."""
        return np.array(
            [_correlation(self._scored(one), self._scored(self.reference)) for one in self.traces]
        )

    @property
    def d_rms_hz(self) -> Floats:
        """The root mean square distance from the reference's rate in Hz, (models, populations)."""
        differences = np.array([self._scored(one) - self._scored(self.reference) for one in self.traces])
        return np.sqrt(np.mean(differences**2, axis=2))

    @property
    def noise_hz(self) -> Floats:
        """The RMS distance that a perfect model would keep from a spiking reference, per population.

        It is the binomial noise of N independent neurons in a bin. Recurrent coupling mostly adds to it.
        """
        rate = self._scored(self.reference)
        if not abilities(self.reference.model).counts_spikes:
            return np.zeros(len(rate))
        sizes = np.array([population.N for population in self.reference.network.populations])
        return np.sqrt(np.maximum(np.mean(rate * (1000 - rate), axis=1), 0) / sizes)

    @property
    def rho_ceiling(self) -> Floats:
        """The rho that this noise leaves to a perfect model: sqrt(1 - noise^2 / variance of the rate)."""
        variance = np.maximum(self._scored(self.reference).var(axis=1), 1e-300)
        return np.sqrt(np.clip(1 - self.noise_hz**2 / variance, 0, 1))

    def summaries(self) -> list[Summary]:
        """Collect each model's scores.

        Returns
        -------
        list of dict
            One per model. Its ``rho`` and ``d_rms_hz`` are those of the population that it follows worst.
        """
        return [
            {
                "model": trace.model,
                "against": self.reference.model,
                "rho": None if np.isnan(rho).all() else float(np.nanmin(rho)),
                "d_rms_hz": float(distance.max()),
                "rho_by_population": rho.tolist(),
                "d_rms_hz_by_population": distance.tolist(),
                "rho_ceiling_by_population": self.rho_ceiling.tolist(),
                "notes": [*self.notes, *trace.notes],
            }
            for trace, rho, distance in zip(self.traces, self.rho, self.d_rms_hz, strict=True)
        ]

    def summary(self) -> Summary:
        return {"results": self.summaries()}

    def columns(self) -> Columns:
        names = self.reference.network.population_names
        return {
            "model": np.repeat([trace.model for trace in self.traces], len(names)),
            "against": [self.reference.model] * self.rho.size,
            "population": names * len(self.traces),
            "rho": self.rho.ravel(),
            "d_rms_hz": self.d_rms_hz.ravel(),
            "rho_ceiling": np.tile(self.rho_ceiling, len(self.traces)),
        }

    def __str__(self) -> str:
        names = self.reference.network.population_names
        rows = list(zip([trace.model for trace in self.traces], self.rho, self.d_rms_hz, strict=True))
        if abilities(self.reference.model).counts_spikes:
            rows.append(("noise limit", self.rho_ceiling, self.noise_hz))
        labelled = [
            (model if len(names) == 1 else f"{model}, {name}", rho, distance)
            for model, rhos, distances in rows
            for name, rho, distance in zip(names, rhos, distances, strict=True)
        ]
        width = max(5, *(len(row[0]) for row in labelled))
        lines = [
            f"Against {self.reference.model}, from {self.skip:g} to {len(self.reference.t)} ms",
            f"{'model':<{width}}  {'rho':>7}  d_RMS (Hz)",
            *(f"{label:<{width}}  {rho:>7.4f}  {distance:>10.4g}" for label, rho, distance in labelled),
        ]
        notes = [f"{one.model}: {note}" for one in (self.reference, *self.traces) for note in one.notes]
        return "\n".join([*lines, *self.notes, *notes])

    def plot(
        self,
        ax: Axes | None = None,
        *,
        window: tuple[float, float] | None = None,
        population: str | None = None,
    ) -> Axes:
        """Draw the rates on `ax`, or a figure of the input and the response with a panel for each model.

        Parameters
        ----------
        ax
            Matplotlib axes for the rates alone.
        window
            The first and last time, in ms; by default the first second that is scored.
        population
            The name of the population to draw; by default the first.

        Returns
        -------
        matplotlib.axes.Axes
            The first axes that show a rate.
        """
        names = self.reference.network.population_names
        if population not in (None, *names):
            raise InputError(f"There is no population {population!r}; choose from {', '.join(names)}.")
        window = window or (self.skip, min(self.skip + 1000, len(self.reference.t)))
        return plot_comparison(self, ax, window, names.index(population) if population else 0)


def _correlation(first: Floats, second: Floats) -> Floats:
    centred = [rate - rate.mean(axis=1, keepdims=True) for rate in (first, second)]
    spreads = [rate.std(axis=1) for rate in (first, second)]
    varies = (spreads[0] > _STEADY * first.mean(axis=1)) & (spreads[1] > _STEADY * second.mean(axis=1))
    covariance = np.mean(centred[0] * centred[1], axis=1)
    return np.clip(covariance / np.where(varies, spreads[0] * spreads[1], np.nan), -1, 1)
