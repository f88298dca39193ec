"""Growth: the mean length of one sex at each age, and the spread of lengths about it."""

from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from operating_models.common.errors import InputError
from operating_models.common.settings import Array, NonNegative, Positive, Settings

LengthCv = Annotated[float, Field(gt=0, le=1)]
Pair = Field(min_length=2, max_length=2)
NEEDS_GROWTH = "anything at length needs growth: give linf, k and t0 for each sex"


class Sizes(NamedTuple):
    """Length at each age, at one time of year."""

    mean: Array
    sd: Array


class SizeAtAge(Settings):
    """Lengths at ages 0 to the plus age, for growth that follows no curve of ours."""

    length: list[Positive]
    """Mean length at the start of the year."""
    sd: list[Positive]
    """SD of length at the start of the year."""
    mid_year_length: list[Positive] | None = None
    """Mean length in the middle of the year. Default: halfway to the next age's."""
    mid_year_sd: list[Positive] | None = None
    """SD of length in the middle of the year. Default: halfway to the next age's."""

    @model_validator(mode="after")
    def _has_the_same_ages(self) -> Self:
        if len({len(values) for _, values in self if values is not None}) > 1:
            raise ValueError("these lists need a value for each age, so they must be equally long")
        return self

    def sizes(self, time: float) -> Sizes:
        """The values `time` into the year, joined by straight lines."""

        def joined(start: list[float], middle: list[float] | None) -> Array:
            ages = np.arange(len(start))
            if middle is None:
                return np.interp(ages + time, ages, start)
            values = np.column_stack([start, middle]).ravel()
            return np.interp(ages + time, np.arange(len(values)) / 2, values)

        return Sizes(joined(self.length, self.mid_year_length), joined(self.sd, self.mid_year_sd))


class PlusGroup(Settings):
    """The plus group's mean length, as that of ever fewer and ever longer fish."""

    decay: Positive = 0.2
    """Rate per year at which the older fish thin out. It sets their length only, not their M."""
    growth: Literal["curve", "linear"] = "curve"
    """They grow at the rate `k` until 3 times the plus age, or evenly to `linf` at twice it."""


