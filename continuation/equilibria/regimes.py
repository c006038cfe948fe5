"""Name the regions of a map by the equilibria in them and their stability."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from continuation.equilibria.partition import Region, partition
from continuation.errors import ComputationError, OutsideDomain
from continuation.results import UNCOUNTED, Curve, Map, Stability
from continuation.systems.system import Floats, System

STEADY = "one stable state"
BISTABLE = "bistable"
MULTISTABLE = "multistable"
OSCILLATING = "oscillating"
COEXISTING = "rest or oscillation"
BISTABLE_OR_OSCILLATING = "bistable or oscillation"
NO_STABLE_STATE = "no stable state found"
NO_EQUILIBRIUM = "no equilibrium"
ONLY_SADDLES = "only saddles"
OUTSIDE = "outside the domain"
UNRESOLVED = "unresolved"


def regime_of(equilibria: Iterable[Stability]) -> str:
    """The regime that these equilibria show.

    With none stable, one that is unstable in an even number of directions stands for an oscillation.
    """
    counts = []
    for found in equilibria:
        if found.unstable_count != UNCOUNTED:
            counts.append(found.unstable_count)
        elif (unstable := int(np.sum(found.eigenvalues.real > 0))) > 0:
            counts.append(unstable)
        else:
            return UNRESOLVED
    if stable := counts.count(0):
        return (STEADY, BISTABLE, MULTISTABLE)[min(stable, 3) - 1]
    if not counts:
        return NO_EQUILIBRIUM
    return OSCILLATING if any(count % 2 == 0 for count in counts) else ONLY_SADDLES


def with_cycles(name: str, oscillates: Callable[[], bool | None]) -> str:
    """The regime of the equilibria, given whether a stable cycle exists. That is asked only if it matters."""
    without, beside = {
        STEADY: (STEADY, COEXISTING),
        BISTABLE: (BISTABLE, BISTABLE_OR_OSCILLATING),
        OSCILLATING: (NO_STABLE_STATE, OSCILLATING),
        ONLY_SADDLES: (ONLY_SADDLES, OSCILLATING),
    }.get(name, (name, name))
    known = None if without == beside else oscillates()
    return name if known is None else beside if known else without


def find_regimes(
    system: System,
    found: Map,
    *,
    classify: Callable[[Floats], str] | None = None,
    foresee: Callable[[list[Floats]], object] | None = None,
    rename: Callable[[str], str] = str,
    borders: Sequence[Floats] = (),
    oscillates: Callable[[Floats], bool | None] | None = None,
) -> tuple[tuple[Region, ...], tuple[str, ...]]:
    """The regions that the map's curves enclose, in its two parameters, and notes on their borders.

    `classify` names the regime at a set of parameters, by default with `regime_of` on all equilibria, and
    `rename` gives the word that a user reads for it. `borders` are further lines where the name may change.
    `foresee` gets most of the parameters that will be classified, all at once and beforehand.
    `oscillates` tells whether a stable cycle exists. Without it, one is taken to surround an equilibrium that
    is unstable to oscillation, and to lie between a fold of cycles and its subcritical Hopf points.
    """
    free = list(found.free)
    low, high = np.array(found.bounds).T
    parameters = found.curves[0].parameters[0] if found.curves else system.parameter_values
    lines = [(curve.parameters[:, free] - low) / (high - low) for curve in found.curves]
    wedges, notes = ([], []) if oscillates else _wedges(found.curves, lines)

    def by_equilibria(p: Floats) -> str:
        from continuation.stability.eigenvalues import find_stability  # Figures load without SciPy.

        return regime_of(find_stability(system, x, p, eigenvalues=False) for x in system.equilibria(p))

    def parameters_at(point: Floats) -> Floats:
        p = np.array(parameters, float)
        p[free] = low + point * (high - low)
        return p

    def announce(points: list[Floats]) -> object:
        return foresee and foresee([parameters_at(point) for point in points])

    def name_at(point: Floats) -> str:
        p = parameters_at(point)
        try:
            name = (classify or by_equilibria)(p)
            name = with_cycles(name, partial(oscillates, p)) if oscillates else name
        except OutsideDomain:
            name = OUTSIDE
        except ComputationError:
            name = UNRESOLVED
        return rename(COEXISTING if name == STEADY and any(_inside(w, point) for w in wedges) else name)

    given = [(line - low) / (high - low) for line in borders]
    landmarks = [(point.parameters[free] - low) / (high - low) for point in found.points]
    regions, estimated, resolution = partition([*lines, *wedges, *given], name_at, landmarks, announce)
    for first, second in estimated:
        notes.append(
            f'Where "{first}" meets "{second}" with no curve between, the border comes from probes alone and '
            f"is good to about {max(resolution, 0.01):.0%} of the axes."
        )
    in_parameters = (
        replace(
            region,
            outlines=tuple(low + ring * (high - low) for ring in region.outlines),
            centre=low + region.centre * (high - low),
        )
        for region in regions
    )
    return tuple(in_parameters), tuple(notes)


def _wedges(curves: Sequence[Curve], lines: Sequence[Floats]) -> tuple[list[Floats], list[str]]:
    """Polygons between each fold of cycles and the subcritical parts of the Hopf curves that it meets."""
    runs = [run for curve, line in zip(curves, lines, strict=True) for run in _subcritical_runs(curve, line)]

    def run_from(point: Floats) -> Floats | None:
        near = [way for run in runs for way in (run, run[::-1]) if np.linalg.norm(way[0] - point) < 0.05]
        return min(near, key=lambda way: float(np.linalg.norm(way[0] - point)), default=None)

    wedges, notes = [], []
    for curve, line in zip(curves, lines, strict=True):
        born = [end.startswith("generalized_hopf") for end in curve.ends]
        if curve.kind != "cycle_fold" or not any(born):
            continue
        side = line if born[0] else line[::-1]
        if (run := run_from(side[0])) is None:
            continue
        if (
            all(born)
            and np.linalg.norm(run[-1] - side[-1]) > 0.05
            and (back := run_from(side[-1])) is not None
        ):
            side = np.vstack([side, back])
        if _outward(side[-1]).any() and _outward(run[-1]).any():
            # Close it far outside the map, so that a corner between the two ends stays inside.
            side = np.vstack([side, *(end + 3 * _outward(end) for end in (side[-1], run[-1]))])
        else:
            run = run[: np.argmin(np.linalg.norm(run - side[-1], axis=1)) + 1]
            if not all(born):
                notes = [f'"{COEXISTING}" is shaded only as far as the fold of cycles was followed.']
        wedges.append(np.vstack([side, run[::-1], side[:1]]))
    return wedges, notes


def _subcritical_runs(curve: Curve, line: Floats) -> list[Floats]:
    if curve.kind != "hopf" or curve.lyapunov is None:
        return []
    subcritical = curve.lyapunov > 0
    if np.allclose(line[0], line[-1]):  # Start a closed curve outside any run, so that none is cut in two.
        shift = -int(np.argmin(subcritical))
        line, subcritical = np.roll(line, shift, axis=0), np.roll(subcritical, shift)
    edges = np.flatnonzero(np.diff(subcritical, prepend=False, append=False))
    return [line[max(start - 1, 0) : stop + 1] for start, stop in edges.reshape(-1, 2)]


def _outward(point: Floats) -> Floats:
    return (point > 1 - 1e-6).astype(float) - (point < 1e-6)


def _inside(polygon: Floats, point: Floats) -> bool:
    """By the winding number of a closed polygon."""
    turns = np.diff(np.unwrap(np.arctan2(*(polygon - point).T)))
    return bool(abs(turns.sum()) > np.pi)
