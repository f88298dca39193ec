"""Diagnostics that fit the model again: retrospective peels, hindcasts and grid cells."""

from typing import Any

import numpy as np
import pandas as pd

from estimators.protocol import Estimate, Estimator, FitError, FitOptions
from mse.management.assessment import describe
from mse.results import fits
from mse.results.kobe import quadrant
from mse.results.variables import FISHING_VARIABLE
from operating_models.errors import InputError
from operating_models.observations import Observations
from operating_models.population import Basis
from operating_models.random_streams import stream
from operating_models.settings import Array

TAIL_ERROR = 0.01  # For the fit whose intervals are quoted.
REFIT_ESS = 1000
POOLED_DRAWS = 1000
Rows = list[dict[str, Any]]


def fit_once(estimator: Estimator, data: Observations, seed: int, **aims: Any) -> Estimate:
    """A fit outside the loop, to the `aims` of `FitOptions`. If it is unconverged, it says so."""
    key = data.digest()
    for retry in (False, True):
        options = FitOptions(rng=stream(seed, "assess", key, retry), retry=retry, **aims)
        estimate = estimator.fit(data, options)
        if not isinstance(estimate, Estimate):
            raise FitError(f"fit returned {type(estimate).__name__}, not an Estimate")
        if estimate.convergence.converged:
            break
    return estimate


def _attempt(estimator: Estimator, data: Observations, seed: int) -> Estimate | str:
    try:
        estimate = fit_once(estimator, data, seed, ess=REFIT_ESS, max_rhat=1.02)
    except (FitError, InputError) as error:  # A peel can leave too little to fit.
        return describe(error)
    return (
        estimate
        if estimate.convergence.converged
        else f"did not converge: {estimate.convergence.problem}"
    )


def peel(estimator: Estimator, data: Observations, seed: int, years: int) -> tuple[str, Rows]:
    """Median trajectories with the last calendar years removed."""
    last = int(data.years[-1]) - years
    estimate = _attempt(estimator, data.until(last), seed)
    if isinstance(estimate, str):
        return "failed_refits", [{"analysis": "retrospective", "peel": years, "reason": estimate}]
    return "retrospective", [
        {"quantity": name, "peel": years, "year": int(year), "median": median}
        for name, values in fits.trajectories(estimate).items()
        for year, median in zip(estimate.data.years, np.median(values, axis=0), strict=False)
    ]


def mohns_rho(retrospective: pd.DataFrame, trajectory: pd.DataFrame) -> pd.DataFrame:
    """The mean relative difference between each peel's last year and the full fit in that year."""
    ends = retrospective.loc[retrospective.groupby(["quantity", "peel"], sort=False).year.idxmax()]
    both = ends.merge(trajectory, on=["quantity", "year"], suffixes=("", "_full"))
    both["rho"] = both["median"] / both.median_full.where(both.median_full > 0) - 1
    return both.groupby("quantity", sort=False).rho.agg(rho="mean", peels="count").reset_index()


def hindcast(estimator: Estimator, data: Observations, seed: int, years: int) -> tuple[str, Rows]:
    """Predict a year's index values from the earlier ones and the catch to that year.

    Later catches are left out too: that the stock survived them would be news from the future.
    """
    row = len(data.years) - years
    testable = [
        n
        for n, own in enumerate(data.indices.T)
        if np.isfinite(own[row]) and np.isfinite(own[:row]).any()
    ]
    if not testable:
        return "hindcast", []
    year = int(data.years[row])
    estimate = _attempt(estimator, data.until(year).without_indices_after(year - 1), seed)
    if isinstance(estimate, str):
        return "failed_refits", [{"analysis": "hindcast", "peel": years, "reason": estimate}]
    details = estimate.details(stream(seed, "hindcast", years))
    if details.log_q is None or details.log_abundance is None:
        return "hindcast", []
    return "hindcast", [
        {
            "index": data.index_names[n],
            "peel": years,
            "year": year,
            "observed": data.indices[row, n],
            "predicted": float(
                np.exp(np.median(details.log_q[:, n] + details.log_abundance[:, row, n]))
            ),
            "naive": data.indices[:row, n][np.isfinite(data.indices[:row, n])][-1],
        }
        for n in testable
    ]


def mase(hindcasts: pd.DataFrame) -> pd.DataFrame:
    """Mean absolute log error over that of repeating the last value; below 1 shows skill."""
    errors = np.log(hindcasts[["predicted", "naive"]].div(hindcasts.observed, axis=0)).abs()
    groups = errors.groupby(hindcasts["index"], sort=False)
    means = groups.mean()
    return pd.DataFrame(
        {"mase": means.predicted / means.naive.where(means.naive > 0), "n": groups.size()}
    ).reset_index()


def evenly(values: Array, count: int) -> Array:
    """Exactly `count` rows, spread evenly over all the draws."""
    return values[((np.arange(count) + 0.5) * len(values) / count).astype(int)]


def fit_cell(
    estimator: Estimator, data: Observations, seed: int, basis: Basis, position: int
) -> tuple[str, Rows]:
    """One grid cell's summary, with draws of its final status for pooling."""
    try:
        estimate = fit_once(estimator, data, seed, ess=2 * REFIT_ESS)
    except FitError as error:
        return "grid", [{"position": position, "problem": describe(error)}]
    draws = fits.scalars(estimate, estimate.details(stream(seed, "grid")))
    stock, fishing = estimate.stock_ratio[:, -2], estimate.fishing_ratio(basis)[:, -1]
    row: dict[str, Any] = {"position": position, "problem": estimate.convergence.problem}
    for name in ("K", "r", "m", "r0", "msy", fits.stock_name(estimate), FISHING_VARIABLE[basis]):
        if name in draws:
            row |= dict(
                zip(
                    (name, f"{name}_lower", f"{name}_upper"),
                    fits.interval(draws[name]),
                    strict=True,
                )
            )
    state = estimate.convergence
    row |= {
        "p_green": float((quadrant(stock, fishing) == 0).mean()),
        "ess": state.ess,
        "rhat": state.rhat,
    }
    return "grid", [row | {"draws": evenly(np.column_stack([stock, fishing]), POOLED_DRAWS)}]
