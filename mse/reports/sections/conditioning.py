"""The section on the operating models of a run or a simulation test, and how they were fitted."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from mse import plots
from mse.reports.formatting import number, percent
from mse.reports.page import MOST_ROWS, Page, Text, text_table
from mse.reports.sections.parameters import add_parameters
from mse.reports.sections.pictures import MOST_PANELS, pictures
from mse.reports.sections.start import start_columns
from mse.results.pool_cautions import history_sources, is_fitted, shortfall

MODELS = "Operating models"


def add_conditioning(page: Page, results: xr.Dataset, heading: str = MODELS) -> None:
    """Each operating model's scale, status, rejections and fit to the indices.

    If any has too few fitted histories, the page's answer opens by saying so.
    """
    if clause := shortfall(results):
        page.answer.insert(0, f"Provisional: {clause}.")
    fitted, has_pool = is_fitted(results), results.conditioning_ess.notnull()
    proposed, rejected = (
        xr.where(has_pool, own.isel(replicate=0), own.sum("replicate"))
        for own in (results.draws_proposed, results.draws_rejected)
    )
    status = (
        results.history_sb_sbmsy.isel(history_year=-1)
        .quantile([0.5, 0.05, 0.95], "replicate")
        .values
    )
    squares = np.log(results.history_index / results.history_fitted_index) ** 2
    table = pd.DataFrame(
        {
            "om": results.om.values,
            "weight": results.weight.values,
            "history": history_sources(results),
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
            ).mean("replicate"),
        }
    )
    page.tables["conditioning"] = pd.concat([table, start_columns(results)], axis=1)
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
        heading,
        text_table(
            summary,
            "Draws are rejected if they cannot take the catch or miss the depletion range." + more,
        ),
    )
    if not fitted.all():
        page.add(
            heading,
            Text(
                "A history from priors is fixed, imported or simulated; "
                "it has not been fitted to real indices here."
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
    only = str(results.om.values[0]) if results.sizes["om"] == 1 else None
    caption += " The band has 90% of the replicates." * bool(only)
    drawers = [partial(plots.plot_conditioning, results, index=name, om=only) for name in names]
    page.add(heading, *pictures("conditioning", caption, drawers))
    add_parameters(page, results, heading)
