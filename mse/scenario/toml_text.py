"""From a scenario's text to its tables, refusing what would exhaust the parser."""

import re
import tomllib
from typing import Any

from mse.common import limits
from mse.common.escapes import without_escapes
from operating_models.common.errors import InputError

# An unclosed string still matches, so that no text is scanned twice.
STRINGS_AND_COMMENTS = re.compile(
    r'"""(?:[^"\\]++|\\.?|"(?!""))*+(?:"{3,5})?'
    r"|'''(?:[^']++|'(?!''))*+(?:'{3,5})?"
    r'|"(?:[^"\\\n]++|\\.?)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
LONG_KEY = re.compile(rf"(?:\.[^.=,\n\[\]{{}}]*+){{{limits.KEY_PARTS}}}")


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """The tables in some TOML text."""
    # The parser's memory grows with the square of a dotted key's length.
    bare = STRINGS_AND_COMMENTS.sub(lambda found: "\n" * found[0].count("\n") or "s", text)
    entries = sum(map(bare.count, ".=,[{"))
    remedy = "Is it the right file? Long series belong in tables"
    limits.require_within(entries, limits.SCENARIO_ENTRIES, f"{source}: keys and values", remedy)
    if found := LONG_KEY.search(bare):
        line = bare.count("\n", 0, found.start()) + 1
        raise InputError(
            f"{source}, line {line}: a dotted key has more than {limits.KEY_PARTS} parts. "
            "Is it the right file?"
        )
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "Check quotes, brackets and decimal points there"
        if "\\" in text and ("escape" in str(error).lower() or "hex" in str(error)):
            hint = "Write paths with / or inside 'single quotes'"
        elif any(mark in text for mark in "\xa0\u201c\u201d"):
            hint += ", and retype any no-break spaces or curly quotes from a word processor"
        raise InputError(f"{source}: this is not valid TOML: {error}. {hint}") from None


def cleaned(value: Any, source: str, depth: int = 0) -> Any:
    """A scenario's tables with no terminal escapes in their keys and text."""
    limits.require_within(depth, limits.KEY_PARTS, f"{source}: depth of tables", "Check brackets")
    if isinstance(value, list):
        return [cleaned(item, source, depth + 1) for item in value]
    if not isinstance(value, dict):
        return without_escapes(value) if isinstance(value, str) else value
    table = {}
    for key, item in value.items():
        if (name := without_escapes(key)) in table:
            raise InputError(f"{source}: two keys '{name}' differ only in control characters")
        table[name] = cleaned(item, source, depth + 1)
    return table
