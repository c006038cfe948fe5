import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import i0

from fp_rates.network.network import Network
from fp_rates.overlays import overlay
from fp_rates.simulators.inputs.sampling import OrnsteinUhlenbeck
from fp_rates.simulators.trace.result import Trace
from fp_rates.storage import load_result

T = np.arange(0, 4000, 0.25)
BINS = np.arange(4000) + 0.5


def trace_of(rate, t=T, model="LNexp", network=None, **more):
    rate = np.atleast_2d(rate)
    return Trace(model=model, network=network or Network(), t=t, rate_hz=rate, w=rate, V_mean=-rate, **more)


def counted(rate, N, rng):
    """The rate as N Poisson neurons would show it."""
    spikes = rng.poisson(np.maximum(rate, 0) * N / 1000)
    return trace_of(spikes * 1000 / N, BINS[: len(rate)], "spiking", Network(N=N))


def test_peaks_are_interpolated_and_the_mean_is_over_whole_cycles():
    t = np.arange(0, 400, 0.5)
    trace = trace_of(np.exp(2 * np.sin(2 * np.pi * t / 17.5 + 0.07)), t)
    assert trace.frequency_hz == pytest.approx(1000 / 17.5, rel=1e-6)
    assert trace.max_rate_hz == pytest.approx([np.exp(2)], rel=5e-4)
    assert trace.min_rate_hz == pytest.approx([np.exp(-2)], rel=5e-4)
    assert trace.mean_rate_hz == pytest.approx([i0(2)], rel=1e-4)
    assert trace.amplitude_hz == pytest.approx([np.sinh(2)], rel=5e-4)
    assert not trace.remarks


@pytest.mark.parametrize("seed", range(12))
def test_the_period_of_a_cycle_with_several_peaks(seed):
    rng = np.random.default_rng(seed)
    period = rng.uniform(60, 600)
    phase = 2 * np.pi * T / period + rng.uniform(0, 7)
    rate = np.exp(rng.uniform(0.5, 4) * np.sin(phase)) * (1 + 0.8 * np.sin((seed + 1) * phase + seed))
    assert trace_of(rate).frequency_hz == pytest.approx(1000 / period, rel=1e-4)


def test_a_doubled_period_and_a_rectified_rate():
    trace = trace_of(np.maximum(np.sin(T / 10) * (1 + 0.05 * np.sin(T / 20)), 0))
    assert trace.frequency_hz == pytest.approx(1000 / (40 * np.pi), rel=1e-4)
    assert trace.min_rate_hz == [0]


def near_hopf(growth, cubic, start):
    """The exact solution of dA/dt = growth A - cubic A^3, as the amplitude of a rate."""
    amplitude = np.sqrt(growth / (cubic + (growth / start**2 - cubic) * np.exp(-2 * growth * T)))
    return trace_of(20 + amplitude * np.sin(T / 7) + 0.05 * amplitude**2 * np.cos(2 * T / 7))


@pytest.mark.parametrize("growth", [-1e-5, -3e-4, -2e-3, -2e-2])
def test_a_decaying_oscillation_has_no_frequency(growth):
    assert near_hopf(growth, 1e-5, 2).frequency_hz is None


@pytest.mark.parametrize(("start", "word"), [(3, "shrinking"), (0.1, "growing")])
def test_an_oscillation_on_its_way_to_a_cycle_says_so(start, word):
    trace = near_hopf(3e-4, 3e-4, start)
    assert trace.frequency_hz == pytest.approx(1000 / (14 * np.pi), rel=1e-3)
    assert word in trace.remarks[0]


def test_steady_random_and_short_courses_have_no_frequency():
    assert trace_of(10 + 1e-9 * np.sin(T)).frequency_hz is None
    assert trace_of(10 + np.exp(-T / 900)).frequency_hz is None
    assert trace_of([1.0, 2.0], np.array([0.0, 1.0])).frequency_hz is None
    assert "longer run" in trace_of(10 + np.sin(T / 500)).remarks[0]
    for seed in range(10):
        rate = OrnsteinUhlenbeck(mean=20, sd=3, tau=50, seed=seed).sample(T[:6000])
        assert trace_of(rate, T[:6000]).frequency_hz is None


def test_two_unrelated_rhythms_give_the_stronger_with_a_remark():
    trace = trace_of(np.exp(2 * np.sin(T / 30)) * (1 + 0.4 * np.sin(T / np.e)))
    assert trace.frequency_hz == pytest.approx(1000 / (60 * np.pi), rel=0.02)
    assert "does not repeat" in trace.remarks[0]


@pytest.mark.parametrize("N", [100, 2000, 50_000])
def test_finite_size_noise_is_no_oscillation(N):
    rng = np.random.default_rng(N)
    for bins in rng.integers(50, 4000, 30):
        assert counted(np.full(bins, rng.uniform(0, 100)), N, rng).frequency_hz is None


def test_ringing_that_noise_keeps_up_or_that_fades_is_no_oscillation():
    rng = np.random.default_rng(0)
    for _ in range(10):
        ringing = lfilter([1], [1, -np.exp((2j * np.pi - 0.5) / 28)], rng.normal(size=4000)).real
        assert counted(30 + ringing, 10_000, rng).frequency_hz is None
    assert counted(30 + 25 * np.exp(-BINS / 3000) * np.sin(BINS / 5), 10_000, rng).frequency_hz is None


@pytest.mark.parametrize("period", [5.3, 28.3, 259.0])
def test_a_noisy_oscillation_is_measured_without_the_noise(period):
    rate = 20 * np.exp(1.5 * np.sin(2 * np.pi * BINS / period))
    trace = counted(rate, 2000, np.random.default_rng(1))
    assert trace.frequency_hz == pytest.approx(1000 / period, rel=2e-3)
    assert trace.max_rate_hz == pytest.approx([20 * np.exp(1.5)], rel=0.08)
    assert trace.mean_rate_hz == pytest.approx([20 * i0(1.5)], rel=0.02)


def test_an_oscillation_in_one_of_two_populations():
    network = Network(populations={"E": {}, "I": {}})
    trace = trace_of([np.full(len(T), 50.0), 2 + np.sin(T / 10)], network=network)
    assert trace.frequency_hz == pytest.approx(50 / np.pi)
    assert trace.amplitude_hz == pytest.approx([0, 1], abs=1e-6)


@pytest.mark.parametrize("suffix", [".json", ".csv"])
def test_traces_load_again_and_draw_all_that_they_hold(tmp_path, suffix):
    t, V = T[:800], np.linspace(-80, -40, 9)
    spiking = trace_of(
        2 + np.sin(t), t, "spiking", spike_times=[1.0, 2.0], spike_neurons=[3, 0], notes=["A."]
    )
    dense = trace_of(2 + np.sin(t), t, "FP", density=np.ones((1, 5, 9)), V_grid=V)
    loaded = load_result(overlay([spiking, dense]).save(tmp_path / f"both{suffix}"))
    assert loaded.summary() == {"results": [spiking.summary(), dense.summary()]}
    assert loaded.traces[0].spike_neurons.tolist() == [3, 0]
    labels = [panel.get_ylabel() for panel in loaded.plot().figure.axes]
    assert labels[0] == "rate (Hz)"
    assert labels[3:5] == ["neuron", "V (mV)"]
