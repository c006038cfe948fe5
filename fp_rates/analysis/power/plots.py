"""Figures of spectra."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from fp_rates.abilities import abilities
from fp_rates.errors import InputError
from fp_rates.figures import line_style, subplots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fp_rates.analysis.power.result import Power

_MOST_PANELS, _MOST_WITH_COHERENCE = 16, 3


def plot_power(results: Sequence[Power], ax: Axes | None, populations: Sequence[str] | None = None) -> Axes:
    known = results[0].network.population_names
    names = [populations] if isinstance(populations, str) else list(populations or known[:_MOST_PANELS])
    for name in set(names) - set(known):
        raise InputError(f"There is no population {name!r}; the populations are {', '.join(known[:12])}.")
    if ax is not None:
        _spectra(ax, results, names)
        ax.set_xlabel("frequency (Hz)")
        ax.legend(frameon=False, fontsize="small")
        return ax
    pairs = list(combinations(names, 2)) if len(names) <= _MOST_WITH_COHERENCE else []
    count = len(names) + len(pairs)
    columns = 1 if count <= 3 else 2 if count <= 8 else 4
    rows = -(-count // columns)
    size = (3.2 + 3.0 * columns, 2.0 + 1.9 * rows)
    figure, grid = subplots(rows, columns, sharex=True, figsize=size, squeeze=False)
    panels = grid.ravel(order="F" if pairs else "C")
    for panel, name in zip(panels, names, strict=False):
        _spectra(panel, results, [name])
        panel.set_title("" if len(known) == 1 else name, loc="left", fontsize="medium")
    for panel, pair in zip(panels[len(names) :], pairs, strict=False):
        for number, result in enumerate(results):
            if set(pair) <= set(result.network.population_names):
                i, j = map(result.network.population_names.index, pair)
                panel.plot(result.frequency_hz, result.coherence[i, j], **line_style(number, result.model))
        panel.set(ylim=(0, 1.02), ylabel="coherence")
        panel.set_title(" and ".join(pair), loc="left", fontsize="medium")
    for panel in panels[count:]:
        panel.remove()
    for panel in panels[max(count - columns, 0) : count] if not pairs else grid[-1]:
        panel.set_xlabel("frequency (Hz)")
        panel.tick_params(labelbottom=True)
    if populations is None and len(known) > len(names):
        figure.supxlabel(f"The first {len(names)} of {len(known)} populations", fontsize="medium")
    entries = {
        line.get_label(): line for one in panels[:count] for line in one.get_legend_handles_labels()[0]
    }
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=6, frameon=False)
    return panels[0]


def _spectra(ax: Axes, results: Sequence[Power], names: Sequence[str]) -> None:
    curves = [(one, name) for one in results for name in names if name in one.network.population_names]
    for number, (result, name) in enumerate(curves):
        order, k = np.argsort(result.frequency_hz), result.network.population_names.index(name)
        label = result.model if len(names) == 1 else f"{result.model}, {name}"
        style = line_style(number, result.model)
        ax.plot(result.frequency_hz[order], result.power[k, order], label=label, **style)
        peaks = [(peak.frequency_hz, peak.power) for peak in result.peaks if peak.population == name]
        if peaks and not (abilities(result.model).counts_spikes and len(results) > 1):
            ax.plot(*np.transpose(peaks), "v", color=style["color"], markersize=5, mfc="none")
    silent = not any(np.any(line.get_ydata()) for line in ax.lines)
    ax.set(xscale="log", yscale="linear" if silent else "log", ylabel=r"power (Hz$^2$/Hz)")
    ax.margins(x=0)
