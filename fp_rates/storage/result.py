"""The base of every result."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from fp_rates.storage.files import save_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: An entry of the JSON output: numbers, text, None, arrays, and sequences and dicts of these.
Summary: TypeAlias = dict[str, object]
Column: TypeAlias = Sequence[object] | np.ndarray
#: A table, as columns of equal length by their titles.
Columns: TypeAlias = dict[str, Column]


class ReadOnly:
    """A frozen dataclass whose arrays cannot be written to either."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray) and value.flags.writeable:
                view = value.view()
                view.flags.writeable = False
                object.__setattr__(self, name, view)

    def _attributes(self, names: str) -> Summary:
        """For a summary: the attributes of these names, which spaces separate."""
        return {name: getattr(self, name) for name in names.split()}


class Result(ReadOnly):
    """A frozen dataclass that prints as a short table, draws itself, and is saved by `save`.

    Its fields hold numbers, strings, None, arrays, tuples, dicts, networks and our other dataclasses.
    """

    def summary(self) -> Summary:
        """Collect the main numbers, as the command line prints them with ``--json``.

        Returns
        -------
        dict
            Numbers, text and arrays by name. A result of several models has a list under ``"results"``.
        """
        raise NotImplementedError

    def columns(self) -> Columns:
        """Lay the result out as a tidy table, as its CSV file holds it.

        Returns
        -------
        dict
            Columns of equal length by their titles, which `pandas.DataFrame` takes.
        """
        raise NotImplementedError

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the result.

        Parameters
        ----------
        ax
            The Matplotlib axes to draw into; by default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The main axes. Their ``figure`` is the whole figure.
        """
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the result or its figure to a file, which is either replaced whole or left as it was.

        Parameters
        ----------
        path
            Its suffix chooses the format: .json or .csv for the result, which `load_result` reads again, and
            .png, .pdf or .svg for the figure.

        Returns
        -------
        pathlib.Path
            The file that was written.
        """
        return save_result(self, path)

    def __repr__(self) -> str:
        return str(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
