"""What an integrated fit adds to its description: the likelihood, lengths and curves."""

from dataclasses import replace
from typing import TypeGuard

import numpy as np
import pandas as pd

from estimators.age_model.estimate import AgeEstimate
from estimators.age_model.layout.listing import setting_for
from estimators.age_model.layout.samples import folded_bins
from estimators.integrated.estimator import Integrated
from estimators.protocol import Estimate
from mse.analyses.assessment.age_model.curves import curve_table
from mse.analyses.assessment.age_model.lengths import LengthFit, length_tables, series_names
from operating_models.age_structured.length_errors import LengthErrors
from operating_models.common.settings import Array
from operating_models.fishery.lengths import LengthSeries


def is_integrated(estimate: Estimate) -> TypeGuard[AgeEstimate]:
    """Whether it is the integrated model's. The ASPM's is an `AgeEstimate` too."""
    return isinstance(estimate, AgeEstimate) and isinstance(estimate.posterior.settings, Integrated)


def method_of(estimate: Estimate) -> dict[str, str]:
    """The attribute of the results that says how an integrated fit made its draws."""
    settings = estimate.posterior.settings if isinstance(estimate, AgeEstimate) else None
    return {"method": settings.method} if isinstance(settings, Integrated) else {}


def index_weights(estimate: Estimate) -> Array:
    """The weight (index,) of each index's likelihood. With 0 it was not fitted."""
    names = estimate.data.index_names
    if not is_integrated(estimate):
        return np.ones(len(names))
    errors = estimate.posterior.settings.index_errors
    return np.array([setting_for(errors, "weight", name) for name in names], dtype=float)


def t_freedom(estimate: AgeEstimate) -> Array:
    """The degrees of freedom (index,) of Student's t; infinite where errors are normal."""
    errors, names = estimate.posterior.settings.index_errors, estimate.data.index_names
    return np.array([setting_for(errors, "degrees_of_freedom", own) or np.inf for own in names])


def integrated_tables(estimate: AgeEstimate) -> dict[str, pd.DataFrame]:
    """`likelihood`, `curves`, and the tables on any lengths."""
    posterior, mode, data = estimate.posterior, estimate.mode, estimate.data
    draws = dict(zip(posterior.names, posterior.values(estimate.points).T, strict=True))
    tables = {
        "likelihood": posterior.components(mode),
        "curves": curve_table(posterior.settings, draws, data.years.tolist()),
    }
    errors = posterior.settings.length_errors
    by_series = zip(
        series_names(data.lengths),
        data.lengths,
        posterior.expected_lengths(mode),
        posterior.effective_sizes(mode),
        strict=True,
    )
    fits = [_length_fit(errors, *own) for own in by_series]
    return tables | (length_tables(fits) if fits else {})


def _length_fit(
    errors: LengthErrors, name: str, series: LengthSeries, expected: Array, sizes: Array
) -> LengthFit:
    weight, added, tail, top, unsexed = (
        setting_for(errors, key, series.source)
        for key in ("weight", "added_share", "tail_share", "top_bins_joined", "unsexed_bins")
    )
    shares, bins = np.array([series.shares, expected]), len(series.edges)
    if series.sexes == "joint":  # The smallest males were not told from females.
        small = slice(min(unsexed, bins - 1))
        shares[:, :, 0, small] += shares[:, :, 1, small]
        shares[:, :, 1, small] = 0.0
    compared = np.zeros((2, len(sizes), series.shares[0].size))
    for row, observed in enumerate(series.shares):
        folds = folded_bins(observed, tail, top, unsexed)
        homes = _homes(folds, bins)
        for own, into in zip(shares[:, row], compared[:, row], strict=True):
            into[homes] = np.bincount(folds, own.ravel()) + added
    compared = (compared / compared.sum(axis=-1, keepdims=True)).reshape(shares.shape)
    shown = replace(series, shares=shares[0])
    return LengthFit(name, shown, shares[1], sizes, float(weight), (compared[0], compared[1]))


def _homes(folds: Array, bins: int) -> Array:
    """The bin that stands for each folded one: the innermost of those in it."""
    homes = np.unique(folds, return_index=True)[1]
    for sex_start in range(0, len(folds), bins):
        own = folds[sex_start : sex_start + bins]
        lowest = own[own > folds[:sex_start].max(initial=-1)].min()  # Past any unsexed males.
        if lowest < own.max():
            homes[lowest] = sex_start + np.flatnonzero(own == lowest)[-1]
    return homes
