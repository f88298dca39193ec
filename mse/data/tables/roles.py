"""Which column of a table names the series, and which hold their values and errors."""

from typing import NamedTuple

from mse.common.wording import quoted
from mse.data.sheets.cells import fold, tidy
from mse.data.sheets.headings import letters
from mse.data.sheets.numbers import is_missing
from mse.data.tables.layout import Layout
from mse.data.tables.series import Quantity
from operating_models.common.errors import InputError
from operating_models.common.table_settings import Table, as_list

SERIES_NAMES = ("series", "fleet", "survey", "name", "index")
VALUE_NAMES = ("value", "obs", "catch", "cpue", "index", "effort")
ERROR_NAMES: dict[str, Quantity] = {"se": "se", "cv": "cv", "selog": "se", "logse": "se"}


class Roles(NamedTuple):
    """The positions of a table's columns, by what they hold."""

    series: list[int]  # In a long table, the columns that name each row's series.
    values: list[int]  # In a long table, the columns of values, which are added up.
    errors: dict[Quantity, int]
    others: list[int]  # In a wide table, each of these may be a series.

    @property
    def is_long(self) -> bool:
        """Whether the values of all series stand in one column."""
        return bool(self.series or self.values)

    def columns_of(self, quantity: Quantity, layout: Layout) -> list[int]:
        """Where a long table has its values, or their errors."""
        if quantity in self.errors:
            return [self.errors[quantity]]
        if quantity != "value" and (other := next(iter(self.errors), None)):
            raise InputError(
                f"{layout.file} has a '{other}' column; use data.{other}, or name another with "
                f"{quantity}_column"
            )
        is_usable = quantity == "value" or not any(
            fold(layout.header[position]) in VALUE_NAMES[1:] for position in self.values
        )
        if self.values and is_usable:
            return self.values
        numeric = [layout.title(n) for n in self.others if layout.has_numbers(n)]
        raise InputError(
            f"{layout.file}: this is a long table, with series named in "
            f"{quoted(map(layout.title, self.series)) or 'no column'}. Say which column holds "
            f'the {quantity}s, with {quantity}_column = "...". These hold numbers: '
            f"{quoted(numeric, 20) or 'none'}"
        )


def find_roles(table: Table, layout: Layout, filters: set[int]) -> Roles:
    """The roles that the keys give, and otherwise those that the usual headings do."""
    series = [layout.find(name, "series_column") for name in as_list(table.series_column)]
    values = [layout.find(name, "value_column") for name in as_list(table.value_column)]
    errors: dict[Quantity, int] = {}
    if table.se_column is not None:
        errors["se"] = layout.find(table.se_column, "se_column")
    if table.cv_column is not None:
        errors["cv"] = layout.find(table.cv_column, "cv_column")
    named = [layout.year_column, *series, *values, *errors.values()]
    if twice := [layout.title(position) for position in named if named.count(position) > 1]:
        raise InputError(f"{table.file}: column '{twice[0]}' is given two roles. Give it one")
    free = {fold(layout.header[n]): n for n in layout.value_columns if n not in named}

    def usual(name: str) -> int:
        return layout.find(layout.header[free.pop(name)], name)  # This refuses two of one name.

    if table.series_column is None and (name := _series_name(layout, free, bool(values))):
        series = [usual(name)]
    if series and not values:
        values = [usual(name) for name in [own for own in VALUE_NAMES if own in free][:1]]
    if (series or values) and not errors:
        spelt = {letters(name): name for name in free if "%" not in name}
        for name, kind in ERROR_NAMES.items():
            if name in spelt and not errors:
                errors[kind] = usual(spelt[name])
    wanted = set(map(fold, table.columns or ()))
    labels = {n for n in filters if fold(layout.header[n]) not in wanted}
    taken = {*series, *values, *errors.values(), *labels}
    return Roles(series, values, errors, [n for n in layout.value_columns if n not in taken])


def _series_name(layout: Layout, free: dict[str, int], has_values: bool) -> str:
    """The heading of the column that names each row's series, if the table is long."""
    for name in (own for own in SERIES_NAMES if own in free):
        cells = layout.column(free[name])
        is_text = not layout.has_numbers(free[name]) and not all(map(is_missing, cells))
        # Series may be numbered, but "index" and "survey" may also head the values themselves.
        is_numbered = (
            (has_values or any(own in free for own in VALUE_NAMES if own != name))
            and all(tidy(cell).isdecimal() for cell in cells)
            and len(set(cells)) <= len(cells) / 4
            and all(len(tidy(cell)) <= 2 for cell in cells)
        )
        is_fleet = name == "fleet" and (has_values or len(free) > 1)
        if is_text or is_numbered or is_fleet or name == "series":
            return name
    return ""
