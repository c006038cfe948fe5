"""The `diagram` command as a user runs it, and the parts of it that rest on PyDSTool."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.harness import Figure, cpu_seconds

_MAIN = "from fp_rates.cli import main; main()"
_IMPORT = """
import time, numpy, scipy.linalg, continuation
start = time.process_time()
continuation.import_pydstool()
{more}
print(time.process_time() - start)
"""
_DEFERRED = "import matplotlib.pyplot, scipy.integrate, scipy.io, scipy.optimize, scipy.special"


def _python(script: str, *arguments: str, **environment: str) -> tuple[float, str]:
    """The wall time of a new process, and what it printed."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-c", script, *arguments],
            cwd=folder,
            env=os.environ | environment,
            capture_output=True,
            text=True,
            check=True,
        )
        return time.perf_counter() - start, done.stdout


def run(scale: int = 1) -> list[Figure]:
    """`scale` widens the range of mu_ext, which the walk covers in about as many steps."""
    import fp_rates as fr

    high = 4.0 * scale
    command = (_MAIN, "diagram", "fig5a-top", "--param", "mu_ext", "0", str(high), "--out", "diagram.png")
    with tempfile.TemporaryDirectory() as empty:
        caches = {"FP_RATES_CACHE": f"{empty}/tables", "NUMBA_CACHE_DIR": f"{empty}/code"}
        cold = _python(*command, **caches)[0]
        warm = min(_python(*command, **caches)[0] for _ in range(3))
    floor = min(_python("import numba, scipy.linalg, matplotlib.pyplot")[0] for _ in range(3))
    deferred, eager = (float(_python(_IMPORT.format(more=more))[1]) for more in ("", _DEFERRED))

    model = fr.LNexp(fr.load("fig5a-top"))
    model.diagram("mu_ext", (0, high))
    alone = cpu_seconds(lambda: model.diagram("mu_ext", (0, high), exact=False))
    with_exact = cpu_seconds(lambda: model.diagram("mu_ext", (0, high)))
    return [
        Figure("diagram command, empty caches", cold, "s", f"warm: {warm:.2f} s", target=60),
        Figure("diagram command, warm", warm, "s", f"importing Numba and pyplot: {floor:.2f} s", target=4),
        Figure("importing PyDSTool", deferred, "s", f"with all that it asks for: {eager:.2f} s"),
        Figure("LNexp diagram with the exact point", with_exact, "s", f"without: {alone:.2f} s"),
    ]
