"""The report of a simulation test."""

from functools import partial

import pandas as pd
import xarray as xr

from mse import plots
from mse.plots.estimates import quantity_label
from mse.reports.formatting import percent
from mse.reports.page import MOST_ROWS, Page, Text, text_table
from mse.reports.sections.conditioning import add_conditioning
from mse.reports.sections.failures import add_failures
from mse.reports.sections.pictures import pictures
from mse.reports.sections.start import add_start
from mse.results.accuracy import POOLED, accuracy, confusion
from mse.results.kobe import QUADRANTS
from mse.results.stored_settings import settings_of
from mse.results.variables import QUANTITIES


def build(results: xr.Dataset) -> Page:
    """The page and its tables."""
    page = Page(
        results.attrs["title"],
        f"Simulation test. Operating models: {results.sizes['om']}. Replicates of each: "
        f"{results.sizes['replicate']}.",
    )
    table = page.tables["simtest"] = accuracy(results)
    counts = page.tables["confusion"] = confusion(results)
    pooled = table[table.om == POOLED]
    for row in pooled[pooled.quantity == "sb_sbmsy"].itertuples():
        if row.failure_rate >= 1 - 1e-9:
            page.answer.append(f"{row.estimator}: every fit failed.")
            continue
        page.answer.append(
            f"{row.estimator}: the median error in stock status is "
            f"{percent(row.median_error, True)}. It found the right Kobe quadrant in "
            f"{percent(row.right_quadrant)} of fits, and said green when it was not in "
            f"{percent(row.false_green)}. {percent(row.failure_rate)} of fits failed."
        )
    page.add(
        "Errors",
        text_table(
            _errors(results, pooled).drop(columns="Operating model"),
            "Relative error in the last year, pooled over operating models",
            brief=True,
        ),
    )
    names = results.estimator.values.tolist()
    drawers = [
        partial(plots.plot_estimates, results, procedure=name, quantity=quantity)
        for name in names
        for quantity in QUANTITIES
    ]
    page.add(
        "Errors",
        *pictures("estimates", "Estimates against the truth.", drawers, columns=4, height=2.0),
    )
    page.add(
        "Errors",
        Text(
            "A production model's biomass is what its indices follow, and its B/Bmsy is not "
            "SB/SBmsy. Against an age-structured truth, part of its error is this difference."
        ),
    )
    if results.attrs["fishing_measure"] == "1-SPR":
        note = "The fishing ratio is that of 1-SPR, or F/Fmsy for an estimator that has no SPR."
        page.add("Errors", Text(note))
    for name in names:
        own = counts[(counts.estimator == name) & (counts.om == POOLED)]
        matrix = (
            own.pivot(index="estimated", columns="true", values="share")
            .loc[list(QUADRANTS), list(QUADRANTS)]
            .map(percent)
        )
        matrix = matrix.add_prefix("Was ").rename_axis(index="Said").reset_index()
        styles = pd.DataFrame("fail", index=[0], columns=matrix.columns[2:])
        page.add(
            "Kobe quadrant",
            text_table(
                matrix,
                f"{name}: share of fits. The marked cells said green, and were not.",
                styles=styles,
            ),
        )
    each = table[(table.om != POOLED) & (table.quantity == "sb_sbmsy")]
    if len(each):
        shown = _errors(results, each.groupby("estimator", sort=False).head(MOST_ROWS)).drop(
            columns="Quantity"
        )
        page.add(
            "By operating model",
            text_table(shown, "Stock status. simtest.csv has every quantity and model."),
        )
    add_failures(page, results, "They are left out of the errors.")
    add_start(page, results)
    add_conditioning(page, results)
    page.add_settings(results.attrs, settings_of(results).description)
    return page


def _errors(results: xr.Dataset, table: pd.DataFrame) -> pd.DataFrame:
    signed = partial(percent, signed=True)

    def plus_minus(value: pd.Series, error: pd.Series) -> list[str]:
        return [f"{a} ± {b}" if b else a for a, b in zip(value, error.map(percent), strict=True)]

    return pd.DataFrame(
        {
            "Estimator": table.estimator,
            "Operating model": table.om,
            "Quantity": [quantity_label(results, name) for name in table.quantity],
            "Median error": plus_minus(table.median_error.map(signed), table.median_error_se),
            "90% of errors": table.error_5.map(signed) + " to " + table.error_95.map(signed),
            "Coverage of 95% intervals": plus_minus(table.coverage.map(percent), table.coverage_se),
        }
    )
