"""What a report says first: where the operating models start, and any doubt about that."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mse.reports.formatting import percent
from mse.reports.page import Page
from mse.results.kobe import GREEN, model_weights, quadrant
from mse.results.monte_carlo import weighted_quantile
from mse.results.pool_cautions import is_fitted
from mse.results.start import scale
from mse.results.start.cautions import figure, start_cautions
from mse.results.start.comparison import COMPARED, disagreements, has_assessment
from mse.results.variables import ANNUAL, FISHING_VARIABLE
from operating_models.common.settings import Array


def add_start(page: Page, results: xr.Dataset) -> None:
    """The opening sentences, and an alert for each caution."""
    page.opening += [_status(results), *_assessment(results), *_interim(results)]
    page.alerts += [f"{line[0].upper()}{line[1:]}." for line in start_cautions(results)]


def interval(levels: Array) -> str:
    """A median and its 90% interval, from rising percentiles whose middle one is the median."""
    if np.isnan(levels).any():
        return ""
    low, median, high = (figure(levels[n]) for n in (0, len(levels) // 2, -1))
    return median if low == high else f"{median} ({low} to {high})"


def _status(results: xr.Dataset) -> str:
    weights, count = model_weights(results), results.sizes["replicate"]
    each = np.repeat(weights[:, None], count, axis=1)
    measure = FISHING_VARIABLE[results.attrs["fishing_measure"]]
    stock, fishing = (results[f"history_{own}"].values[..., -1] for own in ("sb_sbmsy", measure))
    stock_text, fishing_text, msy_text = (
        interval(weighted_quantile(own, each, np.array([0.05, 0.5, 0.95])))
        for own in (stock, fishing, results.msy.values)
    )
    pasts = int((weights > 0).sum()) * count
    text = (
        f"Starting status, in {int(results.history_year[-1])}: SB/SBmsy is {stock_text}, "
        f"{ANNUAL[measure].long_name} is {fishing_text or 'undefined'}, and MSY is {msy_text} "
        f"{results.attrs['catch_unit']}."
    )
    if pasts > 1:
        green = weights @ (quadrant(stock, fishing) == GREEN).mean(axis=1)
        text += f" These are medians (90% ranges) of {pasts:,} pasts"
        text += "." if np.isnan(fishing).any() else f", {percent(green)} of them green."
    else:
        text += " That is a single past."
    if not (fitted := is_fitted(results).values[weights > 0]).all():
        subject = "Some of the pasts were" if fitted.any() else "The past was"
        text += f" {subject} given or drawn from priors, and not fitted to data here."
    return text


def _interim(results: xr.Dataset) -> Iterator[str]:
    if "interim_year" not in results.dims:
        return
    each = np.repeat(model_weights(results)[:, None], results.sizes["replicate"], axis=1)
    deaths = [
        f"{figure(weighted_quantile(own, each, np.array([0.5]))[0])} in {year}"
        for year, own in zip(
            results.interim_year.values,
            np.moveaxis(results.interim_catch.values, -1, 0),
            strict=True,
        )
    ]
    status = weighted_quantile(
        results.sb_sbmsy.values[:, 0, :, 0], each, np.array([0.05, 0.5, 0.95])
    )
    yield (
        f"The stated interim catches then kill, in {results.attrs['catch_unit']}: "
        f"{', '.join(deaths)}. Management starts in {int(results.year[0])}, from an SB/SBmsy of "
        f"{interval(status)}."
    )


def _assessment(results: xr.Dataset) -> Iterator[str]:
    if "start_assessment" not in results:  # Older results were compared with nothing.
        return
    if not has_assessment(results):
        yield f"There is no assessment to compare with. {results.attrs['assessment_problem']}."
        return
    stock, fishing, msy = (
        interval(results.start_assessment.sel(start_quantity=name).values)
        for name in ("sb_sbmsy", "h_hmsy", "msy")
    )
    text = (
        f"The assessment '{results.attrs['assessment']}' of the real data gives stock status "
        f"{stock}{f', H/Hmsy {fishing}' * bool(fishing)} and MSY {msy} "
        f"{results.attrs['catch_unit']}."
    )
    if results.sizes["om"] > 1 and (
        count := int(disagreements(results).any("start_quantity").sum())
    ):
        text += (
            f" It disagrees widely with {count:,} of the {results.sizes['om']:,} operating models."
        )
    yield text


def start_columns(results: xr.Dataset) -> pd.DataFrame:
    """The columns of `conditioning.csv` on each model's scale, and on it beside the assessment."""
    if "start_model" not in results:
        return pd.DataFrame()
    columns: dict[str, object] = {
        "scale": np.where(is_fitted(results), scale.scale_verdicts(results), scale.NOT_FITTED),
        **{name: results[name].values for name in scale.ScaleEvidence._fields},
        "disagrees_on": [
            " ".join(row.start_quantity.values[row.values]) for row in disagreements(results)
        ],
    }
    for source, names in (("model", COMPARED), ("prior", ["b0"]), ("assessment", COMPARED)):
        for name in names:
            levels = results[f"start_{source}"].sel(start_quantity=name)
            for level, suffix in ((50, ""), (5, "_5"), (95, "_95")):
                values = levels.sel(percentile=level).values
                columns[f"{source}_{name}{suffix}"] = values + np.zeros(results.sizes["om"])
    return pd.DataFrame(columns)
