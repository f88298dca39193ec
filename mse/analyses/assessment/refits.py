"""Diagnostics that fit the model again: retrospective peels, hindcasts and the ASPM."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from estimators.age_model.estimate import AgeEstimate
from estimators.protocol import Estimate, Estimator
from mse.analyses.assessment.age_model.length_hindcasts import length_hindcasts, testable_lengths
from mse.analyses.assessment.age_model.main_fit import index_weights
from mse.analyses.assessment.age_model.reduced import aspm_tables
from mse.analyses.assessment.draws import trajectories
from mse.analyses.assessment.fitting import fit_once
from mse.common.blame import describe, place_of, with_place
from mse.common.faults import is_plugin, stop_if_fault
from mse.results.variables import FISHING_VARIABLE
from operating_models.common.random_streams import stream
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import catch_controls
from operating_models.fishery.observations import Observations

REFIT_ESS = 1000
REFIT_MAX_RHAT = 1.02


class TableRows(NamedTuple):
    """What one diagnostic adds to one of the assessment's tables."""

    table: str
    rows: Sequence[Mapping[str, object]]


class RetrospectiveRow(TypedDict):
    """One quantity in one year of one peel."""

    quantity: str
    peel: int  # Years removed.
    year: int
    median: float
    forecast: float  # The median for the next year; NaN except in the peel's last year.
    last_catch_year: int


class HindcastRow(TypedDict):
    """One index value, and its prediction by a fit that did not see it."""

    index: str
    peel: int
    year: int
    observed: float
    predicted: float
    naive: float  # The index's latest earlier value.
    last_catch_year: int


class FailedRefitRow(TypedDict):
    """A refit that raised an error or did not converge."""

    analysis: str
    peel: int  # 0 if it is not a peel or a hindcast.
    reason: str


def failure(analysis: str, years: int, reason: str) -> list[TableRows]:
    """The record of a refit that failed."""
    return [
        TableRows("failed_refits", [FailedRefitRow(analysis=analysis, peel=years, reason=reason)])
    ]


def _refit(estimator: Estimator, data: Observations, seed: int) -> Estimate | str:
    """A converged estimate, or the reason that there is none."""
    try:
        estimate = fit_once(estimator, data, seed, ess=REFIT_ESS, max_rhat=REFIT_MAX_RHAT)
    except Exception as error:  # A peel can leave too little to fit. The reason is reported.
        stop_if_fault(error, in_plugin=is_plugin(estimator, "fit"))
        return with_place(describe(error), place_of(error))
    return (
        estimate
        if estimate.convergence.converged
        else f"did not converge: {estimate.convergence.problem}"
    )


def _truncated(
    estimator: Estimator, data: Observations, catch_to: int, indices_to: int
) -> Observations:
    """The data to these years, but with all the catch that the priors on status need."""
    needed = getattr(estimator, "last_catch_needed", None) or catch_to
    return data.until(max(catch_to, needed)).without_indices_after(indices_to)


def peel(estimator: Estimator, data: Observations, seed: int, years: int) -> list[TableRows]:
    """Median trajectories with the last calendar years removed.

    Each ends in the peel's own year, whose row also holds the forecast for the next.
    """
    last = int(data.years[-1]) - years
    kept = _truncated(estimator, data, last, last)
    estimate = _refit(estimator, kept, seed)
    if isinstance(estimate, str):
        return failure("retrospective", years, estimate)
    series, count = trajectories(estimate), len(data.years) - years
    ahead = {name: values[:, count] for name, values in series.items() if values.shape[1] > count}
    if kept.years[-1] == last:
        ahead |= _fishing_ahead(estimate, data, count)
    rows: list[RetrospectiveRow] = [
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
    return [TableRows("retrospective", rows)]


def _fishing_ahead(estimate: Estimate, data: Observations, row: int) -> dict[str, Array]:
    """The fishing ratios that the real catch would bring in the year after the fit's last."""
    population = estimate.population()
    if isinstance(estimate, AgeEstimate):
        # F depends on which fleets took the catch, and the model merges those of the same gear.
        posterior = estimate.posterior
        catch = np.bincount(posterior.gears, data.catch[row])
        path = population.advance(
            catch_controls(catch[None, None]),
            np.zeros((1, 1)),
            in_numbers=posterior.history.in_numbers,
        )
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


def hindcast(estimator: Estimator, data: Observations, seed: int, years: int) -> list[TableRows]:
    """Predict a year's indices and mean lengths from the earlier ones and the catch to that year.

    Later catches are left out too, unless a prior needs them: that the stock survived them is
    information that a real forecast would not have.
    """
    row = len(data.years) - years
    testable = [
        n
        for n, own in enumerate(data.indices.T)
        if np.isfinite(own[row]) and np.isfinite(own[:row]).any()
    ]
    year = int(data.years[row])
    lengths = testable_lengths(estimator, data, year)
    if not testable and not lengths:
        return []
    kept = _truncated(estimator, data, year, year - 1)
    estimate = _refit(estimator, kept, seed)
    if isinstance(estimate, str):
        return failure("hindcast", years, estimate)
    details = estimate.details(stream(seed, "hindcast", years))
    if details.log_q is None or details.log_abundance is None:
        return []
    weights = index_weights(estimate)
    rows: list[HindcastRow] = [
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
        if weights[n]
    ]
    found = [TableRows("hindcast", rows)]
    if lengths and isinstance(estimate, AgeEstimate):
        found.append(TableRows("length_hindcast", length_hindcasts(estimate, lengths, year)))
    return found


def aspm(model: Estimator, data: Observations, seed: int) -> list[TableRows]:
    """The fit of an integrated model that has been reduced to an ASPM, without the lengths."""
    estimate = _refit(model, replace(data, lengths=()), seed)
    if isinstance(estimate, str):
        return failure("ASPM", 0, estimate)
    tables = aspm_tables(estimate, stream(seed, "aspm"))
    return [TableRows(name, table.to_dict("records")) for name, table in tables.items()]


def mase(hindcasts: pd.DataFrame, by: str = "index") -> pd.DataFrame:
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
        # The index never changes or a prediction is missing, so no skill can be shown.
        return 1.0 if model == naive else np.inf

    return pd.DataFrame(
        {by: name, "mase": ratio(rows), "n": len(rows), "joint_mase": ratio(hindcasts)}
        for name, rows in hindcasts.groupby(by, sort=False)
    )
