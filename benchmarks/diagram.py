"""The parts of a diagram that rest on PyDSTool."""

import subprocess
import sys

from benchmarks.harness import Figure, cpu_seconds

_IMPORT = """
import time, numpy, scipy.linalg, continuation
start = time.process_time()
continuation.import_pydstool()
{more}
print(time.process_time() - start)
"""
_DEFERRED = "import matplotlib.pyplot, scipy.integrate, scipy.io, scipy.optimize, scipy.special"


def _import_seconds(more: str) -> float:
    return float(subprocess.check_output([sys.executable, "-c", _IMPORT.format(more=more)]))


def run(scale: int = 1) -> list[Figure]:
    """`scale` widens the range of mu_ext, which the walk covers in about as many steps."""
    import fp_rates as fr

    high = 4.0 * scale
    deferred, eager = _import_seconds(""), _import_seconds(_DEFERRED)

    model = fr.LNexp(fr.load("fig5a-top"))
    model.diagram("mu_ext", (0, high))
    alone = cpu_seconds(lambda: model.diagram("mu_ext", (0, high), exact=False))
    with_exact = cpu_seconds(lambda: model.diagram("mu_ext", (0, high)))
    return [
        Figure("importing PyDSTool", deferred, "s", f"with all that it asks for: {eager:.2f} s"),
        Figure("LNexp diagram with the exact point", with_exact, "s", f"without: {alone:.2f} s"),
    ]
