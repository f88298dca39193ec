"""Saying which columns were read as what, since no list of stray headings can be complete."""

from collections.abc import Collection
from typing import NamedTuple

from mse.common.wording import quoted
from mse.data.screening.values import Role
from mse.data.sheets.cells import fold
from mse.data.sheets.remarks import doubt
from mse.data.tables.reader import TableReader
from mse.data.tables.series import Series
from operating_models.common.table_settings import Table, as_list

VERBS = {"catch": "summed as catch", "effort": "taken as effort", "index": "fitted as indices"}


class TableStatement(NamedTuple):
    """How one table was read. The user is shown it unasked if `is_guess` or `omits` is true."""

    text: str
    is_guess: bool  # The scenario left a choice among several columns to us.
    omits: bool  # Rows or columns of numbers were left out, or rows were combined.


def conditions_of(table: Table) -> str:
    """A table's `where` and `where_not` in words; empty if it has neither."""
    return " and ".join(
        f"{heading} is {word}{' or '.join(map(str, as_list(labels)))}"
        for word, given in (("", table.where), ("not ", table.where_not))
        for heading, labels in (given or {}).items()
    )


def describe_table(
    reader: TableReader, used: list[Series], role: Role, elsewhere: Collection[str]
) -> TableStatement:
    """Say how a table was read.

    `elsewhere` has the folded headings of this table that other keys of `[data]` read.
    """
    table, layout, names = reader.table, reader.layout, [own.name for own in used]
    source = table.file + (f", sheet '{table.sheet}'" if table.sheet else "")
    parts = [f"{source}: {VERBS[role]}: {quoted(names)}"]
    if reader.roles.series:
        values = " + ".join(f"'{layout.title(n)}'" for n in reader.roles.values)
        parts.append(
            f"Values are from {values}, by {quoted(map(layout.title, reader.roles.series))}"
        )
    parts += [
        f"{kind.upper()}s are from '{layout.title(position)}'"
        for kind, position in reader.roles.errors.items()
        if fold(layout.title(position)) in elsewhere
    ]
    if conditions := conditions_of(table):
        parts.append(f"{len(layout.rows):,} rows were read, where {conditions}")
    if combined := quoted(map(layout.title, reader.combined_over)):
        parts.append(
            f"Rows were {'summed' if table.combine == 'sum' else 'averaged'} over {combined}"
        )
    ignored = [name for name in reader.ignored if fold(name) not in elsewhere]
    if ignored and reader.roles.is_long and table.value_column is None:
        keys = "value_column and se_column" if role == "index" else "value_column"
        doubt(
            f"{table.file}: these columns hold numbers and were not read: {quoted(ignored)}. "
            f"Say which to read with {keys}" + ", which adds up a list" * (role != "index")
        )
    known = {*map(fold, names), *elsewhere}
    unused = [name for name in reader.numeric_names if fold(name) not in known]
    if omitted := list(dict.fromkeys([*unused, *ignored])):
        parts.append(f"Not used: {quoted(omitted)}")
    is_guess = not table.columns and (len(names) > 1 or bool(omitted))
    return TableStatement(". ".join(parts) + ".", is_guess, bool(omitted or combined or conditions))
