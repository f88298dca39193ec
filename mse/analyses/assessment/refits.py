"""Diagnostics that fit the model again: retrospective peels and hindcasts."""

from typing import Any

import numpy as np
import pandas as pd

from estimators.aspm.estimator import ASPM, AspmEstimate
from estimators.protocol import Estimate, Estimator, FitError, FitOptions
from mse.analyses.assessment.tables import trajectories
from mse.common.blame import describe, place_of, with_place
from mse.common.faults import is_plugin, stop_if_fault
from mse.results.variables import FISHING_VARIABLE
from operating_models.common.random_streams import stream
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import catch_controls
from operating_models.fishery.observations import Observations

REFIT_ESS = 1000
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
    except Exception as error:  # A peel can leave too little to fit. The reason is reported.
        stop_if_fault(error, in_plugin=is_plugin(estimator, "fit"))
        return with_place(describe(error), place_of(error))
    return (
        estimate
        if estimate.convergence.converged
        else f"did not converge: {estimate.convergence.problem}"
    )


def _cut(estimator: Estimator, data: Observations, catch_to: int, indices_to: int) -> Observations:
    """The data to these years, but with all the catch that the priors on status need."""
    needed = getattr(estimator, "last_catch_needed", None) or catch_to
    return data.until(max(catch_to, needed)).without_indices_after(indices_to)


def peel(estimator: Estimator, data: Observations, seed: int, years: int) -> tuple[str, Rows]:
    """Median trajectories with the last calendar years removed.

    Each ends in the peel's own year, whose row also holds the forecast for the next.
    """
    last = int(data.years[-1]) - years
    kept = _cut(estimator, data, last, last)
    estimate = _attempt(estimator, kept, seed)
    if isinstance(estimate, str):
        return "failed_refits", [{"analysis": "retrospective", "peel": years, "reason": estimate}]
    series, count = trajectories(estimate), len(data.years) - years
    ahead = {name: values[:, count] for name, values in series.items() if values.shape[1] > count}
    if kept.years[-1] == last:
        ahead |= _fishing_ahead(estimate, data, count)
    return "retrospective", [
        {
            "quantity": name,
            "peel": years,
            "year": int(year),
            "median": median,
            "forecast": np.median(ahead[name]) if year == last else np.nan,
            "last_catch_year": int(kept.years[-1]),
        }
        for name, values in series.items()
        for year, median in zip(data.years[:count], np.median(values, axis=0), strict=False)
    ]


def _fishing_ahead(estimate: Estimate, data: Observations, row: int) -> dict[str, Array]:
    """The fishing ratios that the real catch would bring in the year after the fit's last."""
    population = estimate.population()
    if isinstance(estimate, AspmEstimate) and isinstance(
        model := estimate.posterior.settings, ASPM
    ):
        # F depends on which fleets took the catch, and the model merges those of the same gear.
        history = model.posterior(data).history
        controls = catch_controls(history.removals[None, [row]])
        path = population.advance(controls, np.zeros((1, 1)), in_numbers=history.in_numbers)
    else:
        path = population.take(data.total_catch[row])
    return {
        FISHING_VARIABLE[basis]: population.references.fishing_ratio(path.annual, basis)[:, 0]
        for basis in estimate.bases
    }


def mohns_rho(retrospective: pd.DataFrame, trajectory: pd.DataFrame) -> pd.DataFrame:
    """Mean relative differences from the full fit, in each peel's last year and in the next.

    A year without catch has no relative difference in fishing, and is not counted.
    """
    ends = retrospective.loc[retrospective.groupby(["quantity", "peel"], sort=False).year.idxmax()]
    full = trajectory.set_index(["quantity", "year"])["median"]

    def differences(column: str, ahead: int) -> Array:
        reference = full.reindex(list(zip(ends.quantity, ends.year + ahead, strict=True)))
        return np.asarray(ends[column].to_numpy() / reference.where(reference > 0) - 1)

    return (
        ends.assign(rho=differences("median", 0), forecast_rho=differences("forecast", 1))
        .groupby("quantity", sort=False)
        .agg(
            rho=("rho", "mean"),
            peels=("rho", "count"),
            forecast_rho=("forecast_rho", "mean"),
            forecasts=("forecast_rho", "count"),
        )
        .reset_index()
    )


def hindcast(estimator: Estimator, data: Observations, seed: int, years: int) -> tuple[str, Rows]:
    """Predict a year's index values from the earlier ones and the catch to that year.

    Later catches are left out too, unless a prior needs them: that the stock survived them would
    be news from the future.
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
    kept = _cut(estimator, data, year, year - 1)
    estimate = _attempt(estimator, kept, seed)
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
            "last_catch_year": int(kept.years[-1]),
        }
        for n in testable
    ]


def mase(hindcasts: pd.DataFrame) -> pd.DataFrame:
    """Mean absolute log error over that of repeating the last value; below 1 shows skill.

    `joint_mase`, the same in every row, pools the errors of all the indices before dividing.
    """

    def ratio(rows: pd.DataFrame) -> float:
        model, naive = (
            np.abs(np.log(rows[name].to_numpy() / rows.observed.to_numpy())).mean()
            for name in ("predicted", "naive")
        )
        if naive > 0 and np.isfinite(model):
            return float(model / naive)
        # Nothing beats an index that never changes, and a missing prediction beats nothing.
        return 1.0 if model == naive else np.inf

    return pd.DataFrame(
        {"index": name, "mase": ratio(rows), "n": len(rows), "joint_mase": ratio(hindcasts)}
        for name, rows in hindcasts.groupby("index", sort=False)
    )
