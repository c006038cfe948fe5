"""Saving a result by the file's suffix, and loading it again."""

import csv
import json
import os
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fp_rates.errors import InputError
from fp_rates.network.text import quote, read_text
from fp_rates.storage.codec import UnknownContent, decode, encode, plain
from fp_rates.storage.csv_format import csv_text, read_csv, split_csv
from fp_rates.storage.output import replacing
from fp_rates.storage.result import Result

FORMAT_VERSION = 1
MAX_FILE_BYTES = 2**31
FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
SUFFIXES = (".json", ".csv", *FIGURE_SUFFIXES)

_DAMAGE = (
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    OverflowError,
    RecursionError,
    csv.Error,
    zlib.error,
)


def summaries(results: Iterable[Result]) -> list[dict[str, Any]]:
    """The "results" of the JSON output: one entry per model, also where a result holds several models."""
    entries = []
    for result in results:
        summary = plain(result.summary())
        entries += summary.get("results", [summary])
    return entries


def save_result(result: Result, path: str | os.PathLike[str]) -> Path:
    path = Path(os.path.expanduser(path))
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"Cannot tell the format of {path}; end its name in one of {', '.join(SUFFIXES)}.")
    if suffix in FIGURE_SUFFIXES:
        save_figure(result.plot, [path])
        return path
    with replacing(path) as temporary:
        text = _json_text(result) if suffix == ".json" else csv_text(result, FORMAT_VERSION)
        temporary.write_text(text, encoding="utf-8", newline="\n")
    return path


def _json_text(result: Result) -> str:
    summary = plain(result.summary())
    document = {"format": "fp-rates", "format_version": FORMAT_VERSION, **summary}
    document |= {"results": summary.get("results", [summary]), "stored": encode(result)}
    lines = (f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def save_figure(draw: Callable[[], Any], paths: Iterable[Path]) -> None:
    """Save the new figure that `draw` makes. It returns that figure, or one or more of its axes."""
    from matplotlib import pyplot

    with pyplot.ioff():
        figure = np.ravel(np.array(draw(), dtype=object))[0].figure
    try:
        for path in paths:
            with replacing(path) as temporary:
                figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=150)
    finally:
        pyplot.close(figure)


def load_result(path: str | os.PathLike[str]) -> Any:
    """The result that `save` or the command line wrote to a JSON or CSV file."""
    text = read_text(os.path.expanduser(path), max_bytes=MAX_FILE_BYTES)
    foreign = InputError(
        f"{path} is not a result saved by fp-rates, or it has lost its end; "
        "give a file written by save or --out."
    )
    try:
        if text.lstrip().startswith("{"):
            document = json.loads(text)
            if document.get("format") != "fp-rates":
                raise foreign
            _check_version(document["format_version"], path)
            result = decode(document["stored"])
        elif parts := split_csv(text):
            _check_version(parts[0], path)
            result = read_csv(*parts[1:])
        else:
            raise foreign
    except UnknownContent as error:
        raise InputError(
            f"{path} holds {quote(error.args[0])}, which this release does not know; upgrade fp-rates."
        ) from None
    except _DAMAGE as error:
        if error is foreign or isinstance(error, _NewerFile):
            raise
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:200].rstrip(".")
        raise InputError(f"{path} is damaged ({cause}); restore it or compute the result again.") from None
    if not isinstance(result, Result):
        raise foreign
    return result


class _NewerFile(InputError):
    """The file is of a format that came after this release."""


def _check_version(version: object, path: object) -> None:
    if type(version) is not int or version < 1:
        raise ValueError(f"its format version is {quote(version)}")
    if version > FORMAT_VERSION:
        raise _NewerFile(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}; "
            "upgrade fp-rates."
        )
