"""What a report says of fits, rules and grid cells that failed."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from mse.reports.formatting import percent
from mse.reports.page import MOST_ROWS, Page, Text, text_table
from mse.results.cautions import loop_cautions
from mse.results.failures import failures
from mse.results.fits import left_out
from mse.results.performance.standing import MATERIAL_FALLBACKS


def alert_of_failed_cells(page: Page, problems: list[str], attributes: Mapping[Any, Any]) -> None:
    """Say at the top that some of a grid's cells have lost their weight."""
    if any(problems):
        lost = attributes.get("weight_left_out")
        share = "" if lost is None else f" They had {percent(lost)} of the weight."
        page.alerts.append(f"{left_out(problems)}.{share}")


def add_failures(page: Page, results: xr.Dataset, consequence: str) -> None:
    """Every failed fit by reason, and the cautions. `consequence` says what a failure led to."""
    table = page.tables["failures"] = failures(results)
    page.add_cautions(results.attrs)
    page.alerts += [f"Caution: {line}." for line in loop_cautions(results)]
    fitted = results.ess.notnull()
    if fitted.any():
        text = (
            f"{int(fitted.sum()):,} fits were checked, "
            f"and {int(results.retried.sum()):,} needed a second attempt."
        )
        if (good := results.ess.where(~results.fallback)).notnull().any():
            text += (
                " The least effective sample size of any that was used is "
                f"{float(good.min()):,.0f}."
            )
        page.add("Failed fits", Text(text))
    if not len(table):
        page.add("Failed fits", Text("No fit or rule failed."))
        return
    shown = (
        table.sort_values("count", ascending=False)
        .head(MOST_ROWS)
        .assign(share=lambda own: own.share.map("{:.2%}".format))
    )
    if not any(shown.place):
        shown = shown.drop(columns="place")
    page.add("Failed fits", text_table(shown.rename(columns=str.capitalize), consequence))
    for name, share in table.groupby("procedure", sort=False).share.sum().items():
        if share >= MATERIAL_FALLBACKS:
            page.alerts.append(f"{share:.1%} of the cycles of {name} failed. {consequence}")
