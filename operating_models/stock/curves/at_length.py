"""Selectivity curves at length."""

from abc import abstractmethod
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from operating_models.common.errors import InputError
from operating_models.common.settings import Array, NonNegative, Positive, Settings
from operating_models.stock.biology import Schedules
from operating_models.stock.curves.at_age import AgeDoubleNormal, AgeLogistic, AtAge
from operating_models.stock.curves.base import Curve, Vulnerability, within
from operating_models.stock.curves.double_normal import DoubleNormalShape

LogRatio = Annotated[float, Field(ge=-100, le=100)]
ByAge = Annotated[AgeLogistic | AgeDoubleNormal | AtAge, Field(discriminator="type")]
DOUBLE_LOGISTIC_FLOOR = 1e-6  # Stock Synthesis adds this before it rescales the curve.


class Dogleg(Settings):
    """The log of one sex's selectivity over the other's: two straight lines that meet at `bend`."""

    sex: Literal["female", "male"]
    """The sex whose curve is multiplied. Both are then rescaled, so that the higher peaks at 1."""
    start: NonNegative
    """A length below the bend."""
    bend: Positive
    """The length at which the lines meet."""
    end: Positive
    """A length above the bend."""
    at_start: LogRatio
    """The log ratio at `start`."""
    at_bend: LogRatio
    """The log ratio at `bend`."""
    at_end: LogRatio
    """The log ratio at `end`."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if not self.start < self.bend < self.end:
            raise ValueError("bend must lie between start and end")
        return self

    def ratio(self, lengths: Array, sex: int) -> Array:
        """What multiplies the curve of females (0) or males (1)."""
        if self.sex != ("female", "male")[sex]:
            return np.ones(len(lengths))
        below = (self.at_bend - self.at_start) / (self.bend - self.start)
        above = (self.at_end - self.at_bend) / (self.end - self.bend)
        slope = np.where(lengths <= self.bend, below, above)
        return np.asarray(np.exp(np.minimum(self.at_bend + slope * (lengths - self.bend), 500)))


class LengthCurve(Curve):
    """A curve at length. Weight is taken within each age, since a gear picks its larger fish."""

    min_length: NonNegative | None = None
    """No fish is caught in a length bin whose midpoint is below this."""
    max_length: Positive | None = None
    """Nor in one whose midpoint is above this."""
    dogleg: Dogleg | None = None
    """A ratio between the sexes that changes with length."""
    by_age: ByAge | None = None
    """A curve at age that multiplies this one."""

    @model_validator(mode="after")
    def _has_possible_limits(self) -> Self:
        if self.max_length is not None and self.max_length <= (self.min_length or 0):
            raise ValueError("max_length must be above min_length")
        if isinstance(self.by_age, AtAge) and self.by_age.weight is not None:
            raise ValueError("by_age takes no weight, which comes from the lengths selected")
        return self

    @abstractmethod
    def _at_length(self, lengths: Array, sex: int) -> Array:
        """The form's own values, before any dogleg and limits."""

    def at_length(self, lengths: Array, sex: int = 0) -> Array:
        """Selectivity at the midpoints of the length bins, before the sex's scale."""
        if self.dogleg is None:
            values = self._at_length(lengths, sex)
        else:
            both = [self._at_length(lengths, s) * self.dogleg.ratio(lengths, s) for s in (0, 1)]
            values = both[sex] / (np.max(both) or 1.0)
        return values * within(lengths, self.min_length, self.max_length)

    def _vulnerability(
        self, life: Schedules, sex: int, time: float, share: Array | float
    ) -> Vulnerability:
        own = life.sexes[sex]
        key, curve = life.length_key(own, time), self.at_length(life.lengths, sex) * share
        by_age = 1.0 if self.by_age is None else self.by_age.at_age(life.ages, sex)
        return Vulnerability(
            by_age * (key @ curve), by_age * (key @ (curve * life.weight_at_length(own)))
        )


