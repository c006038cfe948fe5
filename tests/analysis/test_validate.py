"""`validate` finds by simulation the onsets and folds that an independent solver gives."""

import dataclasses
import json
from functools import cache

import numpy as np
import pytest
from references import FP_CYCLES, VALUES

from fp_rates.analysis.validation.compute import validate
from fp_rates.analysis.validation.result import ValidationOverlay
from fp_rates.errors import InputError
from fp_rates.models import FokkerPlanck, LNexp
from fp_rates.network.file import load
from fp_rates.network.network import Network
from fp_rates.storage import load_result
from fp_rates.storage.codec import plain

FIG5 = VALUES["hopf"]


def diagram_of(case, model=LNexp, **options):
    bounds = tuple(sorted(case["range"]))
    return model(Network(**case["network"])).diagram(
        case["param"], bounds, engine="native", exact=False, **options
    )


@cache
def fast_rhythm():
    return diagram_of(FIG5[2]).validate(samples=3)


def assert_observed(onset, exact, width):
    low, high = onset.observed_interval
    assert low <= exact["value"] <= high < low + width
    assert low <= onset.observed <= high
    assert onset.observed_frequency_hz == pytest.approx(exact["frequency_hz"], rel=2e-3)


@pytest.mark.parametrize(("number", "late"), [(0, "5.1%"), (1, "12%"), (2, "20%"), (3, "8.")])
def test_the_onsets_of_figure_5(number, late):
    case = FIG5[number]
    (onset,) = diagram_of(case).validate(samples=0).onsets
    assert_observed(onset, case["hopf"]["FP"], 3e-3 * abs(onset.predicted))
    assert onset.verdict.startswith(f"LNexp is {late}")
    assert " late: " in onset.verdict


def test_a_misplaced_prediction_changes_only_the_verdict():
    diagram = fast_rhythm().diagram
    (point,) = diagram.points
    wrong = dataclasses.replace(point, value=-0.012, frequency_hz=28.0, exact=point)
    (onset,) = validate(dataclasses.replace(diagram, points=(wrong,)), samples=0).onsets
    assert_observed(onset, FIG5[2]["hopf"]["FP"], 1e-4)
    assert " early: " in onset.verdict


def test_a_narrow_window_of_rest_is_not_stepped_over():
    network = load("fig5b-top").replace(sigma_ext=0.4)
    exact = FokkerPlanck(network).diagram("J", (-0.03, 0)).points
    assert exact[1].value - exact[0].value < 0.002
    (onset,) = LNexp(network).diagram("J", (-0.03, 0), engine="native").validate(samples=0).onsets
    assert onset.observed_interval[0] <= exact[0].value <= onset.observed_interval[1] < exact[1].value


def test_the_exact_diagram_is_confirmed():
    (onset,) = diagram_of(FIG5[3], FokkerPlanck).validate(samples=0).onsets
    assert onset.verdict.startswith("Confirmed")


def test_an_onset_outside_the_range_is_not_invented():
    result = diagram_of(FIG5[2] | {"range": [-0.04, -0.028]}).validate(samples=0)
    (onset,) = result.onsets
    assert onset.observed is onset.observed_interval is onset.observed_frequency_hz is None
    assert "No onset seen" in str(result)
    assert "does not rest" in onset.verdict


def test_an_oscillation_that_the_model_misses_is_noted():
    result = diagram_of(FIG5[2] | {"range": [-0.031, -0.029]}).validate(samples=1)
    assert result.onsets == ()
    assert "predicts no oscillation, but" in result.notes[-1]


def test_two_populations_that_oscillate_against_each_other():
    # Their difference is inhibited more than their sum, and a kick that is equal in both would miss it.
    own, cross = dict(K=1000, J=-0.02, d=10), dict(K=1000, J=0.004, d=10)
    links = {"A_to_A": own, "B_to_B": own, "A_to_B": cross, "B_to_A": cross}
    network = Network(populations={"A": {}, "B": {}}, connections=links, a=0, b=0, sigma_ext=1.5)
    diagram = FokkerPlanck(network).diagram("sigma_ext", (0.9, 2.2))
    result = diagram.validate(samples=0)
    assert result.onsets[-1].verdict.startswith("Confirmed")
    assert all(onset.verdict.startswith("No onset: as predicted") for onset in result.onsets[:-1])


def test_folds_show_their_hysteresis():
    (case,) = VALUES["folds"]
    result = diagram_of(case).validate(samples=0)
    for fold, exact in zip(result.folds, case["folds"][::-1], strict=True):
        low, high = fold.observed_interval
        assert low <= exact["value"] <= high < low + 0.01
        assert fold.observed == pytest.approx(exact["value"], abs=1.5e-3)
        assert fold.hysteresis
    assert result.folds[0].landing_rate_hz[0] < 1 < 100 < result.folds[1].landing_rate_hz[0]
    assert "simulated jump" in result.plot().get_legend_handles_labels()[1]


def test_a_jump_without_an_upper_state_runs_away():
    network = load("bistable").replace(T_ref=0, J=0.045)
    result = LNexp(network).diagram("mu_ext", (0, 0.3), engine="native").validate(samples=0)
    (fold,) = result.folds
    assert fold.verdict.startswith("Confirmed")
    assert fold.verdict.endswith("runs away.")
    assert fold.hysteresis is None


