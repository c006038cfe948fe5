"""The synapse, once: how a source's rate is delayed, and the mean and variance that it then delivers.

A synapse's drive is the sum of its connections' delayed rates, each times its `weights`. With tau_s = 0 the
drive is delivered as it is. Otherwise the synapse has the `STATES`, which follow `kinetics`, and its target
sums what is `delivered`; the mean of that sum is then `shifted`.

The functions are plain arithmetic, so that they run on numbers, arrays, Taylor series and SymPy's symbols,
and inside compiled kernels. Rates are in kHz.
"""

from typing import NamedTuple, TypeVar

import numpy as np
from numba.extending import register_jitable

from continuation.systems.system import Complexes, Floats
from fp_rates.network.parts import Neuron

Number = TypeVar("Number", float, Floats, Complexes)
_anywhere = register_jitable(_nrt=False, forceinline=True, error_model="numpy", fastmath={"contract", "arcp"})

#: The mean current (mV/ms), and 2 tau_s times the variance of the current across neurons (mV^2/ms).
STATES = ("mu_s", "var_s")
#: A time constant that a diagram takes down to zero keeps its states, which then relax in this many ms.
SHORTEST_TIME = 1e-4
#: |zeta(1/2)| / sqrt(2), from Fourcaud and Brunel (2002).
_SHIFT = 1.0326265761


class Synapse(NamedTuple):
    """The constants of synapses with states. In a kernel, any record with these fields will do."""

    tau_s: Floats
    speed: Floats  # 1 / tau_s, at most 1 / SHORTEST_TIME.
    per_max: Floats  # 1 / mu_max with the sign of J, which is zero where there is no ceiling.
    pace: Floats  # The share of its own speed at which the variance reaches the rate; see `reciprocals`.
    soft_leak: Floats  # The target's `leaks`.
    hard_leak: Floats


class Moments(NamedTuple):
    """The mean (mV/ms) and variance (mV^2/ms) of an input, or their changes with a rate."""

    mean: Floats
    variance: Floats


@_anywhere
def weights(K: Number, J: Number, J_sd: Number) -> tuple[Number, Number]:
    """The mean and the variance that one kHz of a connection's delayed rate brings to its synapse."""
    return J * K, (J * J + J_sd * J_sd) * K


@_anywhere
def delay_stage(speed: float, held: Number, rate: Number, rate_dot: Number) -> tuple[Number, Number, Number]:
    """What one stage of an Erlang delay passes on: the rate that it holds, and two time derivatives."""
    held_dot = speed * (rate - held)
    return held, held_dot, speed * (rate_dot - held_dot)


def erlang_transform(s: Complexes, tau_d: Floats, order: Floats) -> Complexes:
    """The Laplace transform of `order` such stages, each of the speed order / tau_d."""
    stage = 1 / (1 + s * (tau_d / order))
    return stage**order if order.max(initial=1) > 1 else stage


def leaks(neuron: Neuron) -> tuple[float, float]:
    """1 / tau_m if the neuron's threshold is soft, and 1 / tau_m if it is hard; otherwise zero.

    Coloured noise acts as weaker white noise on the first kind, and as a higher threshold on the second. The
    rate of a perfect integrator does not depend on the noise, and needs neither correction.
    """
    leak = 0.0 if neuron.neuron == "pif" else 1 / neuron.tau_m
    return (0.0, leak) if neuron.neuron == "lif" else (leak, 0.0)


@_anywhere
def reciprocals(tau_s: Floats, mu_max: Floats, J: Floats, hard_leak: Floats) -> tuple[Floats, Floats, Floats]:
    """The `speed`, `per_max` and `pace` of a `Synapse`. Of J, only the sign counts.

    A hard threshold's shift moves with the noise, and its velocity acts as a mean input. To first order that
    delays the effect of the variance by 1.03 sqrt(tau_s tau_m) / y, for a mean voltage y sigma sqrt(tau_m)
    below the threshold. We take y = 1, and add that time to the variance's own tau_s / 2.
    """
    speed = 1 / np.maximum(tau_s, SHORTEST_TIME)
    slower = 2 * _SHIFT * speed * np.sqrt(tau_s * hard_leak) / np.maximum(hard_leak, 1e-300)
    return speed, np.copysign(1 / mu_max, J), 1 / (1 + slower)


@_anywhere
def kinetics(
    synapse: Synapse, drive_mean: Floats, drive_variance: Floats, mu_s: Floats, var_s: Floats
) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
    """The inflow and the decay of each state, in x' = inflow - decay x. They depend on earlier states only.

    A spike moves the current by (J / tau_s) (1 - |current| / mu_max), as in Cakan and Obermayer (2020).
    """
    speed, per_max, pace = synapse.speed, synapse.per_max, synapse.pace
    free, decay = 1 - per_max * mu_s, speed * (1 + per_max * drive_mean)
    inflows = speed * drive_mean, 2 * pace * speed * free * free * drive_variance
    return inflows, (decay, pace * (2 * decay - speed * speed * per_max * per_max * drive_variance))


@_anywhere
def noise(synapse: Synapse, drive_mean: Floats, var_s: Floats) -> tuple[Floats, Floats]:
    """The intensity of the current's noise (mV^2/ms), and its correlation time, which saturation shortens."""
    shortening = 1 / (1 + synapse.per_max * drive_mean)
    return var_s * shortening, synapse.tau_s * shortening


@_anywhere
def delivered(
    synapse: Synapse, drive_mean: Floats, mu_s: Floats, var_s: Floats
) -> tuple[Floats, Floats, Floats]:
    """The mean, the variance of the white noise that stands in for the synapse's, and its colour."""
    intensity, correlation_time = noise(synapse, drive_mean, var_s)
    # Two roots, so that neither is differentiated at zero when tau_s is.
    root_time = synapse.tau_s**0.5 / (1 + synapse.per_max * drive_mean) ** 0.5
    colour = _SHIFT * synapse.hard_leak * intensity * root_time
    return mu_s, intensity / (1 + synapse.soft_leak * correlation_time), colour


@_anywhere
def shifted(mean: Floats, variance: Floats, colour: Floats) -> Floats:
    """mu_syn, from a population's sums. It falls by 1.03 sigma / tau_m times the mean of sqrt(tau_s).

    Each input counts in that mean by its share of the variance, so the rule is smooth where one vanishes.
    """
    return mean - colour / variance**0.5


@_anywhere
def steady_states(synapse: Synapse, drive_mean: Floats, drive_variance: Floats) -> tuple[Floats, Floats]:
    """The `STATES` under a constant drive. Each round settles one more."""
    mu_s, var_s = drive_mean, drive_variance
    for _ in range(len(STATES)):
        inflows, decays = kinetics(synapse, drive_mean, drive_variance, mu_s, var_s)
        mu_s, var_s = inflows[0] / decays[0], inflows[1] / decays[1]
    return mu_s, var_s
