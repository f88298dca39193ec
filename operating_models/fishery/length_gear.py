"""What a fleet's or a survey's gear takes of each sex and age, in the bins of a length sample."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from operating_models.age_structured.history import AgeHistory
from operating_models.common.errors import InputError, suggest
from operating_models.common.settings import Array, require_known
from operating_models.fishery.lengths import LengthSeries, bin_shares
from operating_models.stock.at_age import SEASON_MEAN, unfished_cells
from operating_models.stock.biology import Schedules
from operating_models.stock.curves.at_age import AgeCurve
from operating_models.stock.selectivity import BySex, Selectivity
from operating_models.stock.settings import MID_YEAR, StockSettings


class BinnedGear(NamedTuple):
    """The chance (sample's sex, bin, cell) that a fish is caught and falls in a bin."""

    captured: Array
    kept: Array  # While no TAC or ban makes the fleet release more.


class LengthGear:
    """The gear of every source, in every era of a stock whose fish have lengths."""

    def __init__(self, history: AgeHistory) -> None:
        self._history, self._life = history, Schedules(history.settings.biology)
        self._eras: dict[int, StockSettings] = {}
        self._gears: dict[tuple[object, ...], BinnedGear] = {}

    @property
    def longest(self) -> float:
        """The mean length of the oldest fish."""
        return max(sex.longest for sex in self._life.sexes)

    def require_source(self, source: str) -> None:
        """Refuse a name that has no gear."""
        known = [*self._history.fleets, *self._history.settings.indices]
        if source not in known:
            raise InputError(
                f"'{source}' is no fleet, and is not in operating_model.indices. "
                f"{suggest(source, known)}"
            )

    def fleet(self, source: str) -> int | None:
        """The source's place among the fleets; None for a survey."""
        fleets = self._history.fleets
        return fleets.index(source) if source in fleets else None

    def times(self, series: LengthSeries, sample: int) -> tuple[float, float]:
        """When a sample's fish are counted (perhaps `SEASON_MEAN`), and when they are sized."""
        timing, sizes_at = float(series.timing[sample]), float(series.sizes_at[sample])
        if math.isnan(timing):
            timing = SEASON_MEAN
            if self.fleet(series.source) is None:
                index = self._history.settings.indices[series.source]
                timing = SEASON_MEAN if index.timing == "mean" else index.timing
                if math.isnan(sizes_at) and index.sizes_at is not None:
                    sizes_at = index.sizes_at
        if math.isnan(sizes_at):
            sizes_at = MID_YEAR if timing == SEASON_MEAN else timing
        return timing, sizes_at

    def unfished(self, series: LengthSeries, year: int) -> Array:
        """The shares (sex, bin) of a year's captures, were the stock unfished."""
        fish = self.binned(series, year, MID_YEAR).captured @ unfished_cells(self._history.stock)
        return np.asarray(fish / (fish.sum() or 1.0))

    def binned(self, series: LengthSeries, year: int, sizes_at: float) -> BinnedGear:
        """The gear of a year, with the sexes and the bins of a series."""
        era = bisect_right(self._history.timeline.starts, year)
        key = series.source, series.sexes, series.edges.tobytes(), era, sizes_at
        if key not in self._gears:
            if era not in self._eras:
                settings = self._history.settings
                self._eras[era] = settings.in_year(year) if era else settings
            self._gears[key] = self._binned(series, self._eras[era], sizes_at)
        return self._gears[key]

    def _binned(self, series: LengthSeries, settings: StockSettings, time: float) -> BinnedGear:
        source = series.source
        keeper: str | None = source
        named = settings.fleets.get(source)
        if self.fleet(source) is None:
            named, keeper = settings.indices[source].selectivity, settings.indices[source].retention
            require_known([keeper] if keeper else [], [*settings.discards], f"{source}.retention")
        curve = settings.selectivity[settings.curve_name(source, named)]
        discards = settings.discards.get(keeper or "")
        sexes = range(len(self._life.sexes))
        shares = [
            (1.0, discards.shares(self._life, sex).kept if discards else 1.0) for sex in sexes
        ]
        return self.of_curve(series, curve, shares, time)

    def of_curve(
        self,
        series: LengthSeries,
        curve: Selectivity,
        shares: Sequence[tuple[Array | float, Array | float]],
        time: float,
    ) -> BinnedGear:
        """Any gear, given for each sex the `shares` of the curve's fish it captures and keeps."""
        life = self._life
        to_bins, ages = bin_shares(life.lower_edges, series.edges), len(life.ages)
        cells = len(self._history.stock.mortality)
        by_sex = np.zeros((2, len(life.sexes), len(series.edges), cells))
        for sex, own in enumerate(shares):
            caught = _caught(curve, life, sex, time)
            by_sex[:, sex, :, sex * ages : (sex + 1) * ages] = [
                to_bins @ (caught * share).T for share in own
            ]
        if len(life.sexes) == 1:  # The sexes are alike in all but their numbers.
            female = life.biology.female_fraction
            by_sex = by_sex * np.array([female, 1 - female])[:, None, None]
        if series.sexes == "pooled":
            return BinnedGear(*by_sex.sum(axis=1, keepdims=True))
        return BinnedGear(*by_sex[:, {"female": [0], "male": [1], "joint": [0, 1]}[series.sexes]])


def _caught(gear: Selectivity, life: Schedules, sex: int, time: float) -> Array:
    """Selectivity times the share of each age at each length (age, the model's length bin)."""
    curve = (gear.female, gear.male)[sex] if isinstance(gear, BySex) else gear
    key = life.length_key(life.sexes[sex], time)
    if isinstance(curve, AgeCurve):
        return np.asarray(curve.at_age(life.ages, sex)[:, None] * key)
    by_age = curve.multipliers(life.ages, sex)
    if curve.by_age is not None:
        by_age = by_age * curve.by_age.at_age(life.ages, sex)
    return np.asarray(by_age[:, None] * key * curve.at_length(life.lengths, sex))
