"""Faults that give wrong numbers, mended by rebinding names in PyDSTool's own modules as each is loaded."""

import sys
import time
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from continuation.pydstool.libraries import view


def _common(module: Any) -> None:
    def array(*args: Any, copy: Any = True, **options: Any) -> Any:
        return np.array(*args, copy=True if copy else None, **options)

    # `diff` keeps its extrapolation table in float32, and NumPy 2 no longer widens the arithmetic on it.
    def zeros(shape: Any, dtype: Any = float) -> Any:
        return np.zeros(shape, float if dtype == "f" else dtype)

    module.array, module.zeros = array, zeros


def _plotting(module: Any) -> None:
    """The toolboxes use modules that a star import of pyplot used to bring along."""
    module.np, module.time, module.cm = view("numpy"), time, view("matplotlib.cm")


def _lyapunov(module: Any) -> None:
    """`hess3` puts the direction on the axis of the equations, which can flip the Lyapunov coefficient."""

    def hess3(func: Any, x0: Any, ind: Any) -> Any:
        step = 1e-3
        shifts = step * np.eye(len(x0))[ind]
        slices = [module.hess(func, x0 + shift, ind) - module.hess(func, x0 - shift, ind) for shift in shifts]
        return np.stack(slices, axis=1) / (2 * step)

    module.hess3 = hess3


def _borders(module: Any) -> None:
    """A private, seeded stream: a script finds the same points on every run, and NumPy's is left alone."""
    module.random = np.random.default_rng(0).random


def _detection(module: Any) -> None:
    # The randomly bordered Hopf test has poles, and a pole next to a zero hides it.
    def hopf_test(*args: Any, corr: bool, **options: Any) -> Any:
        return module.Hopf_Det(*args, **options)

    create = module.Continuation._createTestFuncs

    # Labels are compared with `is`, so those read from a file or built at run time would never match.
    def create_with_interned_labels(curve: Any) -> None:
        curve.LocBifPoints = [sys.intern(str(label)) for label in curve.LocBifPoints]
        create(curve)

    module.Hopf_Bor = hopf_test
    module.Continuation._createTestFuncs = create_with_interned_labels


REPAIRS: dict[str, Callable[[ModuleType], None]] = {
    "PyDSTool.common": _common,
    "PyDSTool.matplotlib_import": _plotting,
    "PyDSTool.PyCont.misc": _lyapunov,
    "PyDSTool.PyCont.TestFunc": _borders,
    "PyDSTool.PyCont.Continuation": _detection,
}
