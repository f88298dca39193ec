"""The sections on what an integrated model fitted: its lengths, curves and likelihood."""

from functools import partial

import numpy as np
import xarray as xr

from mse import plots
from mse.plots.layout import Drawer
from mse.reports.formatting import number
from mse.reports.page import MOST_ROWS, Page, text_table
from mse.reports.sections.diagnostics import fail_styles, with_headings
from mse.reports.sections.integrated.verdict import length_failures
from mse.reports.sections.pictures import MOST_PANELS, left_off, pictures
from mse.results.fits import is_fitted

LENGTHS = "Fit to the lengths"
MOST_YEARS_IN_HALF = 14  # A series of no more years than this is legible in half the page's width.


def add_length_fits(page: Page, fit: xr.DataTree) -> None:
    """The fit to each series of lengths, and the tests of its residuals."""
    table = page.tables["length_residuals"]
    failures = length_failures(table)
    if (missed := failures["sdnr"] | failures["gap"]).any():
        page.answer.append(
            f"The model misses the lengths of {', '.join(table.series[missed])} by more than their "
            "sample sizes allow, so its intervals may be too narrow. Check their selectivity and "
            "the growth curve, or weight them by length_errors.francis or theta."
        )
    limits = table[["francis", "francis_lower", "francis_upper"]].map("{:.2f}".format).to_numpy()
    shown = table.drop(
        columns=["source", "part", "sexes", "francis_lower", "francis_upper"]
    ).assign(
        weight=table.weight.map(number).where(is_fitted(table), "not fitted"),
        francis=np.where(table.francis.isna(), "", ["{} ({}-{})".format(*own) for own in limits]),
    )
    page.add(
        LENGTHS,
        text_table(
            with_headings(shown),
            "Marked: mean lengths that miss by more than their SEs imply (SDNR) or in too few runs "
            "(p < 0.05), and too wide a gap between the cumulative shares of all years. The "
            "Francis multiplier (95% interval) would rescale the effective sample sizes.",
            brief=True,
            styles=fail_styles(failures),
        ),
    )
    ranked = table.series[np.argsort(~is_fitted(table).to_numpy(), kind="stable")].tolist()
    names = ranked[:MOST_PANELS]
    columns = 2 if len(names) < 3 else 3

    def drawers(plot: Drawer) -> list[Drawer]:
        return [partial(plot, fit, series=name) for name in names]

    years = page.tables["mean_length"].groupby("series").year.agg(np.ptp)
    sexes = page.tables["length_fit"].groupby("series").sex.unique()
    across = 2 if len(names) > 1 and years.max() < MOST_YEARS_IN_HALF else 1
    page.add(
        LENGTHS,
        *left_off(len(ranked), "series", "length_fit.csv"),
        *pictures(
            "lengths",
            "All years together, each by its effective sample size: observed (grey), and expected "
            "at the mode (line).",
            drawers(plots.plot_length_fit),
            columns=columns,
        ),
        *pictures(
            "mean-length",
            "Mean length, observed and expected (line). Bars are 95% intervals at the effective "
            "sample sizes (thick), and after the Francis multiplier (thin).",
            drawers(plots.plot_mean_length),
            columns=columns,
        ),
        *pictures(
            "lengths-by-year",
            "Each year's lengths on their own scale: observed (grey) and expected (line). Where "
            "both sexes were sampled, males are to the left (blue) and females to the right (red).",
            drawers(plots.plot_lengths_by_year),
            columns=across,
            height=2.6,
        ),
        *pictures(
            "length-residuals",
            "Pearson residuals: dark red where more fish were seen than expected, and light blue "
            "where fewer.",
            [
                partial(plots.plot_length_residuals, fit, series=name, sex=sex)
                for name in names
                for sex in sexes[name]
            ],
            columns=2,
            height=2.8,
        ),
    )


def add_curves(page: Page, fit: xr.DataTree) -> None:
    """Selectivity, retention and discard mortality, those that were estimated first."""
    table = page.tables["curves"]
    curves = (
        table.assign(
            is_estimated=table.upper > table.lower,
            is_shaped=table["median"]
            != table.groupby(["quantity", "name"])["median"].transform("max"),
        )
        .groupby(["quantity", "name", "by"], sort=False)[["is_estimated", "is_shaped"]]
        .any()
    )
    curves = curves[curves.any(axis=1)].sort_values("is_estimated", ascending=False, kind="stable")
    drawers = [
        partial(plots.plot_curve, fit, quantity=quantity, name=name, by=by)
        for quantity, name, by in curves.index[:MOST_PANELS]
    ]
    page.add(
        "Selectivity and retention",
        *left_off(len(curves), "curves", "curves.csv"),
        *pictures(
            "curves",
            "Medians and 95% intervals; males are dashed. A curve with no interval was fixed, and "
            "one that is fixed and flat is not shown.",
            drawers,
            columns=2 if len(drawers) < 3 else 3,
        ),
    )


def add_likelihood(page: Page) -> None:
    """The components of the objective."""
    table = page.tables["likelihood"]
    caption = "The negative log likelihood and penalties at the mode. Weight 0 means not fitted."
    if len(table) > MOST_ROWS:
        table = table.groupby("component", sort=False).weighted.sum().reset_index()
        caption += " likelihood.csv has them by source."
    shown = {
        name: table[name].map("{:z.3f}".format, na_action="ignore")
        for name in ("value", "weighted")
        if name in table
    }
    page.add("Likelihood", text_table(with_headings(table.assign(**shown)), caption))
