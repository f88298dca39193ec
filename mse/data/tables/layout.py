"""Finding the table within a file: its header, its year column and its rows."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise

from mse.data.sheets.cells import Cell, Row, Sheet, candidate_sheets, fold, require_size, tidy
from mse.data.sheets.headings import YEAR_NAMES, is_only_total, is_unit, year_heading_rank
from mse.data.sheets.numbers import interpretations, is_missing
from mse.data.sheets.remarks import Remarks, doubt, recording, remark
from mse.data.sheets.text import decode
from mse.data.sheets.workbooks import is_workbook, read_workbook
from mse.data.sheets.years import read_time
from operating_models.common.errors import InputError, suggest
from operating_models.common.table_settings import Table

ROW_NUMBER_NAMES = re.compile(r"|x|\.\.\.1|unnamed: 0|v1|index")
TITLE_ROWS = 1000  # A header is looked for no further down than this.


@dataclass(frozen=True)
class Layout:
    """A header and the rows under it, each with its line number and as long as the header."""

    file: str
    header: list[str]
    year_column: int
    rows: list[Row]
    delimiter: str
    hidden_columns: frozenset[int] = frozenset()
    hidden_rows: frozenset[int] = frozenset()
    remarks: Remarks = field(default_factory=dict)  # The warnings from opening the file.

    def column(self, position: int) -> list[Cell]:
        """The cells of one column."""
        return [row[position] for _, row in self.rows]

    def title(self, position: int) -> str:
        """A column's heading, or its number if it has none."""
        return self.header[position] or str(position + 1)

    def place(self, position: int, line: int | None = None) -> str:
        """A column, or its cell on one line, for a message."""
        row = "" if line is None else f", row {line}"
        return f"{self.file}{row}, column '{self.title(position)}'"

    def find(self, heading: str, key: str) -> int:
        """The position of the column that a scenario key names."""
        found = [n for n, own in enumerate(self.header) if fold(own) == fold(heading)]
        if not found:
            hint = suggest(heading, filter(None, self.header))
            raise InputError(f"{self.file}: {key}: there is no column '{heading}'. {hint}")
        if len(found) > 1:
            raise InputError(f"{self.file}: column '{heading}' is there twice. Rename one")
        return found[0]

    def has_numbers(self, position: int) -> bool:
        """Whether any cell of a column is a number."""
        return any(map(interpretations, set(self.column(position))))

    @cached_property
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


def open_layout(table: Table, content: bytes) -> Layout:
    """The table in a file's content."""
    with recording() as remarks:
        if is_workbook(content):
            sheets: Iterable[Sheet] = [read_workbook(table.file, content, table.sheet)]
        elif table.sheet is not None:
            raise InputError(
                f"{table.file}: this is not a workbook, so it has no sheet '{table.sheet}'"
            )
        else:
            sheets = candidate_sheets(table.file, decode(content, table.file, table.encoding))
        return replace(_find_layout(table.file, sheets, table.year_column), remarks=remarks)


def _find_layout(name: str, sheets: Iterable[Sheet], year_name: str | None) -> Layout:
    """The table in the first of `sheets` with a year heading, or else with something like one."""
    names, tried = YEAR_NAMES if year_name is None else {fold(year_name)}, []
    for sheet in map(partial(_without_units, name), sheets):
        tried.append(sheet)
        for start, year in _named_headers(sheet, names):
            if _has_year_below(sheet, start):
                return _lay_out(name, sheet, start, year)
    for sheet in tried:
        if found := _years_across(name, sheet) or (year_name is None and _years_down(name, sheet)):
            return found
    for sheet in tried:  # A year heading with no year below it: its rows will give a clear error.
        if headers := list(_named_headers(sheet, names)):
            return _lay_out(name, sheet, *headers[-1])
    for sheet in tried if year_name is None else ():
        for start, row in _possible_headers(sheet):
            if dated := [n for n, cell in enumerate(row) if year_heading_rank(tidy(cell)) > 1]:
                return _lay_out(name, sheet, start, dated[0])
    wanted = "a year column" if year_name is None else f"the column '{year_name}'"
    raise InputError(
        f"{name}: no header with {wanted} and a value column was found. Put years down a "
        "column named 'year', or give its name as year_column"
    )


