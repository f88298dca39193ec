"""How wrong the estimates were, in a simulation test or cycle by cycle in a run."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mse.results.cycles import as_cycles
from mse.results.kobe import GREEN, QUADRANTS, quadrant
from mse.results.monte_carlo import Design, weighted_quantile
from mse.results.performance.statistics import design_of
from mse.results.variables import QUANTITIES
from operating_models.common.settings import Array

POOLED = "all"  # Stands for the operating model in rows that pool them.


class _Quadrants(NamedTuple):
    """The Kobe quadrant of each fit (om, replicate), as a position in `QUADRANTS`."""

    estimated: Array
    true: Array
    nan_if_failed: Array  # Otherwise 0. Adding it to a value leaves failed fits out of a mean.


def _groups_of_fits(results: xr.Dataset) -> Iterator[tuple[dict[str, str | int], xr.Dataset]]:
    """The label columns and the fits (om, replicate) of each group of rows in a table.

    A run has a group for each procedure and cycle. A simulation test has one for each estimator,
    pooled, and then one for each of its operating models.
    """
    is_test, cycles = "estimator" in results.dims, as_cycles(results)
    fits = cycles[
        ["estimate", "estimate_lower", "estimate_upper", "truth", "true_quadrant", "retried"]
    ]
    for position, name in enumerate(cycles.procedure.values.tolist()):
        own = fits.isel(procedure=position)
        if is_test:
            yield {"estimator": name, "om": POOLED}, own.isel(cycle=0)
            for model in range(own.sizes["om"] if own.sizes["om"] > 1 else 0):
                yield {"estimator": name, "om": own.om.values[model]}, own.isel(cycle=0, om=[model])
        elif own.estimate.notnull().any() or own.retried.any():
            for cycle in np.flatnonzero(own.cycle_year.notnull().values):
                yield {"procedure": name, "year": int(own.cycle_year[cycle])}, own.isel(cycle=cycle)


def _quadrants(fits: xr.Dataset) -> _Quadrants:
    stock = fits.estimate.sel(quantity="sb_sbmsy").values
    fishing = fits.estimate.sel(quantity="fishing_ratio").values
    return _Quadrants(quadrant(stock, fishing), fits.true_quadrant.values, 0 * stock)


def _mean_and_error(design: Design, name: str, values: Array) -> dict[str, float]:
    found = design.mean(values)
    return {name: found.value, f"{name}_se": design.error(found.influence)}


def accuracy(results: xr.Dataset) -> pd.DataFrame:
    """The error of each estimator, leaving out fits that failed but counting them.

    Parameters
    ----------
    results : xarray.Dataset
        From `simtest`, giving rows by estimator and operating model (`all` is pooled), or from
        `run`, giving rows by procedure and cycle.

    Returns
    -------
    pandas.DataFrame
        For each `quantity`: the median relative error and its 5% and 95% quantiles, and the
        coverage of 95% intervals. For the fit: how often the Kobe quadrant was right, how often it
        was said to be green and was not, and the failure rate. `_se` marks Monte Carlo errors.

    Examples
    --------
    >>> import mse
    >>> scenario = mse.load_scenario("np-blue", {"grid": None})
    >>> accuracy(mse.simtest(scenario, estimators="aspm", replicates=3)).quantity.tolist()
    ['sb_sbmsy', 'fishing_ratio', 'msy', 'biomass']
    """
    rows = []
    for labels, fits in _groups_of_fits(results):
        design, kobe = design_of(fits), _quadrants(fits)
        is_right = kobe.estimated == kobe.true
        is_false_green = (kobe.estimated == GREEN) & (kobe.true != GREEN)
        overall = (
            _mean_and_error(design, "right_quadrant", is_right + kobe.nan_if_failed)
            | _mean_and_error(design, "false_green", is_false_green + kobe.nan_if_failed)
            | _mean_and_error(design, "failure_rate", 1.0 * np.isnan(kobe.nan_if_failed))
        )
        for n, quantity in enumerate(QUANTITIES):
            estimate, lower, upper, truth = (
                fits[key].values[..., n]
                for key in ("estimate", "estimate_lower", "estimate_upper", "truth")
            )
            error = estimate / np.where(truth > 0, truth, np.nan) - 1
            median = design.median(error)
            low, high = weighted_quantile(
                error, np.broadcast_to(design.weights[:, None], error.shape), np.array([0.05, 0.95])
            )
            errors = {
                "median_error": median.value,
                "median_error_se": design.error(median.influence),
                "error_5": low,
                "error_95": high,
            }
            covered = ((lower <= truth) & (truth <= upper)) + 0 * lower  # NaN if no interval.
            rows.append(
                labels
                | {"quantity": quantity}
                | errors
                | _mean_and_error(design, "coverage", covered)
                | overall
            )
    return pd.DataFrame(rows)


def confusion(results: xr.Dataset) -> pd.DataFrame:
    """Estimated against true Kobe quadrant, as shares of the fits that succeeded.

    Parameters
    ----------
    results : xarray.Dataset
        From `simtest` or `run`.

    Returns
    -------
    pandas.DataFrame
        The labels of `accuracy`, then `estimated`, `true` and `share`.

    Examples
    --------
    >>> import mse
    >>> scenario = mse.load_scenario("np-blue", {"grid": None})
    >>> results = mse.simtest(scenario, estimators="aspm", replicates=3)
    >>> print(confusion(results).share.sum().round(6))
    1.0
    """
    rows = []
    for labels, fits in _groups_of_fits(results):
        design, kobe = design_of(fits), _quadrants(fits)
        for a, b in np.ndindex(len(QUADRANTS), len(QUADRANTS)):
            is_this_pair = (kobe.estimated == a) & (kobe.true == b)
            share = design.mean(is_this_pair + kobe.nan_if_failed).value
            rows.append(labels | {"estimated": QUADRANTS[a], "true": QUADRANTS[b], "share": share})
    return pd.DataFrame(rows)
