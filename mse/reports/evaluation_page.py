"""The report of a closed-loop run. It opens with the answer."""

import json
from functools import partial

import pandas as pd
import xarray as xr

from mse import plots
from mse.plots.layout import single
from mse.reports import shared_sections as shared
from mse.reports.page import Page, Picture, Text, grid, number, percent, with_error
from mse.results import comparison, statistics
from mse.results.accuracy import accuracy, confusion
from mse.results.definitions import Objective
from mse.results.storage import settings_of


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
    _add_answer(page, results)
    shared.add_matrices(page, results)
    shared.add_outcomes(page, results)
    _add_performance(page, results)
    rules = [
        name
        for name, own in zip(
            results.procedure.values, results.procedure_settings.values, strict=True
        )
        if json.loads(own)["rule"] == "hockey-stick"
    ]
    page.add(
        "The rules",
        *shared.pictures(
            "rules",
            "Fishing that each rule asks for, by estimated stock status.",
            [partial(plots.plot_rule, results, procedure=name) for name in rules],
        ),
    )
    described = [
        ", ".join(f"{key} = {value}" for key, value in json.loads(own).items())
        for own in results.procedure_settings.values
    ]
    page.add(
        "The rules",
        grid(pd.DataFrame({"Procedure": results.procedure.values, "Settings": described})),
    )
    _add_axes(page, results)
    _add_accuracy(page, results)
    shared.add_failures(page, results, "The TAC then stayed as it was.")
    shared.add_conditioning(page, results)
    page.add_settings(results.attrs, settings_of(results).description)
    return page


def _label(results: xr.Dataset, name: str) -> str:
    return statistics.statistic_label(results, name)


def _wording(results: xr.Dataset, objective: Objective) -> str:
    period = statistics.period_label(statistics.whole_period(results, objective.years))
    return (
        f"{_label(results, objective.statistic)}, {period}, "
        f"{'<=' if objective.at_least is None else '>='} {objective.level:g}"
    )


def _add_answer(page: Page, results: xr.Dataset) -> None:
    card, unit = comparison.scorecard(results), results.attrs["catch_unit"]
    page.tables["scorecard"], objectives = card, comparison.objectives_of(results)
    yardstick = card.yardstick
    real = card[~yardstick] if not yardstick.all() else card
    passing, most = (
        real[real.meets_all].sort_values("landings", ascending=False),
        real.loc[real.landings.idxmax()],
    )
    if not objectives:
        page.answer.append(
            f"The scenario sets no objectives. {most.procedure} lands the most, "
            f"a median of {number(most.landings)} {unit} a year."
        )
    elif not len(passing):
        page.answer.append("No candidate procedure meets every objective.")
    else:
        best = passing.iloc[0]
        page.answer.append(
            f"Procedures that meet every objective ({len(passing)} of {len(real)}): "
            f"{'; '.join(passing.procedure)}."
        )
        cost = (
            "No other candidate lands more."
            if best.landings >= most.landings
            else (
                f"That is {percent(1 - best.landings / most.landings)} less than {most.procedure}, "
                "which does not meet them."
            )
        )
        page.answer.append(
            f"Of these, {best.procedure} lands the most: "
            f"a median of {number(best.landings)} {unit} a year. {cost}"
        )
    table, styles, close = (
        pd.DataFrame({"Procedure": card.procedure}),
        pd.DataFrame(index=card.index),
        pd.Series(False, card.index),
    )
    for name, objective in objectives.items():
        value, error, met = (card[f"{name}_{part}"] for part in ("value", "se", "met"))
        heading = _wording(results, objective)
        table[heading] = [
            f"{with_error(a, b, objective.level)} {'pass' if ok else 'FAIL'}"
            for a, b, ok in zip(value, error, met, strict=True)
        ]
        styles[heading] = met.map({True: "pass", False: "fail"})
        close |= (value - objective.level).abs() < 2 * error
    whole = page.tables["performance"].drop_duplicates(["statistic", "procedure"])
    judged = {objective.statistic for objective in objectives.values()}
    for name in ("pgk", "limit_risk", "landings", "dead_discards"):
        values = whole.value[whole.statistic == name].to_numpy()
        if name not in judged and (name != "dead_discards" or values.max() > 1e-6 * most.landings):
            table[_label(results, name)] = values
    table["Dominated by"] = card.dominated_by
    if (close & ~yardstick).any():
        page.answer.append(
            "Within two standard errors of an objective, so more replicates could change the "
            f"verdict: {'; '.join(card.procedure[close & ~yardstick])}."
        )
    if yardstick.any() and not yardstick.all():
        page.answer.append(
            "Yardsticks that no manager could apply, and not counted above: "
            f"{'; '.join(card.procedure[yardstick])}."
        )
    page.add(
        "Objectives", grid(table, "Values ± Monte Carlo standard error", brief=True, styles=styles)
    )


def _wide(
    table: pd.DataFrame, index: str | list[str], columns: str, value: str = "value"
) -> pd.DataFrame:
    table = table.assign(
        text=[with_error(a, b) for a, b in zip(table[value], table.se, strict=True)]
    )
    return table.pivot_table("text", index, columns, "first", sort=False).fillna("").reset_index()


def _add_performance(page: Page, results: xr.Dataset) -> None:
    table = page.tables["performance"]
    paired = page.tables["differences"] = comparison.differences(results)
    for name, period in comparison.criteria(results):
        if name != "landings" and (name, period) in comparison.criteria(results)[:2]:
            plot = partial(plots.plot_trade_off, results, x="landings", y=name)
            caption = (
                "The line joins the candidates that no other beats on both axes; "
                "yardsticks are left off it. Bars are 95% Monte Carlo intervals."
            )
            page.add(
                "Trade-offs",
                Picture(
                    f"trade-off-{len(page.sections.get('Trade-offs', [])) + 1}",
                    caption,
                    partial(single, plot),
                ),
            )
    whole = table[table.period == table.period.iloc[0]]
    names = whole.statistic.unique().tolist()
    for start in range(0, len(names), 6):
        own = whole[whole.statistic.isin(names[start : start + 6])]
        wide = _wide(own, "procedure", "statistic").rename(
            columns={name: _label(results, name) for name in names} | {"procedure": "Procedure"}
        )
        page.add(
            "Performance",
            grid(
                wide,
                f"{whole.period.iloc[0]}, ± standard error. performance.csv has each decade."
                if not start
                else "",
            ),
        )
    if len(paired):
        baseline = results.procedure.values[0]
        own = paired[paired.baseline == baseline]
        own = own.assign(
            statistic=[
                f"{_label(results, name)}, {period}"
                for name, period in zip(own.statistic, own.period, strict=True)
            ]
        )
        wide = _wide(own, "procedure", "statistic", "difference").rename(
            columns={"procedure": "Procedure"}
        )
        page.add(
            "Performance",
            grid(wide, f"Paired differences from {baseline}. differences.csv has every pair."),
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
            f"{_label(results, name)}, {statistics.period_label(period)}, by {axis}. "
            "by_axis.csv has the figures, and those of the other objectives."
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
        *shared.pictures("estimates", caption, drawers, share=True, height=2.6),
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
            grid(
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
