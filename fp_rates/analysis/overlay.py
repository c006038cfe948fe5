"""The results of several models in one figure, one table and one file."""

from __future__ import annotations

import inspect
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fp_rates.analysis.printing import stacked
from fp_rates.errors import InputError
from fp_rates.figures import subplots
from fp_rates.network.panels import Populations
from fp_rates.storage.result import Columns, Result, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_ROWS = 6


@dataclass(frozen=True, eq=False, repr=False)
class Overlay(Result):
    """Results of one kind, one for each model or input. Diagrams, maps and traces have their own overlays."""

    results: tuple[Any, ...]

    def summary(self) -> Summary:
        return {"results": [result.summary() for result in self.results]}

    def columns(self) -> Columns:
        return stacked([result.columns() for result in self.results])

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.results))

    def plot(self, ax: Axes | None = None, *, populations: Populations | None = None) -> Axes:
        """Results that can share their axes have `_plot_together`. Others get a row each."""
        first = self.results[0]
        if populations and "populations" not in inspect.signature(first.plot).parameters:
            raise InputError("This figure has no panel for each population; leave out `populations`.")
        if draw := getattr(first, "_plot_together", None):
            return draw(self.results, ax, populations) if populations else draw(self.results, ax)
        return _plot_rows(self.results, ax)


def _plot_rows(results: tuple[Any, ...], axes: Any) -> Any:
    """A pair of axes for each result."""
    if axes is None:
        rows = min(len(results), _MOST_ROWS)
        figure, axes = subplots(rows, 2, figsize=(9, 3 * rows), squeeze=False)
        if rows < len(results):
            figure.suptitle(f"The first {rows} of {len(results)} inputs")
    for result, pair in zip(results, axes, strict=False):
        result.plot(pair)
    return axes