def _without_units(name: str, sheet: Sheet) -> Sheet:
    """Leave out a row of units between the header and the first year."""
    for n, row in _possible_headers(sheet):
        if not _has_year_below(sheet, n):
            continue
        above = [tidy(cell) for cell in sheet.rows[n - 1].cells] if n else []
        units = [tidy(cell) for cell in row]
        has_header = len(above) == len(row) and any(year_heading_rank(own) > 1 for own in above)
        if not has_header or "" in above[1:] or not all(map(is_unit, units)):
            break
        distinct = {fold(own) for own in units[1:] if not is_missing(own)}
        say = doubt if len(distinct) > 1 else remark
        say(
            f"{name}, row {sheet.rows[n].line}: left out, as a row of units "
            f"({', '.join(units)}). Nothing was converted"
        )
        return sheet._replace(rows=[*sheet.rows[:n], *sheet.rows[n + 1 :]])
    return sheet


def _possible_headers(sheet: Sheet) -> Iterator[tuple[int, list[Cell]]]:
    """The position and cells of each row near the top that has more than one cell."""
    return ((n, row) for n, (_, row) in enumerate(sheet.rows[:TITLE_ROWS]) if len(row) > 1)


def _named_headers(sheet: Sheet, names: set[str]) -> Iterator[tuple[int, int]]:
    """Rows in which a cell names the year and another is filled, with that cell's position."""
    for start, row in _possible_headers(sheet):
        is_year = [fold(cell).lstrip("#_ ") in names for cell in row]
        if any(is_year) and sum(cell != "" for cell in row) > ("" not in names):
            yield start, is_year.index(True)


def _has_year_below(sheet: Sheet, start: int) -> bool:
    """Whether the next row holds a year. If not, this one may be only a title."""
    return (
        any(map(read_time, sheet.rows[start + 1].cells)) if start + 1 < len(sheet.rows) else False
    )


def _years_down(name: str, sheet: Sheet) -> Layout | None:
    """A column of years under another heading, or none, in the first row with years below it."""
    for start, header in _possible_headers(sheet):
        below = [row for _, row in sheet.rows[start + 1 :]] if _has_year_below(sheet, start) else []
        if not below or any(map(read_time, header[:1])):
            continue
        if len(below[0]) == len(header) + 1 and sheet.delimiter:  # R's write.table, as below.
            header = ["", *header]
        ranks = {}
        for n, heading in enumerate(header):
            rank, cells = (
                year_heading_rank(tidy(heading)),
                [row[n] for row in below if n < len(row)],
            )
            if cells and read_time(cells[0]) and (rank > 1 or _run_like_years(cells)):
                ranks[n] = rank
        if not ranks:
            continue
        year = max(ranks, key=ranks.__getitem__)
        if read_time(header[year]):  # There is no header.
            return None
        if not ranks[year] or list(ranks.values()).count(ranks[year]) > 1:
            remark(
                f"{name}, column '{tidy(header[year]) or year + 1}': taken as the year. "
                "To be sure, set year_column"
            )
        rows = [Row(sheet.rows[start].line, header), *sheet.rows[start + 1 :]]
        return _lay_out(name, sheet._replace(rows=rows), 0, year)
    return None


