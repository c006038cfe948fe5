"""Figures of the spectrum and its quantities, after the paper's Fig. 7."""

from collections.abc import Sequence
from itertools import islice, takewhile

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cm, colormaps, colors
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from continuation.systems.system import Floats
from fp_rates.errors import InputError
from fp_rates.network.network import Network
from fp_rates.network.parts import Neuron
from fp_rates.quantities.arguments import as_neuron
from fp_rates.quantities.labels import MU, SIGMA, SIGMA_UNIT
from fp_rates.quantities.solver.steady import steady_state
from fp_rates.quantities.spectrum.eigenvalues import eigenvalues
from fp_rates.quantities.spectrum.kinds import DIFFUSIVE, REGULAR, kinds, landings
from fp_rates.quantities.spectrum.modes import spectrum
from fp_rates.quantities.spectrum.operator import discretise
from fp_rates.quantities.spectrum.search import modes
from fp_rates.quantities.spectrum.table_rows import spectral_row

_MARKERS: dict[str, dict] = {
    REGULAR: {"marker": ".", "color": "#08306b", "markersize": 2.5},
    DIFFUSIVE: {"marker": "x", "color": "#e6550d", "markersize": 2.5, "markeredgewidth": 0.5},
}
_LUMPED = {
    "M_rel": r"$M$ (Hz ms/mV)",
    "S_rel": r"$S$ (Hz ms/mV$^2$)",
    "F_mu_rel": r"$F_\mu$ (Hz/mV)",
    "F_var_rel": r"$F_{\sigma^2}$ (Hz/mV$^2$)",
}
_MOST_MODES = 40


def plot_spectrum(
    neuron: Network | Neuron,
    *,
    mu: tuple[float, float] = (-1.5, 5.0),
    sigma: Sequence[float] = (1.5, 3.5),
    n: int = 10,
) -> Figure:
    """Draw the eigenvalues along mu (A), eigenfunctions (B) and spec2's quantities (C): the paper's Fig. 7.

    Parameters
    ----------
    neuron
        A `Network` of identical neurons, or ``network.neuron_of(population)``.
    mu
        The first and last mean, in mV/ms.
    sigma
        One to four noises for A, in mV/sqrt(ms). C runs from half the least to 1.4 times the greatest.
    n
        A reaches down to the n-th eigenvalue at the lowest mean.

    Returns
    -------
    matplotlib.figure.Figure
    """
    neuron = as_neuron(neuron)
    if not (len(mu) == 2 and mu[0] < mu[1] and 1 <= len(sigma) <= 4):
        raise InputError(f"Give mu as (low, high) and one to four values of sigma, not {mu} and {sigma}.")
    depth = min(eigenvalues(neuron, mu[0], noise, n)[-1].real for noise in sigma)
    means = np.linspace(mu[0], mu[1], 261)
    figure = plt.figure(figsize=(11, 12), layout="constrained")
    panels = np.ravel(figure.subfigures(3, 1, height_ratios=(2.2, 1, 2), squeeze=False))
    for panel, letter in zip(panels, "ABC", strict=True):
        panel.suptitle(letter, x=0.01, ha="left", fontweight="bold")

    axes = panels[0].subplots(2, len(sigma), sharex=True, sharey="row", squeeze=False)
    for (real, imaginary), noise in zip(axes.T, sigma, strict=True):
        _draw_modes(real, imaginary, neuron, means, noise, 1.03 * depth)
        real.set_title(rf"$\sigma$ = {noise:g} {SIGMA_UNIT}")
        imaginary.set_xlabel(MU)
    axes[0, 0].set_ylabel(r"Re $\lambda$ (1/ms)")
    axes[1, 0].set_ylabel(r"Im $\lambda$ (1/ms)")
    panels[0].legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center", markerscale=2.5)

    inputs = [(means[70], sigma[0]), (means[120], sigma[0]), (means[70], sigma[-1])]
    for ax, (mean, noise) in zip(panels[1].subplots(1, 3, sharey=True), inputs, strict=True):
        spectrum(neuron, mean, noise, 1).plot(ax).label_outer()
    _draw_quantities(panels[2], neuron, means, np.linspace(0.5 * min(sigma), 1.4 * max(sigma), 10))
    return figure


