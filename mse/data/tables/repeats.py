"""Rows that share a series and a year: what tells them apart, and whether they can be combined."""

import json
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from mse.common.wording import quoted, span
from mse.data.sheets.cells import Cell, fold, tidy
from mse.data.sheets.headings import (
    LABEL_KINDS,
    Kind,
    is_only_total,
    is_purely,
    is_total,
    kind_of,
    may_be_total,
)
from mse.data.sheets.numbers import interpretations, is_missing
from mse.data.sheets.remarks import doubt, remark
from mse.data.tables.layout import Layout
from operating_models.common.errors import InputError


class GroupKey(NamedTuple):
    """A series and a year."""

    series: str  # Empty in a wide table, where all series share their rows.
    year: int


Groups = dict[GroupKey, list[int]]  # The positions of the rows in each group.
NEVER_ADDED = (Kind.STOCK, Kind.UNIT)  # Rows that differ in these do not add up.
# A row labelled as one of these is not a part of the year's total.
NOT_PARTS = (Kind.QUOTA, Kind.EFFORT, Kind.BIOMASS, Kind.SHARE)


def varying_labels(layout: Layout, groups: Groups, values: list[int]) -> list[int]:
    """The columns of labels that differ within a group, those with the fewest labels first."""
    repeated = [rows for rows in groups.values() if len(rows) > 1]
    counts = {}
    for position in (layout.year_column, *layout.value_columns) if repeated else ():
        cells = layout.column(position)
        if (
            position not in values
            and _holds_labels(layout, position, repeated)
            and any(len({cells[n] for n in rows}) > 1 for rows in repeated)
        ):
            counts[position] = len(set(cells))
    return sorted(counts, key=counts.__getitem__)


def _holds_labels(layout: Layout, position: int, repeated: list[list[int]]) -> bool:
    """Whether a column holds labels: words, or a few whole numbers that recur, like quarters."""
    kind, cells = kind_of(layout.header[position]), layout.column(position)
    if position == layout.year_column:
        return True
    distinct = set(cells)
    if not layout.has_numbers(position):  # "120 t" is broken data, and is refused later.
        return kind in LABEL_KINDS or any(
            str(cell)[:1].isalpha() for cell in distinct if not is_missing(cell)
        )
    are_whole = all(tidy(cell).isdecimal() for cell in distinct)
    if kind in LABEL_KINDS:
        return (
            are_whole or len(distinct) <= len(cells) / 2 or not all(map(interpretations, distinct))
        )
    return (
        kind is None
        and are_whole
        and len(distinct) <= min(max(map(len, repeated)), len(cells) / 2)
        and _tells_apart(cells, repeated)
    )


def _tells_apart(cells: list[Cell], groups: Iterable[list[int]]) -> bool:
    return all(len({cells[n] for n in rows}) == len(rows) for rows in groups)


def _is_period(layout: Layout, position: int) -> bool:
    return position == layout.year_column or kind_of(layout.header[position]) is Kind.PERIOD


def refuse_repeats(layout: Layout, groups: Groups, labels: list[int], series: list[int]) -> None:
    """Refuse a year that is there twice, and name the column that explains it."""
    repeat = next(((key, rows) for key, rows in groups.items() if len(rows) > 1), None)
    if repeat is None:
        return
    (name, year), (first, second, *_) = repeat
    problem = (
        f"{layout.file}, rows {layout.rows[first].line} and {layout.rows[second].line}: {year} is "
        f"there twice{f' for series {name!r}' if name else ''}"
    )
    if not labels:
        raise InputError(
            f"{problem}, and no column of labels tells the rows apart. Check for a mistyped "
            'year. If they are parts of one total, set combine = "sum"'
        )
    columns = {position: layout.column(position) for position in labels}
    enough = [n for n, cells in columns.items() if _tells_apart(cells, groups.values())]
    # Adding up stocks is the worst mistake, so they are spoken of first.
    stocks = [position for position in labels if kind_of(layout.header[position]) in NEVER_ADDED]
    main = (stocks or enough or labels)[0]
    others = [] if main in enough else [layout.title(n) for n in labels if n != main]
    raise InputError(
        f"{problem}, as the rows differ in column '{layout.title(main)}' "
        f"({quoted(dict.fromkeys(map(tidy, columns[main])), 4)})"
        f"{f' and in {quoted(others, 8)}' if others else ''}. "
        + _remedy(layout, main, columns[main][first], bool(others), series)
    )


