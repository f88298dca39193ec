"""The one table reader: named series of numbers by year, from a wide or a long layout."""

from functools import cached_property

from mse.common import limits
from mse.common.wording import quoted, span
from mse.data.sheets.cells import fold, tidy
from mse.data.sheets.headings import LABEL_KINDS, Kind, kind_of
from mse.data.sheets.numbers import interpretations, is_missing, likely_missing_codes
from mse.data.sheets.remarks import doubt, record, recording, remark
from mse.data.tables.layout import Layout
from mse.data.tables.parsing import NumberParser
from mse.data.tables.repeats import (
    GroupKey,
    Groups,
    check_combining,
    doubt_total_rows,
    refuse_repeats,
    varying_labels,
)
from mse.data.tables.roles import find_roles
from mse.data.tables.rows import choose_rows, is_match
from mse.data.tables.series import Quantity, Series
from operating_models.common.errors import InputError, suggest
from operating_models.common.table_settings import Table, as_list


class TableReader:
    """The chosen rows of a table, whose numbers are parsed when asked for."""

    def __init__(self, table: Table, whole: Layout) -> None:
        self.table, self.file, self._whole = table, table.file, whole
        with recording() as self._remarks:
            record(whole.remarks)
            chosen = choose_rows(table, whole)
        self.layout, self._years, self._filters = chosen.layout, chosen.years, chosen.filters
        self.roles = find_roles(table, self.layout, self._filters)
        self._numbers = NumberParser(table, whole, self.layout)

    @property
    def own_errors(self) -> Quantity | None:
        """Which of `se` and `cv` the table carries beside its values, if either."""
        return next(iter(self.roles.errors), None)

    @cached_property
    def _labels(self) -> list[str]:
        """The series of each row of a long table, in its first spelling."""
        spellings: dict[str, str] = {}
        labels = []
        for line, row in self.layout.rows:
            parts = [tidy(row[position]) for position in self.roles.series]
            if "" in parts:
                place = self.layout.place(self.roles.series[parts.index("")], line)
                raise InputError(f"{place}: name the series")
            label = " ".join(parts)
            labels.append(spellings.setdefault(fold(label), label))
        return labels

    @property
    def names(self) -> list[str]:
        """Every series in the table, chosen or not."""
        if self.roles.series:
            return list(dict.fromkeys(self._labels))
        if self.roles.values:
            return [" + ".join(map(self.layout.title, self.roles.values))]
        return [self.layout.header[position] for position in self.roles.others]

    @property
    def every_label(self) -> set[str]:
        """The folded names of a long table's series, even those whose rows are filtered out."""
        columns = map(self._whole.column, self.roles.series)
        return {" ".join(map(fold, parts)) for parts in set(zip(*columns, strict=True))}

    @cached_property
    def _chosen(self) -> dict[str, int]:
        """The name of each series to read, with its place among `names`."""
        chosen: dict[str, int] = {}
        names = offered = self.names
        if not self.roles.is_long:
            offered = [self.layout.header[n] for n in self.roles.others if n not in self._unread]
        wanted = self.table.columns or offered
        remedy = "Choose with columns or where" + ", or set series_column = []" * self.roles.is_long
        limits.require_within(len(wanted), limits.SERIES, f"{self.file}: series", remedy)
        for name in wanted:
            matches = [n for n, own in enumerate(names) if fold(own) == fold(name)]
            if not self.table.columns and not self.roles.is_long:
                matches = [n for n in matches if self.roles.others[n] not in self._unread]
            if not matches:
                what = "series" if self.roles.is_long else "column"
                raise InputError(
                    f"{self.file}: there is no {what} '{name}'. {suggest(name, names)}"
                )
            if not name:
                number = self.roles.others[matches[0]] + 1
                raise InputError(f"{self.file}, column {number}: give these values a heading")
            if len(matches) > 1 or matches[0] in chosen.values():
                raise InputError(
                    f"{self.file}: column '{name}' is there twice. Rename or remove one"
                )
            chosen[tidy(name)] = matches[0]
        return chosen

    @cached_property
    def _unread(self) -> dict[int, str]:
        """The columns of a wide table that are not data, each with the reason."""
        if self.table.columns or self.roles.is_long:
            return {}
        reasons = {position: self._why_not_data(position) for position in self.roles.others}
        return {position: reason for position, reason in reasons.items() if reason}

    def _why_not_data(self, position: int) -> str:
        """The reason to skip a column; empty if there is none.

        Cells such as "120 t" or "#REF!" are no reason. They are broken data, and are refused later.
        """
        cells = [cell for cell in self.layout.column(position) if not is_missing(cell)]
        texts = [cell for cell in cells if isinstance(cell, str) and cell[0].isalpha()]
        kind = kind_of(self.layout.header[position])
        if position in self.combined_over:
            return "it labels the rows"
        if position in self.layout.hidden_columns:
            return "it is hidden"
        if kind is Kind.NOTES:
            return "it holds notes"
        if len(texts) > len(cells) / 2 and not self.layout.has_numbers(position):
            return "it holds words and no numbers"
        if kind in LABEL_KINDS and sum(not interpretations(own) for own in cells) > len(cells) / 2:
            return "it holds codes"  # Such as 27.4.a.
        return ""

    @property
    def _value_columns(self) -> list[int]:
        if self.roles.is_long:
            return self.roles.values
        return [self.roles.others[n] for n in self._chosen.values()]

    @cached_property
    def _groups(self) -> Groups:
        """The rows of each chosen series and year. All the columns of a wide table share theirs."""
        names = self.names
        spelt = {names[n]: name for name, n in self._chosen.items()} if self.roles.series else {}
        groups: Groups = {}
        for row, year in enumerate(self._years):
            if (name := spelt.get(self._labels[row]) if self.roles.series else "") is not None:
                groups.setdefault(GroupKey(name, year), []).append(row)
        return groups

    @cached_property
    def combined_over(self) -> list[int]:
        """The columns whose labels differ among the rows of one series and year."""
        is_named = self.roles.is_long or self.table.columns
        values = self._value_columns if is_named else []
        return varying_labels(self.layout, self._groups, [*values, *self.roles.errors.values()])

    def read(self, quantity: Quantity = "value", *, in_values: bool = False) -> list[Series]:
        """The chosen series, or their errors. `in_values` if `value_column` names the errors."""
        record(self._remarks)
        is_long = self.roles.is_long or (quantity != "value" and self.own_errors)
        columns = (
            self.roles.columns_of("value" if in_values else quantity, self.layout)
            if is_long
            else []
        )
        labels = self.combined_over
        if self.table.combine is None:
            refuse_repeats(self.layout, self._groups, labels, self.roles.series)
        else:
            check_combining(self.layout, self._groups, labels, self._filters, self.table.combine)
        columns = columns or self._value_columns
        self._warn_of_columns(columns)
        if not self._chosen:
            raise InputError(f"{self.file}: there is no column of values")
        if is_long:
            if len(self._chosen) > 1 and not self.roles.is_long:
                raise InputError(
                    f"{self.file}: {quantity}_column goes with one index, but there are "
                    f"{quoted(self._chosen, 5)}. Choose it with columns, or list each index's "
                    f"errors in data.{quantity}"
                )
            return [self._parse(name, columns, quantity) for name in self._chosen]
        return [
            self._parse(name, [column], quantity)
            for name, column in zip(self._chosen, columns, strict=True)
        ]

    @cached_property
    def ignored(self) -> list[str]:
        """The columns that hold numbers and play no part."""
        used = {*self._value_columns, *self.combined_over}
        return [
            self.layout.title(position)
            for position in self.roles.others
            if position not in used and self.layout.has_numbers(position)
        ]

    @property
    def numeric_names(self) -> list[str]:
        """Every series that holds a number, chosen or not."""
        if self.roles.is_long:
            return self.names
        columns = [n for n in self.roles.others if n not in self.combined_over]
        return [self.layout.title(n) for n in columns if self.layout.has_numbers(n)]

    @cached_property
    def rows(self) -> list[int]:
        """The positions of the rows of the chosen series."""
        return sorted(row for rows in self._groups.values() for row in rows)

    def _warn_of_columns(self, read: list[int]) -> None:
        for position, reason in self._unread.items():
            if position not in self.combined_over:
                say = doubt if self.layout.has_numbers(position) else remark
                say(f"{self.layout.place(position)}: left out, since {reason}")
        for position in sorted(self.layout.hidden_columns.intersection(read)):
            doubt(f"{self.layout.place(position)}: it is hidden, but was read")

    def _parse(self, name: str, columns: list[int], quantity: Quantity) -> Series:
        """One series from `columns`, with the rows of each year summed or averaged."""
        are_errors = quantity != "value"
        heading = " + ".join(map(self.layout.title, columns))
        has_own_heading = self.roles.series or (are_errors and self.own_errors)
        series = Series(self.file, name, heading=heading if has_own_heading else "")
        key = name if self.roles.series else ""
        groups = {own: rows for own, rows in self._groups.items() if own.series == key}
        # Errors are averaged, as if those of one year were wholly correlated.
        is_mean = self.table.combine == "mean" or are_errors
        partial: list[int] = []
        parts: dict[tuple[int, int], float] = {}  # Cells combined with others, by (row, column).
        for (_, year), rows in groups.items():
            series.lines[year] = self.layout.rows[rows[0]].line
            if are_errors and len(rows) > 1 and self.own_errors:
                # Leave out the error of a value that is blank.
                beside = self._value_columns
                rows = [row for row in rows if not any(self._is_blank(row, n) for n in beside)]
            cells = {(row, n): self._number(row, n) for row in rows for n in columns}
            given = {cell: value for cell, value in cells.items() if value is not None}
            if given:
                count = len({row for row, _ in given}) if is_mean else 1
                series.values[year] = sum(given.values()) / count
                partial += [year] * (len(given) < len(cells))
            parts |= given if len(cells) > 1 else {}
        self._check_parts(parts)
        if partial:
            remark(
                f"{series.place}: some cells are blank in {span(partial)}, so the "
                f"{'mean' if is_mean else 'sum'} is of the others"
            )
        if not is_mean:
            first = {row: value for (row, n), value in parts.items() if n == columns[0]}
            doubt_total_rows(self.layout, groups, first)
        return series

    def _check_parts(self, parts: dict[tuple[int, int], float]) -> None:
        """Look for codes such as -1 or 999, which would be hidden once summed or averaged."""
        remedy = "If it stands for no value, set missing = {:g}"
        for cell, value in parts.items():
            if not 0 <= value <= 1e100:
                raise InputError(
                    f"{self._where(*cell)}: {value:g} is {'negative' if value < 0 else 'too large'}"
                    f", so it cannot be combined with other values. {remedy.format(value)}"
                )
        for cell in likely_missing_codes(parts)[:1]:
            doubt(
                f"{self._where(*cell)}: {parts[cell]:g} is far above the other values, and was "
                f"combined with them. {remedy.format(parts[cell])}"
            )

    def _where(self, row: int, position: int) -> str:
        return self.layout.place(position, self.layout.rows[row].line)

    def _is_blank(self, row: int, position: int) -> bool:
        cell = self.layout.rows[row].cells[position]
        return is_missing(cell) or any(is_match(cell, own) for own in as_list(self.table.missing))

    def _number(self, row: int, position: int) -> float | None:
        if self._is_blank(row, position):
            return None
        cell = self.layout.rows[row].cells[position]
        return self._numbers.parse(position, cell, self._where(row, position))
