"""The regimes of neurolib's ALN node: by continuation here, and by simulating a grid there."""

import subprocess
import tempfile
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import fp_rates as fr
from benchmarks.harness import Figure, cpu_seconds, peer_python

_SIDE = 41  # The grid then resolves 0.1 mV/ms.
_SAMPLED = 40
# Bistability takes two runs at each point, here after a pulse down and one up, at neurolib's own step.
_PEER = """
import sys, time
import numpy as np
from neurolib.models.aln import ALNModel
model = ALNModel()
np.savez(sys.argv[1], **{name: value for name, value in model.params.items() if value is not None})
model.run()
start = time.process_time()
for mue, mui in np.random.default_rng(0).uniform(0, 4, (int(sys.argv[2]), 2)):
    for kick in -3, 3:
        pulse = kick * np.clip(1 - np.arange(20000) / 4000, 0, 1)
        model.params.update(mue_ext_mean=mue, mui_ext_mean=mui, ext_exc_current=pulse)
        model.run()
print((time.process_time() - start) / int(sys.argv[2]))
"""


def run(scale: int = 1) -> list[Figure]:
    """`scale` multiplies the points of the grid. Continuation has no grid, and takes the same time."""
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder) / "params.npz"
        command = [peer_python("neurolib", "0.6.2"), "-c", _PEER, saved, str(_SAMPLED)]
        per_point = float(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        node = SimpleNamespace(params=dict(np.load(saved)))
    warnings.simplefilter("ignore", fr.ValidityWarning)
    ranges = {"mue_ext_mean": (0, 4), "mui_ext_mean": (0, 4)}
    ours = cpu_seconds(lambda: fr.from_neurolib(node).map(ranges, exact=False), 3)
    checked = cpu_seconds(lambda: fr.from_neurolib(node).map(ranges), 1)  # FP's map is then remembered.
    points = scale * _SIDE**2
    peer = f"neurolib 0.6.2, {points} points at the cost of {_SAMPLED}: {points * per_point:.0f} s"
    return [
        Figure("Map of the ALN node", ours, "s", peer),
        Figure("that, as speed-up", points * per_point / ours, "x", peer, 1, at_least=True),
        Figure("the same, checked against FP", checked, "s", peer),
    ]
