"""Selectivity curves, and what a gear catches at each sex and age."""

from abc import abstractmethod
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from operating_models.common.settings import Array, NonNegative, Positive, Settings
from operating_models.stock.biology import Schedules, Sex

LogWidth = Annotated[float, Field(ge=-100, le=100)]


class Vulnerability(NamedTuple):
    """What a gear catches of one fish, by age or by cell."""

    numbers: Array  # Selectivity.
    weight: Array  # Selectivity times the weight of the fish selected.


class Curve(Settings):
    """A curve that both sexes share, up to a factor."""

    female_scale: NonNegative = 1.0
    """Multiplies the curve for females."""
    male_scale: NonNegative = 1.0
    """Multiplies the curve for males."""

    @abstractmethod
    def _vulnerability(
        self, life: Schedules, sex: Sex, time: float, share: Array | float
    ) -> Vulnerability:
        """The values at age, `time` into the year, before the sex's scale."""

    def vulnerability(
        self, life: Schedules, sex: int, time: float, share: Array | float = 1.0
    ) -> Vulnerability:
        """The values at age for females (0) or males (1), `time` into the year.

        Only a `share` of the fish caught is counted, such as those that are kept. It is a number,
        or has a value for each length bin.
        """
        scale = (self.female_scale, self.male_scale)[sex]
        numbers, weight = self._vulnerability(life, life.sexes[sex], time, share)
        return Vulnerability(scale * numbers, scale * weight)


class LengthCurve(Curve):
    """A curve at length. Weight is taken within each age, since a gear picks its larger fish."""

    @abstractmethod
    def at_length(self, lengths: Array) -> Array:
        """Selectivity at the midpoints of equal length bins."""

    def _vulnerability(
        self, life: Schedules, sex: Sex, time: float, share: Array | float
    ) -> Vulnerability:
        key, curve = life.length_key(sex, time), self.at_length(life.lengths) * share
        return Vulnerability(key @ curve, key @ (curve * life.weight_at_length(sex)))


class DoubleNormal(LengthCurve):
    """Stock Synthesis's size pattern 24."""

    type: Literal["double-normal"] = "double-normal"
    peak: Positive
    """p1: length at which the plateau starts."""
    top: float
    """p2: logit of the plateau's width."""
    ascending: LogWidth
    """p3: log width of the rising side."""
    descending: LogWidth
    """p4: log width of the falling side."""
    first: float | None = None
    """p5: logit of selectivity in the first bin. Leave out for -999."""
    last: float | None = None
    """p6: logit of selectivity in the last bin. Leave out for -999."""

    @model_validator(mode="after")
    def _has_no_switch_codes(self) -> Self:
        if min(self.first or 0, self.last or 0) <= -999:
            raise ValueError("leave out first or last in place of -999")
        return self

    def at_length(self, lengths: Array) -> Array:
        start = self.peak + lengths[1] - lengths[0]
        end = start + (0.99 * lengths[-1] - start) * special.expit(self.top)
        # Each side is held as its drop below 1, which stays exact for very wide curves.
        rise = -np.expm1(-((lengths - self.peak) ** 2) / np.exp(self.ascending))
        fall = -np.expm1(-((lengths - end) ** 2) / np.exp(self.descending))
        if self.first is not None and rise[0] > 0:
            rise *= special.expit(-self.first) / rise[0]
        if self.last is not None and fall[-1] > 0:
            fall *= special.expit(-self.last) / fall[-1]
        past_peak, past_end = (
            special.expit(20 * gap / (1 + np.abs(gap)))
            for gap in (lengths - self.peak, lengths - end)
        )
        return np.clip(1 - rise * (1 - past_peak) - fall * past_peak * past_end, 0.0, 1.0)


class Logistic(LengthCurve):
    """Logistic at length."""

    type: Literal["logistic"] = "logistic"
    length_50: Positive
    """Length at 50% selection."""
    length_95: Positive
    """Length at 95% selection."""

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.length_95 <= self.length_50:
            raise ValueError("length_95 must be above length_50")
        return self

    def at_length(self, lengths: Array) -> Array:
        width = self.length_95 - self.length_50
        return special.expit(np.log(19) * (lengths - self.length_50) / width)


class AtAge(Curve):
    """A value for each age."""

    type: Literal["at-age"] = "at-age"
    values: list[NonNegative]
    """Selectivity at ages 0 to the plus age."""
    weight: list[NonNegative] | None = None
    """Mean weight of the fish caught at each age. Default: the stock's at that time of year."""

    def _vulnerability(
        self, life: Schedules, sex: Sex, time: float, share: Array | float
    ) -> Vulnerability:
        values = life.at_age(self.values, "values")
        weight = (
            life.weight(sex, time) if self.weight is None else life.at_age(self.weight, "weight")
        )
        if np.ndim(share) == 0:
            return Vulnerability(values * share, values * weight * share)
        key, at_length = life.length_key(sex, time), life.weight_at_length(sex)
        share_of_weight = (key @ (share * at_length)) / (key @ at_length)
        return Vulnerability(values * (key @ share), values * weight * share_of_weight)


SingleCurve = Annotated[DoubleNormal | Logistic | AtAge, Field(discriminator="type")]


class BySex(Settings):
    """A curve for each sex."""

    type: Literal["by-sex"] = "by-sex"
    female: SingleCurve
    """The females' curve."""
    male: SingleCurve
    """The males' curve."""

    def vulnerability(
        self, life: Schedules, sex: int, time: float, share: Array | float = 1.0
    ) -> Vulnerability:
        """See `Curve.vulnerability`."""
        return (self.female, self.male)[sex].vulnerability(life, sex, time, share)


Selectivity = Annotated[DoubleNormal | Logistic | AtAge | BySex, Field(discriminator="type")]
