"""Sections that several reports have."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse import plots
from mse.plots.layout import Drawer, panels, single
from mse.reports.page import Page, Picture, Text, TextTable, grid, number, percent
from mse.reports.sections.notes import Note
from mse.results import kobe
from mse.results.cautions import loop_cautions
from mse.results.failures import failures
from mse.results.fits import left_out
from mse.results.performance.standing import MATERIAL_FALLBACKS
from mse.results.pool_cautions import shortfall
from mse.results.variables import FISHING_VARIABLE

MATRIX_YEARS = 10
MOST_ROWS = 60
MOST_PANELS = 24


def alert_of_failed_cells(page: Page, problems: list[str], attributes: Mapping[Any, Any]) -> None:
    """Say at the top that some of a grid's cells have lost their weight."""
    if any(problems):
        lost = attributes.get("weight_left_out")
        share = "" if lost is None else f" They had {percent(lost)} of the weight."
        page.alerts.append(f"{left_out(problems)}.{share}")


def matrix(table: pd.DataFrame, column: str, caption: str) -> TextTable:
    """One of ICCAT's shaded matrices, from a column of the tidy table."""
    shown = (
        kobe.kobe_matrix(table, column, MATRIX_YEARS).rename_axis(index="Strategy").reset_index()
    )
    bands = shown.iloc[:, 1:].map(
        lambda value: f"band{min(value // 10, 9)}0" if value >= 50 else ""
    )
    return grid(shown, caption, brief=True, styles=bands)


def add_matrices(page: Page, results: xr.Dataset, notes: Sequence[str] = ()) -> None:
    """ICCAT's three shaded matrices with any notes under them, and IOTC's table."""
    table = page.tables["kobe"] = kobe.kobe_table(results)
    stock, fishing = (
        results.sb_sbmsy.attrs["long_name"],
        kobe.fishing_ratio(results).attrs["long_name"],
    )
    captions = {
        "p_fishing": f"Probability (%) of no overfishing: {fishing} <= 1",
        "p_stock": f"Probability (%) of not being overfished: {stock} >= 1",
        "p_green": "Probability (%) of both: the green quadrant",
    }
    managed = table[table.year >= results.attrs.get("first_year", 0)]
    for column, caption in captions.items():
        page.add("Kobe II strategy matrices", matrix(managed, column, caption))
    page.add("Kobe II strategy matrices", *map(Note, notes))
    iotc = page.tables["iotc"] = kobe.iotc_table(results)
    if len(iotc):
        iotc = iotc.assign(
            column=iotc.event + " in " + iotc.year.astype(str),
            probability=kobe.whole_percent(iotc.probability.to_numpy()),
        )
        wide = iotc.pivot_table(
            "probability", "strategy", "column", "first", sort=False
        ).rename_axis(index="Strategy")
        page.add(
            "Kobe II strategy matrices",
            grid(
                wide.reset_index(),
                "IOTC layout: probability (%) of violating the target and limit reference points",
            ),
        )


def by_procedure(
    results: xr.Dataset, name: str, caption: str, plot: Drawer, **options: object
) -> list[Picture]:
    """One panel for each procedure, split over figures that each fit a printed page."""
    names = kobe.as_outcomes(results).procedure.values.tolist()
    drawers = [partial(plot, results, procedure=own, **options) for own in names]
    return pictures(name, caption, drawers, share=True)


def pictures(
    name: str,
    caption: str,
    drawers: Sequence[Drawer],
    *,
    share: bool = False,
    columns: int = 3,
    height: float = 2.2,
) -> list[Picture]:
    """Panels as figures of at most four rows."""
    size = 4 * columns
    return [
        Picture(
            name + (f"-{start // size + 1}" if start else ""),
            caption,
            partial(panels, drawers[start : start + size], columns, height, share),
        )
        for start in range(0, len(drawers), size)
    ]


