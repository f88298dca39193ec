"""The sampling error of a length composition: multinomial, or Dirichlet-multinomial."""

import math

import numpy as np

from operating_models.common.settings import Array

MOST_FISH = 20_000  # A larger sample is drawn by bin, since fish by fish would be slow.


def sampled_shares(
    expected: Array, size: float, theta: float | None, rng: np.random.Generator
) -> Array:
    """One sample's shares (bin,), whose mean is `expected` and whose variance is p (1 - p) / n.

    Here n is `size`, or (1 + theta size) / (1 + theta). A size below 1 gives one fish, as nothing
    can vary more. Each fish is drawn as a quantile of the composition, whatever that is, so stocks
    that differ a little give samples that differ a little.

    >>> sampled_shares(np.array([0.0, 1.0]), 2.5, 0.5, np.random.default_rng(1))
    array([0., 1.])
    """
    if size > MOST_FISH:
        shares = expected if theta is None else rng.dirichlet(theta * size * expected + 1e-300)
        return np.asarray(rng.multinomial(round(size), shares / shares.sum()) / round(size))
    weights = _fish_weights(size)
    quantiles = rng.random(len(weights))
    if theta is not None:
        quantiles = quantiles[_leaders(len(weights), theta * size, rng)]
    below = np.cumsum(expected)
    bins = np.searchsorted(below / below[-1], quantiles, side="right")
    return np.bincount(bins, weights, len(expected)) / weights.sum()


def _fish_weights(size: float) -> Array:
    """Whole fish, and a last one that counts for just enough to make the effective size `size`."""
    whole, weights = math.floor(size), np.ones(math.ceil(size))
    if 1 <= whole < size:  # This solves (whole + w)^2 / (whole + w^2) = size.
        rest = size - whole
        weights[-1] = whole * rest / (whole + math.sqrt(whole * size * (1 - rest)))
    return weights


def _leaders(count: int, concentration: float, rng: np.random.Generator) -> Array:
    """Polya's urn: each fish has a length of its own, or that of an earlier one. Says whose."""
    order = np.arange(count)
    picks = np.floor(rng.random(count) * (order + concentration))
    leaders = np.minimum(picks, order).astype(int)
    while not np.array_equal(further := leaders[leaders], leaders):
        leaders = further
    return leaders