def _remedy(
    layout: Layout, position: int, example: Cell, has_others: bool, series: list[int]
) -> str:
    heading = layout.header[position]
    choose = f'where = {{ "{heading}" = "{tidy(example)}" }}'
    if _is_period(layout, position):
        choose = "quarters = [2]" if position == layout.year_column else choose
        return (
            "The data are by quarter or another part of the year, and the models are yearly. Set "
            f'combine = "sum" for catch or combine = "mean" for an index, or choose with {choose}'
        )
    if kind_of(heading) in NEVER_ADDED:
        rest = ', and add up the rest with combine = "sum"' if has_others else ""
        return f"Choose one, or a list, with {choose}{rest}"
    headings = [layout.header[n] for n in series] + [heading] if series else heading
    split = json.dumps(headings, ensure_ascii=False)
    return (
        f"Make each a fleet or an index with series_column = {split}, add them up with "
        f'combine = "sum", or choose with {choose}'
    )


def check_combining(
    layout: Layout, groups: Groups, labels: list[int], filters: set[int], how: str
) -> None:
    """Look for rows that should not be summed or averaged with the others."""
    verb = "summed" if how == "sum" else "averaged"
    for position in labels:
        place = layout.place(position)
        if _is_period(layout, position):
            _check_periods(layout, groups, position, how)
        if position in filters:
            continue
        names = list(dict.fromkeys(map(tidy, layout.column(position))))
        heading = layout.header[position]
        for name in names:
            is_other = is_purely(name, *NOT_PARTS) and len(name) > 2  # BT is a beam trawl.
            if (is_only_total(name) and is_total(name)) or is_other:
                raise InputError(
                    f"{place}: the rows marked '{name}' would be {verb} with the others. Leave "
                    f'them out with where_not = {{ "{heading}" = "{name}" }}, or list what to '
                    "read in where"
                )
        if subtotals := [own for own in names if may_be_total(own)]:
            doubt(
                f"{place}: {quoted(subtotals, 4)} was {verb} with the rest. If it is a subtotal, "
                "leave it out with where_not"
            )
        if kind_of(heading) in NEVER_ADDED:
            doubt(
                f"{place}: rows for {quoted(names, 4)} were {verb} together. Say which are meant, "
                "with where"
            )
    seen: dict[tuple[Cell, ...], int] = {}
    rows = (layout.rows[n] for own in groups.values() for n in own)
    pairs = [(seen.setdefault(tuple(row), line), line) for line, row in rows]
    if copies := [(first, line) for first, line in pairs if first != line]:
        original, copy = copies[0]
        remark(
            f"{layout.file}, rows {original} and {copy}: these are the same in every "
            f"column, and both were {verb} ({len(copies)} such repeats in all)"
        )


def _check_periods(layout: Layout, groups: Groups, position: int, how: str) -> None:
    """A year that lacks a quarter has too little catch, or an index biased by the season."""
    cells = layout.column(position)
    periods: dict[str, dict[int, set[str]]] = defaultdict(lambda: defaultdict(set))
    for (name, year), rows in groups.items():
        # One fleet may rest for a quarter, so catches are judged together.
        periods[name * (how == "mean")][year].update(fold(cells[n]) for n in rows)
    for name, by_year in periods.items():
        usual = sorted(map(len, by_year.values()))[len(by_year) // 2]
        if short := [year for year, own in by_year.items() if len(own) < usual <= 12]:
            doubt(
                f"{layout.place(position)}: in {span(short)}, "
                f"{f'series {name!r} has' if name else 'there are'} fewer than the usual {usual} "
                f"parts of the year. The {how} is of those that are there"
            )


def doubt_total_rows(layout: Layout, groups: Groups, values: dict[int, float]) -> None:
    """Warn of rows that equal the sum of the others in their group, whatever their label.

    `values` are by the position of the row.
    """
    totals, tested = [], 0
    for rows in groups.values():
        parts = sorted((values[n], n) for n in rows if n in values)
        if sum(value > 0 for value, _ in parts) > 2:
            tested += 1
            (most, row), rest = parts[-1], sum(value for value, _ in parts[:-1])
            if abs(most - rest) <= 0.01 * most:
                totals.append(layout.rows[row].line)
    if len(totals) >= max(3, 0.8 * tested):
        doubt(
            f"{layout.file}, row {totals[0]}: this equals the sum of the year's other rows, as one "
            f"row does in {len(totals) - 1} more cases, and it was added to them. If these are "
            "totals, leave them out with where_not"
        )
