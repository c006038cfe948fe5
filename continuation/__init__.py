"""Continuation of equilibria, bifurcations and cycles of any smooth system."""

from importlib import import_module
from typing import Any

from continuation.errors import ComputationError, InputError, OutsideDomain

# Each name is imported on first use, because SciPy, SymPy and PyDSTool are slow to load.
_HOMES = {
    "Branch": "results",
    "Characteristic": "system",
    "Curve": "results",
    "Diagram": "results",
    "DynamicalSystem": "system",
    "Map": "results",
    "Seam": "system",
    "SpecialPoint": "results",
    "Stability": "results",
    "SymbolicSystem": "symbolic",
    "System": "system",
    "UNCOUNTED": "results",
    "continue_cycle_folds": "cycles.folds",
    "continue_cycles": "cycles.branch",
    "cycle_from_trace": "cycles.starts",
    "cycles_at": "cycles.branch",
    "delayed": "symbolic",
    "delayed_derivative": "symbolic",
    "find_branches": "branches",
    "find_curves": "curves",
    "find_stability": "stability",
    "import_pydstool": "pydstool.loader",
    "plot_diagram": "plots",
    "plot_map": "plots",
    "polish": "points",
    "to_generator": "pydstool.generator",
}
# Under its own name the function would be hidden by its module.
_RENAMED = {"find_stability": "stability"}

__all__ = ["ComputationError", "InputError", "OutsideDomain", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), _RENAMED.get(name, name))


def __dir__() -> list[str]:
    return sorted(__all__)
