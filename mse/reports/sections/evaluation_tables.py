"""The tables of a run's report: objectives, performance and paired differences."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse.reports.formatting import bound, with_bounds, with_error
from mse.reports.page import NO_VALUE, NONE_OVERFISHED, Page, text_table
from mse.reports.sections.notes import Note
from mse.results.performance import comparison, statistics
from mse.results.performance.horizon import final_period
from mse.results.performance.standing import MATERIAL_FALLBACKS
from mse.results.performance.statistics import FIGURES, period_label, statistic_label, whole_period
from mse.results.stored_settings import settings_of
from mse.scenario.statistics import SUPERSEDED, Objective, Statistic

STATISTICS_PER_TABLE = 6
ERRORS = "± Monte Carlo standard error, or (95% bounds) on a share where replicates agree"


def _cell(statistic: Statistic, row: Any, level: float = np.nan) -> str:
    """A value with its error. A probability on which all replicates agree gets bounds instead.

    `row` has the fields of `Figures`, and `level` is that of an objective.
    """
    if np.isnan(row.value):
        return NONE_OVERFISHED if statistic.among and statistic.variable == "sb_sbmsy" else NO_VALUE
    if statistic.is_share and not row.se > 1e-9 and row.upper - row.lower > 1e-9:
        return with_bounds(row.value, row.lower, row.upper)
    text = with_error(row.value, row.se, level)
    if statistic.is_share and row.lower <= level <= row.upper:
        # The interval can be wider than two standard errors, so show the end past the level.
        text += f" ({bound(row.value, row.upper if level >= row.value else row.lower)})"
    return text


def _column(results: xr.Dataset, name: str, years: list[int] | None = None) -> list[str]:
    statistic = statistics.named_statistic(results, name)
    table = statistics.statistics_table(results, {name: statistic}, whole_period(results, years))
    return [_cell(statistic, row) for row in table.itertuples()]


def _objective_heading(results: xr.Dataset, objective: Objective) -> str:
    return (
        f"{statistic_label(results, objective.statistic)}, "
        f"{objective.by or period_label(whole_period(results, objective.years))}, "
        f"{'<=' if objective.at_least is None else '>='} {objective.level:g}"
    )


def add_objectives(page: Page, results: xr.Dataset, card: pd.DataFrame) -> None:
    """Each procedure's verdicts, with whatever qualifies them."""
    objectives = comparison.objectives_of(results)
    table, styles = pd.DataFrame({"Procedure": card.procedure}), pd.DataFrame(index=card.index)
    for name, objective in objectives.items():
        statistic = statistics.named_statistic(results, objective.statistic)
        own = pd.DataFrame({part: card[f"{name}_{part}"] for part in FIGURES})
        met, heading = card[f"{name}_met"], _objective_heading(results, objective)
        words = np.select([card.untested, met], ["not tested", "pass"], "FAIL")
        table[heading] = [
            f"{_cell(statistic, row, objective.level)} {word}{'?' * close}"
            for row, word, close in zip(own.itertuples(), words, card[f"{name}_close"], strict=True)
        ]
        styles[heading] = met.map({True: "pass", False: "fail"})
        if objective.statistic == "rebuilding_time":
            period = period_label(whole_period(results, objective.years))
            heading = f"{statistic_label(results, 'never_rebuilt')}, {period}"
            table[heading] = _column(results, "never_rebuilt", objective.years)
    if (card.fell_back >= MATERIAL_FALLBACKS).any():
        table["Cycles that fell back"] = card.fell_back.map("{:.1%}".format)
    whole = page.tables["performance"].drop_duplicates(["statistic", "procedure"])
    discards = whole.value[whole.statistic == "dead_discards"].max() > 1e-6 * card.landings.max()
    for name in (*comparison.HEADLINE, *["dead_discards"] * bool(discards)):
        if all(objective.statistic != name for objective in objectives.values()):
            table[statistic_label(results, name)] = _column(results, name)
    if card.declining.any():
        table[f"Fall in SB, {period_label(final_period(results))}"] = [
            f"{-row.final_change:.1%}" if row.declining else "" for row in card.itertuples()
        ]
    table["Dominated by"] = card.dominated_by
    page.add("Objectives", text_table(table, f"Values {ERRORS}", brief=True, styles=styles))
    if any(card[f"{name}_close"].any() for name in objectives):
        page.add("Objectives", Note("? is too close to call: the 95% interval holds the level."))
    _note_risk_at_start(page, results)


def _note_risk_at_start(page: Page, results: xr.Dataset) -> None:
    """Note any replicates that start below the limit, which no procedure could prevent."""
    limit, period = settings_of(results).simulation.limit, whole_period(results)
    below = Statistic(variable="sb_sbmsy", below=limit, over_years="first")
    least = min(found.value for found in statistics.measure_procedures(results, below, period))
    if least > 0:
        text = (
            f"{least:.1%} of replicates start below {limit:g} SBmsy, so no procedure can have a "
            f"lower risk over years that include {period.first}."
        )
        page.add("Objectives", Note(text))


def _shown_statistics(results: xr.Dataset) -> list[str]:
    """The statistics that can be computed, less superseded ones that the scenario never names."""
    settings = settings_of(results)
    known = [
        name
        for name, own in settings.all_statistics.items()
        if own.variable != "tac_step" or not statistics.is_first_release(results)
    ]
    asked = {*settings.statistics, *(own.statistic for own in settings.objectives.values())}
    replaced = {old for old, new in SUPERSEDED.items() if new.name in known} - asked
    return [name for name in known if name not in replaced]


def add_performance(page: Page, results: xr.Dataset) -> None:
    """Every statistic over all years, and differences from the first procedure."""
    names, procedures = _shown_statistics(results), results.procedure.values
    caption = f"{period_label(whole_period(results))}, {ERRORS}. performance.csv has each decade."
    for start in range(0, len(names), STATISTICS_PER_TABLE):
        own = names[start : start + STATISTICS_PER_TABLE]
        table = pd.DataFrame(
            zip(procedures, *(_column(results, name) for name in own), strict=True),
            columns=["Procedure", *(statistic_label(results, name) for name in own)],
        )
        page.add("Performance", text_table(table, "" if start else caption))
    paired = page.tables["differences"] = comparison.differences(results)
    if not len(paired):
        return
    table = pd.DataFrame({"Procedure": procedures[1:]})
    paired = paired[paired.baseline == procedures[0]].rename(columns={"difference": "value"})
    for name, period in comparison.criteria(results):
        rows = paired[(paired.statistic == name) & (paired.period == period_label(period))]
        statistic = statistics.named_statistic(results, name)
        table[f"{statistic_label(results, name)}, {period_label(period)}"] = [
            NO_VALUE if np.isnan(row.value) else _cell(statistic, row) for row in rows.itertuples()
        ]
    caption = f"Paired differences from {procedures[0]}. differences.csv has every pair."
    page.add("Performance", text_table(table, caption))
