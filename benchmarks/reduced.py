"""Simulation of the reduced models, and how they scale with the number of populations."""

import tracemalloc

import numpy as np

import fp_rates as fr
from benchmarks.harness import Figure, cpu_seconds
from fp_rates.models import linearisation
from fp_rates.simulators import reduced_kernel


def brain(populations: int) -> fr.Network:
    """All-to-all, with a delay of its own on each connection, and one population in five inhibitory."""
    rng = np.random.default_rng(0)
    J = rng.uniform(0.01, 0.04, (populations, populations))
    J[:, ::5] *= -5
    delays = rng.uniform(1, 10, J.shape)
    mu_ext = rng.uniform(1.5, 2.5, populations)
    return fr.Network.from_matrices(J=J, K=1000 / populations, d=delays, tau_d=2, mu_ext=mu_ext)


def _compilations() -> int:
    return len(reduced_kernel.advance.signatures) + len(linearisation.local_jacobians.signatures)


def _cost_per_connection(populations: int) -> tuple[float, float, int]:
    """Time at a fixed step, time with the default method, which splits steps as it needs, and memory."""
    model = fr.LNexp(brain(populations))
    tracemalloc.start()
    model.simulate(100)
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    fixed = cpu_seconds(lambda: model.simulate(50, method="euler"))
    usual = cpu_seconds(lambda: model.simulate(100), 2)
    return fixed / populations**2, usual / populations**2, memory // populations**2


def run(scale: int = 1) -> list[Figure]:
    network, duration = fr.load("fig5a-top"), 5000 * scale
    figures = []
    for kind, peer in ((fr.LNexp, 280), (fr.LNdos, 450), (fr.Spec1, 280), (fr.Spec2, 280)):
        kind(network).simulate(10)
        seconds = cpu_seconds(lambda kind=kind: kind(network).simulate(duration), 7)
        baseline = f"authors' {'LNdos' if kind is fr.LNdos else 'LNexp'}: {peer * scale} ms"
        target = 40 * scale if kind is fr.LNexp else None
        figures.append(
            Figure(f"{kind.name}, {5 * scale} s of fig5a-top", 1000 * seconds, "ms", baseline, target)
        )
    model = fr.LNexp(network)
    error = model.simulate(5000).frequency_hz / model.simulate(5000, method="heun", dt=0.001).frequency_hz - 1
    figures.append(Figure("LNexp, error of that period", 100 * abs(error), "%", "Heun at dt = 0.001 ms", 0.1))

    fr.LNexp(brain(10)).equilibria()
    compiled = _compilations()
    # Ten times the usual size means ten times the connections.
    count = round(100 * scale**0.5)
    few, many = _cost_per_connection(10), _cost_per_connection(count)
    names = ("Time at Euler's step", "Time with the default method", "Memory")
    for name, ratio in zip(names, np.divide(many, few), strict=True):
        figures.append(Figure(f"{name} per connection, {count} populations", ratio, "x", "10 populations", 1))
    large = brain(count)
    seconds = cpu_seconds(lambda: fr.LNexp(large).equilibria(), 1)
    states = 3 * count + count**2
    figures.append(
        Figure(
            f"equilibria and stability, {count} populations",
            seconds,
            "s",
            f"{states:,} state variables",
            10 * scale,
        )
    )
    figures.append(Figure("new compilations for these", _compilations() - compiled, "", "10 populations", 0))
    return figures
