"""The `[data]` section: from tables to observations, saying what was done to them on the way."""

import re
from collections.abc import Iterable
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from estimators.weighting import LOESS_LEAST_VALUES, Weighting
from mse import limits
from mse.scenario.assumed_catch import AssumedCatch, run_on, years_to_assume
from mse.scenario.files import Files
from mse.scenario.index_errors import read_errors
from mse.scenario.messages import span
from mse.scenario.newer_values import NewerValues
from mse.tables.cells import fold
from mse.tables.layout import TOTAL_NAMES
from mse.tables.series import Quantity, Series, Table
from operating_models.errors import InputError, warn
from operating_models.observations import Observations
from operating_models.settings import Array, LogSd, Positive, Settings, YearRange, by_name

ERROR_NAME = re.compile(r"(^|[_. ])(se|cv|sd)($|[_. ])")
INDEX_NAME = re.compile(r"cpue|(^|[_. ])(index|effort)($|[_. ])")


def _number_or_table(value: Any) -> str:
    return "<number>" if isinstance(value, int | float) else "<table>"


Errors = Annotated[
    Annotated[LogSd, Tag("<number>")] | Annotated[Table, Tag("<table>")],
    Discriminator(_number_or_table),
]


class Data(Settings):
    """The real history."""

    catch: Table | None = None
    """Dead catch, one series for each fleet."""
    effort: Table | None = None
    """Relative fishing mortality by fleet, in place of `catch`, for a simulated history."""
    indices: Table | None = None
    """Abundance indices."""
    se: Errors | None = None
    """SD of each log index value, or one number for all."""
    cv: Errors | None = None
    """CV of each index value, in place of `se`; converted to a log SD."""
    years: YearRange | None = None
    """First and last year to use."""
    assumed_catch: AssumedCatch | None = None
    """Total catch in weight in the years from the last catch to the newest index value: one number,
    a list with one for each year, or `last` to repeat the last catch. Default: those index values
    are left out."""
    catch_unit: str = "t"
    """Unit of catch in weight, for labels."""
    mean_weight: dict[str, Positive] = Field(default_factory=dict)
    """The fleets that report numbers, each with its mean weight: kg for thousands of fish."""
    weighting: Weighting = Field(default_factory=Weighting)
    """Adjustments to the SEs."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self._require_one("catch", "effort")
        self._require_one("se", "cv", optional=True)
        if self.indices is None and (self.se is not None or self.cv is not None):
            raise ValueError("se and cv need indices")
        if self.effort and self.assumed_catch is not None:
            raise ValueError("assumed_catch goes with catch, not effort")
        catch, indices = self.catch, self.indices
        if catch and indices and (catch.file, catch.sheet) == (indices.file, indices.sheet):
            if not (catch.columns and indices.columns):
                raise ValueError(
                    f"catch and indices are both in {catch.file}, so give each its columns"
                )
            if both := {*map(fold, catch.columns)} & {*map(fold, indices.columns)}:
                raise ValueError(f"column '{min(both)}' cannot be both catch and an index")
        return self


class Reading(NamedTuple):
    """The observations, and the index values that are too new to be among them."""

    observations: Observations
    newer: list[NewerValues]


def read_data(
    settings: Data, files: Files, spellings: Iterable[str] = (), assume_until: int = 0
) -> Reading:
    """The observations; with `effort`, that stands in the place of the catch.

    Headings take the spelling that the scenario uses for them, so that case does not matter.
    An assumed catch runs at least to `assume_until`, so that the cells of a grid end together.
    """
    used = set(spellings)
    spelt = {fold(name): name for name in sorted(used)}

    def names(series: list[Series]) -> tuple[str, ...]:
        return tuple(s.name if s.name in used else spelt.get(fold(s.name), s.name) for s in series)

    fleets, recorded = _fleets(settings, files)
    listed = files.reader(settings.indices).read() if settings.indices else []
    last = settings.years[1] if settings.years else 9999
    assumed = years_to_assume(settings.assumed_catch, int(recorded[-1]), listed, last, assume_until)
    years = np.arange(recorded[0], recorded[-1] + len(assumed) + 1)
    _warn_of_missing_ends(settings, fleets, years)
    newer = [own for index in listed for own in _too_new(index, years, last)]
    indices = _indices(settings, listed, years, newer)
    values = _matrix(indices, years)
    # An index that is in the file but not chosen may still have a weighting of its own.
    others = files.reader(settings.indices).names if settings.indices else []
    unused = {spelt.get(fold(name), name) for name in others} - set(names(indices))
    weighting = settings.weighting.without(unused)
    kind: Quantity = "se" if settings.cv is None else "cv"
    errors = read_errors(settings.indices, getattr(settings, kind), kind, files, indices, years)
    se = weighting.apply(years, names(indices), values, errors)
    _warn_of_idle_weighting(weighting, names(indices), values)
    data = Observations(
        years=years,
        fleets=names(fleets),
        catch=np.nan_to_num(_matrix(fleets, years)),
        mean_weight=by_name(settings.mean_weight, names(fleets), np.nan, "data.mean_weight"),
        index_names=names(indices),
        indices=values,
        se=np.where(np.isfinite(values), se, 0.0),
        assumed_years=assumed,
    )
    return Reading(run_on(data, settings.assumed_catch, settings.catch_unit), newer)


def _too_new(index: Series, years: Array, last: int) -> list[NewerValues]:
    """Its values after the catch, and then those that `data.years` cuts off."""
    values = {year: value for year, value in index.values.items() if year >= years[0] and value > 0}
    within = {year: value for year, value in values.items() if year <= last}
    beyond = {year: value for year, value in values.items() if not years[-1] < year <= last}
    found = (
        NewerValues.after(int(years[-1]), index.name, within, "catch"),
        NewerValues.after(int(years[-1]), index.name, beyond, "data.years"),
    )
    return [own for own in found if own.values]


def _warn_of_idle_weighting(weighting: Weighting, names: tuple[str, ...], values: Array) -> None:
    if not names and weighting != Weighting():
        warn("data.weighting has no effect, as there are no data.indices. Remove it")
    smoothed = by_name(weighting.loess_floor, names, False, "data.weighting.loess_floor")
    for name, wanted, count in zip(names, smoothed, np.isfinite(values).sum(axis=0), strict=True):
        if wanted and count < LOESS_LEAST_VALUES:
            warn(
                f"data.weighting.loess_floor has no effect on '{name}': the smoother needs "
                f"{LOESS_LEAST_VALUES} values, and it has {count}. Use min_mean_se"
            )


def _matrix(series: list[Series], years: Array) -> Array:
    rows = [[each.values.get(year, np.nan) for each in series] for year in years.tolist()]
    return np.array(rows, dtype=float).reshape(len(years), len(series))


def _refuse_strays(table: Table, series: list[Series], *patterns: re.Pattern[str]) -> None:
    for each in () if table.columns else series:
        if any(pattern.search(fold(each.name)) for pattern in patterns):
            raise InputError(
                f"{table.file}, column '{each.name}': this looks like another kind of data. "
                f'Say which to read, with {{ file = "{table.file}", columns = [...] }}'
            )


def _fleets(settings: Data, files: Files) -> tuple[list[Series], Array]:
    table = settings.catch or settings.effort
    assert table is not None
    what, fleets = "catch" if settings.catch else "effort", files.reader(table).read()
    _refuse_strays(table, fleets, ERROR_NAME, *[INDEX_NAME] * (what == "catch"))
    first, last = settings.years or (0, 9999)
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
    fleets = _without_total(fleets, years)
    for fleet in fleets:
        if blank := known - fleet.values.keys():
            warn(f"{table.file}, column '{fleet.name}': no value in {span(blank)}; taken as 0")
    if not np.nansum(_matrix(fleets, years)) > 0:
        raise InputError(f"{table.file}: the {what} is zero in every year")
    return fleets, years


def _warn_of_missing_ends(settings: Data, fleets: list[Series], years: Array) -> None:
    what, used = "catch" if settings.catch else "effort", f"{years[0]} to {years[-1]} are used"
    first, last = settings.years or (0, 9999)
    listed = {year for fleet in fleets for year in fleet.lines if first <= year <= last}
    if settings.years and (first < years[0] or last > years[-1]):
        warn(f"{fleets[0].file}: data.years is wider than the {what}, so {used}")
    elif blank := listed - set(years.tolist()):
        warn(f"{fleets[0].file}: no {what} in {span(blank)}, so {used}")


def _without_total(fleets: list[Series], years: Array) -> list[Series]:
    values = np.nan_to_num(_matrix(fleets, years))
    for position, fleet in enumerate(fleets if len(fleets) > 1 else []):
        own, rest = values[:, position], np.delete(values, position, axis=1)
        named = bool(
            TOTAL_NAMES & {fold(fleet.name), *re.split(r"[^a-z]+", fold(fleet.name))} - {"all"}
        )
        matches = np.abs(own - rest.sum(axis=1)) <= (0.01 if named else 0.001) * own.max()
        # A column of any name is a total if it is the sum of several series that vary.
        if matches.all() and (named or (np.ptp(rest, axis=0) > 0).sum() > 1):
            warn(
                f"{fleet.file}, column '{fleet.name}': left out, since it is the sum of the others"
            )
            return [other for other in fleets if other is not fleet]
        if fold(fleet.name) in TOTAL_NAMES:
            raise InputError(
                f"{fleet.file}, column '{fleet.name}': this looks like a total, but in "
                f"{years[~matches][0] if not matches.all() else years[0]} it is not the sum of the "
                "others. Choose it or its parts, with columns = [...]"
            )
    return fleets


def _indices(
    settings: Data, indices: list[Series], years: Array, newer: list[NewerValues]
) -> list[Series]:
    if settings.indices is None:
        return []
    kept = []
    _refuse_strays(settings.indices, indices, ERROR_NAME)
    first, last = settings.years or (0, 9999)
    for own in newer:
        if own.cause == "catch":
            warn(f"{settings.indices.file}: {own.explain()}")
    for index in indices:
        values = {year: value for year, value in index.values.items() if first <= year <= last}
        if bad := sorted(year for year, value in values.items() if value <= 0):
            warn(f"{index.where(bad[0])}: zero or negative in {span(bad)}; taken as not observed")
        outside = [year for year in values if not years[0] <= year <= years[-1]]
        if earlier := [year for year in outside if year < years[0]]:
            warn(
                f"{index.file}, column '{index.name}': {span(earlier)} left out, "
                "as there is no catch then"
            )
        values = {year: value for year, value in values.items() if year not in {*bad, *outside}}
        if values:
            kept.append(Series(index.file, index.name, values, index.lines))
        else:
            warn(
                f"{index.file}, column '{index.name}': left out, "
                "as it has no values in the years used"
            )
    if not kept:
        raise InputError(
            f"{settings.indices.file}: no index has a value in {years[0]} to {years[-1]}"
        )
    return kept
