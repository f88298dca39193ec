"""The record of a year that was fished under measures."""

from typing import NamedTuple

import numpy as np

from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import CAPTURE_RATE, LANDING_RATE, Trajectory
from operating_models.fishery.length_gear import BinnedGear, LengthGear
from operating_models.fishery.lengths import LengthSeries
from operating_models.measures.gear import KILLED, MeasuredFleets
from operating_models.stock.at_age import KILLED_IF_RELEASED


class MeasuredYear(NamedTuple):
    """What happened in one year under measures."""

    path: Trajectory  # By fleet, with the columns of fates. Its exposed stocks are NaN.
    fleets: MeasuredFleets
    rates: Array  # (part, column)
    balances: Array  # (fleet,) quota carried into the next year, or owed.

    @property
    def deaths(self) -> Array:
        """F (unit, cell), and F times the weight of the fish killed."""
        rows, keeping = self.fleets.rows, self.rates[:, LANDING_RATE]
        releasing = self.rates[:, CAPTURE_RATE] - keeping
        killed, if_released = (rows[row : row + 2] for row in (KILLED, KILLED_IF_RELEASED))
        return np.asarray(keeping @ killed + releasing @ if_released)

    def binned(
        self, gear: LengthGear, series: LengthSeries, fleet: int, sizes_at: float
    ) -> BinnedGear:
        """What a fleet captured and kept, in the bins of a series. Each part counts by its rate."""
        key, captured, kept = (series.sexes, series.edges.tobytes(), sizes_at), [], []
        for part, own, rates in zip(self.fleets.parts, self.fleets.gears, self.rates, strict=True):
            if part.fleet == fleet:
                if key not in own.binned:
                    assert own.curve is not None
                    shares = [(sex.captured, sex.kept) for sex in own.by_sex]
                    own.binned[key] = gear.of_curve(series, own.curve, shares, sizes_at)
                captured.append(rates[CAPTURE_RATE] * own.binned[key].captured)
                kept.append(rates[LANDING_RATE] * own.binned[key].kept)
        return BinnedGear(np.sum(captured, axis=0), np.sum(kept, axis=0))
