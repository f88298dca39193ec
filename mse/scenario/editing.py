"""Changing the plain tables of a scenario by dotted key, without touching the original."""

from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from mse.common import limits
from mse.data.files import Files
from mse.data.lengths.settings import LengthTable
from operating_models.common.errors import InputError, suggest
from operating_models.common.table_settings import Table

Raw = dict[str, Any]  # TOML tables as they were written, before the schema checks them.
# A table with one of these stands for one value.
WHOLE_VALUE_KEYS = {"dist", "value", "file", "like"}


def plain(value: Any, files: Files) -> Any:
    """A Python value as TOML would give it. A DataFrame becomes a file in memory."""
    if hasattr(value, "to_csv"):
        return files.add_frame(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item, files) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [plain(item, files) for item in value]
    if isinstance(value, PurePath):
        return str(value)
    return value.item() if isinstance(value, np.generic) else value


def edited(raw: Raw, changes: Mapping[str, Any], unset: Iterable[str] = ()) -> Raw:
    """A copy with keys removed and values replaced. A value of None removes its key."""
    for key in unset:
        raw = _replace(raw, key, None, key)
    for key, value in changes.items():
        raw = _replace(raw, key, value, key)
    return raw


def _replace(table: Any, key: str, value: Any, whole: str) -> Raw:
    """A copy of `table` with `value` at the dotted `key`. `whole` is the full key, for messages."""
    limits.require_within(key.count("."), limits.KEY_PARTS, f"'{whole[:60]}': dots", "Check it")
    if (
        isinstance(table, str)
        and key.split(".")[0] in Table.model_fields | LengthTable.model_fields
    ):
        table = {"file": table}
    if not isinstance(table, dict):
        raise InputError(f"'{whole}' cannot be set, because what holds '{key}' is not a table")
    # A name may itself contain dots, so the longest name that exists wins.
    names = [name for name in table if f"{key}.".startswith(f"{name}.")]
    head = max(names, key=len, default=key.split(".")[0])
    if value is None and head not in table:
        raise InputError(
            f"'{whole}' cannot be removed, because it is not set. {suggest(head, table)}"
        )
    if head != key:
        return table | {head: _replace(table.get(head, {}), key[len(head) + 1 :], value, whole)}
    return {name: item for name, item in (table | {head: value}).items() if item is not None}


def merged(base: Raw, own: Raw) -> Raw:
    """`own` merged into `base`, table by table.

    A table with another `type` replaces the one in `base` whole. So does a prior, a value that
    changes by year or a column of a file, and whatever takes the place of one of those.
    """
    result = dict(base)
    for key, value in own.items():
        below = base.get(key)
        if isinstance(value, dict) and isinstance(below, dict) and _adds_to(below, value):
            result[key] = merged(below, value)
        else:
            result[key] = value
    return result


def _adds_to(below: Raw, own: Raw) -> bool:
    """Whether a table changes some keys of the one below it, and keeps the rest."""
    if own.get("type", below.get("type")) != below.get("type") or WHOLE_VALUE_KEYS & own.keys():
        return False
    if "dist" in below:  # Some of a prior's numbers may be changed. Keys that are ages are not its.
        return not any(key.isdecimal() for key in own)
    return not WHOLE_VALUE_KEYS & below.keys()


def without(table: Raw, keys: Iterable[str]) -> Raw:
    """A table, less some of its keys."""
    left_out = set(keys)
    return {key: value for key, value in table.items() if key not in left_out}
