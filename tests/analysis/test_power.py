import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from references import MICROCIRCUIT, STUDIES
from scipy.signal import lfilter

import fp_rates as fr
from fp_rates.cli import main

INHIBITORY, ADAPTIVE = (fr.Network(**case["network"]) for case in STUDIES["power"])
EI = fr.Network(
    populations={"E": {"N": 3200, "mu_ext": 1.5}, "I": {"N": 800, "mu_ext": 1.0}},
    connections={
        "E_to_E": {"K": 160, "J": 0.1},
        "E_to_I": {"K": 160, "J": 0.2},
        "I_to_E": {"K": 40, "J": -0.4},
        "I_to_I": {"K": 40, "J": -0.3},
    },
    a=0,
    b=0,
    d=1.5,
    tau_d=1.5,
)


@pytest.mark.parametrize("case", STUDIES["power"])
def test_the_spectrum_is_that_of_an_independent_solver(case):
    power = fr.FokkerPlanck(fr.Network(**case["network"])).power(case["frequency_hz"])
    np.testing.assert_allclose(power.power, case["power"], rtol=0.01)


@pytest.mark.parametrize(("mean", "noise", "cv"), [(18.94, 1.5, 0.649975), (16.42, 4, 0.941218)])
def test_the_cv_of_a_leaky_neuron_is_nnmts(mean, noise, cv):
    network = fr.Network(
        neuron="lif", E_L=0, V_r=15, V_s=20, a=0, b=0, mu_ext=mean / 20, sigma_ext=noise / 20**0.5
    )
    (rest,) = fr.FokkerPlanck(network).equilibria()
    assert rest.cv == pytest.approx([cv], abs=1e-6)
    assert fr.quantities_at(network, network.mu_ext, network.sigma_ext, exact=True).cv == pytest.approx(
        cv, abs=1e-6
    )


@pytest.mark.parametrize(("sigma", "T_ref"), [(2, 0), (0.3, 0), (1, 7)])
def test_perfect_integrators_have_the_spectrum_of_inverse_gaussian_intervals(sigma, T_ref):
    network = fr.Network(neuron="pif", V_lb=-1000, a=0, b=0, mu_ext=1.5, sigma_ext=sigma, T_ref=T_ref, N=100)
    f, model = np.geomspace(0.5, 2000, 40), fr.FokkerPlanck(network)
    s, rate = 2e-3j * np.pi * f, 1000 / (20 + T_ref)
    rho = np.exp(30 * (1.5 - np.sqrt(1.5**2 + 2 * s * sigma**2)) / sigma**2 - s * T_ref)
    power, cv = model.power([0, *f]), np.sqrt(30 * sigma**2 / 1.5**3) / (20 + T_ref)
    expected = [cv**2, *(1 - abs(rho) ** 2) / abs(1 - rho) ** 2]
    np.testing.assert_allclose(power.power[0] * 100 / rate, expected, rtol=1e-5)
    assert model.equilibria()[0].cv == pytest.approx([cv], rel=1e-6)


def test_a_silent_population_is_poisson_and_coheres_with_nothing():
    network = fr.Network(populations={"A": {}, "B": {"mu_ext": -20, "sigma_ext": 0.3}}, a=0, b=0)
    model = fr.FokkerPlanck(network)
    assert model.equilibria()[0].cv[1] == pytest.approx(1)
    power = model.power([1, 50])
    assert not power.power[1].any() and not power.coherence[0, 1].any()


def test_a_narrow_peak_is_the_lorentzian_of_its_eigenvalue_whatever_the_grid():
    model = fr.FokkerPlanck(fr.load("fig5a-top"))
    (onset,) = model.diagram("mu_ext", (0.9, 1.1), engine="native").points
    model = model.replace(mu_ext=onset.value - 1e-4)
    root, power = 500 / np.pi * model.equilibria()[0].eigenvalues[0], model.power([1, 100])
    peak = max(power.peaks, key=lambda peak: peak.power)
    assert (peak.frequency_hz, peak.width_hz) == pytest.approx((abs(root.imag), -2 * root.real), rel=2e-3)
    assert "too much for a linear theory" in str(power)


def test_a_follower_lags_by_its_response_and_its_delay():
    """Without feedback, S_BA = H S_AA, where H is what `response` gives for the mean, and the variance."""
    link = {"K": 1000, "J": 0.01, "d": 3}
    network = fr.Network(populations={"A": {"N": 100}, "B": {}}, connections={"A_to_B": link}, a=0, b=0)
    model, f = fr.FokkerPlanck(network), np.array([5.0, 40, 90])
    by_mean, by_sigma = (
        model.response(f, modulate=f"B.{name}").response[1] for name in ("mu_ext", "sigma_ext")
    )
    gain = (10 * by_mean + 0.1 * by_sigma / 4) / 1000 * np.exp(-2e-3j * np.pi * f * 3)
    power = model.power(f)
    np.testing.assert_allclose(power.cross[1, 0], gain * power.power[0], rtol=1e-6)
    np.testing.assert_allclose(
        power.coherence[0, 1], abs(gain) ** 2 * power.power[0] / power.power[1], rtol=1e-6
    )
    assert (power.phase_deg[0, 1] > 0).all()


