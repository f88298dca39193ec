"""Choosing the rows of a table, and giving each its year."""

from dataclasses import replace
from typing import NamedTuple

from mse.common.wording import quoted
from mse.data.sheets.cells import Cell, Row, fold, tidy
from mse.data.sheets.headings import Kind, kind_of, letters
from mse.data.sheets.numbers import interpretations, is_missing
from mse.data.sheets.remarks import doubt, remark
from mse.data.sheets.years import Time, in_context, read_time
from mse.data.tables.layout import Layout
from operating_models.common.errors import InputError, suggest
from operating_models.common.table_settings import Label, Table, as_list

YES = {"1", "true", "t", "yes", "y", "si", "sí", "oui", "sim", "ja"}
NO = {"0", "-1", "false", "f", "no", "n", "non", "não", "nein"}


class ChosenRows(NamedTuple):
    """What is left of a table after `where`, `where_not`, `quarters` and any "use" flag."""

    layout: Layout
    years: list[int]  # Of each row.
    filters: set[int]  # The columns whose labels were chosen by `where`, or that are such a flag.


def choose_rows(table: Table, layout: Layout) -> ChosenRows:
    """The rows that a table's settings select, and the year of each."""
    rows = layout.rows
    filters: set[int] = set()
    excluding: set[int] = set()
    for key, wanted in (("where", True), ("where_not", False)):
        for heading, labels in (getattr(table, key) or {}).items():
            position = layout.find(heading, key)
            matching = _matching(layout, position, as_list(labels), key)
            rows = [row for row in rows if (row.cells[position] in matching) == wanted]
            (filters if wanted else excluding).add(position)
    if not rows:
        raise InputError(f"{table.file}: no row meets all the conditions of where and where_not")
    for position, heading in enumerate(layout.header):
        if position not in filters | excluding and _is_use_flag(heading, position, rows):
            rows = _in_use(layout, position, rows)
            filters.add(position)
    chosen = replace(layout, rows=rows)
    times = _times(table, chosen)
    if table.quarters:
        chosen, times = _in_quarters(table.quarters, chosen, times)
    if hidden := [line for line, _ in chosen.rows if line in layout.hidden_rows]:
        doubt(
            f"{table.file}, row {hidden[0]}: hidden rows were read like any others "
            f"({len(set(hidden))} in all). To leave rows out, use where or where_not"
        )
    is_later = table.split_year == "last"
    years = [time.year + (is_later and time.form == "split") for time in times]
    return ChosenRows(chosen, years, filters)


def is_match(cell: Cell, label: Label) -> bool:
    """Whether a cell is a value that the scenario gives."""
    if isinstance(label, bool):
        return fold(cell) in (YES if label else NO)
    if isinstance(label, str):
        return fold(cell) == fold(label)
    values = interpretations(cell)
    return values.get(".", values.get(",")) == label


def _matching(layout: Layout, position: int, labels: list[Label], key: str) -> set[Cell]:
    """The cells of a column that equal any label. Each label must be there, in case of a slip."""
    place = layout.place(position)
    cells, matching = dict.fromkeys(layout.column(position)), set()
    for label in labels:
        if not (found := {cell for cell in cells if is_match(cell, label)}):
            hint = suggest(str(label), map(tidy, cells))
            raise InputError(f"{place}: {key}: no row has '{label}'. {hint}")
        matching |= found
    spelt = {letters(own) for own in matching if isinstance(own, str) and not interpretations(own)}
    others = [tidy(cell) for cell in cells if cell not in matching]
    if alike := [own for own in others if letters(own) in spelt - {""}]:
        doubt(f"{place}: {key} does not match {quoted(alike, 5)}. If that is the same, list it too")
    if key == "where" and "" in others:
        line = next(line for line, row in layout.rows if row[position] == "")
        doubt(
            f"{place}: rows that are blank there, such as row {line}, were left out. If a blank "
            "or a merged cell means 'as above', fill it in"
        )
    return matching


def _is_use_flag(heading: str, position: int, rows: list[Row]) -> bool:
    return kind_of(heading) is Kind.USE and all(
        fold(row[position]) in YES | NO or is_missing(row[position]) for _, row in rows
    )


def _in_use(layout: Layout, position: int, rows: list[Row]) -> list[Row]:
    place = layout.place(position)
    kept = [row for row in rows if fold(row.cells[position]) not in NO]
    if not kept:
        raise InputError(f"{place}: every row is marked as not for use. Choose rows with where")
    if unused := [line for line, row in rows if fold(row[position]) in NO]:
        doubt(
            f"{place}: the rows that it marks as not for use were left out ({len(unused)}, from "
            f"row {unused[0]}). To choose for yourself, name this column in where"
        )
    return kept


def _times(table: Table, layout: Layout) -> list[Time]:
    cells, times = layout.column(layout.year_column), []
    for (line, _), cell in zip(layout.rows, cells, strict=True):
        if (time := read_time(cell)) is None:
            raise InputError(
                f"{layout.place(layout.year_column, line)}: '{tidy(cell)}' is not a four-digit "
                "year, a split year such as 1995/96, or a date. Correct it, or leave the row out "
                "with where_not"
            )
        times.append(time)
    times = in_context(cells, times)
    first = {time.form: n for n, time in reversed(list(enumerate(times)))}
    for form, n in first.items():
        place = f"{layout.place(layout.year_column, layout.rows[n].line)}: '{tidy(cells[n])}'"
        if form == "split" and not table.split_year:
            remedy = 'Say which year is meant, with split_year = "first" or "last"'
            if len(first) > 1:  # It may be a row that sums up two of the others.
                raise InputError(f"{place} is a split year among others that are not. {remedy}")
            remark(f"{place} was read as {times[n].year}, and the rest likewise. {remedy}")
        elif form == "decimal" and not (table.combine or table.quarters):
            remark(f"{place} was read as {times[n].year}, and the rest likewise")
    if table.split_year and "split" not in first:
        remark(f"{table.file}: split_year has no effect, as no year is written like 1995/96")
    return times


def _in_quarters(
    quarters: list[int], layout: Layout, times: list[Time]
) -> tuple[Layout, list[Time]]:
    for (line, row), time in zip(layout.rows, times, strict=True):
        if time.quarter is None:
            raise InputError(
                f"{layout.file}, row {line}: quarters: '{tidy(row[layout.year_column])}' does not "
                "show its quarter beyond doubt. If another column does, use where = { Quarter = 2 }"
            )
    kept = [n for n, time in enumerate(times) if time.quarter in quarters]
    if not kept:
        raise InputError(f"{layout.file}: quarters: no row lies in {quarters}")
    return replace(layout, rows=[layout.rows[n] for n in kept]), [times[n] for n in kept]
