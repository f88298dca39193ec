"""Kobe quadrants and strategy matrices, from a closed-loop run or a projection."""

import numpy as np
import pandas as pd
import xarray as xr

from estimators.protocol import FitError
from mse.results.stored_settings import settings_of
from mse.results.variables import FISHING_VARIABLE
from operating_models.common.errors import InputError
from operating_models.common.settings import Array

QUADRANTS = ("green", "yellow", "orange", "red")
GREEN = QUADRANTS.index("green")
IOTC_HORIZONS = (3, 10)  # Years into management.


def quadrant(stock: Array, fishing: Array) -> Array:
    """The position in `QUADRANTS` for SB/SBmsy and a fishing ratio such as F/Fmsy.

    Yellow is overfished only, orange is overfishing only, and red is both.
    """
    return (stock < 1).astype(np.int8) + 2 * (fishing > 1).astype(np.int8)


def as_outcomes(results: xr.Dataset) -> xr.Dataset:
    """Results of `run` or `project`, with the dimension names of `run`.

    A projection's cell, strategy and draw become om, procedure and replicate, so that the same
    functions serve both.
    """
    if not isinstance(results, xr.Dataset) or "sb_sbmsy" not in results:
        raise InputError(
            "this needs the results of run or project. For a fit, see fit_table and plot_status"
        )
    names = {"cell": "om", "strategy": "procedure", "draw": "replicate"}
    results = results.rename(
        {old: new for old, new in names.items() if old in results.variables or old in results.dims}
    )
    if missing := {"om", "procedure", "replicate", "year"} - set(results.dims):
        raise InputError(
            f"the results have lost the dimension '{min(missing)}'; select with a list, "
            "as in .sel(om=[name])"
        )
    return results


def fishing_ratio(results: xr.Dataset) -> xr.DataArray:
    """F, H or 1-SPR relative to MSY, whichever the scenario judges by."""
    return results[FISHING_VARIABLE[results.attrs["fishing_measure"]]]


def model_weights(results: xr.Dataset) -> Array:
    """The weights (om,), adding to 1. If only robustness tests are selected, they are equal."""
    weights = results.weight.values
    if not weights.any():
        if "cell_problem" in results.coords and any(results.cell_problem.values):
            raise FitError("there is nothing to pool: these grid cells have not converged")
        weights = np.ones(results.sizes["om"])
    return np.asarray(weights / weights.sum())


def _pooled_probability(results: xr.Dataset, event: Array) -> Array:
    """The probability (procedure, year) of an event (om, procedure, replicate, year)."""
    return np.clip(np.einsum("o,opy->py", model_weights(results), event.mean(axis=2)), 0, 1)


def kobe_probability(results: xr.Dataset) -> xr.DataArray:
    """The probability (procedure, year, quadrant), pooled over operating models and replicates."""
    results = as_outcomes(results)
    stock, fishing = results.sb_sbmsy.values, fishing_ratio(results).values
    finite = (np.isfinite(stock) & np.isfinite(fishing)).all(axis=(1, 2, 3))
    if "cell_problem" in results.coords:  # A cell whose fit failed may have no draws.
        finite |= results.cell_problem.values != ""
    if not finite.all():
        raise FloatingPointError("a simulated stock or fishing ratio is not finite")
    found = quadrant(stock, fishing)
    return xr.DataArray(
        np.stack(
            [_pooled_probability(results, found == n) for n in range(len(QUADRANTS))], axis=-1
        ),
        coords={
            "procedure": results.procedure.values,
            "year": results.year.values,
            "quadrant": list(QUADRANTS),
        },
        attrs={"long_name": "Probability of each Kobe quadrant", "units": "1"},
    )


def kobe_table(results: xr.Dataset) -> pd.DataFrame:
    """The Kobe II strategy matrices, in tidy form.

    Parameters
    ----------
    results : xarray.Dataset
        From `run` or `project`.

    Returns
    -------
    pandas.DataFrame
        Columns `strategy`, `year`, `p_green`, `p_stock` (not overfished) and `p_fishing` (no
        overfishing).

    Examples
    --------
    >>> import mse
    >>> results = mse.run("swp-blue", procedures="no-fishing", replicates=1)
    >>> print(kobe_table(results).p_fishing.min().round(6))
    1.0
    """
    probability = kobe_probability(results)
    green, yellow, orange, _ = np.moveaxis(probability.values, -1, 0)
    columns = {"p_green": green, "p_stock": green + orange, "p_fishing": green + yellow}
    rows = pd.MultiIndex.from_product(
        [probability.procedure.values, probability.year.values], names=["strategy", "year"]
    )
    return pd.DataFrame(
        {name: values.ravel().clip(0, 1) for name, values in columns.items()}, rows
    ).reset_index()


def whole_percent(probability: Array) -> Array:
    """Rounded to the nearest, with halves up."""
    return np.floor(100 * probability + 0.5 + 1e-9).astype(int)


def kobe_matrix(table: pd.DataFrame, column: str, most_years: int) -> pd.DataFrame:
    """One ICCAT matrix: whole percentages, strategies down, evenly spaced years across."""
    wide = table.pivot(index="strategy", columns="year", values=column).loc[table.strategy.unique()]
    step = -(-wide.shape[1] // most_years)
    wide = wide.iloc[:, (wide.shape[1] - 1) % step :: step]
    return pd.DataFrame(whole_percent(wide.to_numpy()), wide.index, wide.columns)


def iotc_table(results: xr.Dataset) -> pd.DataFrame:
    """The probability of violating each reference point 3 and 10 years into management."""
    results, settings = as_outcomes(results), settings_of(results).simulation
    stock, fishing = results.sb_sbmsy.values, fishing_ratio(results).values
    name, measure = results.sb_sbmsy.attrs["long_name"], fishing_ratio(results).attrs["long_name"]
    events = {
        ("target", f"{name} < 1"): stock < 1,
        ("target", f"{measure} > 1"): fishing > 1,
        ("limit", f"{name} < {settings.limit:g}"): stock < settings.limit,
        ("limit", f"{measure} > {settings.fishing_limit:g}"): fishing > settings.fishing_limit,
    }
    first, years = (
        results.attrs.get("first_year", results.year.values[0]),
        results.year.values.tolist(),
    )
    rows = [
        (strategy, *event, year, probability)
        for event, violated in events.items()
        for year in (first + ahead - 1 for ahead in IOTC_HORIZONS)
        if year in years
        for strategy, probability in zip(
            results.procedure.values,
            _pooled_probability(results, violated)[:, years.index(year)],
            strict=True,
        )
    ]
    return pd.DataFrame(rows, columns=["strategy", "reference", "event", "year", "probability"])
