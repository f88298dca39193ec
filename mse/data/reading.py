"""From the tables of `[data]` to observations, with a warning for each adjustment made."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators.weighting import LOESS_LEAST_VALUES, Weighting
from mse.common import limits
from mse.common.wording import quoted, span
from mse.data.assumed_catch import with_assumed_catch, years_to_assume
from mse.data.files import Files
from mse.data.index_errors import read_errors
from mse.data.lengths.reading import (
    Surveys,
    as_series,
    describe_lengths,
    newer_lengths,
    with_known_sources,
    within_years,
)
from mse.data.lengths.table import TableAsRead, read_table
from mse.data.newer_values import NewerLengths, NewerValues
from mse.data.screening.doubts import doubt_catches, doubt_indices, doubt_names
from mse.data.screening.labels import check_labels
from mse.data.screening.statement import TableStatement, describe_table
from mse.data.screening.strays import without_strays
from mse.data.screening.totals import without_totals
from mse.data.screening.values import Role, by_year
from mse.data.settings import DataSettings
from mse.data.sheets.cells import fold
from mse.data.sheets.remarks import Remarks, doubt, recording, remark
from mse.data.tables.series import Series
from operating_models.common.errors import InputError, warn
from operating_models.common.settings import Array, by_name
from operating_models.common.table_settings import Table, as_list
from operating_models.fishery.observations import Observations

ALL_YEARS = (0, 9999)  # In place of `data.years`, if that is not given.


class DataAsRead(NamedTuple):
    """The observations, and what the user should know about how they were read."""

    observations: Observations
    newer: list[NewerValues]  # Index values that are later than the observations.
    statements: list[TableStatement]  # One for each table.
    remarks: Remarks
    later_lengths: list[NewerLengths]  # Samples that are later than the observations.


def read_data(
    settings: DataSettings,
    files: Files,
    spellings: Iterable[str],
    absolute: Iterable[str],
    until: int,
    surveys: Surveys,
) -> DataAsRead:
    """Read and check the tables. If `effort` is given, it takes the place of the catch.

    `spellings` are the names that the scenario uses. A heading that differs from one only in case
    takes that spelling. `absolute` names the indices whose q has a prior. An assumed catch runs at
    least to the year `until`, so that the cells of a grid end together.
    """
    with recording() as remarks, np.errstate(over="ignore", invalid="ignore"):
        folded = set(map(fold, absolute))
        return _read_data(settings, files, set(spellings), folded, until, surveys, remarks)


def _read_data(
    settings: DataSettings,
    files: Files,
    used: set[str],
    absolute: set[str],
    until: int,
    surveys: Surveys,
    remarks: Remarks,
) -> DataAsRead:
    spelt = {fold(name): name for name in sorted(used)}

    def names(series: list[Series]) -> tuple[str, ...]:
        return tuple(s.name if s.name in used else spelt.get(fold(s.name), s.name) for s in series)

    # Names that the models' settings mention, leaving out those that only choose a table's columns.
    tables = (settings.catch, settings.effort, settings.indices, settings.se, settings.cv)
    headings = [name for own in tables if isinstance(own, Table) for name in own.headings]
    mentioned = set(spelt) - set(map(fold, headings))
    fleets, recorded = _read_fleets(settings, files, mentioned)
    listed = (
        _read_table(settings, settings.indices, "index", files, mentioned)
        if settings.indices
        else []
    )
    lengths = _read_lengths(settings, files, names(fleets), names(listed), surveys)
    _, last = settings.years or ALL_YEARS
    seen = [year for index in listed for year, value in index.values.items() if value > 0]
    seen += [own.key.year for table in lengths for own in table.found]
    assumed = years_to_assume(settings.assumed_catch, int(recorded[-1]), seen, last, until)
    years = np.arange(recorded[0], recorded[-1] + len(assumed) + 1)
    _warn_of_missing_ends(settings, fleets, years)
    newer = [own for index in listed for own in _newer_values(index, years, last)]
    indices = _usable_indices(settings, listed, years, newer)
    doubt_indices(indices, years, absolute)
    values = by_year(indices, years)
    # An index that is in the file but not chosen may still have a weighting of its own.
    others = files.reader(settings.indices).names if settings.indices else []
    unused = {spelt.get(fold(name), name) for name in others} - set(names(indices))
    weighting = settings.weighting.without(unused)
    errors = read_errors(settings, files, indices, years)
    se = weighting.apply(years, names(indices), values, errors)
    _warn_of_ineffective_weighting(weighting, names(indices), values)
    added = np.where(np.isfinite(values), se - errors, 0.0).max(axis=0)
    later_lengths = newer_lengths(lengths, int(years[-1]), last)
    lengths = _usable_lengths(settings, lengths, years, surveys)
    data = Observations(
        years=years,
        fleets=names(fleets),
        catch=np.nan_to_num(by_year(fleets, years)),
        mean_weight=by_name(settings.mean_weight, names(fleets), np.nan, "data.mean_weight"),
        index_names=names(indices),
        indices=values,
        se=np.where(np.isfinite(values), se, 0.0),
        assumed_years=assumed,
        lengths=as_series(lengths),
        added_se={name: float(own) for name, own in zip(names(indices), added, strict=True) if own},
    )
    data = with_assumed_catch(data, settings.assumed_catch, settings.catch_unit)
    statements = [*_statements(settings, files, fleets, indices), *map(describe_lengths, lengths)]
    return DataAsRead(data, newer, statements, remarks, later_lengths)


def _read_lengths(
    settings: DataSettings,
    files: Files,
    fleets: tuple[str, ...],
    indices: tuple[str, ...],
    surveys: Surveys,
) -> list[TableAsRead]:
    tables = [read_table(table, files) for table in as_list(settings.lengths)]
    others = [own for own in (settings.catch, settings.effort, settings.indices) if own and tables]
    readers = map(files.reader, others)
    in_files = [name for own in readers for name in (*own.names, *own.every_label)]
    return [with_known_sources(own, fleets, indices, in_files, surveys) for own in tables]


def _usable_lengths(
    settings: DataSettings,
    tables: list[TableAsRead],
    years: Array,
    surveys: Surveys,
) -> list[TableAsRead]:
    """The samples within `years`. Warns of those before the catch."""
    wanted_from, _ = settings.years or ALL_YEARS
    tables = [within_years(own, wanted_from, years[0], years[-1]) for own in tables]
    if tables and not surveys.as_written and not any(own.found for own in tables):
        doubt(
            f"{tables[0].table.file}: no length sample is used, as none is of the fleets and "
            f"indices in use in {years[0]} to {years[-1]}. Check them, or remove data.lengths"
        )
    return tables


def _newer_values(index: Series, years: Array, last: int) -> list[NewerValues]:
    """An index's values that are later than the catch, and those that `data.years` cuts off."""
    values = {year: value for year, value in index.values.items() if year >= years[0] and value > 0}
    within = {year: value for year, value in values.items() if year <= last}
    beyond = {year: value for year, value in values.items() if not years[-1] < year <= last}
    found = (
        NewerValues.after(int(years[-1]), index.name, within, "catch"),
        NewerValues.after(int(years[-1]), index.name, beyond, "data.years"),
    )
    return [own for own in found if own.values]


