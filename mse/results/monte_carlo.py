"""Weighted means and medians over replicates, with their Monte Carlo standard errors.

Each estimate comes with every replicate's influence on it: for a mean, the replicate's value less
the mean. The variance of the influences gives the standard error. Procedures meet the same
replicates, so subtracting their influences gives the standard error of a paired difference.

Two cases need more. A probability has no variance when all replicates agree, so its interval uses
`Design.unseen_bound`. A difference of medians is bootstrapped.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from operating_models.common.settings import Array

RESAMPLES = 500


class Measured(NamedTuple):
    """A mean or median over replicates, with what is needed to find its Monte Carlo error."""

    value: float
    influence: Array  # (om, replicate)
    unseen_bound: float = 0.0  # For a probability: from `Design.unseen_bound`.
    median_of: Array | None = None  # For a median: the values (om, replicate), to bootstrap.


class PairedDifferences(NamedTuple):
    """Procedure `a`'s value less procedure `b`'s, at `[a, b]` of each (procedure, procedure)."""

    difference: Array
    error: Array  # Monte Carlo standard error.
    is_significant: Array  # Beyond Monte Carlo error. False where that error is unknown.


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
    """The sampling design of a run, which decides how its Monte Carlo errors are computed."""

    weights: Array  # (om,)
    sampled: bool = False  # The operating models are a random sample of the grid's cells.
    pool_sizes: Array | float = np.inf  # (om,) effective number of fitted histories.

    def _relative_weights(self, values: Array) -> Array:
        """Each replicate's weight, relative to an average one of its model; 0 where it is NaN."""
        present = np.isfinite(values)
        total = self.weights @ present.mean(axis=1)
        return present / total if total else present * np.nan

    def mean(self, values: Array) -> Measured:
        """The mean of values (om, replicate), leaving out NaN."""
        shares, values = self._relative_weights(values), np.nan_to_num(values)
        value = float(self.weights @ (shares * values).mean(axis=1))
        if np.count_nonzero(shares[self.weights > 0]) == 1:  # One value has no spread to go by.
            return Measured(value, shares * np.nan)
        return Measured(value, shares * (values - value))

    def median(self, values: Array) -> Measured:
        """The median. Its error is that of the share below it, mapped back (Woodruff's method)."""
        weights = np.broadcast_to(self.weights[:, None], values.shape)
        value = float(weighted_quantile(values, weights, 0.5))
        below = self.mean(np.where(np.isfinite(values), np.sign(value - values) / 2, np.nan))
        half_width = min(1.96 * self.error(below.influence), 0.49)
        if not half_width > 0:
            return Measured(value, below.influence * 0, median_of=values)
        low, high = weighted_quantile(
            values, weights, np.array([0.5 - half_width, 0.5 + half_width])
        )
        return Measured(value, -below.influence * (high - low) / (2 * half_width), median_of=values)

    def _is_stratified(self, replicates: int) -> bool:
        """Whether the error comes from the variance within each model, and not between models."""
        return replicates > 1 and not (self.sampled and np.count_nonzero(self.weights) > 1)

    def error(self, influence: Array) -> float:
        """The standard error, from influences (om, replicate); NaN from a single replicate.

        With model weights w, n replicates each, and a variance v of the influences within a model:

            se^2 = sum over models of w^2 v (1 / n + 1 / pool size)

        The last term is the error of the pool of histories that a model's replicates share, which
        more replicates cannot remove. It is an upper bound, as if the history alone decided the
        outcome. If models were sampled, or have one replicate each, the variance between them is
        used instead.
        """
        used, replicates = self.weights > 0, influence.shape[1]
        weights, influence = self.weights[used], influence[used]
        if self._is_stratified(replicates):
            shares = 1 / replicates + 1 / np.broadcast_to(self.pool_sizes, used.shape)[used]
            return float(np.sqrt(weights**2 @ (influence.var(axis=1, ddof=1) * shares)))
        if len(weights) < 2:
            return np.nan
        return float(
            np.sqrt(weights**2 @ influence.mean(axis=1) ** 2 * len(weights) / (len(weights) - 1))
        )

    def critical_value(self, replicates: int) -> float:
        """Standard errors to a 95% limit: Student's t, but never less than 2."""
        models = np.count_nonzero(self.weights)
        freedom = models * (replicates - 1) if self._is_stratified(replicates) else models - 1
        return max(2.0, float(stdtrit(max(freedom, 1), 0.975)))

    def unseen_bound(self, present: Array) -> float:
        """The 95% upper bound on the probability of an outcome that no replicate had.

        `present` (om, replicate) marks the replicates that count. The bound is the largest pooled
        probability that leaves a 5% chance of seeing no case: about 3/n from n replicates of equal
        weight, and more where a model has much weight on few replicates.
        """
        counts = present.sum(axis=1)
        used = self.weights * counts > 0
        if not used.any():
            return np.nan
        weights = (self.weights * counts)[used] / (self.weights @ counts)
        sizes = 1 / (1 / counts[used] + 1 / np.broadcast_to(self.pool_sizes, used.shape)[used])
        if not self._is_stratified(present.shape[1]):
            sizes = np.ones(len(weights))
        # At the bound, the chance that a replicate lacks it is min(1, scale * size / weight).
        order = np.argsort(sizes / weights)
        sizes, weights = sizes[order], weights[order]
        logs = np.log(sizes / weights)
        log_scale = np.max((np.log(0.05) - np.cumsum(sizes * logs)) / np.cumsum(sizes))
        return float(weights @ -np.expm1(np.minimum(log_scale + logs, 0)))

    def interval(self, found: Measured) -> tuple[float, float]:
        """About a 95% interval. For a probability, it also allows for `unseen_bound` either way."""
        value, influence = found.value, found.influence
        half_width = self.critical_value(influence.shape[1]) * self.error(influence)
        if not found.unseen_bound > 0:
            return value - half_width, value + half_width
        low = value - np.fmax(half_width, found.unseen_bound * value)
        high = value + np.fmax(half_width, found.unseen_bound * (1 - value))
        return float(np.clip(low, 0, 1)), float(np.clip(high, 0, 1))

    def paired_differences(self, found: Sequence[Measured]) -> PairedDifferences:
        """Paired differences between procedures' values of one statistic."""
        values, replicates = np.array([own.value for own in found]), found[0].influence.shape[1]
        difference = values[:, None] - values
        error = np.array([[self.error(a.influence - b.influence) for b in found] for a in found])
        samples = [own.median_of for own in found if own.median_of is not None]
        if len(samples) > 1 and np.isfinite(error).any():
            error = np.where(
                np.isnan(error), np.nan, self._median_difference_errors(np.array(samples))
            )
        rounding = 1e-9 * np.maximum(np.abs(values), 1)
        margin = np.maximum(self.critical_value(replicates) * error, rounding[:, None])
        return PairedDifferences(difference, error, np.abs(difference) > margin)

    def _median_difference_errors(self, values: Array) -> Array:
        """Standard errors (procedure, procedure) by a bootstrap of (procedure, om, replicate).

        A median's influences record only which side of it each replicate is on. Similar procedures
        agree on that, so their difference would seem to have almost no error.
        """
        used, replicates = self.weights > 0, values.shape[2]
        flat = values[:, used].reshape(len(values), -1)
        order = np.argsort(flat, axis=1)  # Once, as sorted values sort quickly.
        flat = np.take_along_axis(flat, order, axis=1)
        medians = np.ma.masked_invalid(
            [
                [
                    weighted_quantile(own, weights[ranks], 0.5)
                    for own, ranks in zip(flat, order, strict=True)
                ]
                for weights in self._resampled_weights(replicates)
            ]
        )
        errors = np.array(
            [(medians - own[:, None]).std(axis=0).filled(np.nan) for own in medians.T]
        )
        if not self._is_stratified(replicates):
            return errors
        inverse_pool_size = np.average(
            1 / np.broadcast_to(self.pool_sizes, used.shape), weights=self.weights**2
        )
        return np.asarray(errors * np.sqrt(1 + replicates * inverse_pool_size))

    def _resampled_weights(self, replicates: int) -> Iterator[Array]:
        """Weights (om * replicate,) of each resample. Drawing n - 1 of n unbiases the variance."""
        weights, rng = self.weights[self.weights > 0], np.random.default_rng(0)
        models, is_stratified = len(weights), self._is_stratified(replicates)
        groups, units = (models, replicates) if is_stratified else (1, models)
        for _ in range(RESAMPLES):
            drawn = rng.integers(units, size=(groups, units - 1)) + units * np.c_[:groups]
            counts = np.bincount(drawn.ravel(), minlength=groups * units).reshape(models, -1)
            yield np.broadcast_to(weights[:, None] * counts, (models, replicates)).ravel()
