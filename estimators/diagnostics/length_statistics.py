"""Diagnostics of a fit to length compositions, as plain functions of arrays.

Shares are (sample, sex, bin) and add up to 1 in each sample. Sizes are effective ones, (sample,).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.diagnostics.fit_statistics import SIGNIFICANCE
from operating_models.common.settings import Array

LEAST_GAP = 0.05  # A smaller gap between cumulative shares does no harm, however sure it is.


class Moments(NamedTuple):
    """Of the lengths in each sample, with the sexes pooled."""

    mean: Array
    variance: Array

    @classmethod
    def of(cls, shares: Array, lengths: Array) -> "Moments":
        """From a length (bin,) that stands for each bin."""
        pooled = shares.sum(axis=1)
        mean = pooled @ lengths
        return cls(mean, (pooled * (lengths - mean[:, None]) ** 2).sum(axis=1))


def pearson_residuals(observed: Array, expected: Array, sizes: Array) -> Array:
    """Observed less expected shares, in binomial SDs. NaN in a bin that expects none or all.

    >>> pearson_residuals(np.array([[[0.6, 0.4]]]), np.full((1, 1, 2), 0.5), np.array([100]))
    array([[[ 2., -2.]]])
    """
    variance = np.where((expected > 0) & (expected < 1), expected * (1 - expected), np.nan)
    return np.asarray((observed - expected) * np.sqrt(sizes[:, None, None] / variance))


def mean_length_residuals(observed: Array, expected: Array, sizes: Array, lengths: Array) -> Array:
    """Each sample's mean length less the expected one, in SEs. NaN if one bin holds them all."""
    mean, variance = Moments.of(expected, lengths)
    precision = sizes / np.where(variance > 1e-12, variance, np.nan)
    return np.asarray((Moments.of(observed, lengths).mean - mean) * np.sqrt(precision))


def francis_multiplier(residuals: Array) -> tuple[float, float, float]:
    """What would bring these `mean_length_residuals` to a variance of 1, and its 95% limits.

    It is method TA1.8 of Francis (2011), and multiplies the sample sizes. The limits are those of
    a normal variance. One sample gives NaN.
    """
    freedom = len(residuals) - 1
    if freedom < 1 or not (variance := float(residuals.var(ddof=1))) > 0:
        return math.nan, math.nan, math.nan
    lower, upper = special.chdtri(freedom, [0.975, 0.025]) / freedom / variance
    return 1 / variance, float(lower), float(upper)


def overall_gap(observed: Array, expected: Array, sizes: Array) -> float:
    """The widest gap between the cumulative shares of all samples together, females first.

    It shows a wrong shape or sex ratio, which mean length does not.
    """
    difference = np.average(observed - expected, axis=0, weights=sizes)
    return float(np.abs(difference.cumsum()).max())


def overall_gap_limit(sizes: Array) -> float:
    """Kolmogorov's 5% limit, which is lenient for binned and fitted data, or `LEAST_GAP`.

    >>> round(overall_gap_limit(np.array([60, 40])), 3)
    0.136
    """
    return max(float(special.kolmogi(SIGNIFICANCE)) / math.sqrt(sizes.sum()), LEAST_GAP)
