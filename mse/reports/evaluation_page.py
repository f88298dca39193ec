"""The report of a closed-loop run. It opens with the answer."""

import json
from functools import partial

import pandas as pd
import xarray as xr

from mse import plots
from mse.plots.layout import single
from mse.reports.formatting import percent
from mse.reports.page import Page, Picture, Text, text_table
from mse.reports.sections.conditioning import add_conditioning
from mse.reports.sections.evaluation_answer import answer
from mse.reports.sections.evaluation_tables import add_objectives, add_performance
from mse.reports.sections.failures import add_failures
from mse.reports.sections.fleets import add_fleets
from mse.reports.sections.outcomes import add_matrices, add_outcomes
from mse.reports.sections.parameters import add_drivers
from mse.reports.sections.pictures import pictures
from mse.reports.sections.start import add_start
from mse.results.accuracy import accuracy, confusion
from mse.results.performance import comparison, statistics
from mse.results.stored_settings import settings_of


def build(results: xr.Dataset) -> Page:
    """The page and its tables."""
    robust, sizes = int(results.robustness.sum()), results.sizes
    page = Page(
        results.attrs["title"],
        "Management strategy evaluation, "
        f"{statistics.period_label(statistics.whole_period(results))}. "
        f"Procedures: {sizes['procedure']}. Operating models: {sizes['om'] - robust} pooled, "
        f"{robust} for robustness. "
        f"Replicates of each: {sizes['replicate']}.",
    )
    page.tables["performance"] = statistics.performance(results)
    card = page.tables["scorecard"] = comparison.scorecard(results)
    page.answer += answer(results, card)
    add_objectives(page, results, card)
    add_matrices(page, results)
    add_outcomes(page, results)
    _add_trade_offs(page, results)
    add_performance(page, results)
    _add_rules(page, results)
    add_fleets(page, results)
    _add_axes(page, results)
    add_drivers(page, results)
    _add_accuracy(page, results)
    add_failures(page, results, "The TAC then stayed as it was.")
    add_start(page, results)
    add_conditioning(page, results)
    page.add_settings(results.attrs, settings_of(results).description)
    return page


def _add_trade_offs(page: Page, results: xr.Dataset) -> None:
    for name, period in comparison.criteria(results):
        if name != "landings" and (name, period) in comparison.criteria(results)[:2]:
            plot = partial(plots.plot_trade_off, results, x="landings", y=name)
            caption = (
                "The line joins the candidates that no other beats on these two axes beyond paired "
                "Monte Carlo error, so those that tie are all on it. Yardsticks and untested "
                "procedures are left off it. Bars are 95% Monte Carlo intervals."
            )
            page.add(
                "Trade-offs",
                Picture(
                    f"trade-off-{len(page.sections.get('Trade-offs', [])) + 1}",
                    caption,
                    partial(single, plot),
                ),
            )


def _add_rules(page: Page, results: xr.Dataset) -> None:
    rules = [
        name
        for name, own in zip(
            results.procedure.values, results.procedure_settings.values, strict=True
        )
        if json.loads(own)["rule"] == "hockey-stick"
    ]
    page.add(
        "The rules",
        *pictures(
            "rules",
            "Fishing that each rule asks for, by estimated stock status.",
            [partial(plots.plot_rule, results, procedure=name) for name in rules],
        ),
    )
    described = [
        ", ".join(
            f"{key} = {' and '.join(value) if key == 'measures' else value}"
            for key, value in json.loads(own).items()
        )
        for own in results.procedure_settings.values
    ]
    page.add(
        "The rules",
        text_table(pd.DataFrame({"Procedure": results.procedure.values, "Settings": described})),
    )


def _add_axes(page: Page, results: xr.Dataset) -> None:
    table = comparison.by_axis(results)
    if not len(table):
        return
    page.tables["by_axis"] = table
    name, period = comparison.criteria(results)[0]
    first = table[(table.statistic == name) & (table.period == statistics.period_label(period))]
    for n, axis in enumerate(first.axis.unique(), start=1):
        caption = (
            f"{statistics.statistic_label(results, name)}, {statistics.period_label(period)}, "
            f"by {axis}. by_axis.csv has the figures, and those of the other objectives."
        )
        plot = partial(plots.plot_by_axis, results, axis=axis, statistic=name)
        page.add(
            "By operating model",
            Picture(
                f"axis-{n}",
                caption,
                partial(single, plot, height=1.2 + 0.33 * results.sizes["procedure"]),
            ),
        )


def _add_accuracy(page: Page, results: xr.Dataset) -> None:
    table = accuracy(results)
    if not len(table):
        return
    page.tables["accuracy"], page.tables["confusion"] = table, confusion(results)
    drawers = [
        partial(plots.plot_estimates, results, procedure=name) for name in table.procedure.unique()
    ]
    caption = (
        "Each cycle's estimate of stock status against the truth. "
        "Points above the line are too optimistic."
    )
    page.add(
        "Estimated against true status",
        *pictures("estimates", caption, drawers, share=True, height=2.6),
    )
    status = table[table.quantity == "sb_sbmsy"]
    for column, caption in (
        ("median_error", "Median error in stock status"),
        ("false_green", "Said green, and was not"),
    ):
        wide = status.pivot_table(column, "procedure", "year", sort=False, dropna=False).sort_index(
            axis=1
        )
        wide = wide.iloc[:, :: -(-wide.shape[1] // 12)].map(
            partial(percent, signed=column == "median_error")
        )
        page.add(
            "Estimated against true status",
            text_table(
                wide.rename_axis(index="Procedure").reset_index(),
                f"{caption}, by first year of the cycle",
            ),
        )
    page.add(
        "Estimated against true status",
        Text(
            "A production model's B/Bmsy is compared with the true SB/SBmsy, "
            "since that is how it is used."
        ),
    )
