"""Headings and labels that contradict the way that a table is being read."""

from itertools import pairwise

from mse.common.wording import quoted
from mse.data.screening.strays import STRAY_KINDS
from mse.data.screening.values import Role
from mse.data.sheets.cells import fold, tidy
from mse.data.sheets.headings import Kind, is_total, kind_of
from mse.data.sheets.numbers import is_missing
from mse.data.sheets.remarks import doubt
from mse.data.tables.reader import TableReader
from operating_models.common.errors import InputError

WEIGHTS = ("sel_bio", "kill_bio", "dead_bio")  # In Stock Synthesis's table of catches.


def check_labels(reader: TableReader, role: Role, has_weights: bool) -> None:
    """Raise or warn of each. `has_weights` says that the scenario gives `data.mean_weight`."""
    table = reader.table
    _check_value_headings(reader, role, has_weights)
    if table.combine == ("sum" if role == "index" else "mean") and reader.combined_over:
        usual = "Indices are usually averaged" if role == "index" else "It is usually summed"
        doubt(f'{table.file}: combine = "{table.combine}" was followed for the {role}. {usual}')
    for position in reader.roles.others:
        if position not in reader.combined_over and not reader.layout.has_numbers(position):
            _doubt_changing_label(reader, position, role, has_weights)


def _check_value_headings(reader: TableReader, role: Role, has_weights: bool) -> None:
    headings = [reader.layout.title(position) for position in reader.roles.values]
    for position, heading in zip(reader.roles.values, headings, strict=True):
        place, kind = reader.layout.place(position), kind_of(heading)
        if reader.table.value_column is None and kind in STRAY_KINDS[role]:
            raise InputError(
                f"{place}: this looks like {kind}, but would be read as the {role}. Say which "
                'column is meant, with value_column = "..."'
            )
        if len(headings) > 1 and is_total(heading) and not all(map(is_total, headings)):
            doubt(f"{place}: this is called a total, but value_column adds it to the others")
        weights = [name for name in reader.ignored if fold(name) in WEIGHTS]
        if role == "catch" and weights and fold(heading) in ("obs", "exp") and not has_weights:
            doubt(
                f"{place}: Stock Synthesis gives some fleets' catch here in numbers, and all was "
                f'taken as weight. Set value_column = "{weights[-1]}"'
            )


def _doubt_changing_label(
    reader: TableReader, position: int, role: Role, has_weights: bool
) -> None:
    """Warn if a label shows that different years are of different stocks, units or surveys."""
    layout = reader.layout
    place, kind = layout.place(position), kind_of(layout.header[position])
    cells = [tidy(layout.rows[row].cells[position]) for row in reader.rows]
    labels = {fold(cell): cell for cell in cells if not is_missing(cell)}
    if len(labels) < 2:
        return
    changes = sum(fold(earlier) != fold(later) for earlier, later in pairwise(cells))
    # Each index has a unit of its own, and so may each fleet that has a mean weight.
    units_may_differ = reader.roles.series and (role != "catch" or has_weights)
    if kind is Kind.STOCK or (kind is Kind.UNIT and not units_may_differ):
        remedy = " Give fleets in numbers a data.mean_weight." * (
            kind is Kind.UNIT and role == "catch"
        )
        doubt(
            f"{place}: rows for {quoted(labels.values(), 4)} were read as if alike.{remedy} "
            "Say which are meant, with where"
        )
    elif (
        role == "index"
        and not reader.roles.series
        and kind is not Kind.NOTES
        and changes == len(labels) - 1
    ):
        doubt(
            f"{place}: this label changes, but the years were joined into one series. If it names "
            f'the index, set series_column = "{layout.header[position]}"'
        )
