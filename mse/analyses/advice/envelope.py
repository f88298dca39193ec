"""One test of many quantities at once, with a chosen chance of a false alarm.

The real data join the replicates as one more row, and each row is scored by its most unusual
quantity. Every step treats the rows alike. So if the real data are one more replicate, their rank
is uniform, whatever the number of quantities, their distributions and their correlations.
"""

from typing import NamedTuple

import numpy as np

from mse.results.monte_carlo import weighted_quantile
from operating_models.common.settings import Array

FEWEST_REPLICATES = 9  # For estimating a spread, whatever the false-alarm rate.
TRIMMED = 0.025  # The share of each tail that is pulled in before the spread is taken.
DAMPED_FROM = 3.0  # In SDs. Beyond it, a heavy-tailed quantity's score grows with the logarithm.
LEAST_SPREAD = 0.01  # As a share of the tolerance, for a quantity that does not vary.
ROUNDING = 1e-9


class Envelope(NamedTuple):
    """Ranges that hold for all quantities together, and where the real data lie in them."""

    centre: Array  # (quantity,)
    reach: Array  # (quantity,) From the centre to either end of the range.
    scores: Array  # (quantity,) The real data's distance from the centre, in SDs.
    outside: Array  # (quantity,) Whether the real data are outside the range.
    p_value: float


class Moments(NamedTuple):
    """The winsorised mean and SD of each quantity."""

    centre: Array  # (quantity,)
    spread: Array  # (quantity,)


def replicates_needed(rate: float) -> float:
    """The fewest replicates, of equal weight, with which the test can fire at this rate."""
    return max(1 / rate - 1, FEWEST_REPLICATES) - ROUNDING


def with_real_data(weights: Array) -> Array:
    """Weights of the replicates and, last, of the real data: that expected of a fresh replicate."""
    weights = np.append(weights, weights @ weights)
    return np.asarray(weights / weights.sum())


def moments(rows: Array, weights: Array) -> Moments:
    """Of `rows` (row, quantity), winsorised so that outliers do not widen their own range."""
    levels, ranked = np.array([TRIMMED, 1 - TRIMMED]), np.sort(rows, axis=0)
    low, high = np.transpose([weighted_quantile(own, weights, levels) for own in rows.T])
    pulled = np.clip(rows, np.maximum(low, ranked[1]), np.minimum(high, ranked[-2]))
    centre = weights @ pulled
    return Moments(centre, np.sqrt(weights @ (pulled - centre) ** 2))


def envelope(
    rows: Array, weights: Array, tolerance: Array, heavy_tailed: Array, rate: float
) -> Envelope:
    """Test the last of `rows` (row, quantity) against the others.

    A quantity within its `tolerance` of the centre is never outside. One that is `heavy_tailed`,
    as catch is when a few replicates close the fishery, has its large scores damped. Otherwise
    those few would set a threshold that no other quantity could reach.
    """
    centre, spread = moments(rows, weights)
    spread, distance = np.maximum(spread, LEAST_SPREAD * tolerance), np.abs(rows - centre)
    scores = np.where(distance > tolerance, distance / spread, 0.0)
    damped = DAMPED_FROM + np.log(np.maximum(scores, DAMPED_FROM) / DAMPED_FROM)
    scores = np.where(heavy_tailed, np.minimum(scores, damped), scores)

    worst = scores.max(axis=1)
    order = np.argsort(-worst[:-1])
    p_values = weights[-1] + np.cumsum(weights[order])  # Of a score just below each replicate's.
    passed = min(int(np.searchsorted(p_values, rate + ROUNDING)), len(order) - 1)
    threshold = worst[order[passed]]
    undamped = (
        DAMPED_FROM * np.exp(min(threshold - DAMPED_FROM, 100))
        if threshold > DAMPED_FROM
        else threshold
    )
    return Envelope(
        centre=centre,
        reach=np.maximum(np.where(heavy_tailed, undamped, threshold) * spread, tolerance),
        scores=scores[-1],
        outside=scores[-1] > threshold,
        p_value=min(float(weights @ (worst >= worst[-1])), 1.0),
    )


def fill_gaps(rows: Array, weights: Array, rng: np.random.Generator) -> Array:
    """Draw each missing value, given the rest of its row, from a normal fitted to all rows.

    A replicate with gaps would have fewer chances to be unusual than the real data have.
    """
    seen = np.isfinite(rows)
    if seen.all():
        return rows
    shares = seen * weights[:, None] / (weights @ seen)
    centre = np.nansum(shares * rows, axis=0)
    spread = np.sqrt(np.nansum(shares * (rows - centre) ** 2, axis=0) / (1 - (shares**2).sum(0)))
    varies = spread > np.sqrt(ROUNDING) * np.abs(centre)  # By more than rounding error.
    scores = np.where(seen & varies, rows - centre, 0.0) / np.where(varies, spread, 1.0)
    pairs = np.maximum((seen.T * weights) @ seen, ROUNDING)
    values, vectors = np.linalg.eigh((scores.T * weights) @ scores / pairs)
    # Correlations from pairs need not be consistent, and few rows overstate them, so shrink.
    shrinkage = len(centre) / (len(centre) + len(rows))
    precision = vectors / ((1 - shrinkage) * np.maximum(values, 0) + shrinkage) @ vectors.T
    for row in np.flatnonzero(~seen.all(axis=1)):
        gaps = ~seen[row]
        covariance = np.linalg.inv(precision[np.ix_(gaps, gaps)])
        noise = np.linalg.cholesky(covariance) @ rng.standard_normal(gaps.sum())
        scores[row, gaps] = noise - covariance @ precision[gaps] @ scores[row]
    return np.where(seen, rows, centre + spread * scores)