class Growth(Settings):
    """The growth of one sex."""

    linf: Positive | None = None
    """Asymptotic length."""
    k: Positive | None = None
    """Growth rate per year (von Bertalanffy)."""
    t0: Annotated[float, Field(lt=0)] | None = None
    """Age at length zero."""
    birth_length: Positive | None = None
    """Length at age 0, in place of `t0`."""
    young_age: Positive | None = None
    """Age at which the curve starts. Until then, length rises evenly from `birth_length`."""
    young_length: Positive | None = None
    """Length at `young_age`."""
    richards: Annotated[float, Field(ge=-20, le=20)] = 1.0
    """Richards's shape: length to this power follows the von Bertalanffy curve."""
    growth_rate: Positive | None = None
    """Length gained each year until growth ceases near `linf`, in place of `k`."""
    cessation: Positive | None = None
    """How sharply that growth ceases: the slope, per year, of its logistic decline."""
    size_at_age: SizeAtAge | None = None
    """Lengths at each age, in place of a curve."""
    length_cv: LengthCv | Annotated[list[LengthCv], Pair] = 0.1
    """CV of length at age, or its values in young and in old fish: see `spread_ages`."""
    length_sd: Positive | Annotated[list[Positive], Pair] | None = None
    """SD of length at age, or its values in young and in old fish, in place of `length_cv`."""
    spread_ages: Annotated[list[NonNegative], Pair] | None = None
    """The ages of those young and old fish; 999 stands for `linf`. The old value holds from the
    second age or the plus age, whichever comes first. Default: 1 and the plus age."""
    spread_by: Literal["length", "age"] = "length"
    """What the CV or SD is linear in, between those ages."""
    added_sd: NonNegative = 0.0
    """Added to the SD of length at every age."""
    length_distribution: Literal["normal", "lognormal"] = "normal"
    """How lengths spread about their mean. If lognormal, SDs are those of log length."""

    @model_validator(mode="after")
    def _describes_one_curve(self) -> Self:
        self._require_one("linf", "size_at_age", optional=True)
        if self.length_sd is not None and self.length_cv != 0.1:
            raise ValueError("give only one of length_cv and length_sd")
        if self.spread_ages and self.spread_ages[0] >= self.spread_ages[1]:
            raise ValueError("spread_ages must give the younger age first")
        if self.linf is None:
            return self
        self._require_one("t0", "birth_length")
        self._require_one("k", "growth_rate")
        for pair in (("young_age", "young_length"), ("growth_rate", "cessation")):
            if sum(getattr(self, key) is None for key in pair) == 1:
                raise ValueError(f"give both {' and '.join(pair)}, or neither")
        if self.t0 is not None and (self.young_age or self.growth_rate or self.richards < 0):
            raise ValueError("this form of growth needs birth_length in place of t0")
        if abs(self.richards) < 1e-6:
            raise ValueError("richards cannot be 0; 0.001 is close to the Gompertz curve")
        if self.growth_rate and self.richards != 1:
            raise ValueError("richards goes with k, not with growth_rate")
        for key in ("birth_length", "young_length"):
            if (getattr(self, key) or 0) >= self.linf:
                raise ValueError(f"{key} must be below linf")
        if self.young_length and self.young_length < (self.birth_length or 0):
            raise ValueError("young_length must not be below birth_length")
        if self.length_distribution == "lognormal" and np.max(self.length_sd or np.inf) > 2:
            raise ValueError("lognormal lengths need length_sd, as the SD of log length")
        return self

    @property
    def has_lengths(self) -> bool:
        """Whether length at age is known."""
        return self.linf is not None or self.size_at_age is not None

    @property
    def longest(self) -> float:
        """The greatest mean length."""
        if self.size_at_age is not None:
            return max(self.size_at_age.length)
        if self.linf is None:
            raise InputError(NEEDS_GROWTH)
        return self.linf

    def length(self, age: Array) -> Array:
        """Mean length at the given ages."""
        if self.size_at_age is not None:
            return np.interp(age, np.arange(len(self.size_at_age.length)), self.size_at_age.length)
        if self.linf is None:
            raise InputError(NEEDS_GROWTH)
        if self.birth_length is None:
            shortfall = np.expm1(-(self.k or 0.0) * (age - (self.t0 or 0.0)))
            return self.linf * (-shortfall) ** (1 / self.richards)
        if self.young_age is None or self.young_length is None:
            return self._grown(self.birth_length, age)
        rising = np.interp(age, [0, self.young_age], [self.birth_length, self.young_length])
        later = self._grown(self.young_length, np.maximum(age - self.young_age, 0.0))
        return np.where(age < self.young_age, rising, later)

    def _grown(self, start: float, years: Array) -> Array:
        """The length of fish that have followed the curve for some years from a length."""
        linf, power = self.longest, self.richards
        if self.growth_rate is None or self.cessation is None:
            left = (start**power - linf**power) * np.exp(-(self.k or 0.0) * years)
            return np.asarray((linf**power + left) ** (1 / power))
        scale = self.growth_rate / self.cessation
        span = (linf - start) / scale
        # The integral of a rate that falls logistically, in a form that cannot overflow.
        left = np.logaddexp(0.0, span + np.log(-np.expm1(-span)) - self.cessation * years)
        return np.asarray(linf - scale * left)

    def sizes(self, ages: Array, time: float, plus_group: PlusGroup | None) -> Sizes:
        """Lengths `time` into the year, of fish whose `ages` are those at its start.

        An age is negative if the fish have yet to settle.
        """
        if self.size_at_age is not None:
            return self.size_at_age.sizes(time)
        now = np.maximum(ages + time, 0.0)
        mean = self.length(now)
        if self.growth_rate is not None:
            # Within a year, Stock Synthesis moves this curve on at the coming year's mean rate.
            start = np.maximum(ages, 0.0)
            mean = self.length(start) + (now - start) * (self.length(now + 1) - mean)
            mean = np.minimum(mean, self.longest)
        if plus_group is not None:
            extra = self._plus_group_length(plus_group, ages[-1], len(ages) - 1)
            mean[-1] = self._grown(extra, np.array(time)) if extra < self.longest else extra
        return Sizes(mean, self._sd(now, mean))

    def _plus_group_length(self, plus_group: PlusGroup, age: float, plus_age: int) -> float:
        youngest, linf = float(self.length(np.array(age))), self.longest
        if plus_group.growth == "linear":
            lengths = np.linspace(youngest, linf, plus_age + 1)
        elif self.k is None:
            lengths = self.length(age + np.arange(2 * plus_age + 1))
        else:
            lengths = linf + (youngest - linf) * np.exp(-self.k * np.arange(2 * plus_age + 1))
        shares = np.exp(-plus_group.decay * np.arange(len(lengths)))
        return float(lengths @ shares / shares.sum())

    def _sd(self, ages: Array, mean: Array) -> Array:
        ends = np.broadcast_to(self.length_sd or self.length_cv, 2)
        plus_age = len(ages) - 1.0
        young, old = self.spread_ages or (1.0, plus_age)
        if self.spread_by == "age":
            spread = np.interp(ages, [young, min(old, plus_age)], ends)
        else:
            spread = np.interp(mean, self.length(np.array([young, old])), ends)
        if self.spread_ages:
            spread[ages >= min(old, plus_age)] = ends[1]
        return np.asarray(self.added_sd + (spread if self.length_sd else spread * mean))
