"""Comparing procedures: objectives, dominance, paired differences and results by axis."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr

from mse.results.kobe import as_outcomes
from mse.results.performance.horizon import at_horizon
from mse.results.performance.ranking import (
    Criterion,
    beats,
    candidates,
    differences_in,
    dominators,
    leaders,
)
from mse.results.performance.standing import untested, yardsticks
from mse.results.performance.statistics import (
    FIGURES,
    design_of,
    figures,
    measure_procedures,
    named_statistic,
    period_label,
    statistics_of,
    statistics_table,
    summarise,
    values_by_period,
    whole_period,
)
from mse.results.stored_settings import settings_of
from mse.scenario.statistics import Objective, Period, Statistic

HEADLINE = ("pgk", "limit_risk", "landings")


def objectives_of(results: xr.Dataset) -> dict[str, Objective]:
    """The scenario's objectives."""
    statistics_of(results)  # Refuses the results of any other command.
    return settings_of(results).objectives


def criteria(results: xr.Dataset) -> list[Criterion]:
    """What procedures are compared on: the objectives, and any headline statistic they omit."""
    chosen = [
        Criterion(own.statistic, whole_period(results, own.years))
        for own in objectives_of(results).values()
    ]
    named = {own.statistic for own in chosen}
    chosen += [Criterion(name, whole_period(results)) for name in HEADLINE if name not in named]
    return list(dict.fromkeys(chosen))


def differences(results: xr.Dataset) -> pd.DataFrame:
    """Paired differences between procedures, on the objectives and the headline statistics.

    Parameters
    ----------
    results : xarray.Dataset
        From `run`.

    Returns
    -------
    pandas.DataFrame
        Columns `procedure`, `baseline`, `period`, `statistic`, `difference`, `se`, and `lower`
        and `upper`, a 95% interval. Procedures meet the same replicates, so `se` is usually far
        below that of either value.

    Examples
    --------
    >>> import mse
    >>> results = mse.run("swp-blue", procedures=["ban", "no-fishing"], replicates=1)
    >>> bool((differences(results).query("statistic == 'pgk'").difference >= 0).all())
    True
    """
    results = as_outcomes(results)
    design, rows = design_of(results), []
    names, critical = results.procedure.values, design.critical_value(results.sizes["replicate"])
    for name, period in criteria(results):
        found = measure_procedures(results, named_statistic(results, name), period)
        gaps = design.paired_differences(found)
        for b, a in itertools.combinations(range(len(names)), 2):
            gap, error = gaps.difference[a, b], gaps.error[a, b]
            lower, upper = gap - critical * error, gap + critical * error
            unseen = max(found[a].unseen_bound, found[b].unseen_bound)
            if unseen > 0 and not error > 1e-9:  # Every replicate gave the same difference.
                lower, upper = gap - unseen * (1 + gap), gap + unseen * (1 - gap)
            labels = str(names[a]), str(names[b]), period_label(period), name
            rows.append((*labels, gap, error, lower, upper))
    columns = ["procedure", "baseline", "period", "statistic", "difference", "se", "lower", "upper"]
    return pd.DataFrame(rows, columns=columns)


def _verdicts(results: xr.Dataset, objective: Objective) -> pd.DataFrame:
    """Each procedure's figures, whether it `met` an objective, and if it is too `close` to call."""
    statistic = named_statistic(results, objective.statistic)
    table = statistics_table(results, {"": statistic}, whole_period(results, objective.years))
    met, lower, upper = (table[own].map(objective.is_met) for own in ("value", "lower", "upper"))
    close = table.value.notna() & ((lower != upper) | table.lower.isna())
    if statistic.among:  # If no replicate starts overfished, a rebuilding objective is met.
        start = Statistic(variable="sb_sbmsy", below=1, over_years="first")
        shares = statistics_table(results, {"": start}, whole_period(results, objective.years))
        met |= shares.value == 0
    tested = ~untested(results)
    return table[FIGURES].assign(met=met & tested, close=close & tested)


