"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba

# Fused multiply-adds and reciprocals are safe. The other fast-math flags would drop our checks for NaN.
_DEFAULTS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "arcp"}}


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit`, free of the GIL and cached on disk wherever a cache can be written."""
    if function is None:
        return lambda function: kernel(function, **options)
    options = _DEFAULTS | options
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # Numba found no folder that it may write to.
        return numba.njit(function, **options)


def callback(function: Callable[..., int]) -> Any:
    """Compile a function of four addresses, which kernels then call through its own address."""
    signature = numba.int64(*[numba.int64] * 4)
    return numba.cfunc(signature, cache=True, error_model="numpy", fastmath=_DEFAULTS["fastmath"])(function)
