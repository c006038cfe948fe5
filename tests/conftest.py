import os
from pathlib import Path

# Set before the libraries load. Tests keep their own cache, so that they never touch the user's.
os.environ.setdefault("FP_RATES_CACHE", str(Path(__file__).parent.parent / ".pytest_cache" / "fp-rates"))
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
