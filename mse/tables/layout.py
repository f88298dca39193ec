"""Finding the table within a sheet: its header, its year column and its rows."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from mse.tables.cells import YEAR_NAMES, Cell, Sheet, fold, tidy
from mse.tables.numbers import interpretations, is_missing, year_readings
from operating_models.errors import InputError, warn

TOTAL_NAMES = {"total", "totals", "sum", "all", "grand total", "totale", "totales"}
ROW_NUMBER_NAMES = re.compile(r"|x|\.\.\.1|unnamed: 0|v1|index")


@dataclass(frozen=True)
class Layout:
    """A header and the rows under it, each with its line number and as long as the header."""

    header: list[str]
    year_column: int
    rows: list[tuple[int, list[Cell]]]
    delimiter: str

    def column(self, position: int) -> list[Cell]:
        """The cells of one column."""
        return [row[position] for _, row in self.rows]

    @property
    def value_columns(self) -> list[int]:
        """Columns that are not the year, R's row numbers, or unnamed and empty."""
        return [
            n for n in range(len(self.header)) if n != self.year_column and not self._is_filler(n)
        ]

    def _is_filler(self, position: int) -> bool:
        name, cells = fold(self.header[position]), self.column(position)
        if not name and all(map(is_missing, cells)):
            return True
        if position > self.year_column or not ROW_NUMBER_NAMES.fullmatch(name):
            return False
        numbers = [tidy(cell) for cell in cells]
        if not all(number.isdecimal() for number in numbers):
            return False
        return not name or sorted(map(int, numbers)) in (
            list(range(len(cells))),
            list(range(1, len(cells) + 1)),
        )


def find_layout(name: str, sheets: Iterable[Sheet], year_name: str | None) -> Layout:
    """The first reading of a file in which a header names the year and something else."""
    year_names = {fold(year_name)} if year_name else YEAR_NAMES
    for sheet in sheets:
        rows = [(line, row) for line, row in sheet.rows if any(cell != "" for cell in row)]
        header = None
        for position, (_, row) in enumerate(rows):
            is_year = [fold(cell).lstrip("#_ ") in year_names for cell in row]
            if any(is_year) and sum(cell != "" for cell in row) > 1:
                header = position, is_year.index(True)
                following = rows[position + 1][1] if position + 1 < len(rows) else []
                if any(map(year_readings, following)):  # Otherwise it may be only a title.
                    break
        if header:
            return _lay_out(name, rows[header[0] :], header[1], sheet.delimiter)
    raise InputError(
        f"{name}: no header with a year column and a value column was found. Put years down a "
        "column named 'year', or give its name as year_column"
    )


def _lay_out(name: str, rows: list[tuple[int, list[Cell]]], year: int, delimiter: str) -> Layout:
    header = [tidy(cell) for cell in rows[0][1]]
    body = [
        (line, row)
        for line, row in rows[1:]
        if not str(row[0]).startswith("#") or is_missing(row[0])
    ]
    if body and all(
        len(row) == len(header) + 1 and row[0] == str(n) for n, (_, row) in enumerate(body, start=1)
    ):  # R's write.table gives its row numbers no heading at all.
        header, year = ["", *header], year + 1
    last = max(
        (n for n, (_, row) in enumerate(body) if any(map(year_readings, row[year : year + 1]))),
        default=-1,
    )
    named = max(n for n, heading in enumerate(header) if heading) + 1
    kept, short = [], []
    for position, (line, row) in enumerate(body):
        if all(map(is_missing, row)):
            continue
        label = row[year] if year < len(row) else ""
        if not year_readings(label):
            is_total = any(fold(cell) in TOTAL_NAMES for cell in row[: year + 1])
            if position > last >= 0 and (is_total or not any(map(interpretations, row))):
                warn(
                    f"{name}, row {line}: left out, as a {'total' if is_total else 'note'} below "
                    "the table"
                )
                continue
            raise InputError(
                f"{name}, row {line}, column '{header[year]}': '{tidy(label)}' is not a four-digit "
                "year. Correct it or remove the row"
            )
        if delimiter and not all(map(is_missing, row[len(header) :])):
            raise InputError(
                f"{name}, row {line}: {len(row)} cells under {len(header)} headings. Name every "
                f"column, and put quotes round numbers that contain '{delimiter}'"
            )
        if delimiter and len(row) < named:
            short.append(line)
        kept.append((line, row))
    if not kept:
        raise InputError(f"{name}: there are no rows under the header")
    if short and delimiter == " ":
        raise InputError(f"{name}, row {short[0]}: too few cells. Write NA for a missing value")
    if short:
        warn(
            f"{name}, row {short[0]}: fewer cells than headings; "
            "the last columns were taken as empty"
        )
    width = len(header) if delimiter else max(len(header), *(len(row) for _, row in kept))
    padded = [(line, [*row, *[""] * width][:width]) for line, row in kept]
    return Layout(header + [""] * (width - len(header)), year, padded, delimiter)
