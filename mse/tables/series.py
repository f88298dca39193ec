"""The one table reader: named series of numbers by year, from a wide or a long layout."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from pydantic import model_validator

from mse import limits
from mse.tables.cells import Cell, fold, readings, tidy
from mse.tables.layout import Layout, find_layout
from mse.tables.numbers import decimal_marks, interpretations, is_missing, year_readings
from operating_models.errors import InputError, suggest, warn
from operating_models.settings import Settings

SERIES_NAMES = ("series", "fleet", "survey", "name", "index")
VALUE_NAMES = ("value", "obs", "catch", "cpue", "index", "effort")
Quantity = Literal["value", "se", "cv"]


class Table(Settings):
    """Where a table is. A bare path stands for `{ file = path }`."""

    file: str
    """Path of a CSV, TSV or xlsx file, relative to the scenario file."""
    sheet: str | None = None
    """The sheet, for a workbook with several."""
    columns: list[str] | None = None
    """The columns, or a long table's series, to read. Default: all."""
    year_column: str | None = None
    """Heading of the year column, if it is not a usual one."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Default: whichever the numbers show."""
    encoding: str | None = None
    """Text encoding, such as `cp1250`. Default: detected."""

    @model_validator(mode="wrap")
    @classmethod
    def _from_path(cls, value: Any, validate: Any) -> Any:
        return validate({"file": value} if isinstance(value, str) else value)


@dataclass
class Series:
    """One named series. `lines` has every year listed, with or without a value."""

    file: str
    name: str
    values: dict[int, float] = field(default_factory=dict)
    lines: dict[int, int] = field(default_factory=dict)

    def where(self, year: int) -> str:
        """The cell of a year, for a message."""
        return f"{self.file}, row {self.lines[year]}, column '{self.name}'"


