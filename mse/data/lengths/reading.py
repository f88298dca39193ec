"""Fitting the tables of lengths to the fleets and years of the other data."""

from collections.abc import Iterable
from typing import NamedTuple, cast

import numpy as np

from mse.common.wording import quoted, span
from mse.data.lengths.compositions import Composition
from mse.data.lengths.table import TableAsRead
from mse.data.newer_values import NewerLengths
from mse.data.screening.statement import TableStatement
from mse.data.sheets.cells import fold
from mse.data.sheets.remarks import doubt, remark
from operating_models.common.errors import InputError, suggest, warn
from operating_models.fishery.lengths import LengthSeries, Part

MOST_LISTED = 12


class Surveys(NamedTuple):
    """What the rest of a scenario says of the names that lengths may have."""

    declared: frozenset[str] = frozenset()  # Indices that it describes, with or without values.
    as_written: frozenset[str] = frozenset()  # In a grid cell: the series before its changes.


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
        if not source and len(fleets) > 1:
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


def newer_lengths(tables: list[TableAsRead], end: int, last: int) -> list[NewerLengths]:
    """The samples after the data's `end`: with a warning, unless `data.years` ends at `last`."""
    newer = []
    for table in tables:
        if later := [own for own in table.found if end < own.key.year <= last]:
            newer.append(NewerLengths.of([own.key[:2] for own in later], "catch"))
            warn(f"{later[0].place}: {newer[-1].explain()}")
        if beyond := [own.key[:2] for own in table.found if own.key.year > last]:
            newer.append(NewerLengths.of(beyond, "data.years"))
    return newer


def within_years(read: TableAsRead, wanted_from: int, first: int, last: int) -> TableAsRead:
    """A table less the samples outside the catch years. Warns of earlier ones that are wanted."""
    if earlier := [own for own in read.found if wanted_from <= own.key.year < first]:
        doubt(
            f"{earlier[0].place}: the lengths of {span({own.key.year for own in earlier})} were "
            f"left out, as the catch starts in {first}. Correct the year, start the catch earlier, "
            f"or give this table years = [{first}, {last}]"
        )
    return read._replace(found=[own for own in read.found if first <= own.key.year <= last])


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
    return sorted(series, key=lambda own: (own.source, own.part, own.sexes, own.edges.tolist()))


def describe_lengths(read: TableAsRead) -> TableStatement:
    """Say what a table gave, and how it was read."""
    series = _gathered(read.found)
    listed = "; ".join(map(_describe_series, series[:MOST_LISTED])) or "none is used"
    listed += f"; and {len(series) - MOST_LISTED} more" * (len(series) > MOST_LISTED)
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
