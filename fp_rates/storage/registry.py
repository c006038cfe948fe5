"""The only types that loading a file may build.

A file holds the name on the left, which must never change. The class on the right may move or be renamed, and
a field that is added to it needs a default.
"""

import importlib

TYPES = {
    "comparison": "fp_rates.analysis.compare.Comparison",
    "cycle": "continuation.cycles.results.Cycle",
    "cycles": "continuation.cycles.results.CycleBranch",
    "diagram": "fp_rates.analysis.diagram_result.Diagram",
    "diagram_branch": "fp_rates.analysis.diagram_result.Branch",
    "diagram_cycle_branch": "fp_rates.analysis.cycles.CycleBranch",
    "diagram_cycle_point": "fp_rates.analysis.cycles.CyclePoint",
    "diagram_error": "fp_rates.analysis.diagram_overlay.HopfError",
    "diagram_overlay": "fp_rates.analysis.diagram_overlay.DiagramOverlay",
    "diagram_point": "fp_rates.analysis.diagram_result.Point",
    "equilibrium": "fp_rates.analysis.stability.Equilibrium",
    "map": "fp_rates.analysis.map_result.Map",
    "map_curve": "fp_rates.analysis.map_result.MapCurve",
    "map_error": "fp_rates.analysis.map_overlay.CurveError",
    "map_overlay": "fp_rates.analysis.map_overlay.MapOverlay",
    "map_point": "fp_rates.analysis.map_result.MapPoint",
    "map_region": "continuation.partition.Region",
    "neuron": "fp_rates.network.parts.Neuron",
    "orbit": "fp_rates.analysis.orbit.Orbit",
    "overlay": "fp_rates.analysis.overlay.Overlay",
    "quantities": "fp_rates.quantities.report.Quantities",
    "response": "fp_rates.analysis.response.Response",
    "spectrum": "fp_rates.quantities.spectrum.Spectrum",
    "stability": "fp_rates.analysis.stability.Stability",
    "sweep": "fp_rates.analysis.sweep_result.Sweep",
    "trace": "fp_rates.simulators.trace.Trace",
    "trace_overlay": "fp_rates.simulators.trace.TraceOverlay",
    "validation": "fp_rates.analysis.validate_result.Validation",
    "validation_cycle": "fp_rates.analysis.validate_result.CycleCheck",
    "validation_fold": "fp_rates.analysis.validate_result.Fold",
    "validation_onset": "fp_rates.analysis.validate_result.Onset",
    "validation_overlay": "fp_rates.analysis.validate_result.ValidationOverlay",
    "validation_probe": "fp_rates.analysis.onset_search.Probe",
    "validation_sample": "fp_rates.analysis.validate_result.Sample",
}
_NAMES = {path: name for name, path in TYPES.items()}


def stored_name(kind: type) -> str:
    """The name under which a dataclass is written."""
    path = f"{kind.__module__}.{kind.__qualname__}"
    if path not in _NAMES:
        raise TypeError(f"{path} cannot be saved, because it is not listed in {__name__}.")
    return _NAMES[path]


def stored_type(name: str) -> type:
    """The dataclass written under this name; a KeyError if there is none."""
    module, _, attribute = TYPES[name].rpartition(".")
    return getattr(importlib.import_module(module), attribute)
