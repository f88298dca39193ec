"""Reading the tables of lengths, and fitting them to the fleets and years of the other data."""

from collections.abc import Iterable
from typing import NamedTuple, cast

import numpy as np

from mse.common.wording import quoted, span
from mse.data.files import Files
from mse.data.lengths.bins import binned
from mse.data.lengths.compositions import Composition, compositions, without_empty
from mse.data.lengths.roles import Roles, find_roles
from mse.data.lengths.samples import Sample, SampleReader
from mse.data.lengths.settings import LengthTable
from mse.data.screening.statement import TableStatement, conditions_of
from mse.data.sheets.cells import fold
from mse.data.sheets.remarks import Remarks, doubt, record, recording, remark
from mse.data.tables.layout import Layout
from mse.data.tables.rows import choose_rows
from operating_models.common.errors import InputError, suggest
from operating_models.fishery.lengths import LengthSeries, Part


class Surveys(NamedTuple):
    """What the rest of a scenario says of the names that lengths may have."""

    declared: frozenset[str] = frozenset()  # Indices that it describes, with or without values.
    as_written: frozenset[str] = frozenset()  # In a grid cell: the series before its changes.


class TableAsRead(NamedTuple):
    """The compositions of one table."""

    table: LengthTable
    found: list[Composition]
    notes: list[str]  # Sentences on how it was read.


def read_table(table: LengthTable, files: Files) -> TableAsRead:
    """All that a table holds. It is read once, however many grid cells use it."""
    key = "lengths", table.model_dump_json()
    if key not in files.readings:
        with recording() as remarks:
            files.readings[key] = _read_table(table, files), remarks
    read, remarks = cast(tuple[TableAsRead, Remarks], files.readings[key])
    record(remarks)
    return read


def _read_table(table: LengthTable, files: Files) -> TableAsRead:
    whole = files.layout(table.table)
    record(whole.remarks)
    chosen = choose_rows(table.table, whole)
    roles = find_roles(table, chosen.layout, chosen.filters)
    samples = without_empty(table, SampleReader(table, whole, chosen, roles).read())
    _doubt_roles(table, chosen.layout, roles, samples)
    found, sizes = compositions(table, roles, binned(table, roles, samples))
    notes = [*_describe_columns(table, chosen.layout, roles), sizes]
    if unused := quoted(map(chosen.layout.title, roles.others)):
        notes.append(f"Not used: {unused}")
    return TableAsRead(table, found, [own for own in notes if own])


def _doubt_roles(table: LengthTable, layout: Layout, roles: Roles, samples: list[Sample]) -> None:
    numeric = quoted(layout.title(n) for n in roles.others if layout.has_numbers(n))
    counts = [[own for fish in each.fish.values() for own in fish.values()] for each in samples]
    if not roles.counts and numeric and max(map(max, counts)) == 1:
        doubt(
            f"{table.file}: each row was read as one fish, but no length is repeated in a sample. "
            f"If one of {numeric} holds the counts, name it with count_column"
        )
    is_flat = all(len({*own}) == 1 and len(own) > 3 and own[0] > 1 for own in counts)
    if "count" in roles.single and table.count_column is None and is_flat:
        doubt(
            f"{layout.place(roles.single['count'])}: this was read as the fish in each bin, but is "
            "the same throughout each sample. Name it with count_column or sample_size_column"
        )
    if "month" in roles.single and not table.month_column and table.sex_codes == "stock-synthesis":
        heading = layout.title(roles.single["month"])
        doubt(
            f"{layout.place(roles.single['month'])}: each sample was taken to be of that month, "
            "though Stock Synthesis spreads most fleets' over the year. For that, set ignore = "
            f'["{heading}"]; to keep the months, month_column = "{heading}"'
        )


def _describe_columns(table: LengthTable, layout: Layout, roles: Roles) -> list[str]:
    read = [
        f"{role.replace('_', ' ').replace('sizes at', 'sizes_at')} from '{layout.title(n)}'"
        for role, n in roles.single.items()
    ]
    shape = "a column for each bin" if roles.is_wide else "a row for each bin"
    are_midpoints = table.labels == "midpoints" or (table.labels is None and roles.are_midpoints)
    conditions = conditions_of(table.table)
    return [
        f"It has {shape if roles.counts else 'a row for each fish'}"
        + f", with {', '.join(read)}" * bool(read),
        f"Lengths were read as {'midpoints' if are_midpoints else 'lower edges'}"
        * bool(roles.counts),
        f"They were multiplied by {table.scale:g}" * (table.scale != 1),
        f"{len(layout.rows):,} rows were read, where {conditions}" * bool(conditions),
        "Rows of one sample were summed, with their sample sizes" * bool(table.combine),
    ]


