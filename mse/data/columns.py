"""Reading one column of a table whose rows are ages, lengths or years."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal, TypeAlias

from mse.data.sheets.cells import Cell, Row, Sheet, candidate_sheets, fold, tidy
from mse.data.sheets.headings import YEAR_NAMES, is_only_total, is_unit
from mse.data.sheets.numbers import decimal_marks, interpretations, is_missing, year_readings
from mse.data.sheets.remarks import doubt, remark
from mse.data.sheets.text import decode
from mse.data.sheets.workbooks import is_workbook, read_workbook
from operating_models.common.errors import InputError, suggest
from operating_models.common.settings import Settings

RowKind: TypeAlias = Literal["age", "length", "year"]
UNIT = re.compile(r"\s*[(\[].*[)\]]$")  # As in "Age (years)".
SPREADSHEET_ERROR = re.compile(r"#[^\Wa-z]+(/0)?[!?]")  # Such as #REF!, which is no comment.


class Column(Settings):
    """A column of a table, in place of a list by age or length, or of changes by year."""

    file: str
    """Path of a CSV, TSV, xlsx, xls or ods file with an `age`, `length` or `year` column."""
    column: str
    """Heading of the column."""
    sheet: str | None = None
    """The sheet, for a workbook with several."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Default: whichever the numbers show."""
    encoding: str | None = None
    """Text encoding, such as `cp1250`. Default: detected."""


@dataclass(frozen=True)
class ColumnTable:
    """A header, and under it a row for each age, length or year."""

    file: str
    kind: RowKind
    header: list[str]
    rows: list[Row]
    delimiter: str
    decimal: str | None

    @classmethod
    def open(cls, source: Column, content: bytes, kind: RowKind) -> "ColumnTable":
        """The table in a file's content."""
        name = source.file
        if is_workbook(content):
            sheets: Iterable[Sheet] = [read_workbook(name, content, source.sheet)]
        elif source.sheet is not None:
            raise InputError(f"{name}: this is not a workbook, so it has no sheet '{source.sheet}'")
        else:
            sheets = candidate_sheets(name, decode(content, name, source.encoding))
        for sheet in sheets:
            for start in _headers(sheet, kind):
                header = [tidy(cell) for cell in sheet.rows[start].cells]
                body = [row for row in sheet.rows[start + 1 :] if not _is_comment(row)]
                body = _without_units_or_total(name, body)
                if body and all(_has_row_name(row, n, header) for n, row in enumerate(body, 1)):
                    header = ["", *header]
                rows = [_padded(name, header, row, sheet.delimiter) for row in body]
                if not rows:
                    raise InputError(f"{name}: there are no rows under the header")
                if hidden := sorted(sheet.hidden_rows & {row.line for row in rows}):
                    doubt(f"{name}, row {hidden[0]}: hidden rows were read like the others")
                return cls(name, kind, header, rows, sheet.delimiter, source.decimal)
        raise InputError(
            f"{name}: no header with a column '{kind}' and a column of values was found. "
            f"Give the table a row for each {kind}, and head the column that says which '{kind}'"
        )

    @cached_property
    def labels(self) -> list[float]:
        """Each row's age, length or year, checked to be in order with none repeated."""
        found = [n for n, heading in enumerate(self.header) if _names(heading, self.kind)]
        if len(found) > 1:
            raise InputError(f"{self.file}: two columns give the {self.kind}. Rename one")
        labels = [self._label(row, found[0]) for row in self.rows]
        seen: set[float] = set()
        for row, label in zip(self.rows, labels, strict=True):
            if label in seen:
                raise InputError(
                    f"{self.file}, row {row.line}: {self.kind} {label:g} is there twice. "
                    "Give each one row, and each sex or fleet a column of its own"
                )
            seen.add(label)
        for row, (before, label) in zip(self.rows[1:], pairwise(labels), strict=True):
            if label < before and self.kind != "year":
                raise InputError(
                    f"{self.file}, row {row.line}: {self.kind} {label:g} comes after {before:g}. "
                    f"Sort the rows by {self.kind}"
                )
        absent = [age for age in range(len(labels)) if age not in seen]
        if self.kind == "age" and absent:
            raise InputError(
                f"{self.file}: there is no row for age {absent[0]}. "
                "Give every age from 0 to the plus age"
            )
        return labels

    def values(self, heading: str) -> list[float]:
        """A column that has a number in every row."""
        position = self._position(heading)
        for label, row in zip(self.labels, self.rows, strict=True):
            if is_missing(row.cells[position]):
                raise InputError(
                    f"{self._place(row, position)}: there is no value for {self.kind} {label:g}. "
                    "Fill in every row"
                )
        return [self._number(row, position) for row in self.rows]

    def changes(self, heading: str) -> dict[str, float]:
        """A column's numbers by year, without its blank cells."""
        position = self._position(heading)
        found = {
            f"{year:.0f}": self._number(row, position)
            for year, row in zip(self.labels, self.rows, strict=True)
            if not is_missing(row.cells[position])
        }
        if not found:
            raise InputError(f"{self.file}: column '{heading}' is empty. Give it a value")
        return dict(sorted(found.items()))

    def _position(self, heading: str) -> int:
        found = [n for n, own in enumerate(self.header) if fold(own) == fold(heading)]
        if not found and _names(heading, self.kind):
            found = [n for n, own in enumerate(self.header) if _names(own, self.kind)]
        if not found:
            hint = suggest(heading, filter(None, self.header))
            raise InputError(f"{self.file}: there is no column '{heading}'. {hint}")
        if len(found) > 1:
            raise InputError(f"{self.file}: column '{heading}' is there twice. Rename one")
        return found[0]

    def _place(self, row: Row, position: int) -> str:
        return f"{self.file}, row {row.line}, column '{self.header[position]}'"

    def _label(self, row: Row, position: int) -> float:
        cell = row.cells[position]
        if self.kind == "length":
            return self._number(row, position)
        if self.kind == "year":
            readings: Iterable[float] = year_readings(cell).values()
        else:
            is_plus_group = row is self.rows[-1] and isinstance(cell, str)
            readings = interpretations(str(cell).rstrip("+ ") if is_plus_group else cell).values()
        whole = [value for value in readings if value >= 0 and float(value).is_integer()]
        if not whole:
            raise InputError(
                f"{self._place(row, position)}: '{tidy(cell)}' is not a whole {self.kind}. "
                "Correct it, or start the row with # if it is a note"
            )
        return float(min(whole))

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the table's numbers may have."""
        if self.decimal:
            return {self.decimal}
        proved = decimal_marks(cell for row in self.rows for cell in row.cells)
        return proved or ({"."} if self.delimiter == "," else {".", ","})

    def _number(self, row: Row, position: int) -> float:
        cell = row.cells[position]
        readings = {value for mark, value in interpretations(cell).items() if mark in self._marks}
        if not readings:
            raise InputError(
                f"{self._place(row, position)}: '{tidy(cell)}' is not a number. Correct it"
            )
        if len(readings) > 1:
            raise InputError(
                f"{self._place(row, position)}: '{cell}' could be {min(readings):g} or "
                f'{max(readings):g}. Beside file and column, give decimal = "." or ","'
            )
        return readings.pop()


