"""The sections on what happens to the stock, in a run or a projection: Kobe matrices and plots."""

from collections.abc import Sequence
from functools import partial

import pandas as pd
import xarray as xr

from mse import plots
from mse.plots.layout import single
from mse.reports.page import Page, Picture, TextTable, text_table
from mse.reports.sections.notes import Note
from mse.reports.sections.pictures import by_procedure
from mse.results import kobe
from mse.results.variables import FISHING_VARIABLE

MATRIX_YEARS = 10


def shaded_matrix(table: pd.DataFrame, column: str, caption: str) -> TextTable:
    """One of ICCAT's shaded matrices, from a column of the tidy table."""
    shown = (
        kobe.kobe_matrix(table, column, MATRIX_YEARS).rename_axis(index="Strategy").reset_index()
    )
    bands = shown.iloc[:, 1:].map(
        lambda value: f"band{min(value // 10, 9)}0" if value >= 50 else ""
    )
    return text_table(shown, caption, brief=True, styles=bands)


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
        page.add("Kobe II strategy matrices", shaded_matrix(managed, column, caption))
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
            text_table(
                wide.reset_index(),
                "IOTC layout: probability (%) of violating the target and limit reference points",
            ),
        )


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
