"""The report of a projection."""

import numpy as np
import pandas as pd
import xarray as xr

from mse.reports import shared_sections as shared
from mse.reports.page import Page, Text
from mse.results.kobe import as_outcomes, model_weights, whole_percent
from mse.results.monte_carlo import weighted_quantile
from mse.results.storage import settings_of


def build(results: xr.Dataset) -> Page:
    """The page and its tables."""
    attributes, last = results.attrs, int(results.year[-1])
    runs = int((results.weight > 0).sum())
    pooled = f", pooled over {runs} runs of the grid" * (runs > 1)
    page = Page(
        attributes["title"],
        f"Projections from {attributes['estimator']}{pooled}. "
        f"Strategies start in {attributes['first_year']}.",
    )
    if not attributes["converged"]:
        page.alerts.append(
            f"The fit has NOT converged: {attributes['problem']}. Do not use these results."
        )
    shared.add_matrices(page, results)
    final = page.tables["kobe"].query("year == @last")
    passing = final.strategy[whole_percent(final.p_green.to_numpy()) >= 60].tolist()
    page.answer.append(
        f"Strategies with at least a 60% chance of the green quadrant in {last}: "
        f"{'; '.join(passing) or 'none'}."
    )
    page.add(
        "Kobe II strategy matrices",
        Text(
            "Stock size is at the start of each year, "
            "so a strategy first shows in it a year after it begins."
        ),
    )
    shared.add_outcomes(page, results)
    page.tables["projection"] = _medians(as_outcomes(results))
    page.add_settings(attributes, settings_of(results).description)
    return page


def _medians(results: xr.Dataset) -> pd.DataFrame:
    weights = np.repeat(model_weights(results), results.sizes["replicate"])
    rows = [
        (
            strategy,
            name,
            year,
            *weighted_quantile(
                values.values[:, s, :, y].ravel(), weights, np.array([0.5, 0.025, 0.975])
            ),
        )
        for s, strategy in enumerate(results.procedure.values)
        for name, values in results.data_vars.items()
        if values.ndim == 4
        for y, year in enumerate(results.year.values)
    ]
    return pd.DataFrame(rows, columns=["strategy", "quantity", "year", "median", "lower", "upper"])
