"""Performance statistics, objectives and comparisons of procedures."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse.results.definitions import Objective, Statistic, period_years
from mse.results.kobe import as_outcomes, fishing_ratio, model_weights, quadrant
from mse.results.monte_carlo import Design, Measured
from mse.results.storage import settings_of
from operating_models.errors import InputError, suggest
from operating_models.settings import Array

Period = tuple[int, int]
HEADLINE = ("pgk", "limit_risk", "landings")


def design_of(results: xr.Dataset) -> Design:
    """The weights of the operating models, and whether they are a sample of the grid."""
    return Design(model_weights(results), bool(results.attrs.get("sampled_grid", 0)))


def annual_values(results: xr.Dataset, variable: str) -> Array:
    """A stored or derived variable (om, procedure, replicate, year); NaN where it has no meaning."""
    if variable == "green":
        return 1.0 * (quadrant(results.sb_sbmsy.values, fishing_ratio(results).values) == 0)
    if variable == "fishing_ratio":
        return fishing_ratio(results).values
    ratios = {"sb_sb0": ("sb", "sb0"), "sb_dynamic_sb0": ("sb", "dynamic_sb0"), "catch_msy": ("catch", "msy")}
    if variable in ratios:
        return (results[ratios[variable][0]] / results[ratios[variable][1]]).values
    if variable not in ("tac_change", "failed"):
        return results[variable].values
    tac, years = results.tac.values, results.year.values
    values = np.full(tac.shape, np.nan)
    for position, starts in enumerate(results.cycle_year.values):
        cycles = np.flatnonzero(np.isin(starts, years))
        rows = np.searchsorted(years, starts[cycles])
        if variable == "failed":
            values[:, position][..., rows] = results.fallback.values[:, position][..., cycles]
        else:
            rows = rows[rows > 0]
            new, old = tac[:, position][..., rows], tac[:, position][..., rows - 1]
            # Reopening a closed fishery counts as 100%, as closing it does.
            values[:, position][..., rows] = np.abs(new - old) / np.where(old > 0, old, np.where(new > 0, new, 1.0))
    return values


def _scored(results: xr.Dataset, statistic: Statistic) -> Array:
    values = annual_values(results, statistic.variable)
    tests = {"below": np.less, "at_most": np.less_equal, "at_least": np.greater_equal, "above": np.greater}
    for key, test in tests.items():
        if (level := getattr(statistic, key)) is not None:
            if statistic.variable == "tac":  # Effort control has no TAC to limit it.
                values = np.nan_to_num(values, nan=np.inf)
            return np.where(np.isnan(values), np.nan, test(values, level))
    return values


def _over_years(values: Array, how: str) -> Array:
    present = np.isfinite(values)
    count = np.where(present.any(axis=-1), present.sum(axis=-1), np.nan)
    if how in ("mean", "sum"):
        return np.nansum(values, axis=-1) / (count if how == "mean" else count / count)
    if how == "wait":
        return (np.cumsum(values > 0, axis=-1) == 0).sum(axis=-1) * count / count
    if how == "last":
        return values[..., -1]
    return (np.fmax if how == "max" else np.fmin).reduce(values, axis=-1)


def _summarise(values: Array, statistic: Statistic, design: Design) -> Measured:
    """One procedure's values (om, replicate, year) as a single number."""
    if statistic.over_years == "worst-year":
        years = [design.mean(values[..., year]) for year in range(values.shape[-1])]
        known = [each for each in years if np.isfinite(each.value)] or years
        return (min if statistic.better == "higher" else max)(known, key=lambda each: each.value)
    reduced = _over_years(values, statistic.over_years)
    return design.mean(reduced) if statistic.over_replicates == "mean" else design.median(reduced)


def measure(results: xr.Dataset, statistic: Statistic, *periods: Period) -> Iterator[tuple[Period, str, Measured]]:
    """A statistic for each period and procedure."""
    values, design, years = _scored(results, statistic), design_of(results), results.year.values
    for period, (position, name) in itertools.product(periods, enumerate(results.procedure.values)):
        within = slice(*np.searchsorted(years, [period[0], period[1] + 1]))
        yield period, str(name), _summarise(values[:, position, :, within], statistic, design)


def whole_period(results: xr.Dataset, span: list[int] | None = None) -> Period:
    """All the projection's years, or a span of them as calendar years."""
    return period_years(span, int(results.year[0]), int(results.year[-1]))


def periods(results: xr.Dataset) -> list[Period]:
    """All years, and then each decade."""
    first, last = whole_period(results)
    decades = [(start, min(start + 9, last)) for start in range(first, last + 1, 10)]
    return list(dict.fromkeys([(first, last), *decades]))


def period_label(period: Period) -> str:
    """Such as 2017-2026."""
    return f"{period[0]}-{period[1]}"


def statistics_of(results: xr.Dataset, extra: Mapping[str, Any] | None = None) -> dict[str, Statistic]:
    """The scenario's statistics, and any more."""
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


def performance(results: xr.Dataset, statistics: Mapping[str, Statistic] | None = None) -> pd.DataFrame:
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
        Columns `procedure`, `period`, `statistic`, `value` and `se`, the Monte Carlo standard error.

    Examples
    --------
    >>> import mse
    >>> results = mse.run("swp-blue", procedures="ban", replicates=1)
    >>> table = performance(results, {"final": mse.Statistic(variable="sb_sb0", over_years="last")})
    >>> table.query("statistic == 'landings'").value.tolist()
    [0.0, 0.0, 0.0, 0.0]
    """
    design = design_of(as_outcomes(results))
    rows = [
        (procedure, period_label(period), name, found.value, design.error(found.influence))
        for name, statistic in statistics_of(results, statistics).items()
        for period, procedure, found in measure(results, statistic, *periods(results))
    ]
    return pd.DataFrame(rows, columns=["procedure", "period", "statistic", "value", "se"])


def objectives_of(results: xr.Dataset) -> dict[str, Objective]:
    """The scenario's objectives."""
    return settings_of(results).objectives


