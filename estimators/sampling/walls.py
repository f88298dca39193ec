"""A range for depletion in the last catch year, in a form that a sampler can feel."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from operating_models.common.settings import Array

# Walls that give this share of the spread inside them let about half of the draws out.
GIVE = 0.4
MOST_HARDENING = 10.0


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
        """Walls that hold back a posterior which has pushed this far through these."""
        factor = np.clip(distance / (GIVE * self.softness), 2, MOST_HARDENING)
        return replace(self, softness=self.softness / float(factor))
