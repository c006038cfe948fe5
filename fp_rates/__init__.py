"""Bifurcation analysis of networks of adaptive integrate-and-fire neurons.

Start with `LNexp(load("fig5a-top")).diagram("mu_ext", (0, 4))`. Each name is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fp_rates.analysis.compare import Comparison, compare
    from fp_rates.analysis.diagram_result import Diagram
    from fp_rates.analysis.map_result import Map
    from fp_rates.analysis.neuron import (
        density,
        linear_response,
        plot_filters,
        plot_quantities,
        plot_spectrum,
        quantities_at,
        spectrum,
        steady_rate_hz,
        write_table,
    )
    from fp_rates.analysis.orbit import Orbit
    from fp_rates.analysis.overlay import overlay
    from fp_rates.analysis.response import Response
    from fp_rates.analysis.stability import Equilibrium, Stability
    from fp_rates.analysis.sweep import sweep
    from fp_rates.analysis.sweep_result import Sweep
    from fp_rates.analysis.validate_result import Validation
    from fp_rates.errors import ComputationError, InputError, ValidityWarning
    from fp_rates.models.catalog import FokkerPlanck, LNdos, LNexp, Spec1, Spec2, Spiking
    from fp_rates.network.file import load
    from fp_rates.network.network import Network
    from fp_rates.simulators.inputs import OrnsteinUhlenbeck
    from fp_rates.simulators.trace import Trace
    from fp_rates.storage import load_result

    __version__: str

__all__ = [
    "Comparison",
    "ComputationError",
    "Diagram",
    "Equilibrium",
    "FokkerPlanck",
    "InputError",
    "LNdos",
    "LNexp",
    "Map",
    "Network",
    "Orbit",
    "OrnsteinUhlenbeck",
    "Response",
    "Spec1",
    "Spec2",
    "Spiking",
    "Stability",
    "Sweep",
    "Trace",
    "Validation",
    "ValidityWarning",
    "__version__",
    "compare",
    "density",
    "linear_response",
    "load",
    "load_result",
    "overlay",
    "plot_filters",
    "plot_quantities",
    "plot_spectrum",
    "quantities_at",
    "spectrum",
    "steady_rate_hz",
    "sweep",
    "write_table",
]

_MODULES = {
    "Comparison": "analysis.compare",
    "compare": "analysis.compare",
    "Diagram": "analysis.diagram_result",
    "Map": "analysis.map_result",
    "density": "analysis.neuron",
    "linear_response": "analysis.neuron",
    "plot_filters": "analysis.neuron",
    "plot_quantities": "analysis.neuron",
    "plot_spectrum": "analysis.neuron",
    "quantities_at": "analysis.neuron",
    "spectrum": "analysis.neuron",
    "steady_rate_hz": "analysis.neuron",
    "write_table": "analysis.neuron",
    "Orbit": "analysis.orbit",
    "overlay": "analysis.overlay",
    "Response": "analysis.response",
    "Equilibrium": "analysis.stability",
    "Stability": "analysis.stability",
    "sweep": "analysis.sweep",
    "Sweep": "analysis.sweep_result",
    "Validation": "analysis.validate_result",
    "ComputationError": "errors",
    "InputError": "errors",
    "ValidityWarning": "errors",
    "FokkerPlanck": "models.catalog",
    "LNdos": "models.catalog",
    "LNexp": "models.catalog",
    "Spec1": "models.catalog",
    "Spec2": "models.catalog",
    "Spiking": "models.catalog",
    "load": "network.file",
    "Network": "network.network",
    "OrnsteinUhlenbeck": "simulators.inputs",
    "Trace": "simulators.trace",
    "load_result": "storage",
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            from importlib.metadata import version

            return version("fp-rates")
        if name not in _MODULES:
            raise AttributeError(f"module 'fp_rates' has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(f"fp_rates.{_MODULES[name]}"), name)
        return value


def __dir__() -> list[str]:
    return __all__
