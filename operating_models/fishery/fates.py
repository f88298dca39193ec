"""What became of the fish that were captured, where fleets discard by length."""

from typing import NamedTuple

import numpy as np

from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import FISH_KILLED, FISH_LANDED, FISH_RELEASED
from operating_models.stock.at_age import IN_WEIGHT

ROUNDING = 1e-12  # A share of the captures this small is left over from subtracting, and not fish.


class Fish(NamedTuple):
    """Some fish in each year."""

    number: Array
    weight: Array

    @property
    def mean_weight(self) -> Array:
        """NaN in a year with none."""
        return self.weight / np.where(self.number > 0, self.number, np.nan)


class Fates(NamedTuple):
    """The captures of all fleets together."""

    landed: Fish
    discarded_dead: Fish
    released: Fish  # Those that lived.

    @classmethod
    def of(cls, fleets: Array) -> "Fates":
        """From some years of `Trajectory.fleets` (year, fleet, column)."""
        totals = fleets.sum(axis=1).T
        landed, killed, released = (
            totals[[fate, fate + IN_WEIGHT]] for fate in (FISH_LANDED, FISH_KILLED, FISH_RELEASED)
        )
        least = ROUNDING * (killed + released)
        fates = landed, killed - landed, released
        return cls(*(Fish(*np.where(own > least, own, 0.0)) for own in fates))
