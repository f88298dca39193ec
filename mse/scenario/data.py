"""The `[data]` section: from tables to observations, saying what was done to them on the way."""

import re
from collections.abc import Iterable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from estimators.weighting import Weighting, cv_to_sd
from mse import limits
from mse.scenario.files import Files
from mse.tables.cells import fold
from mse.tables.layout import TOTAL_NAMES
from mse.tables.series import Quantity, Series, Table
from operating_models.errors import InputError, warn
from operating_models.observations import Observations
from operating_models.settings import Array, LogSd, Positive, Settings, YearRange, by_name

MOST_SE = 5.0
SUSPECT_SE = 1.5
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
        catch, indices = self.catch, self.indices
        if catch and indices and (catch.file, catch.sheet) == (indices.file, indices.sheet):
            if not (catch.columns and indices.columns):
                raise ValueError(
                    f"catch and indices are both in {catch.file}, so give each its columns"
                )
            if both := {*map(fold, catch.columns)} & {*map(fold, indices.columns)}:
                raise ValueError(f"column '{min(both)}' cannot be both catch and an index")
        return self


def read_data(settings: Data, files: Files, spellings: Iterable[str] = ()) -> Observations:
    """The observations; with `effort`, that stands in the place of the catch.

    Headings take the spelling that the scenario uses for them, so that case does not matter.
    """
    used = set(spellings)
    spelt = {fold(name): name for name in sorted(used)}

    def names(series: list[Series]) -> tuple[str, ...]:
        return tuple(s.name if s.name in used else spelt.get(fold(s.name), s.name) for s in series)

    fleets, years = _fleets(settings, files)
    indices = _indices(settings, files, years)
    values = _matrix(indices, years)
    # An index that is in the file but not chosen may still have a weighting of its own.
    others = files.reader(settings.indices).names if settings.indices else []
    unused = {spelt.get(fold(name), name) for name in others} - set(names(indices))
    weighting = settings.weighting.without(unused)
    se = weighting.apply(years, names(indices), values, _errors(settings, files, indices, years))
    return Observations(
        years=years,
        fleets=names(fleets),
        catch=np.nan_to_num(_matrix(fleets, years)),
        mean_weight=by_name(settings.mean_weight, names(fleets), np.nan, "data.mean_weight"),
        index_names=names(indices),
        indices=values,
        se=np.where(np.isfinite(values), se, 0.0),
    )


def _matrix(series: list[Series], years: Array) -> Array:
    rows = [[each.values.get(year, np.nan) for each in series] for year in years.tolist()]
    return np.array(rows, dtype=float).reshape(len(years), len(series))


def _span(years: Iterable[int]) -> str:
    listed = sorted(years)
    return (
        ", ".join(map(str, listed))
        if len(listed) < 5
        else f"{len(listed)} years, {listed[0]} to {listed[-1]}"
    )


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
            f"{table.file}{line}: there is no {what} for {_span(gaps)}. Give every year a value; "
            "write 0 if there was none"
        )
    if settings.years and (first < years[0] or last > years[-1]):
        warn(
            f"{table.file}: data.years is wider than the {what}, "
            f"so {years[0]} to {years[-1]} are used"
        )
    elif (
        blank := {year for fleet in fleets for year in fleet.lines if first <= year <= last} - known
    ):
        warn(f"{table.file}: no {what} in {_span(blank)}, so {years[0]} to {years[-1]} are used")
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
            warn(f"{table.file}, column '{fleet.name}': no value in {_span(blank)}; taken as 0")
    if not np.nansum(_matrix(fleets, years)) > 0:
        raise InputError(f"{table.file}: the {what} is zero in every year")
    return fleets, years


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