def add_outcomes(page: Page, results: xr.Dataset) -> None:
    """The Kobe plot, the quadrants through time, and trajectories."""
    last = int(results.year[-1])
    caption = (
        f"Status in {last}: medians and 80% intervals. The grey line is the median history, "
        "ending at the square."
    )
    page.add(
        "Kobe plot", Picture("kobe", caption, partial(single, partial(plots.plot_kobe, results)))
    )
    caption = (
        "Probability of each Kobe quadrant. From the bottom: green, yellow (overfished), "
        "orange (overfishing), red (both)."
    )
    page.add(
        "Quadrants through time", *by_procedure(results, "quadrants", caption, plots.plot_quadrants)
    )
    variables = ["sb_sbmsy", FISHING_VARIABLE[results.attrs["fishing_measure"]], "catch"]
    if "dead_discards" in results:
        pooled = results.isel(om=kobe.model_weights(results) > 0)
        variables += ["dead_discards"] * bool((pooled.dead_discards > 1e-4 * pooled.catch).any())
    for variable in variables:
        caption = (
            f"{results[variable].attrs['long_name']}: median, 50% and 90% intervals, "
            "and three single replicates, the same in every panel."
        )
        page.add(
            "Trajectories",
            *by_procedure(results, variable, caption, plots.plot_trajectory, variable=variable),
        )


def add_failures(page: Page, results: xr.Dataset, consequence: str) -> None:
    """Every failed fit, by reason."""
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
    page.add("Failed fits", grid(shown.rename(columns=str.capitalize), consequence))
    for name, share in table.groupby("procedure", sort=False).share.sum().items():
        if share >= MATERIAL_FALLBACKS:
            page.alerts.append(f"{share:.1%} of the cycles of {name} failed. {consequence}")


def add_conditioning(page: Page, results: xr.Dataset) -> None:
    """Each operating model's scale, status, rejections and fit. A shortfall heads the answer."""
    if clause := shortfall(results):
        page.answer.insert(0, f"Provisional: {clause}.")
    fitted = results.conditioning_ess.notnull()
    proposed, rejected = (
        xr.where(fitted, own.isel(replicate=0), own.sum("replicate"))
        for own in (results.draws_proposed, results.draws_rejected)
    )
    status = (
        results.history_sb_sbmsy.isel(history_year=-1)
        .quantile([0.5, 0.05, 0.95], "replicate")
        .values
    )
    squares = np.log(results.history_index / results.history_fitted_index) ** 2
    table = page.tables["conditioning"] = pd.DataFrame(
        {
            "om": results.om.values,
            "weight": results.weight.values,
            "history": np.where(fitted, "fitted to indices", "from priors"),
            "draws_proposed": proposed.values.astype(int),
            "draws_rejected": rejected.values.astype(int),
            "ess": results.conditioning_ess.values,
            "msy": results.msy.median("replicate").values,
            **dict(zip(("sb_sbmsy", "sb_sbmsy_5", "sb_sbmsy_95"), status, strict=True)),
            "index_rmse": np.sqrt(
                squares.sum(["replicate", "history_year", "index"])
                / squares.count(["replicate", "history_year", "index"]).where(lambda n: n > 0)
            ).values,
            "range_probability": results.get(
                "conditioning_range_probability", np.nan * results.msy
            ).isel(replicate=0),
        }
    )
    shown = table.head(MOST_ROWS)
    summary = pd.DataFrame(
        {
            "Operating model": shown.om,
            "Weight": [
                "robustness" if test else percent(weight) if weight >= 0.01 else number(weight)
                for weight, test in zip(shown.weight, results.robustness.values, strict=False)
            ],
            "History": shown.history,
            "Draws rejected": [
                f"{a:,} of {b:,}"
                for a, b in zip(shown.draws_rejected, shown.draws_proposed, strict=True)
            ],
            "Effective histories": shown.ess,
            f"MSY ({results.attrs['catch_unit']})": shown.msy,
            f"SB/SBmsy in {int(results.history_year[-1])} (90%)": [
                f"{a:.2f} ({b:.2f}-{c:.2f})" for a, b, c in status.T[:MOST_ROWS]
            ],
            "Index RMSE": shown.index_rmse,
        }
    )
    more = (
        f" The first {MOST_ROWS} of {len(table):,}; conditioning.csv has them all."
        if len(table) > MOST_ROWS
        else ""
    )
    page.add(
        "Operating models",
        grid(
            summary,
            "Draws are rejected if they cannot take the catch or miss the depletion range." + more,
        ),
    )
    if not fitted.all():
        page.add(
            "Operating models",
            Text(
                "A history from priors is fixed or simulated; "
                "it has not been fitted to real indices."
            ),
        )
    names = [
        str(name)
        for name in results["index"].values
        if results.history_index.sel(index=name).notnull().any()
    ][:MOST_PANELS]
    caption = (
        "Each operating model's median fit (lines) to the indices that estimators were given "
        "(points; one replicate's, if simulated)."
    )
    drawers = [partial(plots.plot_conditioning, results, index=name) for name in names]
    page.add("Operating models", *pictures("conditioning", caption, drawers))
