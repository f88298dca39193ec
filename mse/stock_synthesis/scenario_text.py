"""An imported scenario as TOML that is pleasant to read and to edit."""

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mse.common.escapes import without_escapes
from mse.scenario.editing import Raw

WIDTH = 100
SECTIONS = ("data", "operating_model", "observation", "implementation", "estimators", "procedures")
# The keys of `[operating_model]` that are most often edited come first.
MODEL_KEYS = ("type", "r0", "recruitment", "biology", "selectivity", "fleets", "discards")
VALUE_MARKS = {
    "dist",
    "from",
    "column",
    "like",
}  # A table with one of these keys stands for one value.
SHALLOWEST_INLINE = 3  # Parts in the dotted key of a table that may be written on one line.

KeyPath = tuple[str, ...]


def scenario_text(raw: Raw, comments: Mapping[KeyPath, Sequence[str]]) -> str:
    """The text, with comments above the tables at their paths. The file's top has the path ()."""
    raw = _in_order(raw, ("format", "name", "description", *SECTIONS))
    raw["operating_model"] = _in_order(raw["operating_model"], MODEL_KEYS)
    return "\n".join(_table_lines(raw, (), comments)).strip() + "\n"


def _in_order(table: Raw, first: Sequence[str]) -> Raw:
    return {key: table[key] for key in first if key in table} | table


def _table_lines(
    table: Raw, path: KeyPath, comments: Mapping[KeyPath, Sequence[str]]
) -> Iterator[str]:
    values = {key: own for key, own in table.items() if _is_inline(own, (*path, key))}
    if values or not table or path in comments:
        yield ""
        for comment in comments.get(path, ()):
            yield from _comment_lines(comment)
        yield f"[{'.'.join(map(_key, path))}]" if path else ""
    for key, value in values.items():
        yield _assignment(key, value)
    for key, value in table.items():
        if key not in values:
            yield from _table_lines(value, (*path, key), comments)


def _is_inline(value: Any, path: KeyPath) -> bool:
    if not isinstance(value, dict):
        return True
    fits = len(f"{_key(path[-1])} = {_value(value)}") <= WIDTH
    if path[0] == "grid":  # Each run has a table, and its changes have another.
        return len(path) > 4 or path[3:] == ("labels",)
    if len(path) < SHALLOWEST_INLINE:
        return "file" in value and len(path) > 1 and fits
    return fits or not VALUE_MARKS.isdisjoint(value)


def _assignment(key: str, value: Any) -> str:
    line = f"{_key(key)} = {_value(value)}"
    if len(line) <= WIDTH or not isinstance(value, list):
        return line
    rows = [" "]
    for item in (f" {_value(own)}," for own in value):
        if len(rows[-1] + item) > WIDTH and rows[-1].strip():
            rows.append(" ")
        rows[-1] += item
    return "\n".join([f"{_key(key)} = [", *rows, "]"])


def _value(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{_key(key)} = {_value(own)}" for key, own in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str):
        return _quoted(value)
    if isinstance(value, bool):
        return str(value).lower()
    return repr(float(value)) if isinstance(value, float) else str(value)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _quoted(key)


def _quoted(text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + re.sub(r"[\x00-\x1f\x7f]", lambda own: f"\\u{ord(own[0]):04x}", escaped) + '"'


def _comment_lines(text: str) -> list[str]:
    """Any line break in the text, as from a folder's name, is only a space."""
    words = " ".join(without_escapes(text).split())
    return textwrap.wrap(
        words, WIDTH, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False
    )
