"""Years as people write them: 1995, 1995/96, 1995.5, 1995 Q3 or a date."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

from mse.data.sheets.cells import Cell, fold
from mse.data.sheets.numbers import interpretations, year_readings

YEAR = r"(?P<year>[12][0-9]{3})"
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH = r"(?P<month>0?[1-9]|1[0-2])"
DAY = r"(?:0?[1-9]|[12][0-9]|3[01])"
MONTH_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
CLOCK = r"(?:[ t][0-9]{1,2}:[0-9:.]+(?: ?[ap]m|z| utc|[+-][0-9:]+)?)?"
MARKED = re.compile(rf"{YEAR} ?(?:\*+|年度?|년)")  # A star usually marks a provisional year.
SPLIT = re.compile(rf"{YEAR} ?[-/_\u2013\u2014] ?(?P<next>[0-9]{{1,2}}|[0-9]{{4}})\**")
DATES = [
    re.compile(pattern)
    for pattern in (
        rf"{YEAR}[-/.]{MONTH}[-/.]{DAY}{CLOCK}",
        rf"{YEAR}(?P<month>0[1-9]|1[0-2])(?:0[1-9]|[12][0-9]|3[01])",
        rf"{YEAR}[-/m]{MONTH}",
        rf"{MONTH}[-/]{YEAR}",
        rf"{DAY}[-/.]{DAY}[-/.]{YEAR}{CLOCK}",  # Which is the month is not known, nor needed.
        rf"(?:{DAY}\.?[- ])?{MONTH_NAME}[- ](?:{DAY},? )?{YEAR}",
        rf"{YEAR}[-_ ]?[qt](?P<quarter>[1-4])",
        rf"[qt](?P<quarter>[1-4])[-_ ]?{YEAR}",
    )
]


class Time(NamedTuple):
    """A year, how it was written, and the quarter if that shows."""

    year: int
    form: Literal["plain", "split", "decimal", "date"]
    quarter: int | None = None


@lru_cache(maxsize=4096)
def read_time(cell: Cell) -> Time | None:
    """The year in a cell, or None. Of a split year it is the first.

    >>> [read_time(cell).year for cell in ("1999/00", "1999,75", "31.12.1999", "1999Q4")]
    [1999, 1999, 1999, 1999]
    """
    if plain := year_readings(cell):
        return Time(next(iter(plain.values())), "plain")
    for value in interpretations(cell).values():
        if 1000 <= value < 3000:
            year, part = divmod(round(value, 6), 1)
            return Time(int(year), "decimal", int(4 * part) + 1)
    text = fold(cell)
    if found := MARKED.fullmatch(text):
        return Time(int(found["year"]), "plain")
    if (found := SPLIT.fullmatch(text)) and str(int(found["year"]) + 1).endswith(found["next"]):
        return Time(int(found["year"]), "split")
    return _read_date(text)


def _read_date(text: str) -> Time | None:
    for pattern in DATES:
        if found := pattern.fullmatch(text):
            parts = found.groupdict()
            month = int(parts.get("month", 0))
            if "name" in parts:
                if parts["name"][:3] not in MONTHS:
                    return None
                month = MONTHS.index(parts["name"][:3]) + 1
            quarter = int(parts.get("quarter", (month + 2) // 3))
            return Time(int(parts["year"]), "date", quarter or None)
    return None


def in_context(cells: list[Cell], times: list[Time]) -> list[Time]:
    """The times of a column, corrected where a cell is ambiguous by itself, as 1995.2 is."""
    forms = {time.form for time in times}
    if {"split", "date"} <= forms:  # Among other months, 2011-12 is December.
        return [_read_date(str(cell)) or time for cell, time in zip(cells, times, strict=True)]
    if "decimal" not in forms:
        return times
    parts = [round(max(interpretations(cell).values(), default=0) % 1, 6) for cell in cells]
    if set(parts) == {0.1, 0.2, 0.3, 0.4}:  # These number the quarters.
        return [own._replace(quarter=round(10 * n)) for own, n in zip(times, parts, strict=True)]
    if len(set(parts)) > 2 and set(parts) <= {month / 100 for month in range(1, 13)}:
        quarters = [(round(100 * month) + 2) // 3 for month in parts]  # And these the months.
        return [own._replace(quarter=n) for own, n in zip(times, quarters, strict=True)]
    return [Time(own.year, "decimal", 1) if own.form == "plain" else own for own in times]
