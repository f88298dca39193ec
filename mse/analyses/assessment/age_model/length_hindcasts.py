"""Predicting a year's mean lengths from a fit that did not see them."""

from dataclasses import replace

import numpy as np

from estimators.age_model.estimate import AgeEstimate
from estimators.age_model.layout.listing import setting_for
from estimators.age_model.posterior import AgePosterior
from estimators.diagnostics.length_statistics import Moments
from estimators.integrated.estimator import Integrated
from estimators.protocol import Estimator
from mse.analyses.assessment.age_model.lengths import series_names
from operating_models.common.settings import Array
from operating_models.fishery.lengths import LengthSeries
from operating_models.fishery.observations import Observations


def testable_lengths(
    estimator: Estimator, data: Observations, year: int
) -> dict[str, LengthSeries]:
    """The fitted series that have a sample in a year and an earlier one, up to that year."""
    if not isinstance(estimator, Integrated):
        return {}
    return {
        name: own.select(own.years <= year)
        for name, own in zip(series_names(data.lengths), data.lengths, strict=True)
        if own.years[0] < year
        and year in own.years
        and setting_for(estimator.length_errors, "weight", own.source)
    }


def length_hindcasts(
    refit: AgeEstimate, testable: dict[str, LengthSeries], year: int
) -> list[dict[str, object]]:
    """`series, year, observed, predicted, naive` at the mode of a fit to the earlier samples."""
    fitted, unseen = refit.posterior, [own.select(own.years == year) for own in testable.values()]
    # Every source is one that the refit had, so the two posteriors have the same unknowns.
    ahead = AgePosterior(
        fitted.settings, replace(refit.data, lengths=(*refit.data.lengths, *unseen))
    )
    values = dict(zip(fitted.names, fitted.values(refit.mode), strict=True))
    point = ahead.points(np.array([values[name] for name in ahead.names]))
    expected = ahead.expected_lengths(point)[len(refit.data.lengths) :]
    rows: list[dict[str, object]] = []
    for (name, series), now, shares in zip(testable.items(), unseen, expected, strict=True):
        before = series.select(series.years == series.years[series.years < year][-1])
        rows.append(
            {
                "series": name,
                "year": year,
                "observed": _mean_length(now, now.shares),
                "predicted": _mean_length(now, shares),
                "naive": _mean_length(before, before.shares),
            }
        )
    return rows


def _mean_length(samples: LengthSeries, shares: Array) -> float:
    return float(np.average(Moments.of(shares, samples.midpoints).mean, weights=samples.sizes))