def _warn_of_ineffective_weighting(
    weighting: Weighting, names: tuple[str, ...], values: Array
) -> None:
    if not names and weighting != Weighting():
        warn("data.weighting has no effect, as there are no data.indices. Remove it")
    smoothed = by_name(weighting.loess_floor, names, False, "data.weighting.loess_floor")
    for name, wanted, count in zip(names, smoothed, np.isfinite(values).sum(axis=0), strict=True):
        if wanted and count < LOESS_LEAST_VALUES:
            warn(
                f"data.weighting.loess_floor has no effect on '{name}': the smoother needs "
                f"{LOESS_LEAST_VALUES} values, and it has {count}. Use min_mean_se"
            )


def _statements(
    settings: DataSettings, files: Files, fleets: list[Series], indices: list[Series]
) -> list[TableStatement]:
    tables: list[tuple[Table | None, list[Series], Role]] = [
        (settings.catch, fleets, "catch"),
        (settings.effort, fleets, "effort"),
        (settings.indices, indices, "index"),
    ]
    return [
        describe_table(files.reader(table), used, role, _read_elsewhere(settings, files, table))
        for table, used, role in tables
        if table
    ]


def _read_elsewhere(settings: DataSettings, files: Files, table: Table) -> set[str]:
    """The folded headings and series of a table that are read as its errors, or by another key."""
    errors = settings.errors
    names: list[str] = []
    for other in (settings.catch, settings.indices, errors):
        if isinstance(other, Table) and (other.file, other.sheet) == (table.file, table.sheet):
            reader = files.reader(other)
            columns = [*reader.roles.values, *reader.roles.series] if other is not table else []
            uses_own = other is errors and not settings.errors_are_values
            if uses_own or (other is settings.indices and errors is None):
                columns += reader.roles.errors.values()
            names += map(reader.layout.title, columns)
            names += (other.columns or []) if other is not table else []
    return set(map(fold, names))


