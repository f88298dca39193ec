"""Digests of settings and of code, which are the same in every process."""

import functools
import hashlib
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from mse.common.blame import is_own
from mse.namesakes import OWN_PACKAGES

MOST_DEPTH = 12


def fingerprint(*values: Any) -> str:
    """A short hash of some values. For a user's object, it covers its attributes and its code."""
    return hashlib.sha256("\0".join(_describe(values, 0)).encode()).hexdigest()[:20]


@functools.cache
def own_code_fingerprint() -> str:
    """A short hash of this package's source, which changes with any edit between releases."""
    root = Path(__file__).parents[2]
    files = [file for package in OWN_PACKAGES for file in (root / package).rglob("[!.]*.py")]
    # Sorted by content and read as text, so that every system's copy of a release agrees.
    return fingerprint(sorted(file.read_text(encoding="utf-8") for file in files))


def _describe(value: Any, depth: int) -> Iterator[str]:
    if value is None or isinstance(value, str | bytes | int | float | np.generic):
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif depth < MOST_DEPTH:
        yield type(value).__qualname__
        for part in _parts(value):
            yield from _describe(part, depth + 1)
        yield ")"


def _parts(value: Any) -> list[Any]:
    """The values inside a container, function or object that its fingerprint depends on."""
    if isinstance(value, Mapping):
        return [part for item in value.items() for part in item]
    if isinstance(value, list | tuple | np.ndarray):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, *value.co_consts]
    if isinstance(value, types.FunctionType):
        named = [value.__globals__.get(name) for name in value.__code__.co_names]
        constants = [item for item in named if isinstance(item, str | int | float)]
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        return [
            value.__code__,
            value.__defaults__,
            constants,
            [c for c in enclosed if not isinstance(c, type)],
        ]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, type | types.ModuleType):
        return [value.__name__]
    if hasattr(value, "to_csv"):
        return [value.to_csv()]
    code = [
        (
            owner.__module__,
            {
                name: item
                for name, item in vars(owner).items()
                if _is_method_or_constant(name, item)
            },
        )
        for owner in type(value).__mro__[:-1]
        if not is_own(owner.__module__) and not owner.__module__.startswith("pydantic")
    ]
    if isinstance(value, BaseModel):
        return [dict(value), value.__pydantic_private__, code]
    slots = [getattr(value, name, None) for name in getattr(value, "__slots__", ())]
    return [getattr(value, "__dict__", None), slots, code]


def _is_method_or_constant(name: str, item: Any) -> bool:
    return not name.startswith("__") and isinstance(item, types.FunctionType | str | int | float)
