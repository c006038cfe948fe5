"""An E-I network in LNexp beside neurolib's ALN node, at the same Euler step and in the same run."""

import subprocess
import venv
from pathlib import Path

import fp_rates as fr
from benchmarks.harness import Figure, cpu_seconds

# neurolib pins libraries of its own, so it gets an environment of its own.
_ENVIRONMENT = Path(__file__).parent.parent / "build" / "neurolib"
_PEER = """
import sys, time
from neurolib.models.aln import ALNModel
model = ALNModel()
model.params.update(dt=0.01, duration=float(sys.argv[1]), mue_ext_mean=1.5, mui_ext_mean=0.5)
times = []
for _ in range(8):
    start = time.process_time()
    model.run()
    times.append(time.process_time() - start)
print(min(times))
"""


def _peer_seconds(duration: float) -> float:
    python, done = _ENVIRONMENT / "bin" / "python", _ENVIRONMENT / "installed"
    if not done.exists():
        venv.create(_ENVIRONMENT, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "--no-compile", "neurolib==0.6.2"], check=True)
        done.touch()
    peer = subprocess.run([python, "-c", _PEER, str(duration)], check=True, capture_output=True, text=True)
    return float(peer.stdout.split()[-1])


def run(scale: int = 1) -> list[Figure]:
    model, duration = fr.LNexp(fr.load("ei")), 5000 * scale
    model.simulate(10)
    ours = cpu_seconds(lambda: model.simulate(duration, method="euler", dt=0.01), 7)
    theirs = _peer_seconds(duration)
    peer = f"neurolib 0.6.2: {1000 * theirs:.0f} ms"
    return [
        Figure(f"LNexp, {5 * scale} s of ei, Euler at 0.01 ms", 1000 * ours, "ms", peer),
        Figure("that, as speed-up", theirs / ours, "x", peer, 2, at_least=True),
    ]