def _run_like_years(cells: Sequence[Cell]) -> bool:
    """Whether cells are recent years in close succession, which catches such as 1987 are not."""
    times = [*map(read_time, cells)]
    years = sorted({time.year for time in times if time})
    if len(years) < 2 or times.count(None) > len(times) / 2:
        return False
    steps = sorted(later - earlier for earlier, later in pairwise(years))
    return years[0] >= 1700 and years[-1] <= 2200 and steps[len(steps) // 2] <= 3


def _years_across(name: str, sheet: Sheet) -> Layout | None:
    """A table with a column for each year, turned into one with a row for each value."""
    for start, header in _possible_headers(sheet):
        labels = [re.sub(r"^[Xx\[](\d{4})\]?$", r"\1", tidy(cell)) for cell in header]
        dated = [n for n, label in enumerate(labels) if read_time(label)]
        if not dated:
            continue
        if len(dated) < 3 or not dated[0] or not _run_like_years([labels[n] for n in dated]):
            if len(dated) > 1 or dated == [0]:  # The values have begun.
                return None
            continue
        body = _padded(name, labels, sheet.rows[start + 1 :], sheet.delimiter)
        keys = labels[: dated[0]]
        if others := [
            own for n, own in enumerate(labels) if own and n > dated[0] and n not in dated
        ]:
            remark(f"{name}: left out, as they are not years: columns {', '.join(others)}")
        require_size(name, rows=len(body) * len(dated))
        rows: list[Row] = [
            Row(line, [*row[: dated[0]], labels[n], row[n]])
            for line, row in body
            if not all(is_missing(row[n]) for n in dated)
            for n in dated
        ]
        if len(keys) == 1 and fold(keys[0]) in {"", *YEAR_NAMES}:
            keys = ["series"]
        titles = [*keys, "year", "value"]
        return Layout(name, titles, len(keys), rows, sheet.delimiter, hidden_rows=sheet.hidden_rows)
    return None


def _lay_out(name: str, sheet: Sheet, start: int, year: int) -> Layout:
    """The table whose header is the row at position `start`, and whose years are column `year`."""
    header = [tidy(cell) for cell in sheet.rows[start].cells]
    body = [
        Row(line, row)
        for line, row in sheet.rows[start + 1 :]
        if not str(row[0]).startswith("#") or is_missing(row[0])
    ]
    if body and all(
        len(row) == len(header) + 1 and row[0] == str(n) for n, (_, row) in enumerate(body, start=1)
    ):  # R's write.table gives its row numbers no heading at all.
        header, year = ["", *header], year + 1
    body = _without_footer(name, [own for own in body if not all(map(is_missing, own.cells))], year)
    rows = _padded(name, header, body, sheet.delimiter)
    header += [""] * (len(rows[0].cells) - len(header))
    return Layout(
        name, header, year, rows, sheet.delimiter, sheet.hidden_columns, sheet.hidden_rows
    )


def _without_footer(name: str, rows: list[Row], year: int) -> list[Row]:
    """Leave out the notes and totals below the last year."""
    times = [read_time(row[year]) if year < len(row) else None for _, row in rows]
    last = 0
    for position, (time, (_, row)) in enumerate(zip(times, rows, strict=True)):
        # A date on its own, below plain years, says when the table was made.
        is_stamp = time and times[0] and time.form == "date" != times[0].form
        if time and not (is_stamp and not any(map(interpretations, row))):
            last = position + 1
    kept = rows[: last or len(rows)]
    for line, row in rows[len(kept) :]:
        is_total = any(is_only_total(tidy(cell)) for cell in row[: year + 1])
        if is_total or not any(map(interpretations, row)):
            what = "total" if is_total else "note"
            remark(f"{name}, row {line}: left out, as a {what} below the table")
        else:
            kept.append(Row(line, row))  # It is refused unless a filter leaves it out.
    return kept


def _padded(name: str, header: list[str], rows: list[Row], delimiter: str) -> list[Row]:
    """Rows of one length. In text, a row of another length may have slipped sideways."""
    if not rows:
        raise InputError(f"{name}: there are no rows under the header")
    named = max((n + 1 for n, heading in enumerate(header) if heading), default=0)
    for line, row in rows if delimiter else ():
        if not all(map(is_missing, row[len(header) :])):
            raise InputError(
                f"{name}, row {line}: {len(row)} cells under {len(header)} headings. Name every "
                f"column, and put quotes round numbers that contain '{delimiter}'"
            )
    if delimiter and (short := [line for line, row in rows if len(row) < named]):
        if delimiter == " ":
            raise InputError(f"{name}, row {short[0]}: too few cells. Write NA for a missing value")
        remark(
            f"{name}, row {short[0]}: fewer cells than headings; "
            "the last columns were taken as empty"
        )
    width = len(header) if delimiter else max(len(header), *(len(row) for _, row in rows))
    require_size(name, cells=width * len(rows))
    return [
        Row(line, row if len(row) == width else [*row, *[""] * width][:width]) for line, row in rows
    ]