def _indices(settings: Data, files: Files, years: Array) -> list[Series]:
    if settings.indices is None:
        return []
    indices, kept = files.reader(settings.indices).read(), []
    _refuse_strays(settings.indices, indices, ERROR_NAME)
    first, last = settings.years or (0, 9999)
    for index in indices:
        values = {year: value for year, value in index.values.items() if first <= year <= last}
        if bad := sorted(year for year, value in values.items() if value <= 0):
            warn(f"{index.where(bad[0])}: zero or negative in {_span(bad)}; taken as not observed")
        if outside := [year for year in values if not years[0] <= year <= years[-1]]:
            warn(
                f"{index.file}, column '{index.name}': {_span(outside)} left out, "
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


def _errors(settings: Data, files: Files, indices: list[Series], years: Array) -> Array:
    kind: Quantity = "se" if settings.cv is None else "cv"
    source = settings.se if settings.cv is None else settings.cv
    if source is None and settings.indices and (own := files.reader(settings.indices).own_errors):
        kind, source = own, settings.indices
    if not isinstance(source, Table):
        errors = np.full((len(years), len(indices)), source or 0.0)
    else:
        assert settings.indices is not None
        paired = _pair(settings.indices, source, files, indices, kind)
        errors = np.transpose(
            [_fill(*pair, years, kind) for pair in zip(indices, paired, strict=True)]
        )
    return cv_to_sd(errors) if kind == "cv" else errors


def _pair(
    index_table: Table, table: Table, files: Files, indices: list[Series], kind: Quantity
) -> list[Series]:
    """Each index's errors: by name, or else by position where that is safe."""
    errors = files.reader(table).read(kind)
    same_sheet = (table.file, table.sheet) == (index_table.file, index_table.sheet)
    by_own_name = {fold(each.name): each for each in errors}
    if all(fold(index.name) in by_own_name for index in indices):
        if same_sheet and not files.reader(table).own_errors:
            raise InputError(f"data.{kind} points at the index values themselves; give its columns")
        return [by_own_name[fold(index.name)] for index in indices]
    listed = bool(table.columns and index_table.columns)
    candidates = files.reader(
        index_table if listed else index_table.model_copy(update={"columns": None})
    ).read()
    names = [fold(each.name) for each in candidates]
    crossed = any(
        fold(e.name) in names and fold(e.name) != n for e, n in zip(errors, names, strict=False)
    )
    if len(errors) == len(candidates) and not crossed:
        paired = [errors[names.index(fold(index.name))] for index in indices]
        same_years = all(
            {year for year, value in index.values.items() if value > 0} == own.values.keys()
            for index, own in zip(candidates, errors, strict=True)
        )
        if listed or same_years:
            if not listed:
                pairs = ", ".join(
                    f"{e.name} with {i.name}" for i, e in zip(indices, paired, strict=True)
                )
                warn(
                    f"{table.file}: headings differ from the indices', so paired by position: "
                    f"{pairs}"
                )
            return paired
    lacking = next(index.name for index in indices if fold(index.name) not in by_own_name)
    raise InputError(
        f"{table.file}: there is no column for index '{lacking}', and the columns do not line up "
        "with the indices'. Rename it, or list columns in matching order in data.indices and "
        f"data.{kind}"
    )


def _fill(index: Series, errors: Series, years: Array, kind: Quantity) -> list[float]:
    given = {year: errors.values[year] for year in index.values if year in errors.values}
    for year, value in given.items():
        if not 0 <= value <= MOST_SE:
            raise InputError(
                f"{errors.where(year)}: {value:g} is not a plausible {kind}. It must lie between 0 "
                f"and {MOST_SE:g}, on the log scale and not as a percentage"
            )
    if not given:
        raise InputError(
            f"{errors.file}, column '{errors.name}': no {kind} in any year of the index"
        )
    mean = float(np.mean(list(given.values())))
    if mean > SUSPECT_SE:
        warn(
            f"{errors.file}, column '{errors.name}': "
            f"a mean {kind} of {mean:.2g} was used as it is. Is it on the log scale?"
        )
    if lacking := index.values.keys() - given.keys():
        warn(
            f"{errors.file}, column '{errors.name}': no {kind} in {_span(lacking)}; its mean, "
            f"{mean:.3g}, was used"
        )
    return [given.get(year, mean) for year in years.tolist()]