def _draw_modes(
    real: Axes, imaginary: Axes, neuron: Neuron, means: Floats, sigma: float, depth: float
) -> None:
    every = (islice(modes(discretise(neuron, mu, sigma, 2)), _MOST_MODES) for mu in means)
    found = [list(takewhile(lambda mode: mode.value.real > depth, these)) for these in every]
    landed = landings(neuron, means[0], sigma, max(map(len, found)) + 1)
    points: dict[str, list[tuple[float, complex]]] = {REGULAR: [], DIFFUSIVE: []}
    for mu, these in zip(means, found, strict=True):
        for mode, kind in zip(these, kinds(these, mu, landed), strict=True):
            points[kind].append((mu, mode.value))

    row = spectral_row(neuron, means, sigma)
    real.plot(means, row["re_lambda_1"], color="0.75", linewidth=6, label=r"$\lambda_1$")
    imaginary.plot(*_broken(means, row["im_lambda_1"], row), color="0.75", linewidth=6)
    if "T" in row:
        second = _broken(means, _re_lambda_2(row), row)
        real.plot(*second, color="#c7e9c0", linewidth=7, label=r"$\lambda_2$", zorder=1)
    real.axhline(0, color="0.4", linewidth=1, label=r"$\lambda_0$")
    for kind, style in _MARKERS.items():
        mu, values = np.array(points[kind]).reshape(-1, 2).T
        real.plot(mu.real, values.real, linestyle="", label=kind, **style)
        imaginary.plot(mu.real, values.imag, linestyle="", **style)
    real.set_ylim(depth, -0.05 * depth)


def _draw_quantities(panel: SubFigure, neuron: Neuron, means: Floats, sigmas: Floats) -> None:
    shades = cm.ScalarMappable(colors.Normalize(sigmas[0], sigmas[-1]), colormaps["viridis"])
    rows = [spectral_row(neuron, means, sigma) for sigma in sigmas]
    curves = {
        r"Re $\lambda_1$ (1/ms)": [row["re_lambda_1"] for row in rows],
        r"Im $\lambda_1$ (1/ms)": [row["im_lambda_1"] for row in rows],
    }
    if "T" in rows[0]:
        rates = 1000 * np.exp(steady_state(neuron, means, sigmas[:, None]).log_rate)
        curves[r"Re $\lambda_2$ (1/ms)"] = [_re_lambda_2(row) for row in rows]
        curves["$T$ (ms)"] = [row["T"] for row in rows]
        for name, label in _LUMPED.items():
            curves[label] = [row[name] * rate for row, rate in zip(rows, rates, strict=True)]
    axes = panel.subplots(*((2, 4) if len(curves) > 2 else (1, 2)), sharex=True, squeeze=False)
    for ax, (label, family) in zip(axes.flat, curves.items(), strict=True):
        for values, row, sigma in zip(family, rows, sigmas, strict=True):
            ax.plot(*_broken(means, values, row), color=shades.to_rgba(sigma), linewidth=1)
        # The quantities diverge where lambda_2 meets a third eigenvalue.
        low, high = np.quantile(family, [0.004, 0.996])
        ax.set(ylabel=label, ylim=(low - 0.15 * (high - low), high + 0.15 * (high - low) + 1e-12))
    for ax in axes[-1]:
        ax.set_xlabel(MU)
    panel.colorbar(shades, ax=axes, label=SIGMA, aspect=30, pad=0.02)


def _re_lambda_2(row: dict[str, np.ndarray]) -> Floats:
    return row["T"] / row["D"] - row["re_lambda_1"]


def _broken(means: Floats, values: Floats, row: dict[str, np.ndarray]) -> tuple[Floats, Floats]:
    """A curve with gaps where the chosen modes change."""
    gaps = np.flatnonzero(np.diff(row["branch"])) + 1
    return np.insert(means, gaps, np.nan), np.insert(values, gaps, np.nan)
