"""The only types that loading a file may build."""

import dataclasses
import functools
import importlib
from pathlib import Path

_PACKAGES = ("fp_rates", "continuation")


@functools.cache
def _modules() -> frozenset[str]:
    root = Path(__file__).parents[2]
    files = (file for package in _PACKAGES for file in (root / package).rglob("[a-z]*.py"))
    return frozenset(".".join(file.relative_to(root).with_suffix("").parts) for file in files)


def stored_name(kind: type) -> str:
    """The name under which a dataclass is written."""
    if kind.__module__ not in _modules():
        raise TypeError(f"{kind.__qualname__} is not one of the result types that can be saved.")
    return f"{kind.__module__}.{kind.__qualname__}"


def stored_type(name: str) -> type:
    """The dataclass written under this name; a KeyError if there is none."""
    module, _, attribute = name.rpartition(".")
    kind = getattr(importlib.import_module(module), attribute, None) if module in _modules() else None
    if not (isinstance(kind, type) and dataclasses.is_dataclass(kind) and kind.__module__ == module):
        raise KeyError(name)
    return kind
