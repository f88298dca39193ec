"""Weighted means and medians over replicates, with their Monte Carlo standard errors.

Each estimate comes with every replicate's influence on it. The spread of the influences gives the
standard error, and the spread of their differences gives that of a paired difference.
Two things need more: a share, as replicates that agree have no spread, and a difference of medians.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from operating_models.common.settings import Array

RESAMPLES = 500


class Measured(NamedTuple):
    """A value, and each replicate's influence (om, replicate) on it."""

    value: float
    influence: Array
    unseen: float = 0.0  # For a share: the probability of outcomes that every replicate missed.
    ranked: Array | None = None  # For a median: the values that it is the median of.


class Gaps(NamedTuple):
    """Each of some values less each other one, as matrices."""

    difference: Array
    error: Array
    is_real: Array  # Beyond Monte Carlo error, and so never where that is unknown.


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
        if np.count_nonzero(shares[self.weights > 0]) == 1:  # One value has no spread to go by.
            return Measured(value, shares * np.nan)
        return Measured(value, shares * (values - value))

    def median(self, values: Array) -> Measured:
        """The median. Its error is that of the share below it, mapped back (Woodruff's method)."""
        weights = np.broadcast_to(self.weights[:, None], values.shape)
        value = float(weighted_quantile(values, weights, 0.5))
        below = self.mean(np.where(np.isfinite(values), np.sign(value - values) / 2, np.nan))
        reach = min(1.96 * self.error(below.influence), 0.49)
        if not reach > 0:
            return Measured(value, below.influence * 0, ranked=values)
        low, high = weighted_quantile(values, weights, np.array([0.5 - reach, 0.5 + reach]))
        return Measured(value, -below.influence * (high - low) / (2 * reach), ranked=values)

    def _is_stratified(self, replicates: int) -> bool:
        """Whether replicates are the units of error. Otherwise models are."""
        return replicates > 1 and not (self.sampled and np.count_nonzero(self.weights) > 1)

    def error(self, influence: Array) -> float:
        """The standard error; NaN from a single replicate.

        Replicates share their model's pool of histories, whose own error no number of them removes.
        It is taken at its upper bound, as if the history alone decided the outcome.
        """
        used, replicates = self.weights > 0, influence.shape[1]
        weights, influence = self.weights[used], influence[used]
        if self._is_stratified(replicates):
            shares = 1 / replicates + 1 / np.broadcast_to(self.pools, used.shape)[used]
            return float(np.sqrt(weights**2 @ (influence.var(axis=1, ddof=1) * shares)))
        if len(weights) < 2:
            return np.nan
        # Models are the units that were sampled, or all that there is to go on.
        return float(
            np.sqrt(weights**2 @ influence.mean(axis=1) ** 2 * len(weights) / (len(weights) - 1))
        )

    def errors_to_be_sure(self, replicates: int) -> float:
        """Two standard errors, or Student's 95% point where few replicates make that more."""
        models = np.count_nonzero(self.weights)
        freedom = models * (replicates - 1) if self._is_stratified(replicates) else models - 1
        return max(2.0, float(stdtrit(max(freedom, 1), 0.975)))

    def unseen(self, present: Array) -> float:
        """The 95% upper bound on the probability of what befell no replicate (om, replicate).

        It is the largest pooled probability under which that has a chance of 5%: about 3/n from n
        replicates of equal weight, and more where a model has much weight on few replicates.
        """
        counts = present.sum(axis=1)
        used = self.weights * counts > 0
        if not used.any():
            return np.nan
        weights = (self.weights * counts)[used] / (self.weights @ counts)
        sizes = 1 / (1 / counts[used] + 1 / np.broadcast_to(self.pools, used.shape)[used])
        if not self._is_stratified(present.shape[1]):
            sizes = np.ones(len(weights))
        # At the maximum, a model's chance of a miss is min(1, scale * size / weight).
        order = np.argsort(sizes / weights)
        sizes, weights = sizes[order], weights[order]
        logs = np.log(sizes / weights)
        log_scale = np.max((np.log(0.05) - np.cumsum(sizes * logs)) / np.cumsum(sizes))
        return float(weights @ -np.expm1(np.minimum(log_scale + logs, 0)))

    def interval(self, found: Measured) -> tuple[float, float]:
        """About 95%. A share's is wide enough for its unseen outcomes to be all 0, or all 1."""
        value, influence = found.value, found.influence
        reach = self.errors_to_be_sure(influence.shape[1]) * self.error(influence)
        if not found.unseen > 0:
            return value - reach, value + reach
        low = value - np.fmax(reach, found.unseen * value)
        high = value + np.fmax(reach, found.unseen * (1 - value))
        return float(np.clip(low, 0, 1)), float(np.clip(high, 0, 1))

    def gaps(self, found: Sequence[Measured]) -> Gaps:
        """Paired differences between procedures' values of one statistic."""
        values, replicates = np.array([own.value for own in found]), found[0].influence.shape[1]
        difference = values[:, None] - values
        error = np.array([[self.error(a.influence - b.influence) for b in found] for a in found])
        ranked = [own.ranked for own in found if own.ranked is not None]
        if len(ranked) > 1 and np.isfinite(error).any():
            error = np.where(np.isnan(error), np.nan, self._median_gap_errors(np.array(ranked)))
        rounding = 1e-9 * np.maximum(np.abs(values), 1)
        margin = np.maximum(self.errors_to_be_sure(replicates) * error, rounding[:, None])
        return Gaps(difference, error, np.abs(difference) > margin)

    def _median_gap_errors(self, values: Array) -> Array:
        """A paired bootstrap of values (procedure, om, replicate).

        Influences know only which side of the median a replicate is on. Similar procedures agree
        on that, so their difference would seem to have almost no error.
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
        of_pools = np.average(1 / np.broadcast_to(self.pools, used.shape), weights=self.weights**2)
        return np.asarray(errors * np.sqrt(1 + replicates * of_pools))

    def _resampled_weights(self, replicates: int) -> Iterator[Array]:
        """Weights of the pooled replicates, flat. Drawing n - 1 of n units unbiases the spread."""
        weights, rng = self.weights[self.weights > 0], np.random.default_rng(0)
        models, is_stratified = len(weights), self._is_stratified(replicates)
        groups, units = (models, replicates) if is_stratified else (1, models)
        for _ in range(RESAMPLES):
            drawn = rng.integers(units, size=(groups, units - 1)) + units * np.c_[:groups]
            counts = np.bincount(drawn.ravel(), minlength=groups * units).reshape(models, -1)
            yield np.broadcast_to(weights[:, None] * counts, (models, replicates)).ravel()
