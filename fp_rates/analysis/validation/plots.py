"""Simulated rates, onsets and jumps, drawn over the diagram that predicted them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from fp_rates.analysis.diagram.plots import Panel, plot_diagrams
from fp_rates.network.panels import Populations

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fp_rates.analysis.validation.result import Validation

_COLOR = "#1f63a8"
#: For each direction in which the parameter had moved before a run: its marker, and the legend's words.
_DIRECTIONS = {0: ("x", ""), 1: (">", ", going up"), -1: ("<", ", going down")}


def plot_validations(
    validations: Sequence[Validation], ax: Axes | None, populations: Populations | None
) -> Axes:
    def draw(panel: Panel) -> None:
        for validation in validations:
            _samples(panel, validation)
            _points(panel, validation)

    ax = plot_diagrams([validation.diagram for validation in validations], ax, populations, draw)
    title = f"{ax.get_title('left')} against {validations[0].against} simulation"
    ax.set_title(title, loc="left", fontsize="medium")
    return ax


def _samples(panel: Panel, validation: Validation) -> None:
    ax, k, below = panel.ax, panel.population, panel.frequency
    both_ways = any(sample.direction < 0 for sample in validation.samples)
    for sample in validation.samples:
        direction = sample.direction if both_ways else 0
        marker, way = _DIRECTIONS[direction]
        style: dict[str, Any] = {"marker": marker, "markersize": 4.5, "color": _COLOR, "zorder": 2.5}
        style["markerfacecolor"] = "white" if direction < 0 else _COLOR
        if sample.frequency_hz is None:
            ax.plot(sample.value, sample.mean_rate_hz[k], linestyle="", label=f"simulated rest{way}", **style)
            continue
        ends = sample.min_rate_hz[k], sample.max_rate_hz[k]
        ax.plot([sample.value] * 2, ends, linewidth=0.7, label=f"simulated min to max{way}", **style)
        if below is not None:
            below.plot(sample.value, sample.frequency_hz, **style)


def _points(panel: Panel, validation: Validation) -> None:
    ax, k = panel.ax, panel.population
    for onset in validation.onsets:
        if onset.observed is not None and onset.observed_interval is not None:
            ax.axvline(onset.observed, color=_COLOR, linestyle=":", linewidth=1.2, label="simulated onset")
            ax.axvspan(*onset.observed_interval, color=_COLOR, alpha=0.12, linewidth=0)
    for fold in validation.folds:
        if fold.observed is None or fold.observed_interval is None:
            continue
        ax.axvspan(*fold.observed_interval, color=_COLOR, alpha=0.12, linewidth=0)
        style: dict[str, Any] = {"color": _COLOR, "linestyle": "-.", "linewidth": 1}
        if fold.landing_rate_hz is None:
            ax.axvline(fold.observed, label="simulated jump", **style)
            continue
        ends = fold.rate_hz[k], fold.landing_rate_hz[k]
        ax.plot([fold.observed] * 2, ends, label="simulated jump", **style)
        arrow = {"arrowstyle": "-|>", "color": _COLOR, "shrinkA": 0, "shrinkB": 0}
        tail, head = (ends[0] + share * (ends[1] - ends[0]) for share in (0.5, 0.56))
        ax.annotate("", (fold.observed, head), (fold.observed, tail), arrowprops=arrow)
