"""Performance statistics of a closed-loop run."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mse.results.kobe import GREEN, as_outcomes, fishing_ratio, model_weights, quadrant
from mse.results.monte_carlo import Design, Measured
from mse.results.stored_settings import settings_of
from mse.scenario.statistics import Period, Statistic, first_release_statistics, period_years
from operating_models.common.errors import InputError, suggest
from operating_models.common.settings import Array


class Figures(NamedTuple):
    """A statistic as tables give it: with its Monte Carlo error and a 95% interval."""

    value: float
    se: float
    lower: float
    upper: float


FIGURES = list(Figures._fields)


class Measurement(NamedTuple):
    """A statistic for one procedure in one period."""

    period: Period
    procedure: str
    measured: Measured


def design_of(results: xr.Dataset) -> Design:
    """How the operating models and their replicates were drawn."""
    pool_sizes = np.nan_to_num(results.coords.get("conditioning_ess", np.nan), nan=np.inf)
    return Design(model_weights(results), bool(results.attrs.get("sampled_grid", 0)), pool_sizes)


def annual_values(results: xr.Dataset, variable: str) -> Array:
    """A stored or derived variable (om, procedure, replicate, year); NaN where it is undefined."""
    if variable == "green":
        return 1.0 * (quadrant(results.sb_sbmsy.values, fishing_ratio(results).values) == GREEN)
    if variable == "fishing_ratio":
        return fishing_ratio(results).values
    ratios = {
        "sb_sb0": ("sb", "sb0"),
        "sb_dynamic_sb0": ("sb", "dynamic_sb0"),
        "catch_msy": ("catch", "msy"),
    }
    if variable in ratios:
        numerator, denominator = ratios[variable]
        return (results[numerator] / results[denominator]).values
    if variable not in ("tac_step", "tac_change", "failed"):
        if variable not in results:
            raise InputError(f"an older release did not store '{variable}'. Run the scenario again")
        return results[variable].values
    return _in_cycle_years(results, variable)


def _in_cycle_years(results: xr.Dataset, variable: str) -> Array:
    """A variable that has a value only in the first year of each cycle, and is otherwise NaN."""
    years, values = results.year.values, np.full(results.tac.shape, np.nan)
    changes = None if variable == "failed" else _tac_changes(results, variable == "tac_step")
    for position, starts in enumerate(results.cycle_year.values):
        cycles = np.flatnonzero(np.isin(starts, years))
        rows = np.searchsorted(years, starts[cycles])
        values[:, position][..., rows] = (
            results.fallback.values[:, position][..., cycles]
            if changes is None
            else changes[:, position][..., rows]
        )
    return values


def is_first_release(results: xr.Dataset) -> bool:
    """Whether these results are from release 1.0.0, which did not store the initial TAC."""
    return "initial_tac" not in results


def _tac_changes(results: xr.Dataset, with_first: bool) -> Array:
    """The relative change from the year before; NaN where either year has no TAC."""
    new = results.tac.values
    old = np.roll(new, 1, axis=-1)
    old[..., 0] = np.nan
    if with_first and is_first_release(results):
        raise InputError(
            "tac_step needs the TAC before the first cycle, which release 1.0.0 did not store. "
            "Run the scenario again, or use tac_change, which leaves out the first change"
        )
    if with_first and results.year[0] == results.cycle_year.min():  # Not so if years were selected.
        old[..., 0] = results.initial_tac.values
    # Reopening a closed fishery counts as 100%, as closing it does.
    return np.asarray(np.abs(new - old) / np.where(old > 0, old, np.where(new > 0, new, 1.0)))


def values_by_period(
    results: xr.Dataset, statistic: Statistic, *periods: Period
) -> Iterator[Array]:
    """A statistic's values (om, procedure, replicate, year) in each period, before summarising.

    Replicates that its `among` leaves out are NaN.
    """
    values = statistic.thresholded(annual_values(results, statistic.variable))
    for start, end in periods:
        within = slice(*np.searchsorted(results.year.values, [start, end + 1]))
        if statistic.among:
            is_counted = results.sb_sbmsy.values[..., within][..., :1] < 1
            yield np.where(is_counted, values[..., within], np.nan)
        else:
            yield values[..., within]


def _over_years(values: Array, how: str) -> Array:
    """Reduce the last axis, of years, as `Statistic.over_years` says."""
    present = np.isfinite(values)
    count = np.where(present.any(axis=-1), present.sum(axis=-1), np.nan)
    # `count / count` is 1, or NaN where no year has a value.
    if how in ("mean", "sum"):
        return np.nansum(values, axis=-1) / (count if how == "mean" else count / count)
    if how == "wait":
        return (np.cumsum(values > 0, axis=-1) == 0).sum(axis=-1) * count / count
    if how in ("first", "last"):
        return values[..., 0 if how == "first" else -1]
    return (np.fmax if how == "max" else np.fmin).reduce(values, axis=-1)


def summarise(values: Array, statistic: Statistic, design: Design) -> Measured:
    """One procedure's values (om, replicate, year) as a single number."""
    if statistic.over_years == "worst-year":
        means = np.array([design.mean(own).value for own in np.moveaxis(values, -1, 0)])
        merits = np.nan_to_num(means if statistic.better == "higher" else -means, nan=np.inf)
        reduced = values[..., merits.argmin()]
    else:
        reduced = _over_years(values, statistic.over_years)
    if statistic.over_replicates == "median":
        return design.median(reduced)
    found = design.mean(reduced)
    if statistic.is_share:
        return found._replace(unseen_bound=design.unseen_bound(np.isfinite(reduced)))
    return found


