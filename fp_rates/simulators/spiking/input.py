"""The external input of spiking neurons: white noise, Poisson sources and spikes from before t = 0."""

import math
from typing import NamedTuple

import numpy as np

from continuation.systems.system import Floats
from fp_rates.errors import InputError
from fp_rates.meanfield.synapses import weights
from fp_rates.network.network import Network
from fp_rates.simulators.inputs.drive import Drive
from fp_rates.simulators.spiking.channels import MAX_CHANNELS, Channels
from fp_rates.simulators.spiking.limits import longest_delay
from fp_rates.simulators.spiking.network import PoissonInput
from fp_rates.simulators.spiking.wiring import is_active, wired
from fp_rates.simulators.timing import steps_in


class StepInput(NamedTuple):
    """Each course is (steps, populations), and Brian2 holds its last row."""

    courses: dict[str, Floats]
    poisson: tuple[PoissonInput, ...]


def input_by_step(
    network: Network, drive: Drive, channels: Channels, earlier_khz: Floats | None, dt: float, steps: int
) -> StepInput:
    """`mu_c` and `variance_c` diffuse into channel c, and `count_k` is the mean of the k-th Poisson input."""
    connections, count = wired(network), len(network.populations)
    if drive.constant:
        pending = max(map(longest_delay, connections), default=0) if earlier_khz is not None else 0
        steps = min(steps, math.ceil(pending / dt) + 1)
    t = dt * (np.arange(steps) + 0.5)
    parts = 1 if drive.constant else steps_in(dt, drive.dt)

    def step_means(row: Floats) -> Floats:
        offsets = dt * ((np.arange(parts) + 0.5) / parts - 0.5)
        return np.sum([drive.read(row, t + offset) / parts for offset in offsets], axis=0)

    white = {"mu_0": drive.mu, "variance_0": drive.variance}
    courses = {name: np.array(list(map(step_means, rows))) for name, rows in white.items()}
    if earlier_khz is not None:
        from scipy.special import gammaincc

        for link in connections:
            waited = t[t < max(longest_delay(link), dt)] - link.d
            share = np.ones(len(waited))
            if link.tau_d > 0:
                share = gammaincc(link.delay_order, np.maximum(waited, 0) * link.delay_order / link.tau_d)
            for moment, weight in zip(
                ("mu", "variance"), weights(link.K, *channels.strength(link)), strict=True
            ):
                name = f"{moment}_{channels.of[link.source, link.target]}"
                if name not in courses:
                    courses[name] = np.zeros((count, steps))
                courses[name][link.target, : len(share)] += weight * earlier_khz[link.source] * share

    # Populations share the code of their n-th Poisson input into one channel.
    poisson: dict[tuple[int, int], PoissonInput] = {}
    used = np.zeros((len(channels), count), int)
    for link in network.connections:
        if link.source >= count and is_active(link):
            channel = int(channels.of[link.source, link.target])
            key = channel, used[channel, link.target]
            used[channel, link.target] += 1
            if key not in poisson:
                poisson[key] = PoissonInput(len(poisson), channel, *np.zeros((2, count)))
                courses[f"count_{poisson[key].number}"] = np.zeros((count, steps))
            own = poisson[key]
            own.J[link.target], own.J_sd[link.target] = channels.strength(link)
            courses[f"count_{own.number}"][link.target] = link.K * dt * step_means(drive.arriving_khz(link))
    if len(poisson) > MAX_CHANNELS:
        raise InputError(
            f"A spiking neuron may have {MAX_CHANNELS} Poisson sources, not {len(poisson)}; merge some."
        )
    # The length is compiled in. Rounded up, it stays the same over runs with other delays.
    padding = ((0, max(2 ** math.ceil(math.log2(steps)), 4096) - steps if steps < 2**16 else 0), (0, 0))
    return StepInput(
        {name: np.pad(rows.T, padding, mode="edge") for name, rows in courses.items()},
        tuple(poisson.values()),
    )
