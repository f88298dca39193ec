"""Weighted means and medians over replicates, with their Monte Carlo standard errors.

Each estimate comes with every replicate's influence on it. The spread of the influences gives the
standard error, and the spread of their differences gives that of a paired difference.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from operating_models.settings import Array


class Measured(NamedTuple):
    """A value, and each replicate's influence (om, replicate) on it."""

    value: float
    influence: Array


def weighted_quantile(values: Array, weights: Array, levels: Array | float) -> Array:
    """Quantiles that agree with numpy's median when the weights are equal."""
    kept = np.isfinite(values) & (weights > 0)
    if not kept.any():
        return np.full(np.shape(levels), np.nan)
    order = np.argsort(values[kept])
    ranked, shares = values[kept][order], weights[kept][order]
    return np.asarray(np.interp(levels, (np.cumsum(shares) - shares / 2) / shares.sum(), ranked))


@dataclass(frozen=True)
class Design:
    """How replicates were drawn: from every operating model, or from a sample of them."""

    weights: Array  # (om,)
    sampled: bool = False
    pools: Array | float = np.inf  # (om,) effective sizes of the pools of fitted histories.

    def _shares(self, values: Array) -> Array:
        """Each replicate's weight, relative to an average one of its model; 0 where it is NaN."""
        present = np.isfinite(values)
        total = self.weights @ present.mean(axis=1)
        return present / total if total else present * np.nan

    def mean(self, values: Array) -> Measured:
        """The mean of values (om, replicate), leaving out NaN."""
        shares, values = self._shares(values), np.nan_to_num(values)
        value = float(self.weights @ (shares * values).mean(axis=1))
        return Measured(value, shares * (values - value))

    def median(self, values: Array) -> Measured:
        """The median. Its error is that of the share below it, mapped back (Woodruff's method)."""
        weights = np.broadcast_to(self.weights[:, None], values.shape)
        value = float(weighted_quantile(values, weights, 0.5))
        below = self.mean(np.where(np.isfinite(values), np.sign(value - values) / 2, np.nan))
        reach = min(1.96 * self.error(below.influence), 0.49)
        if not reach > 0:
            return Measured(value, below.influence * 0)
        low, high = weighted_quantile(values, weights, np.array([0.5 - reach, 0.5 + reach]))
        return Measured(value, -below.influence * (high - low) / (2 * reach))

    def error(self, influence: Array) -> float:
        """The standard error; NaN from a single replicate.

        Replicates share their model's pool of histories, whose own error no number of them removes.
        It is taken at its upper bound, as if the history alone decided the outcome.
        """
        used, replicates = self.weights > 0, influence.shape[1]
        weights, influence = self.weights[used], influence[used]
        if replicates > 1 and not (self.sampled and len(weights) > 1):
            shares = 1 / replicates + 1 / np.broadcast_to(self.pools, used.shape)[used]
            return float(np.sqrt(weights**2 @ (influence.var(axis=1, ddof=1) * shares)))
        if len(weights) < 2:
            return np.nan
        # Models are the units that were sampled, or all that there is to go on.
        return float(
            np.sqrt(weights**2 @ influence.mean(axis=1) ** 2 * len(weights) / (len(weights) - 1))
        )
