"""The sections on the values that each replicate drew, and on which of them drive the outcome."""

from functools import partial

import pandas as pd
import xarray as xr

from mse import plots
from mse.plots.drivers import MOST_PARAMETERS
from mse.plots.layout import single
from mse.reports.page import MOST_ROWS, Page, Picture, Text, text_table
from mse.results.performance.drivers import LEAST_REPLICATES, OUTCOMES, REFERENCE_SET, drivers
from mse.results.pool_cautions import listed

DRIVERS = "What drives the outcome"
MOST_NAMED = 3  # Drivers of one outcome under one procedure.


def add_parameters(page: Page, results: xr.Dataset, heading: str) -> None:
    """The range of each drawn value, and how often they had to be drawn again."""
    if "parameter_value" not in results:
        return
    values = results.parameter_value.to_series().unstack("parameter", sort=False)
    kept = results[["msy", "values_impossible", "values_without_past"]].reset_coords(drop=True)
    table = values.join(kept.to_dataframe()).dropna(subset="values_impossible")
    table = table.astype({"values_impossible": int, "values_without_past": int})
    page.tables["parameters"] = table.rename_axis(columns=None).reset_index()
    ranges = values.quantile([0.5, 0.05, 0.95]).T.head(MOST_ROWS)
    shown = ranges.set_axis(["Median", "5%", "95%"], axis=1).rename_axis("Parameter").reset_index()
    page.add(
        heading,
        text_table(
            shown,
            f"Values drawn for each replicate. Beside the {len(table):,} sets that were used, "
            f"{table.values_impossible.sum():,} were impossible and "
            f"{table.values_without_past.sum():,} allowed no past; those were drawn again. "
            "parameters.csv has every replicate's.",
        ),
        Text(f"Each replicate has reference points of its own. {_how_drawn(results)}"),
    )


def _how_drawn(results: xr.Dataset) -> str:
    """Sentences on which values the data have moved from their priors."""
    estimated = results.get("parameter_estimated", 0 * results.parameter_value)
    somewhere, elsewhere = ((estimated == own).any(["om", "replicate"]) for own in (1, 0))
    if not somewhere.any():
        return (
            "The data do not move these values from their priors, however well or badly a set of "
            "them fits."
        )
    text = "were estimated along with each past, in the fit to the lengths and any indices."
    if not elsewhere.any():
        return f"These values {text}"
    names = results.parameter.values
    if (somewhere & elsewhere).any():
        text = f"{text[:-1]}, in the operating models that have such a fit."
    return (
        f"The values of {listed(names[somewhere.values])} {text} The others are drawn from their "
        "priors, however well or badly they fit."
    )


def add_drivers(page: Page, results: xr.Dataset) -> None:
    """The drawn values that each procedure's outcomes clearly follow."""
    if "parameter_value" not in results:
        return
    table = page.tables["drivers"] = drivers(results)
    if not len(table):
        page.add(DRIVERS, Text(f"This needs at least {LEAST_REPLICATES} replicates."))
        return
    first = table.set.iloc[0]
    table = table[table.set == first]
    named = table.groupby(["procedure", "outcome"], sort=False)[list(table)].apply(_clear_drivers)
    shown = named.unstack("outcome", sort=False).rename(columns=OUTCOMES).rename_axis("Procedure")
    where = "the reference set" if first == REFERENCE_SET else f"the robustness test '{first}'"
    caption = (
        f"The drawn values that each outcome clearly follows in {where}, with their rank "
        "correlations. An effect that rises and then falls is missed. drivers.csv has them all."
    )
    page.add(DRIVERS, text_table(shown.reset_index(), caption))
    rows = min(table.parameter.nunique(), MOST_PARAMETERS)
    procedures = results.sizes["procedure"]
    height = 1.0 + max(rows * min(0.2 + 0.07 * procedures, 0.7), 0.2 * min(procedures, 20))
    for outcome, label in OUTCOMES.items():
        plot = partial(plots.plot_drivers, results, outcome=outcome)
        caption = f"{label}: how closely it follows each drawn value, with 95% intervals."
        page.add(DRIVERS, Picture(f"drivers-{outcome}", caption, partial(single, plot, height)))


def _clear_drivers(rows: pd.DataFrame) -> str:
    clear = rows[rows.is_clear].head(MOST_NAMED)
    pairs = zip(clear.parameter, clear.correlation, strict=True)
    return ", ".join(f"{name} ({value:+.2f})" for name, value in pairs) or "none is clear"
