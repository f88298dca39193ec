"""Selectivity curves at age."""

from abc import abstractmethod
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import special

from operating_models.common.errors import InputError
from operating_models.common.settings import Array, NonNegative, Positive
from operating_models.stock.biology import Schedules
from operating_models.stock.curves.base import Curve, Vulnerability
from operating_models.stock.curves.double_normal import DoubleNormalShape


class AgeCurve(Curve):
    """A curve at age. It takes the fish of an age whatever their length."""

    @abstractmethod
    def _at_age(self, ages: Array, sex: int) -> Array:
        """The curve, before `multipliers`."""

    def at_age(self, ages: Array, sex: int = 0) -> Array:
        """Selectivity at ages 0 to the plus age, for females (0) or males (1)."""
        return self._at_age(ages, sex) * self.multipliers(ages, sex)

    def mean_weight(self, life: Schedules, sex: int, time: float) -> Array:
        """The weight at age of the fish caught."""
        return life.weight(life.sexes[sex], time)

    def _vulnerability(
        self, life: Schedules, sex: int, time: float, share: Array | float
    ) -> Vulnerability:
        values, weight = self._at_age(life.ages, sex), self.mean_weight(life, sex, time)
        if np.ndim(share) == 0:
            return Vulnerability(values * share, values * weight * share)
        own = life.sexes[sex]
        key, at_length = life.length_key(own, time), life.weight_at_length(own)
        share_of_weight = (key @ (share * at_length)) / (key @ at_length)
        return Vulnerability(values * (key @ share), values * weight * share_of_weight)


class Flat(AgeCurve):
    """Every fish from `min_age` to `max_age` alike."""

    type: Literal["flat"] = "flat"

    def _at_age(self, ages: Array, sex: int) -> Array:
        return np.ones(len(ages))


class AgeLogistic(AgeCurve):
    """Logistic at age."""

    type: Literal["age-logistic"] = "age-logistic"
    age_50: float
    """Age at 50% selection."""
    width: Positive
    """Years from 50% to 95% selection."""

    def _at_age(self, ages: Array, sex: int) -> Array:
        return special.expit(np.log(19) * (ages - self.age_50) / self.width)


class AgeDoubleNormal(DoubleNormalShape, AgeCurve):
    """Stock Synthesis's age pattern 20. Its bins are the ages."""

    type: Literal["age-double-normal"] = "age-double-normal"
    peak: NonNegative
    """p1: age at which the plateau starts."""
    last_age: Annotated[float, Field(ge=1)] | None = None
    """The age that counts as the last. The curve is level beyond it."""

    def _at_age(self, ages: Array, sex: int) -> Array:
        values = self._shape(ages[ages <= (self.last_age or np.inf)], 1.0, sex)
        return np.pad(values, (0, len(ages) - len(values)), mode="edge")


class AtAge(AgeCurve):
    """A value for each age."""

    type: Literal["at-age"] = "at-age"
    values: list[NonNegative]
    """Selectivity at ages 0 to the plus age."""
    weight: list[NonNegative] | None = None
    """Mean weight of the fish caught at each age. Default: the stock's at that time of year."""

    def _at_age(self, ages: Array, sex: int) -> Array:
        if len(self.values) != len(ages):
            raise InputError(
                f"values has {len(self.values)} values; ages 0 to {len(ages) - 1} need {len(ages)}"
            )
        return np.array(self.values, dtype=float)

    def mean_weight(self, life: Schedules, sex: int, time: float) -> Array:
        if self.weight is None:
            return super().mean_weight(life, sex, time)
        return life.at_age(self.weight, "weight")
