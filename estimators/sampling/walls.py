"""A range for depletion in the last catch year, as a smooth penalty that has a gradient.

A sampler cannot follow a hard cut-off. So it samples with this penalty, and the draws that end
outside the range are dropped afterwards.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from operating_models.common.settings import Array

# Softness as a share of the posterior's spread within the range. About half of the draws then end
# outside it.
GIVE = 0.4
MOST_HARDENING = 10.0  # The most that `hardened` divides the softness by.


@dataclass(frozen=True)
class Walls:
    """Limits on log depletion. The log density falls by (d / softness)^2 / 2 at d outside them.

    Inside they change nothing, so the draws that end there are exactly those of the truncated
    posterior, whatever the softness. Soft walls waste draws, and hard ones shorten HMC's steps.
    """

    low: float
    high: float
    softness: float

    @classmethod
    def against(cls, depletion: list[float], free: Array) -> Self:
        """Walls for a range, given draws of log depletion from the posterior without it."""
        low, high = map(math.log, depletion)
        lower, middle, upper = np.quantile(free, [0.16, 0.5, 0.84])
        # A normal tail that starts z SDs from the mean has a spread of about SD / z.
        spread = max((upper - lower) / 2, 1e-3)
        spread /= max((low - middle) / spread, (middle - high) / spread, 1.0)
        return cls(low, high, GIVE * min(max(spread, 0.02), high - low))

    def outside(self, log_depletion: Array) -> Array:
        """The distance beyond the nearer wall, negative below the range and 0 within it."""
        return log_depletion - np.clip(log_depletion, self.low, self.high)

    def hardened(self, distance: float) -> Self:
        """Harder walls, for a posterior that lies this distance outside the present ones."""
        factor = np.clip(distance / (GIVE * self.softness), 2, MOST_HARDENING)
        return replace(self, softness=self.softness / float(factor))