def _names(heading: Cell, kind: RowKind) -> bool:
    """Whether a heading is that of the ages, lengths or years."""
    name = UNIT.sub("", fold(heading)).lstrip("#_ ")
    return name in (YEAR_NAMES - {""} if kind == "year" else {kind, f"{kind}s"})


def _headers(sheet: Sheet, kind: RowKind) -> Iterator[int]:
    """The positions of rows that could be the header, those with numbers below them first."""
    found = [
        n
        for n, (_, cells) in enumerate(sheet.rows)
        if sum(cell != "" for cell in cells) > 1 and any(_names(cell, kind) for cell in cells)
    ]
    for n in found:
        if any(any(map(interpretations, row.cells)) for row in sheet.rows[n + 1 : n + 2]):
            yield n
    yield from found


def _is_comment(row: Row) -> bool:
    first = str(row.cells[0])
    is_value = is_missing(first) or SPREADSHEET_ERROR.fullmatch(first)
    return all(map(is_missing, row.cells)) or (first.startswith(("#", "```")) and not is_value)


def _without_units_or_total(name: str, rows: list[Row]) -> list[Row]:
    """Leave out a first row of units, and a last row that is a total."""
    if len(rows) > 1 and all(map(_could_be_unit, rows[0].cells)):
        remark(f"{name}, row {rows[0].line}: left out, as a row of units. Nothing was converted")
        rows = rows[1:]
    if len(rows) > 1 and is_only_total(tidy(rows[-1].cells[0])):
        remark(f"{name}, row {rows[-1].line}: left out, as a total below the table")
        rows = rows[:-1]
    return rows


def _could_be_unit(cell: Cell) -> bool:
    text = tidy(cell)
    return not interpretations(cell) and (is_unit(text) or not re.search(r"\d", text))


def _has_row_name(row: Row, number: int, header: list[str]) -> bool:
    """Whether a row starts with the number that R's write.table gives it, under no heading."""
    return len(row.cells) == len(header) + 1 and row.cells[0] == str(number)


def _padded(name: str, header: list[str], row: Row, delimiter: str) -> Row:
    """A row as long as the header. In text, one of another length may have slipped sideways."""
    if delimiter and not all(map(is_missing, row.cells[len(header) :])):
        raise InputError(
            f"{name}, row {row.line}: {len(row.cells)} cells under {len(header)} headings. "
            f"Name every column, and put quotes round numbers that contain '{delimiter}'"
        )
    named = max(n + 1 for n, heading in enumerate(header) if heading)
    if delimiter and len(row.cells) < named:
        raise InputError(
            f"{name}, row {row.line}: {len(row.cells)} cells under {named} headings. Write NA for "
            "a missing value, or start the row with # if it is a note"
        )
    return Row(row.line, [*row.cells, *[""] * len(header)][: len(header)])
