"""From a cell to its number, with the decimal mark that the rest of the table shows."""

import math
from functools import cached_property

from mse.data.sheets.cells import Cell, tidy
from mse.data.sheets.numbers import decimal_marks, interpretations, year_readings
from mse.data.sheets.remarks import doubt
from mse.data.tables.layout import Layout
from operating_models.common.errors import InputError
from operating_models.common.table_settings import Table


class NumberParser:
    """Reads the numbers of one table. Rows that are filtered out still show its decimal mark."""

    def __init__(self, table: Table, whole: Layout, chosen: Layout) -> None:
        self.table, self.whole, self.chosen = table, whole, chosen
        self._column_marks: dict[int, set[str]] = {}
        self._first_guess = ""

    @cached_property
    def _table_marks(self) -> set[str]:
        years = map(year_readings, set(self.whole.column(self.whole.year_column)))
        marks = {next(iter(reading)) for reading in years if len(reading) == 1}
        return marks.union(
            *(decimal_marks(set(self.whole.column(n))) for n in self.whole.value_columns)
        )

    def _marks(self, position: int) -> set[str]:
        if position not in self._column_marks:
            self._column_marks[position] = decimal_marks(set(self.chosen.column(position)))
        return self._column_marks[position]

    def parse(self, position: int, cell: Cell, where: str) -> float:
        """The number in a cell of one column of the chosen rows."""
        values, stated = interpretations(cell), self.table.decimal
        if stated:
            values = {mark: value for mark, value in values.items() if mark == stated}
        if not values:
            other = (
                ""
                if self.table.columns
                else ". If this column is not data, list those that are, with columns = [...]"
            )
            raise InputError(
                f"{where}: '{tidy(cell)}' is not a number. Correct it, or leave it empty{other}"
            )
        marks = self._marks(position)
        if len(values) == 1 and len(marks) == 2 and not stated:
            raise InputError(
                f"{where}: the column mixes decimal points and commas. Use one of them"
            )
        if len(values) == 1 or math.isclose(values["."], values[","]):
            return next(iter(values.values()))
        marks = marks or self._table_marks
        if len(marks) == 1:
            return values[next(iter(marks))]
        choice = f"{where}: '{cell}' could be {min(values.values()):g} or {max(values.values()):g}"
        remedy = f'{{ file = "{self.table.file}", decimal = "," }} or decimal = "."'
        if marks or self.whole.delimiter == ";":
            raise InputError(f"{choice}. Say which, with {remedy}")
        is_unsure = self.whole.delimiter != "," or "," in str(cell)
        if is_unsure and self._first_guess in ("", where):  # Warn of only the first such cell.
            self._first_guess = where
            doubt(f"{choice}; it was read as {values['.']:g}. To be sure, use {remedy}")
        return values["."]