class DoubleNormal(DoubleNormalShape, LengthCurve):
    """Stock Synthesis's size pattern 24."""

    type: Literal["double-normal"] = "double-normal"
    first_length: Positive | None = None
    """The bin that starts here counts as the first, as the first data bin does in Stock Synthesis.
    Below it the curve falls with the square of length."""
    last_length: Positive | None = None
    """The bin that ends here counts as the last. The curve is level beyond it."""

    def grid(self, lengths: Array) -> tuple[Array, float]:
        """The lengths from the first bin to the last, and the step between them."""
        inside = lengths[within(lengths, self.first_length, self.last_length)]
        if len(inside) < 2:
            raise InputError("first_length and last_length must span two or more length bins")
        steps = np.diff(lengths)
        step = steps[0] if np.ptp(steps) < 1e-9 * steps[0] else steps[len(lengths) // 2 - 1]
        return inside, float(step)

    def _at_length(self, lengths: Array, sex: int) -> Array:
        inside, step = self.grid(lengths)
        values = np.interp(lengths, inside, self._shape(inside, step, sex))
        return np.asarray(values * np.minimum(lengths / inside[0], 1.0) ** 2)


class LogisticOffset(Settings):
    """How one sex's logistic differs from the curve's own parameters."""

    length_50: float = 0.0
    """Added to `length_50`."""
    width: float = 0.0
    """Added to the width."""


class Logistic(LengthCurve):
    """Logistic at length."""

    type: Literal["logistic"] = "logistic"
    length_50: Positive
    """Length at 50% selection."""
    length_95: Positive | None = None
    """Length at 95% selection."""
    width: Positive | None = None
    """Length from 50% to 95% selection, in place of `length_95`, so that a change to `length_50`
    shifts the whole curve."""
    female_offset: LogisticOffset | None = None
    """How the females' curve differs."""
    male_offset: LogisticOffset | None = None
    """How the males' curve differs."""

    @model_validator(mode="after")
    def _rises(self) -> Self:
        self._require_one("length_95", "width")
        if self._width <= 0:
            raise ValueError("length_95 must be above length_50")
        offsets = (self.female_offset, self.male_offset)
        if any(offset and self._width + offset.width <= 0 for offset in offsets):
            raise ValueError("an offset must leave the width above 0")
        return self

    @property
    def _width(self) -> float:
        return self.width or (self.length_95 or 0.0) - self.length_50

    def _at_length(self, lengths: Array, sex: int) -> Array:
        offset = (self.female_offset, self.male_offset)[sex] or LogisticOffset()
        excess = lengths - self.length_50 - offset.length_50
        return special.expit(np.log(19) * excess / (self._width + offset.width))


class DoubleLogistic(LengthCurve):
    """A rising logistic times a falling one, scaled to peak at 1: Stock Synthesis's pattern 9."""

    type: Literal["double-logistic"] = "double-logistic"
    rise_length: float
    """Length at which the rising one is a half."""
    rise_slope: NonNegative
    """Its slope on the logit scale."""
    fall_length: float
    """Length at which the falling one is a half."""
    fall_slope: NonNegative
    """Its slope on the logit scale."""

    def _at_length(self, lengths: Array, sex: int) -> Array:
        rise = special.expit(self.rise_slope * (lengths - self.rise_length))
        fall = special.expit(self.fall_slope * (self.fall_length - lengths))
        values = rise * fall + DOUBLE_LOGISTIC_FLOOR
        return np.asarray(values / values.max())


class AtLength(LengthCurve):
    """Values at some lengths, joined by straight lines and level beyond the ends."""

    type: Literal["at-length"] = "at-length"
    lengths: Annotated[list[NonNegative], Field(min_length=2)]
    """The lengths, in rising order."""
    values: list[NonNegative]
    """Selectivity at each."""

    @model_validator(mode="after")
    def _pairs_up(self) -> Self:
        if len(self.values) != len(self.lengths):
            raise ValueError(f"there are {len(self.lengths)} lengths but {len(self.values)} values")
        if any(later <= earlier for earlier, later in pairwise(self.lengths)):
            raise ValueError("lengths must rise")
        return self

    def _at_length(self, lengths: Array, sex: int) -> Array:
        return np.asarray(np.interp(lengths, self.lengths, self.values))