def scorecard(results: xr.Dataset) -> pd.DataFrame:
    """Which procedures meet the objectives, and which are dominated.

    Parameters
    ----------
    results : xarray.Dataset
        From `run`.

    Returns
    -------
    pandas.DataFrame
        A row for each procedure. Each objective has a `_value`, an `_se` and a `_met` column,
        `_lower` and `_upper` for a 95% interval, and `_close`, if that holds its level.

        - `meets_all`, `yardstick` (no manager could apply it), and median `landings`.
        - `dominated_by`: a procedure that is better beyond paired Monte Carlo error on an
          objective, PGK, limit risk or landings, and worse on none. Yardsticks are compared only
          with each other.
        - `lands_most`: of the candidates that meet all, it lands the most or ties for that.
        - `untested`: it fell back too often for a verdict, so it meets nothing and is compared
          with none. `fell_back` is the share of its cycles.
        - `final_sb_sbmsy`, the last year's median; `final_change` in mean SB over the last five
          years, and `final_change_error`; `declining`, if that is a real fall of 0.5% or more.

    Examples
    --------
    >>> import mse
    >>> scorecard(mse.run("swp-blue", procedures="no-fishing", replicates=1)).meets_all.tolist()
    [True]
    """
    results = as_outcomes(results)
    names, period = [str(name) for name in results.procedure.values], whole_period(results)
    verdicts = {name: _verdicts(results, own) for name, own in objectives_of(results).items()}

    def values(statistic: Statistic) -> list[float]:
        return [found.value for found in measure_procedures(results, statistic, period)]

    tested, yardstick = ~untested(results), yardsticks(results)
    wins = beats(results, criteria(results)) & (yardstick[:, None] == yardstick)
    wins &= tested[:, None] & tested
    passes = tested.copy()
    for own in verdicts.values():
        met = own.met.to_numpy()
        passes &= met
        wins &= met[:, None] >= met  # One that fails an objective never beats one that meets it.
    landings = np.array(values(named_statistic(results, "landings")))
    most = leaders(
        landings, differences_in(results, "landings", period), passes & candidates(results)
    )
    return pd.DataFrame(
        {
            "procedure": names,
            **{f"{name}_{part}": own[part] for name, own in verdicts.items() for part in own},
            "lands_most": np.isin(range(len(names)), most),
            "untested": ~tested,
            "fell_back": values(Statistic(variable="failed")),
            **at_horizon(results).to_dict("series"),
            "meets_all": passes,
            "yardstick": yardstick,
            "landings": landings,
            "dominated_by": ["" if n is None else names[n] for n in dominators(wins)],
        }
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
        Columns `axis`, `level`, `procedure`, `period`, `statistic`, and the figures of
        `performance`.

    Examples
    --------
    >>> import mse
    >>> table = by_axis(mse.run("swp-blue", procedures="ban", replicates=1))
    >>> "mortality" in set(table.axis)
    True
    """
    tables = [axis_table(results, name, period) for name, period in criteria(results)]
    return pd.concat(tables, ignore_index=True)


def axis_table(results: xr.Dataset, name: str, period: Period) -> pd.DataFrame:
    """The rows of `by_axis` for one statistic."""
    results, statistic, rows = as_outcomes(results), named_statistic(results, name), []
    robust, levels = results.robustness.values, results.level.values
    groups = [
        (str(axis), str(level), np.flatnonzero((levels[:, n] == level) & ~robust))
        for n, axis in enumerate(results.axis.values)
        for level in dict.fromkeys(levels[~robust, n])
    ] + [("robustness", str(results.om.values[n]), np.array([n])) for n in np.flatnonzero(robust)]
    (values,) = values_by_period(results, statistic, period)
    for axis, level, members in groups:
        design = design_of(results[["weight"]].isel(om=members))
        for position, procedure in enumerate(results.procedure.values):
            found = summarise(values[members, position], statistic, design)
            labels = axis, level, procedure, period_label(period), name
            rows.append((*labels, *figures(found, design)))
    return pd.DataFrame(
        rows, columns=["axis", "level", "procedure", "period", "statistic", *FIGURES]
    )
