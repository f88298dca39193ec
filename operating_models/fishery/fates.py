"""What became of the fish that were captured."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import (
    CAPTURE_RATE,
    EXPOSED_WEIGHT,
    FISH_KILLED,
    FISH_LANDED,
    FISH_RELEASED,
    FLEET_COLUMNS,
)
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
    """The captures of all fleets together, where they discard by length."""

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


class Hooked(NamedTuple):
    """The fishing of all fleets together, in each year."""

    captures: Array  # In weight, whatever became of them.
    effort: Array  # The sum of the fleets' capture rates, over that of their baselines.

    @classmethod
    def of(cls, periods: list[Array], baseline: Array) -> "Hooked":
        """From spans of `Trajectory.fleets` (year, fleet, column), with or without fates."""
        captures, effort = [], []
        for columns, alike in groupby(periods, lambda own: own.shape[-1]):
            fleets = np.concatenate(list(alike))
            effort.append(fleets[..., CAPTURE_RATE].sum(axis=1))
            if columns == FLEET_COLUMNS:
                weight = fleets[..., CAPTURE_RATE] * fleets[..., EXPOSED_WEIGHT]
            else:
                weight = (
                    fleets[..., FISH_KILLED + IN_WEIGHT] + fleets[..., FISH_RELEASED + IN_WEIGHT]
                )
            captures.append(weight.sum(axis=1))
        return cls(np.concatenate(captures), np.concatenate(effort) / baseline.sum())
