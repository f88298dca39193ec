"""Whether two table settings may read the same cells of one file."""

from mse.data.sheets.cells import fold
from operating_models.common.table_settings import Table, as_list


def read_different_rows(one: Table, other: Table) -> bool:
    """Whether `where` keeps the two to different rows."""
    mine, theirs = (
        {fold(key): set(map(fold, as_list(labels))) for key, labels in (own.where or {}).items()}
        for own in (one, other)
    )
    return any(mine[key].isdisjoint(theirs[key]) for key in mine.keys() & theirs.keys())


def share_cells(one: Table, other: Table) -> bool:
    """Whether the two may take their values from the same cells."""
    first, second = (
        (own.file, own.sheet, [*map(fold, as_list(own.value_column))]) for own in (one, other)
    )
    return first == second and not read_different_rows(one, other)
