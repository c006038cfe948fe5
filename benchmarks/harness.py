"""What every benchmark shares."""

import resource
import subprocess
import time
import venv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Figure:
    """One measurement. `peer` says what it is compared with; a target is an upper bound unless `at_least`."""

    name: str
    value: float
    unit: str
    peer: str
    target: float | None = None
    at_least: bool = False


def children_seconds() -> float:
    """The CPU time of the child processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time of several runs, summed over threads and forks. Compile and fill caches first."""
    times = []
    for _ in range(repeats):
        start = time.process_time() + children_seconds()
        work()
        times.append(time.process_time() + children_seconds() - start)
    return min(times)


def in_turns(*timings: Callable[[], float], rounds: int) -> list[float]:
    """The least of each timing. They take turns, so that a slow spell of a shared machine hits all alike."""
    return [
        min(times) for times in zip(*([timing() for timing in timings] for _ in range(rounds)), strict=True)
    ]


def peer_python(package: str, version: str) -> Path:
    """An interpreter that has this peer. Peers pin libraries of their own, so each gets an environment."""
    folder = Path(__file__).parent.parent / "build" / package
    python, done = folder / "bin" / "python", folder / "installed"
    if not done.exists():
        venv.create(folder, with_pip=True)
        subprocess.run(
            [python, "-m", "pip", "install", "-q", "--no-compile", f"{package}=={version}"], check=True
        )
        done.touch()
    return python
