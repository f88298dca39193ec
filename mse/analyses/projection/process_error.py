"""The process errors of a projection, and their autocorrelation."""

from typing import Literal, NamedTuple

import numpy as np

from estimators.protocol import Estimator
from operating_models.common.errors import InputError
from operating_models.common.series import autocorrelated
from operating_models.common.settings import Array
from operating_models.dynamics.population import Population
from operating_models.fishery.observations import Observations
from operating_models.production.population import ProductionPopulation

KEY = "projection.process_autocorrelation"
LEAST_DEVIATIONS = 8
MOST_CORRELATION = 0.9  # Caps an estimate. Nearer 1, the last deviation would never fade.


class Autocorrelation(NamedTuple):
    """The lag-1 correlation of a projection's process errors, or why it has none."""

    used: float = np.nan
    within_draws: float = np.nan  # That within single posterior draws; only if `used` is estimated.
    not_applied: str = ""  # Why a correlation that was asked for has no effect.


class ProcessErrors(NamedTuple):
    """The process errors of the projected years."""

    deviations: Array  # (draw, year)
    autocorrelation: Autocorrelation


def future_errors(
    start: Population,
    scores: Array,
    asked: float | Literal["estimate"] | None,
    estimator: Estimator,
    data: Observations,
) -> ProcessErrors:
    """Deviations from standard normal `scores` (draw, year). This may change `start`'s biomass.

    After the last year that the data inform, the fit's deviations are independent noise. They are
    reused as the AR(1) innovations, so a correlation of 0 changes nothing. Biomass stays as fitted
    to the last catch year; only the step into the next is taken again.
    """
    errors = start.process_errors(scores)
    if asked is None:
        return ProcessErrors(errors, Autocorrelation())
    if not isinstance(start, ProductionPopulation):
        reason = (
            "this model has its own deviations. For an age-structured one, set the estimator's "
            "recruitment.autocorrelation"
        )
        return ProcessErrors(errors, Autocorrelation(not_applied=reason))
    if not start.process_sd.any():
        return ProcessErrors(errors, Autocorrelation(not_applied="the fit has no process error"))

    past = _past_deviations(start, len(data.years))
    first, last = _informed_rows(estimator, data)
    if asked == "estimate":
        found = _estimate(errors[:, :0] if past is None else past[:, first : last + 1])
    else:
        found = Autocorrelation(asked)
    if past is None:
        return ProcessErrors(autocorrelated(errors, found.used), found)
    uninformed = past[:, last + 1 :]
    series = autocorrelated(np.hstack([uninformed, errors]), found.used, past[:, last])
    if count := uninformed.shape[1]:
        start.state = start.state * np.exp(series[:, count - 1] - uninformed[:, -1])
    return ProcessErrors(series[:, count:], found)


def _past_deviations(population: ProductionPopulation, years: int) -> Array | None:
    """The deviation (draw, year + 1) into each year's biomass; None if a plug-in gives none."""
    column = np.zeros((len(population.state), 1))
    parts = [
        np.reshape(population.first_deviation, (-1, 1)),
        *(deviations for deviations, _ in population.past),
    ]
    past = np.hstack([part + column for part in parts])
    return past if past.shape[1] == years + 1 else None


def _informed_rows(estimator: Estimator, data: Observations) -> tuple[int, int]:
    """The first deviation that indices inform, and the last that they or a prior on status do."""
    index_rows, _ = data.observed
    rows = [] if getattr(estimator, "prior_only", False) else index_rows.tolist()
    needed = getattr(estimator, "last_catch_needed", None)
    # A prior on biomass is at the start of the year after the catch that it needs.
    year = getattr(estimator, "last_status_year", needed and needed + 1)
    last = max([*rows, year - int(data.years[0]) if year else 0])
    # The first year's deviation belongs to the initial depletion, not to a year's dynamics.
    return max(min(rows, default=last + 1), 1), min(last, len(data.years))


def _estimate(deviations: Array) -> Autocorrelation:
    """The lag-1 correlation of the median deviations, which is JABBA's definition."""
    medians = np.median(deviations, axis=0)
    if len(medians) < LEAST_DEVIATIONS or not (np.ptp(medians[1:]) and np.ptp(medians[:-1])):
        raise InputError(
            f"{KEY}: an estimate needs process deviations that were fitted to indices over at "
            f"least {LEAST_DEVIATIONS} years. Give a number instead"
        )
    of_medians = np.corrcoef(medians[:-1], medians[1:])[0, 1]
    within = (deviations[:, :-1] * deviations[:, 1:]).mean() / (deviations**2).mean()
    return Autocorrelation(
        float(np.clip(of_medians, -MOST_CORRELATION, MOST_CORRELATION)), float(within)
    )
