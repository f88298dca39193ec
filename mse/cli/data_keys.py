"""From the options of `mse init` to the keys of `[data]`."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mse.data.lengths.settings import LengthTable
from mse.data.settings import DataSettings
from mse.scenario.toml_text import parse_toml
from operating_models.common.errors import InputError, suggest
from operating_models.common.table_settings import Table

HOW_TO_SET = (
    "Give mse init a key of [data] with --set, as in --set catch.columns=LL,PS "
    "--set catch.where.Species=BSH --set mean_weight.Sport=40"
)
TABLE_KEYS = Table.model_fields | LengthTable.model_fields
# These hold names, even if one looks like a number.
TEXT_KEYS = {"sheet", "fleet", "catch_unit", "encoding", "decimal", "where", "where_not"}
NAME_LISTS = {"columns", "ignore", "fleets"}
NUMBER_LISTS = {"years", "quarters", "bins"}


def names_a_key(message: str) -> bool:
    """Whether an error's remedy is a key."""
    return bool(re.search(r" = |_column|\.columns|\.sheet|mean_weight|\bwhere\b", message))


def data_keys(files: Mapping[str, str | None], settings: Sequence[str]) -> dict[str, Any]:
    """The keys that the tables' options and each KEY=VALUE give."""
    data = {key: _table(key, text) for key, text in files.items() if text is not None}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or not key:
            raise InputError(f"--set {setting}: write KEY=VALUE, as in catch.sheet=Landings")
        first, _, rest = key.removeprefix("data.").partition(".")
        if first not in DataSettings.model_fields:
            hint = suggest(first, DataSettings.model_fields)
            if first in TABLE_KEYS:
                hint = f"Say of which table, as in catch.{key}"
            raise InputError(f"--set {key}: [data] has no key '{first}'. {hint}")
        if first in files and not (rest and isinstance(data.get(first), dict)):
            raise InputError(f"--set {key}: give the file with --{first}, and its keys with --set")
        # The last part may be a fleet's name or a heading, with dots of its own.
        path = [first, *rest.split(".", int(first in (*files, "weighting")))] if rest else [first]
        table = data
        for part in path[:-1]:
            if not isinstance(table := table.setdefault(part, {}), dict):
                raise InputError(f"--set {key}: '{part}' has been given a value already")
        if path[-1] in table:
            raise InputError(f'--set {key}: it is given twice. Write a list as ["a", "b"]')
        table[path[-1]] = _value(path[1] if first in files else first, text)
    return data


def _table(key: str, text: str) -> Any:
    if key in ("se", "cv") and re.fullmatch(r"-?\d*\.?\d+", text) and not Path(text).exists():
        return float(text)
    return {"file": text}


def _value(key: str, text: str) -> Any:
    """A value as TOML has it, though text needs no quotes and a plain list no brackets."""
    if not text.startswith(("[", "{", '"', "'")):
        if key in TEXT_KEYS or key.endswith("_column"):
            return text
        if key in NAME_LISTS:
            return [name.strip() for name in text.split(",")]
        if key in NUMBER_LISTS:
            text = f"[{text}]"
    try:
        return parse_toml(f"value = {text}", "--set")["value"]
    except InputError:
        return text