def _read_table(
    settings: DataSettings, table: Table, role: Role, files: Files, mentioned: set[str]
) -> list[Series]:
    """The series of a table, less any that were not named and are plainly something else."""
    reader = files.reader(table)
    series = reader.read()
    check_labels(reader, role, has_weights=bool(settings.mean_weight))
    if not table.columns and (reader.roles.series or not reader.roles.is_long):
        series = without_strays(series, role, mentioned)
    doubt_names(series, role)
    return series


def _read_fleets(
    settings: DataSettings, files: Files, mentioned: set[str]
) -> tuple[list[Series], Array]:
    """The checked catch or effort of each fleet, and the years that they cover."""
    table = settings.catch or settings.effort
    assert table is not None
    what: Role = "catch" if settings.catch else "effort"
    fleets = _read_table(settings, table, what, files, mentioned)
    first, last = settings.years or ALL_YEARS
    known = {year for fleet in fleets for year in fleet.values if first <= year <= last}
    if len(known) < 2:
        raise InputError(f"{table.file}: there must be {what} in at least two of the years used")
    years = np.arange(min(known), max(known) + 1)
    limits.require_within(
        len(years), limits.YEARS, f"{table.file}: years", "Check for a mistyped year"
    )
    if gaps := set(years.tolist()) - known:
        line = next((f", row {f.lines[min(gaps)]}" for f in fleets if min(gaps) in f.lines), "")
        raise InputError(
            f"{table.file}{line}: there is no {what} for {span(gaps)}. Give every year a value; "
            "write 0 if there was none"
        )
    for fleet in fleets:
        for year in sorted(known & fleet.values.keys()):
            if not 0 <= fleet.values[year] <= 1e30:
                raise InputError(
                    f"{fleet.where(year)}: {what} of {fleet.values[year]:g} in {year} is "
                    f"{'negative' if fleet.values[year] < 0 else 'too large'}. Correct it"
                )
    fleets = without_totals(fleets, years, are_named=bool(table.columns))
    _warn_of_blanks(fleets, known)
    doubt_catches(fleets, years)
    if not np.nansum(by_year(fleets, years)) > 0:
        raise InputError(f"{table.file}: the {what} is zero in every year")
    return fleets, years


def _warn_of_blanks(fleets: list[Series], years: set[int]) -> None:
    """A long table has no rows for a fleet that was not fishing, so many such get one warning."""
    absent = [own.name for own in fleets if years - own.lines.keys()]
    if is_common := len(absent) > 3:
        remark(f"{fleets[0].file}: {quoted(absent, 8)} have no row in some years; taken as 0")
    for fleet in fleets:
        if blank := (years & fleet.lines.keys() if is_common else years) - fleet.values.keys():
            remark(f"{fleet.place}: no value in {span(blank)}; taken as 0")


def _warn_of_missing_ends(settings: DataSettings, fleets: list[Series], years: Array) -> None:
    what, used = "catch" if settings.catch else "effort", f"{years[0]} to {years[-1]} are used"
    first, last = settings.years or ALL_YEARS
    listed = {year for fleet in fleets for year in fleet.lines if first <= year <= last}
    if settings.years and (first < years[0] or last > years[-1]):
        remark(f"{fleets[0].file}: data.years is wider than the {what}, so {used}")
    elif blank := listed - set(years.tolist()):
        remark(f"{fleets[0].file}: no {what} in {span(blank)}, so {used}")


def _usable_indices(
    settings: DataSettings, indices: list[Series], years: Array, newer: list[NewerValues]
) -> list[Series]:
    """The indices with only their positive values within `years`. Warns of what is left out."""
    if settings.indices is None:
        return []
    kept = []
    first, last = settings.years or ALL_YEARS
    for own in newer:
        if own.cause == "catch":
            warn(f"{settings.indices.file}: {own.explain()}")
    for index in indices:
        values = {year: value for year, value in index.values.items() if first <= year <= last}
        if bad := sorted(year for year, value in values.items() if value <= 0):
            remark(f"{index.where(bad[0])}: zero or negative in {span(bad)}; taken as not observed")
        outside = [year for year in values if not years[0] <= year <= years[-1]]
        if earlier := [year for year in outside if year < years[0]]:
            remark(f"{index.place}: {span(earlier)} left out, as there is no catch then")
        values = {year: value for year, value in values.items() if year not in {*bad, *outside}}
        if values:
            kept.append(replace(index, values=values))
        else:
            remark(f"{index.place}: left out, as it has no values in the years used")
    if not kept:
        raise InputError(
            f"{settings.indices.file}: no index has a value in {years[0]} to {years[-1]}"
        )
    return kept
