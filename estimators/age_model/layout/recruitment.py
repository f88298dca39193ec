"""Which birth years have a recruitment deviation, and the known part of each one's multiplier."""

import math
from typing import NamedTuple

import numpy as np

from estimators.age_model.kernels.arrays import Births
from estimators.age_model.settings import AgeFitSettings, Deviations
from operating_models.age_structured.history import AgeHistory
from operating_models.common.errors import InputError
from operating_models.common.series import autocorrelated
from operating_models.common.settings import Array


class BirthLayout(NamedTuple):
    """The kernels' arrays, and what goes with them."""

    births: Births
    years: Array  # Those that have a deviation.
    constant: float  # Of their cost: log(sd) for each year's share of the bias correction.

    def deviations(self, scores: Array) -> Array:
        """The deviations (..., year) at their standard normal scores, before bias correction."""
        own = self.births
        if not own.count:
            return scores
        deviations = np.array(autocorrelated(scores * own.sd, own.autocorrelation))
        if own.sum_to_zero:
            main = deviations[..., own.main : own.late]
            main -= main.mean(axis=-1, keepdims=True)
        return deviations

    def scores(self, deviations: Array) -> Array:
        """The inverse of `deviations`."""
        scores, rho = deviations / (self.births.sd or 1.0), self.births.autocorrelation
        scores[..., 1:] = (scores[..., 1:] - rho * scores[..., :-1]) / math.sqrt(1 - rho**2)
        return scores


def birth_layout(settings: AgeFitSettings, history: AgeHistory, given: Array | None) -> BirthLayout:
    """`given` (year,) are log multipliers that are known, and so leave none to estimate."""
    ages, first, last = history.stock.ages, int(history.years[0]), int(history.years[-1])
    born = np.arange(first - ages + 1, last + 2)
    offsets = np.zeros(len(born))
    if history.early is not None:
        offsets[: ages - 1] = np.log(history.early[:0:-1])
    offsets[ages - 1 :] = history.shift(born[ages - 1 :]).offset
    if given is not None:
        offsets[ages - 1 : -1] += given
    sd, own = float(settings.recruitment.sd), settings.recruitment_deviations
    if given is not None or not (sd and own):
        return BirthLayout(Births(offsets, 0, 0, 0, 0, False, sd, 0.0), born[:0], 0.0)

    own = own if isinstance(own, Deviations) else Deviations()
    moved = last - (own.as_of or last)
    start, end = (own.years[0], own.years[1] + moved) if own.years else (first, last)
    earliest = min(own.first_early or start, start)
    estimated = born[(born >= earliest) & (born <= (last if own.late else min(end, last)))]
    main, late = np.searchsorted(estimated, [start, end + 1]).tolist()
    if main >= late:
        raise InputError(
            f"recruitment_deviations.years, {start} to {end}, are not among the data's, "
            f"{first} to {last}"
        )
    corrected = np.ones(len(estimated))
    if ramp := own.bias_ramp:
        corners = np.maximum.accumulate(np.add(ramp.years, [0, 0, moved, moved]))
        corrected = np.interp(estimated, corners, [0, ramp.most, ramp.most, 0])
    row, rho = int(estimated[0] - born[0]), float(settings.recruitment.autocorrelation)
    offsets[row : row + len(estimated)] -= corrected * sd**2 / 2
    births = Births(offsets, row, len(estimated), main, late, own.sum_to_zero, sd, rho)
    return BirthLayout(births, estimated, math.log(sd) * corrected.sum())
