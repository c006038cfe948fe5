"""Loading a saved result, with a clear refusal of any other file."""

import csv
import json
import os
import zlib

from fp_rates.errors import InputError
from fp_rates.network.text import quote, read_text
from fp_rates.storage.codec import UnknownContent, decode
from fp_rates.storage.csv_format import read_csv, split_csv
from fp_rates.storage.files import FORMAT_VERSION
from fp_rates.storage.result import Result

MAX_FILE_BYTES = 2**31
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


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result again. Nothing in the file is ever run.

    Parameters
    ----------
    path
        A JSON or CSV file that ``save`` or the command line wrote, in this release or an earlier one.

    Returns
    -------
    Result
        The `Diagram`, `Trace` or other result that was saved.

    Examples
    --------
    >>> path = fr.LNexp(fr.load("bistable")).stability().save("stability.json")
    >>> len(fr.load_result(path).equilibria)
    3
    """
    text = read_text(os.path.expanduser(path), max_bytes=MAX_FILE_BYTES)
    result = None
    try:
        if text.lstrip().startswith("{"):
            if (document := json.loads(text)).get("format") == "fp-rates":
                _check_version(document["format_version"], path)
                result = decode(document["stored"])
        elif parts := split_csv(text):
            version, lines, packed = parts
            _check_version(version, path)
            result = read_csv(lines, packed)
    except UnknownContent as error:
        raise InputError(
            f"{path} holds {quote(error.args[0])}, which this release does not know; upgrade fp-rates."
        ) from None
    except _NewerFile:
        raise
    except _DAMAGE as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:200].rstrip(".")
        raise InputError(f"{path} is damaged ({cause}); restore it or compute the result again.") from None
    if not isinstance(result, Result):
        raise InputError(
            f"{path} is not a result saved by fp-rates, or it has lost its end; "
            "give a file written by save or --out."
        )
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
