"""A run's natural mortality, by sex, age and year."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mse.scenario.editing import Raw
from mse.stock_synthesis.draft import SEXES, Draft, six_figures
from mse.stock_synthesis.life_history.checking import agrees
from mse.stock_synthesis.report_file import numbers
from mse.stock_synthesis.run import SynthesisRun
from operating_models.common.errors import InputError
from operating_models.common.settings import Array

MOST_BREAKPOINTS = 5  # M that bends at more ages than this is written as a column.


class MortalityByYear(NamedTuple):
    """M as arrays of (sex, age)."""

    unfished: Array
    years: dict[int, Array]  # The history, and the year before it where that was printed.
    forecast: Array | None = None  # In its first year, where that was printed.


def read_mortality(run: SynthesisRun) -> MortalityByYear:
    """M in each year, from whichever tables the run's version prints."""
    last = run.at_age("m")
    table = run.report.table("Natural_Mortality", "bio_pattern", required=False)
    if "era" in table:
        years = _by_year(run, table[table.era.isin(["INIT", "TIME"])])
        unfished = _by_year(run, table[table.era == "VIRG"]) or years
        forecast = _by_year(run, table[table.era == "FORE"])
        if years:
            return MortalityByYear(
                unfished[min(unfished)], years, forecast[min(forecast)] if forecast else None
            )
    if not _may_change(run):
        return MortalityByYear(last, {})
    years = _from_survival(run)
    # Older versions print M in the first year without saying so.
    first = numbers(table[run.ages])[: len(last)] if len(table) else years[min(years)]
    return MortalityByYear(first, years)


def _by_year(run: SynthesisRun, rows: pd.DataFrame) -> dict[int, Array]:
    rows = rows.drop_duplicates(["yr", "sex"])
    return {int(str(year)): numbers(own[run.ages]).copy() for year, own in rows.groupby("yr")}


def _may_change(run: SynthesisRun) -> bool:
    """Whether any parameter of M differs between the years of the history."""
    table = run.report.table(r"MGparm_By_Year\S*", "yr", required=False)
    if not len(table):
        marks = ("_blk", "_dev", "_env", "_trend")
        names = [name.lower() for name in run.parameters if name.lower().startswith("natm")]
        return any(mark in name for name in names for mark in marks)
    values = numbers(table[np.isin(numbers(table.yr), run.years)].filter(regex="^natm"))
    return bool(np.nan_to_num(values - values[:1]).any())


def _from_survival(run: SynthesisRun) -> dict[int, Array]:
    """M in each year, from the table of Z with no fishing.

    That table blends the last two ages and may stop a year early, so the last year's M fills in.
    """
    last = run.at_age("m")
    table = run.report.table("Z_AT_AGE_Annual_1", "bio_pattern")
    years = _by_year(run, table[np.isin(numbers(table.yr), run.years[:-1])])
    for values in years.values():
        values[:, -2:] = last[:, -2:] * (values[:, -3:-2] / last[:, -3:-2])
    years[int(run.years[-1])] = last
    if len(years) < len(run.years) or not all(np.isfinite(own).all() for own in years.values()):
        raise InputError(
            f"{run.report.path}: natural mortality changes over time, but is not printed for "
            "every year. Run Stock Synthesis with detailed output"
        )
    return years


def mortality_keys(draft: Draft) -> Raw:
    """Each sex's `mortality`, and `mortality_multiplier` where that gives the changes by year."""
    unfished, printed, forecast = read_mortality(draft.run)
    years, held = {}, unfished
    for year, values in sorted(printed.items()):  # Rounding must not pass for a change.
        years[year] = held = held if np.allclose(values, held, rtol=1e-5, atol=0) else values
    if forecast is not None and not agrees(forecast, held):
        draft.notes.append(
            f"The run's forecast has another M than {max(years)}. Here, M stays at that year's."
        )
    keys: Raw = {}
    ratios = {year: values / unfished for year, values in years.items()}
    is_by_age = not all(_is_level(own) for own in unfished)
    if is_by_age and all(_is_level(own) for own in ratios.values()):
        factors = {year: six_figures(own.mean()) for year, own in ratios.items()}
        keys["mortality_multiplier"] = draft.by_year("M multiplier", 1.0, factors)
        years = {}
    for sex, (name, base) in enumerate(zip(SEXES, unfished, strict=False)):
        by_year = {year: _simplest(values[sex]) for year, values in years.items()}
        keys[name] = {"mortality": draft.by_year(f"{name} M", _simplest(base), by_year)}
    if any(name.startswith("NatM_Lorenzen") for name in draft.run.parameters):
        draft.notes.append(
            "The run's M follows length (Lorenzen). Here it is a table at age, which does not "
            "follow a change to growth. To vary its level, use biology.mortality_multiplier."
        )
    return keys


def _is_level(values: Array) -> bool:
    return bool(np.ptp(values) <= 2e-5 * values.max())


def _simplest(values: Array) -> Any:
    """One number, a few ages to join by straight lines, or else the values as they are."""
    if _is_level(values):
        return six_figures(float(np.median(values)))
    ages = np.arange(len(values))
    bends = ages[np.abs(np.diff(np.pad(values, 1, "edge"), 2)) > 3e-5 * values]
    if 0 < len(bends) <= MOST_BREAKPOINTS and agrees(np.interp(ages, bends, values[bends]), values):
        return {str(age): six_figures(values[age]) for age in bends}
    return values