def test_cycles_are_compared_with_the_simulated_ones():
    known = FP_CYCLES[2]
    result = diagram_of(FIG5[2] | {"range": [-0.0402, -0.03]}, cycles=True).validate(samples=0)
    values = [check.value for check in result.cycles][::-1]
    observed = [check.observed_frequency_hz for check in result.cycles][::-1]
    order = np.argsort(values)
    at_figure = np.interp(known["network"]["J"], np.take(values, order), np.take(observed, order))
    assert at_figure == pytest.approx(known["frequency_hz"], rel=0.005)
    for check in result.cycles:
        assert check.predicted_frequency_hz > 1.05 * check.observed_frequency_hz
        assert 0 < check.predicted_amplitude_hz[0] < check.observed_amplitude_hz[0]


@pytest.mark.parametrize("suffix", ["json", "csv"])
def test_a_validation_is_saved_whole(tmp_path, suffix):
    result = fast_rhythm()
    summary = json.loads(json.dumps(plain(result.summary())))
    keys = {"predicted", "observed", "observed_interval", "predicted_frequency_hz", "observed_frequency_hz"}
    assert summary["onsets"][0].keys() >= keys | {"verdict"}
    assert [sample["frequency_hz"] is None for sample in summary["samples"]] == [False, False, True]
    assert plain(load_result(result.save(tmp_path / f"result.{suffix}")).summary()) == summary


def test_an_overlay_tabulates_the_onsets_that_only_one_model_has():
    full, without = fast_rhythm(), dataclasses.replace(fast_rhythm(), onsets=())
    for pair in ((full, without), (without, full)):
        observed = ValidationOverlay(pair).columns()["observed"]
        assert len(observed) == 1 + 2 * len(full.samples)
        assert [value for value in observed if value is not None] == [full.onsets[0].observed]


def test_the_figure_shows_the_onset_and_the_amplitudes():
    for result in (fast_rhythm(), ValidationOverlay((fast_rhythm(),) * 2)):
        lines = {line.get_label(): line for line in result.plot().get_lines()}
        assert lines["simulated onset"].get_xdata()[0] == fast_rhythm().onsets[0].observed
        assert lines["simulated min to max"].get_ydata()[1] == fast_rhythm().samples[1].max_rate_hz[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"against": "LNexp"}, "FP"),
        ({"N": 1000}, "no meaning"),
        ({"against": "spiking", "refine": 2}, "no meaning"),
        ({"against": "spiking", "periods": 5}, "from 30"),
        ({"samples": 2.5}, "whole number"),
        ({"periods": float("nan")}, "periods"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        validate(fast_rhythm().diagram, **options)


@pytest.mark.slow
def test_a_spiking_network_starts_to_oscillate_near_the_mean_field_onset():
    result = diagram_of(FIG5[3]).validate(against="spiking")
    (onset,), exact = result.onsets, FIG5[3]["hopf"]["FP"]
    low, high = onset.observed_interval
    assert result.N == (4000,)
    assert low <= exact["value"] <= high < low + 0.015
    assert onset.observed_frequency_hz == pytest.approx(exact["frequency_hz"], rel=0.05)


@pytest.mark.slow
def test_a_spiking_network_shows_hysteresis():
    diagram = LNexp(load("bistable")).diagram("mu_ext", (0, 0.4), engine="native")
    result = diagram.validate(against="spiking", N=2000)
    (fold,) = result.folds
    assert fold.hysteresis
    assert fold.observed == pytest.approx(VALUES["folds"][0]["folds"][0]["value"], abs=0.04)


@pytest.mark.slow
def test_the_onsets_of_the_ei_network_are_confirmed():
    result = FokkerPlanck(load("ei")).diagram("E.mu_ext", (0, 2)).validate(samples=0)
    onsets = result.onsets
    assert [onset.verdict.split(":")[0] for onset in onsets] == 3 * ["Confirmed"]
    assert onsets[0].observed_frequency_hz < 5 < 30 < onsets[-1].observed_frequency_hz
    for onset in onsets:
        assert onset.observed_frequency_hz == pytest.approx(onset.predicted_frequency_hz, rel=5e-3)


@pytest.mark.slow
def test_simulation_confirms_the_exact_onsets_of_random_networks():
    """The manual's claim: every onset that a simulation can show, which in these 32 networks are 30."""
    onsets, folds = [], []
    for seed in range(32):
        rng = np.random.default_rng(seed)
        T_ref = rng.choice([0, rng.uniform(0, 3)])
        own = dict(neuron=("eif", "lif", "qif", "pif")[seed % 4], sigma_ext=rng.uniform(0.8, 3), K=1000)
        own |= dict(T_ref=T_ref, spike_shape=bool(T_ref and rng.random() < 0.5))
        if seed // 4 % 2:
            own |= dict(a=rng.uniform(0, 5), b=rng.uniform(20, 60), tau_w=rng.uniform(60, 200))
            own |= dict(J=rng.uniform(0.028, 0.038), tau_d=rng.choice([0, 2, rng.uniform(1, 5)]))
        else:
            own |= dict(a=rng.choice([0, 2]), b=rng.choice([0, 20]), J=-rng.uniform(0.03, 0.1))
            own |= dict(d=rng.uniform(1, 8), tau_d=rng.choice([0, 1]), delay_order=int(rng.integers(1, 4)))
        result = FokkerPlanck(Network(**own)).diagram("mu_ext", (-0.5, 4)).validate(samples=0)
        onsets += [
            (seed, one.verdict) for one in result.onsets if "No onset: as predicted" not in one.verdict
        ]
        folds += [
            (seed, one.verdict) for one in result.folds if "Not checked: both states" not in one.verdict
        ]
    assert [entry for entry in onsets + folds if not entry[1].startswith("Confirmed")] == []
    assert len(onsets) == 30
