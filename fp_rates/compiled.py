"""How every kernel is compiled."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numba.extending

# Fused multiply-adds and reciprocals are safe. The other fast-math flags would drop our checks for NaN.
_DEFAULTS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "arcp"}}


@cache
def _source(module: str) -> bytes:
    path = Path(__file__).parent.parent.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


@cache
def source_digest(module: str) -> str:
    """A hash of one of our modules, and of all of ours that it imports at its top, directly or not."""
    modules = [module]
    for name in modules:
        for origin, names in re.findall(
            r"^from (fp_rates[\w.]*) import ([\w, ]*)", _source(name).decode(), re.M
        ):
            imported = [origin, *(f"{origin}.{part.strip()}" for part in names.split(",") if part.strip())]
            modules += [other for other in imported if other not in modules and _source(other)]
    return hashlib.sha256(b"".join(map(_source, modules))).hexdigest()


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit`, free of the GIL and cached on disk wherever a cache can be written."""
    if function is None:
        return lambda function: kernel(function, **options)
    options = _DEFAULTS | options
    try:
        compiled = numba.njit(function, cache=True, **options)
    except RuntimeError:  # Numba found no folder that it may write to.
        return numba.njit(function, **options)
    # Numba watches a kernel's own file alone, and would keep stale copies of what it calls in others.
    if hasattr(compiled, "_cache"):
        index = compiled._cache._cache_file
        index._source_stamp = (index._source_stamp, source_digest(function.__module__))
    return compiled


#: For what only other kernels call, and which allocates nothing: counting references would cost more than
#: the arithmetic.
subroutine = kernel(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
inner = kernel(_nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def intrinsic(definition: Callable[..., Any]) -> Any:
    """Numba's decorator, whose own annotations would have callers pass the typing context."""
    return numba.extending.intrinsic(definition)


@intrinsic
def short_loops(context: Any) -> Any:
    """Tell LLVM not to unroll or vectorise the calling kernel, whose loops mostly run once or twice."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return numba.none(), generate


def callback(function: Callable[..., int]) -> Any:
    """Compile a function of addresses and counts, which kernels then call through its own address."""
    signature = numba.int64(*[numba.int64] * function.__code__.co_argcount)
    options = {name: _DEFAULTS[name] for name in ("error_model", "fastmath")}
    return numba.cfunc(signature, cache=True, forceinline=True, **options)(function)