def figures(found: Measured, design: Design) -> Figures:
    """A value with its error and interval."""
    return Figures(found.value, design.error(found.influence), *design.interval(found))


def measure(results: xr.Dataset, statistic: Statistic, *periods: Period) -> Iterator[Measurement]:
    """A statistic for each period and procedure."""
    design = design_of(results)
    for period, values in zip(periods, values_by_period(results, statistic, *periods), strict=True):
        for position, name in enumerate(results.procedure.values):
            yield Measurement(period, str(name), summarise(values[:, position], statistic, design))


def measure_procedures(results: xr.Dataset, statistic: Statistic, period: Period) -> list[Measured]:
    """A statistic for each procedure, in one period."""
    return [own.measured for own in measure(results, statistic, period)]


def whole_period(results: xr.Dataset, span: list[int] | None = None) -> Period:
    """All the projection's years, or a span of them as calendar years."""
    return period_years(span, int(results.year[0]), int(results.year[-1]))


def periods(results: xr.Dataset) -> list[Period]:
    """All years, and then each decade."""
    whole = whole_period(results)
    starts = range(whole.first, whole.last + 1, 10)
    decades = [Period(start, min(start + 9, whole.last)) for start in starts]
    return list(dict.fromkeys([whole, *decades]))


def period_label(period: Period) -> str:
    """Such as 2017-2026."""
    return f"{period.first}-{period.last}"


def statistics_of(
    results: xr.Dataset, extra: Mapping[str, Any] | None = None
) -> dict[str, Statistic]:
    """The built-in statistics and the scenario's, with any `extra` ones."""
    if results.attrs.get("command") != "run":
        raise InputError("performance statistics need the results of run")
    own = {name: Statistic.model_validate(value) for name, value in (extra or {}).items()}
    return settings_of(results).all_statistics | own


def named_statistic(results: xr.Dataset, name: str) -> Statistic:
    """One of the scenario's statistics."""
    known = statistics_of(results)
    if name not in known:
        raise InputError(f"there is no statistic '{name}'. {suggest(name, known)}")
    return known[name]


def performance(
    results: xr.Dataset, statistics: Mapping[str, Statistic] | None = None
) -> pd.DataFrame:
    """Every statistic for every procedure, over all years and by decade.

    Parameters
    ----------
    results : xarray.Dataset
        From `run`, or a selection of its operating models or procedures.
    statistics : dict of Statistic, optional
        More statistics, by name.

    Returns
    -------
    pandas.DataFrame
        Columns `procedure`, `period`, `statistic`, `value`, `se` (its Monte Carlo error), and
        `lower` and `upper`, a 95% interval that bounds even a share of 0 or 1. Results stored by
        release 1.0.0 give that release's statistics and columns.

    Examples
    --------
    >>> import mse
    >>> results = mse.run("swp-blue", procedures="ban", replicates=1)
    >>> table = performance(results, {"final": mse.Statistic(variable="sb_sb0", over_years="last")})
    >>> table.query("statistic == 'landings'").value.tolist()
    [0.0, 0.0, 0.0, 0.0]
    """
    known = statistics_of(as_outcomes(results), statistics)
    if not is_first_release(results):
        return statistics_table(results, known, *periods(results))
    settings = settings_of(results)
    names = [*first_release_statistics(settings.simulation.limit), *settings.statistics]
    known = {name: known[name] for name in [*names, *(statistics or {})]}
    return statistics_table(results, known, *periods(results)).drop(columns=["lower", "upper"])


def statistics_table(
    results: xr.Dataset, statistics: Mapping[str, Statistic], *periods: Period
) -> pd.DataFrame:
    """The rows of `performance` for just these statistics and periods."""
    design = design_of(results)
    rows = [
        (procedure, period_label(period), name, *figures(found, design))
        for name, statistic in statistics.items()
        for period, procedure, found in measure(results, statistic, *periods)
    ]
    return pd.DataFrame(rows, columns=["procedure", "period", "statistic", *FIGURES])


def statistic_label(results: xr.Dataset, name: str) -> str:
    """A statistic's name for readers, with its unit."""
    statistic = named_statistic(results, name)
    is_share = any(
        getattr(statistic, key) is not None for key in ("below", "at_most", "at_least", "above")
    )
    unit = (
        "1"
        if is_share or statistic.variable not in results
        else results[statistic.variable].attrs["units"]
    )
    return (statistic.label or name) + ("" if unit == "1" else f" ({unit})")