def criteria(results: xr.Dataset) -> list[tuple[str, Period]]:
    """What procedures are compared on: the objectives, and the headline statistics they leave out."""
    chosen = [(own.statistic, whole_period(results, own.years)) for own in objectives_of(results).values()]
    named = {name for name, _ in chosen}
    return list(dict.fromkeys([*chosen, *((name, whole_period(results)) for name in HEADLINE if name not in named)]))


def differences(results: xr.Dataset) -> pd.DataFrame:
    """Paired differences between procedures, on the objectives and the headline statistics.

    Parameters
    ----------
    results : xarray.Dataset
        From `run`.

    Returns
    -------
    pandas.DataFrame
        Columns `procedure`, `baseline`, `period`, `statistic`, `difference` and `se`. Procedures
        meet the same replicates, so `se` is usually far below that of either value.

    Examples
    --------
    >>> import mse
    >>> results = mse.run("swp-blue", procedures=["ban", "no-fishing"], replicates=1)
    >>> bool((differences(results).query("statistic == 'pgk'").difference >= 0).all())
    True
    """
    design, rows = design_of(as_outcomes(results)), []
    for name, period in criteria(results):
        found = {own: value for _, own, value in measure(results, named_statistic(results, name), period)}
        for (baseline, b), (procedure, a) in itertools.combinations(found.items(), 2):
            error = design.error(a.influence - b.influence)
            rows.append((procedure, baseline, period_label(period), name, a.value - b.value, error))
    return pd.DataFrame(rows, columns=["procedure", "baseline", "period", "statistic", "difference", "se"])


def dominators(scores: Array) -> list[int | None]:
    """For each row of scores (higher is better), another that is nowhere worse and somewhere better."""
    beats = (scores[:, None] >= scores).all(axis=2) & (scores[:, None] > scores).any(axis=2)
    frontier = ~beats.any(axis=0)
    return [None if frontier[n] else int((beats[:, n] & frontier).argmax()) for n in range(len(scores))]


def scorecard(results: xr.Dataset) -> pd.DataFrame:
    """Which procedures meet the objectives, and which are dominated.

    Parameters
    ----------
    results : xarray.Dataset
        From `run`.

    Returns
    -------
    pandas.DataFrame
        A row for each procedure. Each objective has a value, an `_se` and a `_met` column. Then
        come `meets_all`, median `landings`, and `dominated_by`: a procedure that is no worse on any
        objective, PGK, limit risk or landings, and better on one.

    Examples
    --------
    >>> import mse
    >>> scorecard(mse.run("swp-blue", procedures="no-fishing", replicates=1)).meets_all.tolist()
    [True]
    """
    design, names = design_of(as_outcomes(results)), [str(name) for name in results.procedure.values]

    def measured(name: str, period: Period) -> list[Measured]:
        return [found for _, _, found in measure(results, named_statistic(results, name), period)]

    table, passes = pd.DataFrame({"procedure": names}), np.ones(len(names), dtype=bool)
    for name, objective in objectives_of(results).items():
        found = measured(objective.statistic, whole_period(results, objective.years))
        table[f"{name}_value"] = [each.value for each in found]
        table[f"{name}_se"] = [design.error(each.influence) for each in found]
        table[f"{name}_met"] = [objective.is_met(each.value) for each in found]
        passes &= table[f"{name}_met"].to_numpy()
    scores = [
        [each.value * (1 if named_statistic(results, name).better == "higher" else -1) for each in measured(name, period)]
        for name, period in criteria(results)
    ]
    beaten = dominators(np.nan_to_num(np.transpose(scores).round(9), nan=-np.inf))
    return table.assign(
        meets_all=passes,
        landings=[each.value for each in measured("landings", whole_period(results))],
        dominated_by=["" if winner is None else names[winner] for winner in beaten],
    )


def by_axis(results: xr.Dataset) -> pd.DataFrame:
    """The objectives and headline statistics at each level of each axis, and in robustness tests.

    Parameters
    ----------
    results : xarray.Dataset
        From `run`.

    Returns
    -------
    pandas.DataFrame
        Columns `axis`, `level`, `procedure`, `period`, `statistic`, `value` and `se`.

    Examples
    --------
    >>> import mse
    >>> table = by_axis(mse.run("swp-blue", procedures="ban", replicates=1))
    >>> "mortality" in set(table.axis)
    True
    """
    results, rows = as_outcomes(results), []
    robust, levels = results.robustness.values, results.level.values
    groups = [
        (str(axis), str(level), np.flatnonzero((levels[:, n] == level) & ~robust))
        for n, axis in enumerate(results.axis.values)
        for level in dict.fromkeys(levels[~robust, n])
    ] + [("robustness", str(results.om.values[n]), np.array([n])) for n in np.flatnonzero(robust)]
    for name, period in criteria(results):
        statistic = named_statistic(results, name)
        within = (results.year.values >= period[0]) & (results.year.values <= period[1])
        values = _scored(results, statistic)[..., within]
        for axis, level, members in groups:
            design = design_of(results[["weight"]].isel(om=members))
            for position, procedure in enumerate(results.procedure.values):
                found = _summarise(values[members, position], statistic, design)
                rows.append((axis, level, procedure, period_label(period), name, found.value, design.error(found.influence)))
    return pd.DataFrame(rows, columns=["axis", "level", "procedure", "period", "statistic", "value", "se"])
