"""Length samples as residuals compare them: folded as in the likelihood, but in their own bins."""

import numpy as np

from estimators.age_model.layout.listing import setting_for
from estimators.age_model.layout.samples import folded_bins
from operating_models.age_structured.length_errors import LengthErrors
from operating_models.common.settings import Array
from operating_models.fishery.lengths import LengthSeries


def compared_shares(
    errors: LengthErrors, series: LengthSeries, expected: Array
) -> tuple[Array, Array]:
    """The observed and expected shares (sample, sex, bin), folded and with the added share.

    A bin that is folded away has 0.
    """
    added, tail, top, unsexed = (
        setting_for(errors, key, series.source)
        for key in ("added_share", "tail_share", "top_bins_joined", "unsexed_bins")
    )
    compared = np.zeros((2, len(expected), expected[0].size))
    for row, observed in enumerate(series.shares):
        folds = folded_bins(observed, tail, top, unsexed)
        homes = _homes(folds, len(series.edges))
        for shares, into in zip((observed, expected[row]), compared[:, row], strict=True):
            into[homes] = np.bincount(folds, shares.ravel()) + added
    compared /= compared.sum(axis=-1, keepdims=True)
    return compared[0].reshape(expected.shape), compared[1].reshape(expected.shape)


def _homes(folds: Array, bins: int) -> Array:
    """The bin that stands for each folded one: the innermost of those in it."""
    homes = np.unique(folds, return_index=True)[1]
    for sex_start in range(0, len(folds), bins):
        own = folds[sex_start : sex_start + bins]
        lowest = own[own > folds[:sex_start].max(initial=-1)].min()  # Past any unsexed males.
        if lowest < own.max():
            homes[lowest] = sex_start + np.flatnonzero(own == lowest)[-1]
    return homes
