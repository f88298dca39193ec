"""What an integrated fit adds to its description: the likelihood, lengths and curves."""

from dataclasses import replace
from typing import TypeGuard

import numpy as np
import pandas as pd

from estimators.age_model.compared import compared_shares
from estimators.age_model.estimate import AgeEstimate
from estimators.age_model.layout.listing import setting_for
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
    shares = np.array([series.shares, expected])
    if series.sexes == "joint":  # The smallest males were not told from females.
        small = slice(
            min(setting_for(errors, "unsexed_bins", series.source), len(series.edges) - 1)
        )
        shares[:, :, 0, small] += shares[:, :, 1, small]
        shares[:, :, 1, small] = 0.0
    return LengthFit(
        name=name,
        series=replace(series, shares=shares[0]),
        expected=shares[1],
        sizes=sizes,
        weight=float(setting_for(errors, "weight", series.source)),
        compared=compared_shares(errors, series, expected),
    )
