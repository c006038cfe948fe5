import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fp_rates as fr
from fp_rates.quantities.solver.steady import density

REDUCED = [fr.LNexp, fr.LNdos, fr.Spec1, fr.Spec2]
FIG5 = ["fig5a-top", "fig5a-bottom", "fig5b-top", "fig5b-bottom"]


@pytest.mark.parametrize("kind", REDUCED)
@pytest.mark.parametrize("example", FIG5)
def test_fig5_is_converged_with_default_settings(kind, example):
    model = kind(fr.load(example))
    duration = 4000 if "5a" in example else 1000
    usual, fine = model.simulate(duration), model.simulate(duration, method="heun", dt=0.004)
    assert usual.frequency_hz == pytest.approx(fine.frequency_hz, rel=1e-3)
    assert usual.max_rate_hz == pytest.approx(fine.max_rate_hz, rel=1e-2)


def test_a_neutral_rhythm_is_converged_whatever_the_rounding():
    model = fr.Spec2(fr.load("fig5b-bottom"))
    fine = model.simulate(1000, method="heun", dt=0.004)
    mu_ext = model.network.populations[0].mu_ext
    frequencies = [model.replace(mu_ext=mu_ext + k * 1e-11).simulate(1000).frequency_hz for k in range(40)]
    assert frequencies == pytest.approx([fine.frequency_hz] * 40, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "example", "frequency", "peak"),
    [
        (fr.LNexp, "fig5a-top", 3.952, 132.8),
        (fr.LNexp, "fig5b-top", 37.86, 37.29),
        (fr.LNexp, "fig5b-bottom", 57.72, 97.16),
        (fr.LNdos, "fig5a-top", 4.035, None),
        (fr.LNdos, "fig5a-bottom", 4.889, None),
    ],
)
def test_the_cycles_of_the_authors_code(kind, example, frequency, peak):
    trace = kind(fr.load(example)).simulate(5000, method="euler")
    assert trace.frequency_hz == pytest.approx(frequency, rel=0.03)
    assert peak is None or trace.max_rate_hz[0] == pytest.approx(peak, rel=0.03)


@pytest.mark.parametrize("kind", REDUCED)
@pytest.mark.parametrize("delay", [dict(tau_d=0, J=0.015), dict(delay_order=3)])
def test_solve_ivp_gives_the_same_course(kind, delay):
    model = kind(fr.load("fig5a-top").replace(mu_ext=0.9, **delay))
    start = model.equilibria()[0].state * 1.05
    trace = model.simulate(200, start=dict(zip(model.state_names, start, strict=True)))
    solution = solve_ivp(
        model.rhs, (0, 200), start, "LSODA", trace.t, jac=model.jacobian, rtol=1e-9, atol=1e-11
    )
    np.testing.assert_allclose(trace.rate_hz, model.rate_hz(solution.y), rtol=2e-3)


@pytest.mark.parametrize("kind", REDUCED)
@pytest.mark.parametrize(
    ("example", "param", "bounds"), [("fig5a-top", "mu_ext", (0.5, 1.5)), ("fig5b-top", "J", (-0.05, -0.01))]
)
def test_growth_near_a_hopf_point_matches_the_eigenvalue(kind, example, param, bounds):
    model = kind(fr.load(example))
    points = model.diagram(param, bounds, engine="native", exact=False).points
    hopf = min((point.value for point in points if point.kind == "hopf"), key=abs)
    model = model.replace(**{param: 1.02 * hopf})
    (equilibrium,) = model.equilibria()
    root = equilibrium.eigenvalues[0]
    period = 2 * np.pi / abs(root.imag)
    trace = model.simulate(20 * period, start=equilibrium, mu_ext=model.network.mu_ext + 1e-6)
    t, slope = trace.t, np.gradient(trace.rate_hz[0])
    peaks = (
        np.flatnonzero((slope[1:-1] > slope[:-2]) & (slope[1:-1] > slope[2:]) & (t[1:-1] > 10 * period)) + 1
    )
    assert root.real > 0
    assert np.polyfit(t[peaks], np.log(slope[peaks]), 1)[0] == pytest.approx(root.real, rel=0.02)


