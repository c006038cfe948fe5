"""The disk cache. It only ever saves time: whatever is wrong with it, the work still runs."""

import atexit
import io
import os
import shutil
import tempfile
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[np.generic]]

_FORMAT = 1
_ABANDONED_AFTER = 3600  # seconds
# A process that is stopped while it holds a lock must not hold up the others for ever.
_LONGEST_WAIT = 120  # seconds


def _configured() -> Path:
    if folder := os.environ.get("FP_RATES_CACHE"):
        return Path(folder).expanduser().absolute()
    import platformdirs

    return platformdirs.user_cache_path("fp-rates")


def cache_dir() -> Path:
    """A folder to write to: FP_RATES_CACHE or the user's cache, and failing that a temporary one."""
    return _writable(_configured())


@cache
def _writable(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        warnings.warn(
            f"Cannot write to the cache {folder} ({error.strerror}), so new tables last for this run only; "
            "set FP_RATES_CACHE to a writable folder.",
            stacklevel=3,
        )
        folder = Path(tempfile.mkdtemp(prefix="fp-rates-"))
        owner = os.getpid()
        atexit.register(lambda: shutil.rmtree(folder, ignore_errors=True) if os.getpid() == owner else None)
    return folder


def write_atomically(path: Path, content: bytes | str) -> None:
    """Readers see the old file or the whole new one, even if this process is killed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def cached_arrays(name: str, compute: Callable[[], Arrays]) -> Arrays:
    """The arrays stored under `name`, computed if need be. Of several processes only one computes them."""
    relative = Path("tables", f"{name}.npz")
    # A cache that we may not write to can still be read.
    if (arrays := _read(_configured() / relative, name)) is not None:
        return arrays
    path = cache_dir() / relative
    with _locked(path):
        if (arrays := _read(path, name)) is None:
            arrays = compute()
            _store(path, name, arrays)
    return arrays


def _read(path: Path, name: str) -> Arrays | None:
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
            arrays = dict(file)
        return arrays if arrays.pop("label") == f"{_FORMAT} {name}" else None
    except Exception:  # The archive's checksums find damage, which shows as any of a dozen errors.
        return None


def _store(path: Path, name: str, arrays: Arrays) -> None:
    content = io.BytesIO()
    np.savez(content, label=f"{_FORMAT} {name}", **arrays)  # type: ignore[arg-type]
    try:
        write_atomically(path, content.getvalue())
    except OSError as error:
        warnings.warn(
            f"Cannot store {path} ({error.strerror}), so it will be computed again; "
            "set FP_RATES_CACHE to a writable folder with room.",
            stacklevel=3,
        )
    for leftover in path.parent.glob(".*.partial"):
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_AFTER:
                leftover.unlink()


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The lock only spares double work, so we go on without one that cannot be had."""
    import filelock

    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(path.with_suffix(".lock"), timeout=_LONGEST_WAIT))
        yield
