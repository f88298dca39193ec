"""Replacing each `{ file, column }` in a model's tables by the numbers that it points to."""

from typing import Any

from mse.data.columns import Column, ColumnTable, RowKind
from mse.data.files import Files
from mse.scenario.messages import validate
from operating_models.common.errors import InputError

# Other keys of a model may name a file of another kind, such as recruitment deviations.
SECTIONS_WITH_COLUMNS = {"biology", "selectivity", "discards", "catchability"}
LISTS_BY_LENGTH = ("lengths", "values", "at_length")  # In a table that has `lengths`.


def is_reference(value: Any) -> bool:
    """Whether a value points to a column of a table."""
    return isinstance(value, dict) and "column" in value and isinstance(value.get("file"), str)


def has_references(value: Any) -> bool:
    """Whether there is a reference anywhere in some tables."""
    return is_reference(value) or (
        isinstance(value, dict) and any(map(has_references, value.values()))
    )


def with_columns_read(value: Any, files: Files, where: str) -> Any:
    """A model's tables with plain lists for references. `where` names the tables in messages."""
    return _read(value, files, where, [], "age")


def _read(value: Any, files: Files, where: str, path: list[str], kind: RowKind) -> Any:
    if not isinstance(value, dict):
        return value
    names_file = isinstance(value.get("file"), str) and SECTIONS_WITH_COLUMNS & {*path}
    if is_reference(value) or names_file:
        place = ".".join([where, *path])
        source = validate(Column, value, place)
        try:
            if path[-1:] == ["from"]:
                return _table(source, files, "year").changes(source.column)
            return _table(source, files, kind).values(source.column)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    by_length = {*LISTS_BY_LENGTH} if "lengths" in value else set()
    table = {
        key: _read(item, files, where, [*path, key], "length" if key in by_length else kind)
        for key, item in value.items()
    }
    if isinstance(table.get("lengths"), list):
        lists = {key: value[key] for key in by_length & value.keys()}
        _require_same_lengths(lists, table["lengths"], files, ".".join([where, *path]))
    return table


def _table(source: Column, files: Files, kind: RowKind) -> ColumnTable:
    key = kind, source.file, source.sheet, source.decimal, source.encoding
    if key not in files.readings:
        files.readings[key] = ColumnTable.open(source, files.content(source.file), kind)
    table: ColumnTable = files.readings[key]
    return table


def _require_same_lengths(value: Any, lengths: list[float], files: Files, place: str) -> None:
    """Refuse values that their own table gives for other lengths than the curve's."""
    if is_reference(value):
        if _table(Column(**value), files, "length").labels != lengths:
            raise InputError(
                f"{place}: lengths differ from the length column of {value['file']}. "
                f'Write lengths = {{ file = "{value["file"]}", column = "length" }}'
            )
    elif isinstance(value, dict):
        for key in value.keys() - {"lengths"}:
            if key != "from" or not is_reference(value[key]):
                _require_same_lengths(value[key], lengths, files, place)
