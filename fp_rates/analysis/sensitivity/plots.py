"""The figure of a sensitivity."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from continuation.systems.system import Floats
from fp_rates.figures import subplots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fp_rates.analysis.sensitivity.result import Sensitivity

_RANKED, _MOST_NAMED = 15, 20
_GROWTH = "change of the growth rate (1/s)"


def plot_sensitivity(result: Sensitivity, ax: Axes | None, field: str) -> Axes:
    matrix = result.matrix(field)
    if ax is None and np.isfinite(matrix).sum() > 1:
        _, (ax, *panels) = subplots(1, 3, figsize=(14, 4.6), width_ratios=(2, 3, 3))
        for panel, values, label in zip(
            panels, (matrix.real, matrix.imag), (_GROWTH, "change of the frequency (Hz)"), strict=True
        ):
            _matrix(panel, result, values, label)
            panel.set_title(f"{field} of one connection 1% larger", loc="left", fontsize="medium")
    ax = ax or subplots(figsize=(6.4, 4.6))[1]
    growth = result.growth_change[:_RANKED]
    ax.barh(result.parameters[:_RANKED], growth, color=np.where(growth > 0, "firebrick", "steelblue"))
    ax.axvline(0, color="black", linewidth=0.8)
    ax.invert_yaxis()
    ax.set_xlabel(_GROWTH)
    ax.set_title(f"{result.model} at {result.frequency_hz:.4g} Hz: 1% more of", loc="left", fontsize="medium")
    return ax


def _matrix(ax: Axes, result: Sensitivity, values: Floats, label: str) -> None:
    top = np.nanmax(np.abs(values)) or 1.0
    image = ax.imshow(values, cmap="RdBu_r", vmin=-top, vmax=top, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label=label)
    ax.set(xlabel="source", ylabel="target")
    if values.shape[1] > _MOST_NAMED:
        return
    names, senders = result.network.population_names, result.network.sender_names
    ax.set_xticks(range(len(senders)), senders, rotation=90 if len(names) > 4 else 0)
    ax.set_yticks(range(len(names)), names)
    # In grey the colours lose their sign.
    for target, source in np.argwhere(np.abs(values) > 0.1 * top):
        value = values[target, source]
        colour = "white" if abs(value) > 0.6 * top else "black"
        ax.text(
            source, target, "+" if value > 0 else "\N{MINUS SIGN}", ha="center", va="center", color=colour
        )
