"""The Galerkin model against the exact solver, the FP simulator and the reference values."""

import json
import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fp_rates as fr
from fp_rates.cli.run import main
from tests.references import STUDIES, VALUES

SLOW = fr.load("fig5a-top")
PAIR = fr.Network(
    T_ref=1.5,
    populations={
        "E": {"mu_ext": 1.4, "spike_shape": True},
        "I": {"neuron": "lif", "V_s": -50, "mu_ext": 1.0},
    },
    connections={
        "E_to_E": {"K": 400, "J": 0.02, "tau_d": 3, "delay_order": 2},
        "E_to_I": {"K": 400, "J": 0.05, "J_sd": 0.02},
        "I_to_E": {"K": 100, "J": -0.2, "d": 2},
        "I_to_I": {"K": 100, "J": -0.1, "d": 1, "tau_d": 1},
    },
)


@pytest.mark.parametrize("case", VALUES["hopf"], ids=lambda case: str(case["network"]["J"]))
def test_24_variables_give_the_onsets_of_figure_5(case):
    network, exact = fr.Network(**case["network"]), case["hopf"]["FP"]
    engine = "native" if case["network"].get("d") else "pydstool"
    diagram = fr.Galerkin(network, states=24).diagram(
        case["param"], case["range"], engine=engine, exact=False
    )
    (onset,) = diagram.points
    assert diagram.engine == engine and diagram.accuracy.states[0] <= 24
    assert onset.value == pytest.approx(exact["value"], rel=5e-3)
    assert onset.frequency_hz == pytest.approx(exact["frequency_hz"], rel=5e-3)


def test_the_derivatives_are_those_of_the_field():
    system = fr.Galerkin(PAIR).system()
    p = system.parameter_values
    history = system.constant_history(system.equilibria(p)[0], p)
    direction = 0.02 * system.state_scale * np.random.default_rng(0).normal(size=history.shape)
    # Cauchy's formula would need complex states, so a polynomial is fitted along the line.
    shares = np.cos(np.linspace(0, np.pi, 9))
    fitted = np.polynomial.polynomial.polyfit(
        shares, system.field(history + shares[:, None, None] * direction, p), 6
    )
    first = np.einsum("rij,rj->i", system.field_jacobian(history[None], p)[0], direction)
    (second,), (third,) = system.directional_derivatives(history, direction[None] + 0j, p)
    w = system.state_names.index("E.w")
    assert first == pytest.approx(fitted[1], rel=1e-6, abs=1e-9)
    assert second == pytest.approx(2 * fitted[2], rel=1e-5, abs=1e-8)
    # The mean voltage of the leaky neurons is a ratio, and only that has a third derivative.
    assert third[w + 1] == pytest.approx(6 * fitted[3, w + 1], rel=1e-2) and abs(third[w + 1]) > 1e-7


def test_eigenvalues_and_response_are_the_exact_ones():
    model, exact = fr.Galerkin(PAIR), fr.FokkerPlanck(PAIR)
    (own,), (true,) = model.equilibria(), exact.equilibria()
    assert own.rate_hz == pytest.approx(true.rate_hz, rel=1e-9) and own.stable == true.stable
    assert own.eigenvalues[:3] == pytest.approx(true.eigenvalues[:3], rel=3e-3)
    frequencies = np.geomspace(0.5, 500, 40)
    response = model.response(frequencies, modulate="sigma_ext")
    expected = exact.response(frequencies, modulate="sigma_ext").response
    assert response.accuracy.converged
    assert np.abs(response.response - expected).max() < 2e-3 * np.abs(expected).max()


def test_a_simulation_follows_the_finite_volumes():
    drive = {"mu_ext": lambda t: 1.3 + 0.8 * np.sin(t / 15), "sigma_ext": lambda t: 2 + 0.5 * np.cos(t / 9)}
    own = fr.Galerkin(PAIR).simulate(150, **drive)
    true = fr.FokkerPlanck(PAIR).simulate(150, refine=3, **drive)
    late = own.t > 5
    assert own.accuracy.converged and "Galerkin basis" in str(own)
    assert np.abs(own.rate_hz - true.rate_hz)[:, late].max() < 2e-3 * true.rate_hz.max()
    assert own.w == pytest.approx(true.w, abs=0.1) and own.V_mean == pytest.approx(true.V_mean, abs=0.03)


def test_a_run_starts_from_an_equilibrium_voltages_or_variables():
    model = fr.Galerkin(SLOW.replace(mu_ext=0.7))
    (rest,) = model.equilibria(exact=False)
    for start in (rest, dict(zip(model.state_names, rest.state, strict=True))):
        # Variables move to the run's own basis, on which the density settles within the first ms.
        trace = model.simulate(50, start=start)
        assert trace.rate_hz[0, trace.t >= 1] == pytest.approx(rest.rate_hz[0], rel=5e-3)
    voltages = np.random.default_rng(0).normal(-62, 3, 500)
    own, true = (one.simulate(60, start=voltages) for one in (model, fr.FokkerPlanck(model.network)))
    assert np.abs(own.rate_hz - true.rate_hz).max() < 0.01 * true.rate_hz.max()
    with pytest.raises(fr.InputError, match="state_names"):
        model.simulate(10, start={"mu_f": 1})