def test_an_unstable_equilibrium_has_no_spectrum_and_a_reduced_model_gives_its_error():
    with pytest.raises(fr.ComputationError, match=r"unstable.*no spectrum"):
        fr.FokkerPlanck(fr.load("fig5a-top")).power()
    assert (
        "FP finds this equilibrium unstable"
        in fr.LNexp(fr.load("fig5a-top")).replace(mu_ext=1.01).power().notes[0]
    )
    assert "times the power of FP" in fr.LNexp(INHIBITORY).power().notes[0]


def test_the_microcircuit_has_the_low_and_the_high_gamma_peak_of_nnmt():
    """NNMT finds 64 Hz, and 240 to 284 Hz. Its delays are only roughly Erlang, hence 10% on either side."""
    power = fr.FokkerPlanck(fr.load("microcircuit-bos")).power(np.linspace(1, 400, 400))
    assert power.rate_hz == pytest.approx(MICROCIRCUIT["bos"]["rate_hz_tau_s"], rel=1e-4)
    for name in ("L23E", "L23I", "L4E", "L4I"):
        low, *high = (peak.frequency_hz for peak in power.peaks if peak.population == name)
        assert low == pytest.approx(64, rel=0.1)
        assert high and all(0.9 * 240 < frequency < 1.1 * 284 for frequency in high)


def test_a_measured_spectrum_has_the_units_and_the_phase_of_the_prediction():
    """Shot noise gives r / N, and a resonant filter on it its squared gain. The second row lags by 2 ms."""
    counts = np.random.default_rng(0).poisson(20, 200_002)  # 1000 neurons at 20 Hz, in bins of 1 ms
    poles = [1, -2 * 0.97 * np.cos(0.08 * np.pi), 0.97**2]
    rates = np.array([counts[2:], 20 + lfilter([0.1], poles, counts[:-2] - 20)])
    trace = fr.Trace(
        model="spiking", network=EI, t=np.arange(200_000.0), rate_hz=rates, w=0 * rates, V_mean=0 * rates
    )
    power = fr.measured_power(trace, [0.01, 20, 100, 200, 400])
    assert power.frequency_hz.tolist() == [20, 100, 200] and "left out" in power.notes[-1]
    z = np.exp(-2e-3j * np.pi * power.frequency_hz)
    gain = 0.1 * z**2 / np.polyval(poles[::-1], z)
    assert power.power[0] == pytest.approx(0.02, rel=0.17)  # Three sampling errors at 20 Hz.
    np.testing.assert_allclose(power.cross[1, 0] / power.power[0], gain, rtol=0.02)
    (peak,) = power.peaks
    assert (peak.population, peak.frequency_hz) == ("I", pytest.approx(40, abs=1.5))
    with pytest.raises(fr.InputError, match="run for longer"):
        fr.measured_power(trace, skip="200 s")


def test_the_commands_write_and_draw(tmp_path, capsys):
    (path := tmp_path / "ei.toml").write_text(EI.to_toml())
    arguments = [str(path), "--json", "--out", str(tmp_path / "out")]
    assert not main(
        ["power", *arguments, "--model", "FP", "--model", "LNexp", "--frequencies", "1", "100", "3"]
    )
    exact, _ = json.loads(capsys.readouterr().out)["results"]
    assert exact["frequency_hz"] == pytest.approx([1, 10, 100])
    np.testing.assert_allclose(exact["power"], fr.FokkerPlanck(EI).power([1, 10, 100]).power)
    assert not main(["sensitivity", *arguments, "--only", "I_to_E.J", "--frequency", "40"])
    assert json.loads(capsys.readouterr().out)["results"][0]["parameters"] == ["I_to_E.J"]
    plt.close("all")


@pytest.mark.parametrize(
    ("kind", "network"),
    [
        (fr.FokkerPlanck, fr.load("brunel")),
        (fr.FokkerPlanck, ADAPTIVE),
        (fr.LNdos, EI),
    ],
)
def test_every_sensitivity_is_a_finite_difference_of_the_eigenvalue(kind, network):
    model = kind(network)
    found = model.sensitivity()
    assert (np.diff(abs(found.growth_change)) <= 1e-12).all()
    differences = []
    for name, value, change in zip(found.parameters, found.values, found.changes, strict=True):
        roots = [
            model.replace(**{name: value + h}).equilibria()[0].eigenvalues
            for h in (change / 100, -change / 100)
        ]
        above, below = (row[abs(row - found.eigenvalue).argmin()] for row in roots)
        differences.append(50 * (above - below))
    effects = found.derivative * found.changes
    np.testing.assert_allclose(effects, differences, rtol=1e-3, atol=1e-5 * abs(effects).max())