class TableReader:
    """A table whose layout is known, and whose numbers are parsed when asked for."""

    def __init__(self, table: Table, content: bytes) -> None:
        self.table, self.file = table, table.file
        sheets = readings(table.file, content, table.sheet, table.encoding)
        self.layout: Layout = find_layout(table.file, sheets, table.year_column)
        self._headings = {fold(self.layout.header[n]): n for n in self.layout.value_columns}
        self._warned = False

    @cached_property
    def _series_column(self) -> int | None:
        """In a long table, the column that names each row's series."""
        for name in SERIES_NAMES:
            if (position := self._headings.get(name)) is not None:
                cells = self.layout.column(position)
                is_text = not any(map(interpretations, cells)) and not all(map(is_missing, cells))
                if is_text or name == "series" or (name == "fleet" and len(self._headings) > 1):
                    return position
        return None

    @property
    def own_errors(self) -> Quantity | None:
        """Which of `se` and `cv` a long table carries, if either."""
        kinds: tuple[Quantity, ...] = () if self._series_column is None else ("se", "cv")
        return next((kind for kind in kinds if kind in self._headings), None)

    @property
    def names(self) -> list[str]:
        """Every series in the table, chosen or not."""
        found = self._wide() if self._series_column is None else self._long("value")
        return [name for name, _, _ in found]

    def read(self, quantity: Quantity = "value") -> list[Series]:
        """The chosen series. In a long table, `quantity` picks the column."""
        found = self._wide() if self._series_column is None else self._long(quantity)
        if self._series_column is None and not self.table.columns:
            found = [entry for entry in found if not self._is_remarks(entry[1])]
        chosen: list[Series] = []
        for name in self.table.columns or dict.fromkeys(name for name, _, _ in found):
            matches = [entry for entry in found if fold(entry[0]) == fold(name)]
            if not matches:
                known = suggest(name, (entry[0] for entry in found))
                raise InputError(f"{self.file}: there is no column '{name}'. {known}")
            if not name:
                raise InputError(
                    f"{self.file}, column {matches[0][1] + 1}: give these values a heading"
                )
            if len(matches) > 1 or fold(name) in (fold(series.name) for series in chosen):
                raise InputError(
                    f"{self.file}: column '{name}' is there twice. Rename or remove one"
                )
            chosen.append(self._parse(tidy(name), *matches[0][1:]))
            limits.require_within(
                len(chosen), limits.SERIES, f"{self.file}: series", "Choose columns"
            )
        if not chosen:
            raise InputError(f"{self.file}: there is no column of values")
        return chosen

    def _is_remarks(self, position: int) -> bool:
        """Words only. A column such as "120 t" or "#REF!" is broken data, and is refused later."""
        cells = [cell for cell in self.layout.column(position) if not is_missing(cell)]
        if not cells or not all(isinstance(cell, str) and cell[0].isalpha() for cell in cells):
            return False
        name = self.layout.header[position] or position + 1
        warn(f"{self.file}, column '{name}': left out, since it holds words and no numbers")
        return True

    def _wide(self) -> list[tuple[str, int, list[int]]]:
        rows = list(range(len(self.layout.rows)))
        return [(self.layout.header[n], n, rows) for n in self.layout.value_columns]

    def _long(self, quantity: Quantity) -> list[tuple[str, int, list[int]]]:
        key = self._series_column or 0
        names = VALUE_NAMES if quantity == "value" else (quantity, "value")
        if quantity != "value" and self.own_errors not in (None, quantity):
            raise InputError(
                f"{self.file} has a '{self.own_errors}' column; use data.{self.own_errors}"
            )
        position = next(
            (self._headings[n] for n in names if self._headings.get(n, key) != key), None
        )
        if position is None:
            raise InputError(f"{self.file}: a long table needs a column named '{names[0]}'")
        groups: dict[str, tuple[str, int, list[int]]] = {}
        for row, cell in enumerate(self.layout.column(key)):
            if cell == "":
                raise InputError(f"{self.file}, row {self.layout.rows[row][0]}: name the series")
            groups.setdefault(fold(cell), (tidy(cell), position, []))[2].append(row)
        return list(groups.values())

    def _parse(self, name: str, position: int, rows: list[int]) -> Series:
        series = Series(self.file, name)
        marks = decimal_marks(self.layout.column(position)) or self._table_marks
        for line, row in (self.layout.rows[n] for n in rows):
            year = next(iter(year_readings(row[self.layout.year_column]).values()))
            if year in series.lines:
                raise InputError(
                    f"{self.file}, rows {series.lines[year]} and {line}, column '{name}': {year} "
                    "is there twice. Keep one row for each year"
                )
            series.lines[year] = line
            if not is_missing(row[position]):
                series.values[year] = self._number(row[position], marks, series.where(year))
        return series

    @cached_property
    def _table_marks(self) -> set[str]:
        years = map(year_readings, self.layout.column(self.layout.year_column))
        marks = {next(iter(reading)) for reading in years if len(reading) == 1}
        return marks.union(
            *(decimal_marks(self.layout.column(n)) for n in self.layout.value_columns)
        )

    def _number(self, cell: Cell, marks: set[str], where: str) -> float:
        values = interpretations(cell)
        if self.table.decimal:
            values = {mark: value for mark, value in values.items() if mark == self.table.decimal}
        if not values:
            raise InputError(
                f"{where}: '{tidy(cell)}' is not a number. Correct it, or leave it empty"
            )
        if len(values) == 1 and len(marks) == 2 and not self.table.decimal:
            raise InputError(
                f"{where}: the column mixes decimal points and commas. Use one of them"
            )
        if len(values) == 1 or math.isclose(values["."], values[","]):
            return next(iter(values.values()))
        if len(marks) == 1:
            return values[next(iter(marks))]
        doubt = f"{where}: '{cell}' could be {min(values.values()):g} or {max(values.values()):g}"
        remedy = f'{{ file = "{self.file}", decimal = "," }} or decimal = "."'
        if marks or self.layout.delimiter == ";":
            raise InputError(f"{doubt}. Say which, with {remedy}")
        if not self._warned and (self.layout.delimiter != "," or "," in str(cell)):
            self._warned = True
            warn(f"{doubt}; it was read as {values['.']:g}. To be sure, use {remedy}")
        return values["."]
