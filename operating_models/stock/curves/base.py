"""What every selectivity curve has, and what it gives."""

from abc import abstractmethod
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from operating_models.common.settings import Array, NonNegative, Settings
from operating_models.stock.biology import Schedules


class Vulnerability(NamedTuple):
    """What a gear catches of one fish, by age or by cell."""

    numbers: Array  # Selectivity.
    weight: Array  # Selectivity times the weight of the fish selected.


class Curve(Settings):
    """One curve for both sexes."""

    female_scale: NonNegative = 1.0
    """Multiplies the curve for females."""
    male_scale: NonNegative = 1.0
    """Multiplies the curve for males."""
    min_age: NonNegative | None = None
    """No younger fish is caught."""
    max_age: NonNegative | None = None
    """No older fish is caught."""

    @model_validator(mode="after")
    def _has_ages_in_order(self) -> Self:
        if self.max_age is not None and self.max_age < (self.min_age or 0):
            raise ValueError("max_age must not be below min_age")
        return self

    @abstractmethod
    def _vulnerability(
        self, life: Schedules, sex: int, time: float, share: Array | float
    ) -> Vulnerability:
        """The values at age, `time` into the year, before `multipliers`."""

    def multipliers(self, ages: Array, sex: int) -> Array:
        """The sex's scale at each age, and 0 outside the range of ages."""
        return (self.female_scale, self.male_scale)[sex] * within(ages, self.min_age, self.max_age)

    def vulnerability(
        self, life: Schedules, sex: int, time: float, share: Array | float = 1.0
    ) -> Vulnerability:
        """The values at age for females (0) or males (1), `time` into the year.

        Only a `share` of the fish caught is counted, such as those that are kept. It is a number,
        or has a value for each length bin.
        """
        scale = self.multipliers(life.ages, sex)
        numbers, weight = self._vulnerability(life, sex, time, share)
        return Vulnerability(scale * numbers, scale * weight)


def within(values: Array, least: float | None, most: float | None) -> Array:
    """Whether each value lies in a range, either end of which may be open."""
    return (values >= (least or 0.0)) & (values <= (np.inf if most is None else most))
