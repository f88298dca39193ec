"""Numbers as written in different countries: 1,234.5 and 1.234,5 and 1 234,5."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import TypeVar

from mse.data.sheets.cells import NARROW, Cell, fold

MISSING = {
    *("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"),
    *(".", "-", "--", "---", "\u2013", "\u2014", "\u2212"),
}
Key = TypeVar("Key")
GROUPING = " '\u2019"


def _pattern(decimal: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{other}{GROUPING}][0-9]{{3}})+"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
        r"(?:[eE][+-]?[0-9]+)?(?: ?%)?"
    )


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(cell: Cell) -> bool:
    """Whether a cell says that there is no value."""
    return fold(cell) in MISSING


def interpretations(cell: Cell) -> dict[str, float]:
    """The value under each decimal mark that the cell can be read with."""
    if isinstance(cell, float):
        return {".": cell, ",": cell} if math.isfinite(cell) else {}
    text, values = cell.translate(NARROW).replace("\u2212", "-").removeprefix("'"), {}
    for decimal, pattern in PATTERNS.items():
        if pattern.fullmatch(text):
            plain = "".join(c for c in text if c not in GROUPING + "%.," or c == decimal)
            value = float(plain.replace(",", ".")) / (100 if text.endswith("%") else 1)
            if math.isfinite(value):
                values[decimal] = value
    return values


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks proved by cells that can be read in only one way."""
    return {next(iter(values)) for values in map(interpretations, cells) if len(values) == 1}


def year_readings(cell: Cell) -> dict[str, int]:
    """The four-digit year under each decimal mark that gives one."""
    values = interpretations(cell).items()
    return {
        mark: int(value) for mark, value in values if value.is_integer() and 1000 <= value <= 3000
    }


def likely_missing_codes(values: Mapping[Key, float]) -> list[Key]:
    """The keys of values such as 999 that probably stand for a missing value.

    Such a value must be the highest, and either twice all the others or there more than twice.
    """
    most = max(values.values(), default=0)
    rest = [value for value in values.values() if 0 < value < most]
    found = [key for key, value in values.items() if value == most]
    stands_out = len(rest) > 1 and (most >= 2 * max(rest) or len(found) > 2)
    return found if stands_out and re.fullmatch(r"99+(\.9+)?|9\.99+|888+", f"{most:.10g}") else []