def test_named_parameters_and_sources_have_sensitivities_too():
    links = {"X_to_I": {"K": 2000, "J": 0.15}, "I_to_I": {"K": 500, "J": "-0.1 * g", "d": 1}}
    neuron = {"neuron": "lif", "E_L": 0, "V_s": 20, "V_r": 10, "a": 0, "b": 0, "mu_ext": 0, "sigma_ext": 0}
    model = fr.FokkerPlanck(
        fr.Network(
            parameters={"g": 4},
            populations={"I": neuron},
            sources={"X": {"rate_hz": 8}},
            connections=links,
            tau_s=1,
        )
    )
    found = model.sensitivity()
    for name in ("g", "X.rate_hz", "I_to_I.tau_s", "I_to_I.J"):
        k = found.parameters.index(name)
        roots = [
            model.replace(**{name: found.values[k] + h}).equilibria()[0].eigenvalues for h in (1e-4, -1e-4)
        ]
        above, below = (row[abs(row - found.eigenvalue).argmin()] for row in roots)
        assert found.derivative[k] == pytest.approx((above - below) / 2e-4, rel=1e-3)
    assert found.matrix("K").shape == (1, 2)


def test_a_peak_leads_to_its_own_eigenvalue_and_the_matrix_to_its_connection():
    model = fr.FokkerPlanck(fr.load("brunel"))
    for peak in model.power().peaks[:2]:
        found = model.sensitivity(peak.frequency_hz)
        assert abs(found.frequency_hz - peak.frequency_hz) < peak.width_hz / 4
    assert found.matrix("J")[0, 1].real == found.growth_change[found.parameters.index("I_to_E.J")]


def test_what_has_no_sensitivity_is_refused():
    with pytest.raises(fr.ComputationError, match="No feedback"):
        fr.FokkerPlanck(INHIBITORY).sensitivity(eigenvalue=-1 / 200)
    with pytest.raises(fr.InputError, match="fixed table"):
        fr.LNexp(INHIBITORY).sensitivity(parameters=["V_T"])
    with pytest.raises(fr.InputError, match="several values"):
        fr.FokkerPlanck(EI).sensitivity(parameters=["J"])
    assert (
        "No eigenvalue was found near"
        in fr.FokkerPlanck(ADAPTIVE).sensitivity(5000, parameters=["J"]).notes[0]
    )
    links = {f"{name}_to_{name}": {} for name in "AB"}
    twins = fr.Network(populations={"A": {}, "B": {}}, connections=links, K=200, J=-0.1, d=8)
    with pytest.raises(fr.ComputationError, match="repeated"):
        fr.FokkerPlanck(twins).sensitivity()


BANDS_HZ = (2, 6, 15, 30, 60, 150, 400)


def band_ratios(network, seconds):
    """The measured over the predicted power in each band, by population; and the same of the coherence."""
    f = np.geomspace(BANDS_HZ[0], BANDS_HZ[-1], 300)
    measured, predicted = (
        fr.Spiking(network).power(f, duration=1000 * seconds),
        fr.FokkerPlanck(network).power(f),
    )
    band = np.searchsorted(BANDS_HZ[1:-1], f)
    sums = [
        np.stack([(one.cross * f)[..., band == k].sum(axis=-1) for k in np.unique(band)])
        for one in (measured, predicted)
    ]
    powers = [np.einsum("bii->ib", one).real for one in sums]
    correlations = [
        one[:, 0, -1] / np.sqrt(power[0] * power[-1]) for one, power in zip(sums, powers, strict=True)
    ]
    return powers[0] / powers[1], abs(correlations[0] - correlations[1])


@pytest.mark.slow
@pytest.mark.parametrize("network", [INHIBITORY, ADAPTIVE, EI], ids=["inhibitory", "adaptive", "E-I"])
def test_spiking_neurons_fluctuate_as_predicted(network):
    """Three sampling errors of each band, and 10% for the diffusion approximation."""
    seconds = 40
    ratios, cross_error = band_ratios(network, seconds)
    print(ratios.round(2), cross_error.round(2))
    allowed = 0.1 + 3 / np.sqrt(np.diff(BANDS_HZ) * seconds)
    assert (abs(ratios - 1) < allowed).all() and (cross_error < allowed).all()


def test_a_rhythm_stays_listed_behind_the_fast_roots_of_a_delay():
    """A tiny change of one delay widens the search, but moves the rhythm only as its sensitivity says."""
    model = fr.FokkerPlanck(fr.load("brunel"))
    found = model.sensitivity()
    (rest,) = model.replace(**{"E_to_E.d": 1.5001}).equilibria()
    expected = found.eigenvalue + 1e-4 * found.derivative[found.parameters.index("E_to_E.d")]
    assert abs(rest.eigenvalues - expected).min() < 0.01 * abs(expected - found.eigenvalue)
    assert rest.eigenvalues[1].imag > 100 * expected.imag
    for one in (rest, *model.equilibria()):
        assert "may lie further right" in " ".join(one.notes)
