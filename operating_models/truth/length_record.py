"""The length samples of one replicate, taken year by year from its true numbers at age."""

from collections import Counter
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from operating_models.age_structured.history import AgeHistory
from operating_models.common.random_streams import stream
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import CAPTURE_RATE, LANDING_RATE, RECRUITS
from operating_models.fishery.length_noise import sampled_shares
from operating_models.fishery.length_plans import SIZE_YEARS, LengthPlan
from operating_models.fishery.lengths import LengthSeries
from operating_models.measures.record import MeasuredYear
from operating_models.stock.at_age import LEAST_RETENTION, SEASON_MEAN
from operating_models.truth.mixes import deaths_at_age
from operating_models.truth.model import OperatingModel

BEYOND_CHANCE = 3  # Standard errors.


class LengthRecord:
    """The samples so far.

    The dynamics keep no numbers at age, which few procedures need. So they are rebuilt here, from
    the first year's `numbers` (cell,) and each year's recruits and fishing rates. `keys` are those
    of the replicate's random streams. With `resimulate`, real samples are replaced too.
    """

    def __init__(
        self,
        model: OperatingModel,
        numbers: Array,
        keys: tuple[int, str, int],
        *,
        resimulate: bool,
    ) -> None:
        self._model, self._numbers, self._keys = model, numbers, keys
        self._plans, self._resimulate = model.observation_model.length_plans, resimulate
        self._shares = [plan.series.shares.copy() for plan in self._plans]
        self._taken = [plan.is_real & (not resimulate) for plan in self._plans]
        # The shares (sample, sex, bin) expected of each plan's real samples; NaN for the others.
        self.fitted = [plan.series.shares * np.nan for plan in self._plans]
        self.year = int(model.years[0])  # The next to be sampled.

    def copy(self) -> Self:
        """A record that goes on independently of this one."""
        twin = copy(self)
        twin._shares = [shares.copy() for shares in self._shares]
        twin._taken = [taken.copy() for taken in self._taken]
        return twin

    def series(self) -> tuple[LengthSeries, ...]:
        """Copies of the samples so far, since a plug-in may write into what it is given."""
        return tuple(
            replace(plan.series, shares=shares, edges=plan.series.edges.copy()).select(taken)
            for plan, shares, taken in zip(self._plans, self._shares, self._taken, strict=True)
            if taken.any()
        )

    @property
    def jump(self) -> float:
        """The true stock's mean length over that of the last real samples, less 1, at its worst.

        Unlike an index, lengths have no catchability to join the simulated ones to the real. Only
        series that go on count, and only where they differ by more than chance.
        """
        jumps = [0.0]
        for plan, fitted in zip(self._plans, self.fitted, strict=True):
            series, known = plan.series, np.isfinite(fitted[:, 0, 0])
            if not (known.any() and len(plan.due_years)):
                continue
            recent = known & (series.years >= np.unique(series.years[known])[-SIZE_YEARS:][0])
            sizes, lengths = series.sizes[recent], series.midpoints
            if plan.theta is not None:
                sizes = (1 + plan.theta * sizes) / (1 + plan.theta)
            seen, expected = (
                np.average(own[recent].sum(axis=1), axis=0, weights=sizes)
                for own in (series.shares, fitted)
            )
            mean, real = expected @ lengths, seen @ lengths
            variance = expected @ (lengths - mean) ** 2 / sizes.sum()
            if (mean - real) ** 2 > BEYOND_CHANCE**2 * variance:
                jumps.append(float(mean / real - 1))
        return max(jumps, key=abs)

    def add_years(
        self,
        annual: Array,
        fleets: Iterable[Array],
        scaling: Array,
        measured: Mapping[int, MeasuredYear],
    ) -> None:
        """Sample the next years, from one draw's `Trajectory` and the multipliers of M.

        `measured` has those of the years in which measures were in force.
        """
        history = self._model.history
        assert isinstance(history, AgeHistory)
        for recruits, rates, m_scale in zip(annual[:, RECRUITS], fleets, scaling, strict=True):
            stock, numbers = history.timeline.in_year(self.year), self._numbers.copy()
            newborn = stock.ages * np.arange(len(stock.sex_share))
            numbers[newborn] = recruits * stock.sex_share
            parts = measured.get(self.year)
            fishing = (parts.deaths if parts else deaths_at_age(stock, rates))[0]
            z = m_scale * stock.mortality + fishing
            self._sample(numbers, z, rates, parts)
            survivors, oldest = numbers * np.exp(-z), newborn + stock.ages - 1
            numbers[1:] = survivors[:-1]
            numbers[oldest] += survivors[oldest]
            numbers[oldest[-1] + 1 :] = 0.0  # The padding.
            self._numbers, self.year = numbers, self.year + 1

    def _sample(self, numbers: Array, z: Array, rates: Array, parts: MeasuredYear | None) -> None:
        counts: Counter[tuple[str, ...]] = Counter()
        for place, plan in enumerate(self._plans):
            series, shares, taken = plan.series, self._shares[place], self._taken[place]
            for sample in np.flatnonzero(series.years == self.year).tolist():
                kind = series.source, series.sexes, series.part
                counts[kind] += 1
                if (expected := self._expected(plan, sample, numbers, z, rates, parts)) is None:
                    continue
                if plan.is_real[sample] and not self._resimulate:
                    self.fitted[place][sample] = expected
                else:
                    rng = stream(*self._keys, "lengths", *kind, self.year, counts[kind])
                    size = max(float(series.sizes[sample]), 1e-300)
                    drawn = sampled_shares(expected.ravel(), size, plan.theta, rng)
                    shares[sample], taken[sample] = drawn.reshape(expected.shape), True

    def _expected(
        self,
        plan: LengthPlan,
        sample: int,
        numbers: Array,
        z: Array,
        rates: Array,
        parts: MeasuredYear | None,
    ) -> Array | None:
        """The shares (sex, bin) of the part that is sampled. None if there are no such fish."""
        series, gear, is_real = plan.series, self._model.length_gear, plan.is_real[sample]
        allowed = 1.0  # The share, of the fish that it would keep, that the fleet does keep.
        if (fleet := gear.fleet(series.source)) is not None:
            # A real sample shows that there were fish to measure, whatever catch was recorded.
            if not (rates[fleet, CAPTURE_RATE] > 0 or is_real):
                return None
            if self.year < self._model.future[0]:  # The past's rates are of deaths alone.
                allowed = self._model.implementation.kept[fleet]
            else:
                allowed = rates[fleet, LANDING_RATE] / rates[fleet, CAPTURE_RATE]
        timing, sizes_at = gear.times(series, sample)
        alive = numbers * (-np.expm1(-z) / z if timing == SEASON_MEAN else np.exp(-timing * z))
        if parts and fleet is not None:
            binned, allowed = parts.binned(gear, series, fleet, sizes_at), 1.0
        else:
            binned = gear.binned(series, self.year, sizes_at)
        fish = captured = binned.captured @ alive
        if series.part != "all":
            kept = allowed * (binned.kept @ alive)
            fish = kept if series.part == "retained" else np.maximum(captured - kept, 0.0)
        least = (1e-12 if is_real else LEAST_RETENTION) * captured.sum()
        return fish / fish.sum() if fish.sum() > max(least, 1e-300) else None