def test_scipy_integrates_the_right_hand_side_onto_the_true_cycle():
    model = fr.Galerkin(SLOW)
    start = model.equilibria(exact=False)[0].state.copy()
    start[model.state_names.index("w")] += 20
    solution = solve_ivp(model.rhs, (0, 700), start, "LSODA", jac=model.jacobian, rtol=1e-6, atol=1e-9)
    assert model.rate_hz(solution.y[:, solution.t > 400]).max() == pytest.approx(170.1, rel=5e-3)


@pytest.mark.parametrize(
    ("name", "bounds"), [("T_ref", (0, 6)), pytest.param("V_r", (-72, -60), marks=pytest.mark.slow)]
)
def test_it_continues_in_the_neurons_parameters(name, bounds):
    network = SLOW.replace(mu_ext=1.05 if name == "T_ref" else 0.95)
    diagram = fr.Galerkin(network).diagram(name, bounds, engine="native")
    assert diagram.points and not diagram.disagreements
    for point in diagram.points:
        assert point.value == pytest.approx(point.exact.value, abs=3e-3 * np.ptp(bounds))


@pytest.mark.parametrize("engine", [None, "native"])
def test_its_map_has_the_exact_onset_and_the_change_of_criticality(engine):
    plane = fr.Galerkin(SLOW).map(mu_ext=(0.5, 1.2), J=(0.03, 0.036), engine=engine, exact=False)
    (curve,), (point,) = plane.curves, plane.points
    assert curve.ends == ("bound", "bound")
    assert point.kind == "generalized_hopf" and point.values[1] == pytest.approx(0.03315, rel=5e-3)
    for mu_ext, J in curve.values[[0, -1]]:
        (onset,) = fr.FokkerPlanck(SLOW.replace(J=J)).diagram("mu_ext", (0.5, 1.2)).points
        assert mu_ext == pytest.approx(onset.value, rel=1e-3)


def test_a_cap_that_is_too_low_is_reported_in_the_result(tmp_path):
    with pytest.warns(fr.ValidityWarning, match="above the tolerance"):
        result = fr.Galerkin(SLOW, states=12).stability()
    assert result.accuracy.states == (12,) and not result.accuracy.converged
    assert any("states" in note for note in result.notes)
    assert fr.load_result(result.save(tmp_path / "rest.json")).accuracy == result.accuracy


@pytest.mark.parametrize("options", [{"states": 3}, {"states": 20.5}, {"states": "many"}, {"tolerance": 0}])
def test_bad_options_are_refused(options):
    with pytest.raises(fr.InputError, match=next(iter(options))):
        fr.Galerkin(SLOW, **options)


def test_runaway_excitation_is_named():
    with pytest.raises(fr.ComputationError, match="run"):
        fr.Galerkin(fr.Network(K=1000, J=0.2, tau_d=2, a=0, b=0), states=40).simulate(200)


def test_options_survive_replacing_and_pickling():
    model = pickle.loads(pickle.dumps(fr.Galerkin(SLOW, 20, tolerance=0.01).replace(J=0.02)))
    assert model.options == {"states": 20, "tolerance": 0.01} and len(model.state_names) <= 22


def test_the_exact_model_exports_the_galerkin_equations():
    generator = fr.FokkerPlanck(SLOW.replace(mu_ext=0.7)).to_pydstool()
    generator.set(pars={"mu_ext": 0.8}, tdata=[0, 2500])
    rate = generator.compute("step").sample()["rate_hz"][-1]
    assert rate == pytest.approx(
        fr.FokkerPlanck(SLOW.replace(mu_ext=0.8)).equilibria()[0].rate_hz[0], rel=3e-3
    )


def test_the_command_takes_the_cap(capsys):
    main(["stability", "fig5a-top", "--model", "galerkin", "--states", "30", "--set", "mu_ext=0.7", "--json"])
    (result,) = json.loads(capsys.readouterr().out)["results"]
    assert result["model"] == "Galerkin" and result["accuracy"]["states"][0] <= 30


RICH = [case for case in STUDIES["rates"] if len(case["rate_hz"]) == 1 or case["rate_hz"][0] > 80]


@pytest.mark.filterwarnings("ignore:.*diffusion approximation")
@pytest.mark.parametrize("case", RICH, ids=["saturating", "shifted"])
def test_synapses_with_states_and_sources_follow_the_finite_volumes(case):
    network = fr.Network(**case["network"])
    drive = {"rate_hz": lambda t: 8 + np.sin(t / 5)} if network.sources else {}
    own, true = (
        fr.Galerkin(network).simulate(80, **drive),
        fr.FokkerPlanck(network).simulate(80, refine=8, **drive),
    )
    assert np.abs(own.rate_hz - true.rate_hz)[:, own.t > 10].max() < 5e-3 * true.rate_hz.max()
    system = fr.Galerkin(network).system()
    (rest,) = system.equilibria(system.parameter_values)
    assert 1000 * system.observe(rest[None], system.parameter_values)[0] == pytest.approx(
        case["rate_hz"], rel=3e-3
    )
