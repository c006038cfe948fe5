"""Continuation on the network models: the reference values, and the two engines against each other."""

import numpy as np
import pytest
from normal_forms import values
from random_networks import random_case
from references import VALUES

import fp_rates as fr
from continuation import find_branches, find_curves, find_stability
from fp_rates.models import model_class
from fp_rates.network.file import load
from fp_rates.network.network import Network

pytestmark = pytest.mark.filterwarnings("ignore::fp_rates.errors.ValidityWarning")

HZ = 1000 / (2 * np.pi)


def system_of(model, network, ranges):
    return model_class(model)(network).system(*ranges, bounds=list(ranges.values()))


def reference_diagram(model, case):
    system = system_of(model, Network(**case["network"]), {case["param"]: case["range"]})
    return find_branches(system, case["param"], case["range"], engine="native")


def seeds(count, quick):
    return [seed if seed in quick else pytest.param(seed, marks=pytest.mark.slow) for seed in range(count)]


@pytest.mark.parametrize(
    ("case", "model"),
    [
        pytest.param(case, model, id=f"{k}-{model}")
        for k, case in enumerate(VALUES["hopf"])
        for model in case["hopf"]
    ],
)
def test_reference_hopf_points(case, model):
    hopf = [point for point in reference_diagram(model, case).points if point.kind == "hopf"]
    first = min(hopf, key=lambda point: abs(point.parameters[0] - case["range"][0]))
    expected = case["hopf"][model]
    assert (first.parameters[0], first.omega * HZ) == pytest.approx(
        (expected["value"], expected["frequency_hz"]), rel=1e-4 if model == "FP" else 2e-3
    )


@pytest.mark.parametrize("model", ["FP", "LNexp"])
@pytest.mark.parametrize("case", VALUES["folds"])
def test_reference_folds(case, model):
    expected = sorted(fold["value"] for fold in case["folds"])
    assert values(reference_diagram(model, case), "fold") == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(("g", "eta", "frequency_hz"), [(6, 4, 190.2), (5, 2, None), (4.5, 0.9, 29.0)])
def test_brunels_table(g, eta, frequency_hz):
    changes = {"I_to_E.J": -0.1 * g, "I_to_I.J": -0.1 * g, "mu_ext": eta, "sigma_ext": np.sqrt(0.1 * eta)}
    system = system_of("FP", load("brunel").replace(**changes), {})
    result = find_stability(system, system.equilibria(system.parameter_values)[-1], system.parameter_values)
    assert result.stable == (frequency_hz is None)
    assert ["further right" in note for note in result.notes] == [True] * result.stable
    assert result.stable or result.eigenvalues[0].imag * HZ == pytest.approx(frequency_hz, abs=0.05)


def assert_same_points(native, pycont):
    assert (native.engine, pycont.engine) == ("native", "pydstool")
    assert sorted(point.kind for point in native.points) == sorted(point.kind for point in pycont.points)
    for point in native.points:
        alike = [other for other in pycont.points if other.kind == point.kind]
        other = min(alike, key=lambda other: np.abs(other.parameters - point.parameters).max())
        assert other.parameters == pytest.approx(point.parameters, abs=1e-6)
        assert (other.omega or 0) == pytest.approx(point.omega or 0, rel=1e-6)


@pytest.mark.parametrize("seed", seeds(50, quick=(10, 19, 35)))
def test_engines_agree_on_a_random_diagram(seed):
    case = random_case(seed, fixed_delays=False)
    system = system_of("LNexp", case.network, {case.param: case.bounds})
    assert_same_points(
        *(find_branches(system, case.param, case.bounds, engine=name) for name in ("native", None))
    )


@pytest.mark.parametrize("seed", seeds(50, quick=(20,)))
def test_engines_agree_on_a_random_map(seed):
    case = random_case(seed, fixed_delays=False)
    system = system_of("LNexp", case.network, case.ranges)
    assert_same_points(*(find_curves(system, case.ranges, engine=name) for name in ("native", None)))


@pytest.mark.slow
def test_a_map_of_the_fokker_planck_system_crosses_its_diagram():
    ranges = {"mu_ext": (0.8, 1.2), "J": (0.028, 0.032)}
    (curve,) = find_curves(system_of("FP", load("fig5a-top"), ranges), ranges).curves
    mu_ext, J = curve.parameters[np.argsort(curve.parameters[:, 1])].T
    assert np.interp(0.03, J, mu_ext) == pytest.approx(VALUES["hopf"][0]["hopf"]["FP"]["value"], abs=5e-4)


def test_two_rivals_break_their_symmetry_on_a_curve_of_branch_points():
    """On one side the search finds the common state alone, and on the other a pair of winners too."""
    network = fr.load("rivalry")
    found = fr.FokkerPlanck(network).map({"mu_ext": (1, 4), "b": (15, 30)})
    (curve,) = (curve for curve in found.curves if curve.kind == "branch_point")
    assert not any("probes alone" in note for note in found.notes)
    mu_ext, b = curve.values[len(curve.values) // 2]
    sides = (fr.FokkerPlanck(network.replace(mu_ext=mu_ext, b=b + shift)) for shift in (-0.01, 0.01))
    assert [len(model.stability().equilibria) for model in sides] == [3, 1]


def test_roots_that_come_into_view_are_not_taken_for_crossings():
    """The eight populations show other stable roots at each step, and only one pair crosses."""
    network = fr.load("microcircuit").replace(tau_s=0, d=0, tau_d=1.5, delay_order=3)
    system = fr.FokkerPlanck(network).system("L4E.mu_ext")
    (branch,) = (diagram := find_branches(system, "L4E.mu_ext", (0, 0.6))).branches
    assert not branch.notes and len(branch.states) < 100
    assert len(diagram.points) == np.abs(np.diff(branch.unstable_counts)).sum() / 2


@pytest.mark.slow
def test_crossings_that_cancel_among_forty_unstable_roots():
    """Counts at single points show two changes, 3e-4 apart, that one step of the diagram spans."""
    case = random_case(74, refractory=True)
    system = fr.FokkerPlanck(case.network).system(case.param)
    diagram = find_branches(system, case.param, case.bounds)
    places = np.array([[3.7855], [3.78585], [3.7862]])
    counts = [find_stability(system, system.equilibria(p)[-1], p).unstable_count for p in places]
    assert np.abs(np.diff(counts)).tolist() == [2, 2] and counts[0] == counts[2]
    assert sum(3.7855 < point.parameters[0] < 3.7862 for point in diagram.points) == 2
    assert not diagram.branches[0].notes