def with_known_sources(
    read: TableAsRead,
    fleets: Iterable[str],
    indices: Iterable[str],
    unchosen: Iterable[str],
    surveys: Surveys,
) -> TableAsRead:
    """A table with each source as the scenario spells it, less those that it leaves out.

    `unchosen` are the fleets and indices that are in their files but are not used.
    """
    fleets = list(fleets)
    in_data = [*fleets, *indices]
    dropped = set(map(fold, surveys.as_written)) - set(map(fold, in_data))
    known = [*in_data, *sorted(own for own in surveys.declared if fold(own) not in dropped)]
    spelt = {fold(name): name for name in reversed(known)}
    unused, file = set(map(fold, unchosen)), read.table.file
    names: dict[str, str | None] = {}
    for own in read.found:
        source = own.key.source
        if source in names:
            continue
        if not source and len({*known, *surveys.as_written}) > 1 and len(fleets) > 1:
            raise InputError(
                f"{file}: no column says which fleet or index was sampled. Name it with "
                f'fleet_column, or give fleet = "..." for the whole table: {quoted(known, 8)}'
            )
        names[source] = source if source in known else spelt.get(fold(source or fleets[0]))
        if not source and len(set(known)) > 1:
            doubt(
                f"{file}: no column says what was sampled, so it was taken to be the fleet "
                f"'{fleets[0]}' and not an index. Say which, with fleet = \"...\""
            )
        if names[source] is None and fold(source) not in dropped:
            if fold(source) not in unused:
                raise InputError(
                    f"{own.place}: there is no fleet or index '{source}'. {suggest(source, known)} "
                    f'Correct it, rename it with fleet_codes = {{ "{source}" = "..." }}, or list '
                    "those to use in fleets = [...]"
                )
            remark(f"{own.place}: the lengths of '{source}' were left out, as its other data are")
    found = [
        own._replace(key=own.key._replace(source=name))
        for own in read.found
        if (name := names[own.key.source]) is not None
    ]
    return read._replace(found=found)


def within_years(read: TableAsRead, first: int, last: int) -> TableAsRead:
    """A table less the samples outside some years."""
    return read._replace(found=[own for own in read.found if first <= own.key.year <= last])


def warn_of_earlier(read: TableAsRead, first: int) -> None:
    """Warn of samples from before the first catch."""
    if earlier := [own for own in read.found if own.key.year < first]:
        doubt(
            f"{earlier[0].place}: the lengths of {span({own.key.year for own in earlier})} were "
            f"left out, as the catch starts in {first}. Correct the year, start the catch earlier, "
            "or give this table years = [first, last]"
        )


def as_series(tables: list[TableAsRead]) -> tuple[LengthSeries, ...]:
    """The compositions of all tables, gathered by source, sexes, part and bins."""
    _refuse_overlap(tables)
    return tuple(_gathered(own for read in tables for own in read.found))


def _refuse_overlap(tables: list[TableAsRead]) -> None:
    seen: dict[object, Composition] = {}
    for read in tables:
        for own in read.found:
            for sex in ("female", "male") if own.sexes == "joint" else (own.sexes,):
                if (first := seen.setdefault((own.key, sex), own)) is not own:
                    raise InputError(
                        f"{own.place}: the sample of '{own.key.source}' in {own.key.year} is also "
                        f"in {first.place}. Leave one out with years or fleets, or if they are "
                        "different fish, tell them apart in a column headed sample"
                    )


def _gathered(found: Iterable[Composition]) -> list[LengthSeries]:
    groups: dict[object, list[Composition]] = {}
    for own in found:
        groups.setdefault((own.key.source, own.sexes, own.key.part, own.edges), []).append(own)
    series = []
    for group in groups.values():
        group.sort(key=lambda own: own.key.year)
        series.append(
            LengthSeries(
                source=group[0].key.source,
                sexes=group[0].sexes,
                part=cast(Part, group[0].key.part),
                edges=np.array(group[0].edges),
                years=np.array([own.key.year for own in group]),
                shares=np.array([own.shares for own in group]),
                sizes=np.array([own.size for own in group]),
                timing=np.array([own.key.timing for own in group], dtype=float),
                sizes_at=np.array([own.key.sizes_at for own in group], dtype=float),
            )
        )
    # The order of a table's rows must not change a result.
    return sorted(series, key=lambda own: (own.source, own.part, own.sexes, own.edges.tolist()))


def describe_lengths(read: TableAsRead) -> TableStatement:
    """Say what a table gave, and how it was read."""
    listed = "; ".join(map(_describe_series, _gathered(read.found))) or "none is used"
    text = ". ".join([f"{read.table.title}: taken as lengths: {listed}", *read.notes])
    return TableStatement(f"{text}.", is_guess=False, omits=True)


def _describe_series(series: LengthSeries) -> str:
    count, years, edges = len(series.years), series.years, series.edges
    widths = set(np.diff(edges).round(6))
    bins = f"bins of {min(widths):g}" if len(widths) == 1 else "uneven bins"
    return (
        f"'{series.source}' ({series.sexes}"
        + f", {series.part}" * (series.part != "all")
        + f"), {count} sample{'s' * (count > 1)} in {years[0]}"
        + f" to {years[-1]}" * bool(years[-1] > years[0])
        + f", {len(edges)} {bins} from {edges[0]:g} to {edges[-1]:g}+"
    )
