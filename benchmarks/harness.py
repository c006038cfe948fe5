"""What every benchmark shares."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One measurement. `peer` says what it is compared with; a target is an upper bound unless `at_least`."""

    name: str
    value: float
    unit: str
    peer: str
    target: float | None = None
    at_least: bool = False


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time of several runs, summed over threads. Compile and fill caches beforehand."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def in_turns(*timings: Callable[[], float], rounds: int) -> list[float]:
    """The least of each timing. They take turns, so that a slow spell of a shared machine hits all alike."""
    return [
        min(times) for times in zip(*([timing() for timing in timings] for _ in range(rounds)), strict=True)
    ]