@pytest.mark.parametrize("kind", [*REDUCED, fr.FokkerPlanck])
@pytest.mark.parametrize("modulate", ["mu_ext", "sigma_ext"])
def test_a_weak_modulation_gives_the_linear_response(kind, modulate):
    model = kind(fr.Network(K=500, J=-0.02, J_sd=0.05, d=2, tau_d=1, mu_ext=2.5))
    level, omega = model.network.value(modulate), 2 * np.pi * 0.02
    modulation = {modulate: lambda t: level + 0.01 * np.sin(omega * t)}
    trace = model.simulate(1000, start=model.equilibria()[0], **modulation)
    late = (trace.t > 800 + 1e-6).nonzero()[0]
    measured = 2j * np.mean(trace.rate_hz[0, late] * np.exp(-1j * omega * trace.t[late])) / 0.01
    assert measured == pytest.approx(model.response([20], modulate=modulate).response[0, 0], rel=0.01)


def stationary_voltages(network, mu):
    V, p = density(network.populations[0].neuron, mu, network.sigma_ext)
    mass = np.append(0, np.cumsum(np.diff(V) * (p[1:] + p[:-1]) / 2))
    return np.interp((np.arange(5000) + 0.5) / 5000, mass / mass[-1], V)


@pytest.mark.parametrize("kind", REDUCED)
def test_stationary_voltages_start_at_the_stationary_rate(kind):
    network = fr.Network(a=0, b=0, mu_ext=1.0)
    trace = kind(network).simulate(1, start=stationary_voltages(network, 1.0))
    assert trace.rate_hz[0, 0] == pytest.approx(26.6387, rel=0.02)


def test_spec1_from_voltages_follows_the_fokker_planck_equation_once_faster_modes_have_died():
    network = fr.Network(a=0, b=0)
    voltages = stationary_voltages(network, 0.8)
    exact, reduced = (kind(network).simulate(40, start=voltages) for kind in (fr.FokkerPlanck, fr.Spec1))
    late = np.linspace(25, 40, 16)
    courses = [np.interp(late, trace.t, trace.rate_hz[0]) for trace in (exact, reduced)]
    assert np.abs(courses[0] - courses[1]).max() < 0.05 * np.ptp(courses[0])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda m: m.simulate(100, method="rk4"), fr.InputError, "exponential, euler, heun"),
        (lambda m: m.simulate(100, step=1), fr.InputError, "no option 'step'"),
        (lambda m: m.simulate(100, dt=-1), fr.InputError, "dt must be"),
        (lambda m: m.simulate(100, start={"mu": 1}), fr.InputError, "mu_f, sigma_f, w"),
        (lambda m: m.simulate(1e6, dt=0.001, sample_dt=0.001), fr.InputError, "GB"),
        (lambda m: m.replace(d=1).simulate(100, dt=2), fr.InputError, "fixed delay"),
        (
            lambda m: m.replace(mu_ext=4).simulate(100, method="euler", dt=0.05),
            fr.ComputationError,
            "unstable",
        ),
        (
            lambda m: m.replace(J=0.2, a=0, b=0).simulate(500),
            fr.ComputationError,
            "At t = .*runs away",
        ),
        (lambda m: m.replace(d=1).rhs(0, np.zeros(4)), fr.InputError, "native engine, or an Erlang"),
        (lambda m: m.replace(d=1).to_pydstool(), fr.InputError, "native engine, or an Erlang"),
        (lambda m: m.system("V_r"), fr.InputError, "use the model FP"),
        (
            lambda m: fr.Spec2(m.network.replace(T_ref=2)),
            fr.InputError,
            "set T_ref = 0, or use any other model",
        ),
    ],
)
def test_mistakes_name_their_remedy(call, error, message):
    with pytest.raises(error, match=message):
        call(fr.LNexp(fr.load("fig5a-top")))


def test_the_default_step_follows_a_sharp_burst():
    model = fr.LNexp(fr.load("fig5a-top").replace(tau_d=0.5))
    usual, fine = model.simulate(3000), model.simulate(3000, method="heun", dt=0.002)
    assert usual.max_rate_hz[0] > 500
    assert usual.frequency_hz == pytest.approx(fine.frequency_hz, rel=1e-3)
    assert usual.max_rate_hz == pytest.approx(fine.max_rate_hz, rel=5e-3)


def test_a_copied_model_or_system_works_on_its_own_memory():
    model = fr.LNexp(fr.load("fig5a-top"), tau_mu="asymptotic")
    system = pickle.loads(pickle.dumps(model.system("J")))
    x = model.equilibria()[0].state
    np.testing.assert_array_equal(system.jacobian(x, system.parameter_values), model.jacobian(0, x))
    assert not np.allclose(model.jacobian(0, x), fr.LNexp(model.network).jacobian(0, x))
