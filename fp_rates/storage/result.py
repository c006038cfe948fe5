"""The base of every result."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np


class ReadOnly:
    """A frozen dataclass whose arrays cannot be written to either."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray) and value.flags.writeable:
                view = value.view()
                view.flags.writeable = False
                object.__setattr__(self, name, view)


class Result(ReadOnly):
    """A frozen dataclass that prints as a short table, draws itself, and is saved by `save`.

    Its fields hold numbers, strings, None, arrays, tuples, dicts, networks and our other dataclasses.
    """

    def summary(self) -> dict[str, Any]:
        """The main numbers, as one entry of the command line's JSON."""
        raise NotImplementedError

    def columns(self) -> Mapping[str, Any]:
        """A tidy table, as columns of equal length: what the CSV file holds and `pandas.DataFrame` takes."""
        raise NotImplementedError

    def plot(self, ax: Any = None) -> Any:
        """Draw into Matplotlib axes, new ones by default, and return them."""
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the result (.json or .csv, which `load_result` reads) or its figure (.png, .pdf or .svg)."""
        from fp_rates.storage.files import save_result

        return save_result(self, path)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
