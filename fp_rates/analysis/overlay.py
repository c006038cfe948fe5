"""The results of several models in one figure, one table and one file."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from fp_rates.analysis import tables
from fp_rates.errors import InputError
from fp_rates.storage import Result


@dataclass(frozen=True, eq=False, repr=False)
class Overlay(Result):
    """Results of one kind, one for each model. Diagrams, maps and traces have overlays of their own."""

    results: tuple[Any, ...]

    def summary(self) -> dict[str, Any]:
        return {"results": [result.summary() for result in self.results]}

    def columns(self) -> dict[str, Any]:
        return tables.stacked([result.columns() for result in self.results])

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.results))

    __repr__ = __str__

    def plot(self, ax: Any = None) -> Any:
        from fp_rates.analysis.response import Response, plot_responses
        from fp_rates.analysis.stability import plot_eigenvalues

        draw = plot_responses if isinstance(self.results[0], Response) else plot_eigenvalues
        return draw(list(self.results), ax)


def overlay(results: Iterable[Result]) -> Result:
    """Join diagrams, maps, traces, stabilities or responses of several models, to plot or save as one."""
    from fp_rates.analysis import diagram, map, response, stability
    from fp_rates.simulators import trace

    together: tuple[Any, ...] = tuple(results) if isinstance(results, Iterable) else ()
    joiners: dict[type, Any] = {
        diagram.Diagram: diagram.overlay,
        map.Map: map.overlay,
        trace.Trace: trace.overlay,
        stability.Stability: Overlay,
        response.Response: Overlay,
    }
    kinds = {type(result) for result in together}
    if len(kinds) != 1 or not kinds <= joiners.keys():
        raise InputError(
            "overlay takes a list of results of one kind: diagrams, maps, traces, stabilities or responses."
        )
    if kinds == {response.Response} and len({result.modulate for result in together}) > 1:
        raise InputError("These responses are to different inputs; overlay like ones.")
    return joiners[kinds.pop()](together)
