"""Life history: growth, weight, mortality and reproduction, turned into values at sex and age."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from operating_models.common.errors import InputError
from operating_models.common.settings import Array, Fraction, NonNegative, Positive, Settings

MOST_LENGTH_BINS = 5000
LengthCv = Annotated[float, Field(gt=0, le=1)]
Mortality = Annotated[float, Field(gt=0, le=10)]


class Sex(Settings):
    """Growth, weight and natural mortality of one sex."""

    mortality: Mortality | list[Mortality] | dict[str, Mortality]
    """Natural mortality per year: one number, one for each age, or a table of ages to join."""
    linf: Positive | None = None
    """Asymptotic length (von Bertalanffy)."""
    k: Positive | None = None
    """Growth rate per year."""
    t0: Annotated[float, Field(lt=0)] | None = None
    """Age at length zero."""
    birth_length: Positive | None = None
    """Length at age 0, in place of `t0`."""
    length_cv: LengthCv | Annotated[list[LengthCv], Field(min_length=2, max_length=2)] = 0.1
    """CV of length at age, or its values at age 1 and at the plus age, linear in length between."""
    weight_a: Positive | None = None
    """Weight in kg is `weight_a` x length^`weight_b`."""
    weight_b: Annotated[float, Field(gt=0, le=5)] | None = None
    """See `weight_a`."""
    weight_at_age: list[NonNegative] | None = None
    """Start-of-year weight at each age, in place of growth. Curves must then be at age."""

    @model_validator(mode="after")
    def _describes_weight(self) -> Self:
        self._require_one("linf", "weight_at_age")
        if self.linf is not None:
            self._require_one("t0", "birth_length")
            for key in ("k", "weight_a", "weight_b"):
                self._require_one(key)
            if (self.birth_length or 0) >= self.linf:
                raise ValueError("birth_length must be below linf")
        if isinstance(self.mortality, dict) and not (
            self.mortality and all(age.isdecimal() for age in self.mortality)
        ):
            raise ValueError(
                "a mortality table has whole ages as keys, such as { 0 = 0.7, 5 = 0.2 }"
            )
        return self

    def length(self, age: Array) -> Array:
        """Mean length at the given ages."""
        if self.linf is None or self.k is None:
            raise InputError("anything at length needs growth: give linf, k and t0 for each sex")
        if self.birth_length is not None:
            return self.linf + (self.birth_length - self.linf) * np.exp(-self.k * age)
        return -self.linf * np.expm1(-self.k * (age - (self.t0 or 0.0)))


class Maturity(Settings):
    """The share of females that are mature."""

    length: Positive | None = None
    """Length at 50% maturity."""
    age: NonNegative | None = None
    """Age at 50% maturity, in place of `length`."""
    slope: float | None = None
    """Slope of the logistic curve, of either sign. Without it maturity is knife-edged."""
    at_age: list[Fraction] | None = None
    """The share at each age, in place of a curve."""
    first_age: Annotated[int, Field(ge=1)] = 1
    """No younger female is mature."""

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        self._require_one("length", "age", "at_age")
        return self

    def curve(self, excess: Array) -> Array:
        """Maturity at a given distance above the 50% point."""
        return special.expit(abs(self.slope) * excess) if self.slope else 1.0 * (excess >= 0)


class Biology(Settings):
    """The life history of the stock."""

    plus_age: Annotated[int, Field(ge=2, le=300)]
    """The last age, which holds all older fish too."""
    female: Sex
    """Females, or all fish in a one-sex model."""
    male: Sex | None = None
    """Males. Leave out for a one-sex model."""
    female_fraction: Annotated[float, Field(gt=0, le=1)] = 0.5
    """Share of recruits that are female."""
    mortality_multiplier: Positive = 1.0
    """Multiplies M at every sex and age, so that one prior or one change by year moves them all."""
    settlement: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """Share of the year gone when recruits settle: 0.5 for 1 July. Growth starts then."""
    maturity: Maturity | None = None
    """Maturity of females."""
    litter_size: float | None = None
    """Pups in a litter; with `litter_slope`, the intercept."""
    litter_slope: float = 0.0
    """Extra pups for each unit of the mother's length."""
    breeding_cycle: Annotated[float, Field(ge=1)] = 1.0
    """Years between litters."""
    spawning_output: Literal["pups", "mature-females", "mature-biomass", "other"] = "pups"
    """What SB counts. `mature-biomass` is of females. `other` goes with `spawning_at_age`."""
    spawning_at_age: list[NonNegative] | None = None
    """Spawning output of one female at each age, in place of maturity and litter size."""
    length_bins: Annotated[list[Positive], Field(min_length=3, max_length=3)] | None = None
    """First lower edge, last lower edge and width. Default: 200 bins up to 1.3 x `linf`."""

    @model_validator(mode="after")
    def _describes_reproduction(self) -> Self:
        self._require_one("maturity", "spawning_at_age")
        by_weight = self.spawning_output == "mature-biomass"
        self._require_one("litter_size", "spawning_at_age", optional=by_weight)
        if self.spawning_at_age is not None:
            if self.spawning_output not in ("pups", "other"):
                raise ValueError('with spawning_at_age, spawning_output is "pups" or "other"')
            if self.breeding_cycle != 1 or self.litter_slope:
                raise ValueError("spawning_at_age already includes breeding_cycle and litter_slope")
            if any(self.spawning_at_age[:1]):
                raise ValueError("spawning_at_age must be 0 at age 0")
        elif by_weight:
            if self.litter_size is not None or self.litter_slope or self.breeding_cycle != 1:
                raise ValueError("mature-biomass takes no litter size or breeding_cycle")
        elif self.spawning_output == "other":
            raise ValueError('spawning_output = "other" needs spawning_at_age')
        elif self.spawning_output == "mature-females" and self.litter_slope:
            raise ValueError('litters that vary with length need spawning_output = "pups"')
        elif not self.litter_slope and (self.litter_size or 0) <= 0:
            raise ValueError("litter_size must be above 0")
        if self.length_bins:
            first, last, width = self.length_bins
            if not 2 <= (last - first) / width <= MOST_LENGTH_BINS:
                raise ValueError(f"length_bins must make 3 to {MOST_LENGTH_BINS} bins")
        return self


@dataclass(frozen=True)
class Schedules:
    """A life history evaluated at each sex and age."""

    biology: Biology

    @property
    def sexes(self) -> list[Sex]:
        """Females, then males if there are two sexes."""
        return [sex for sex in (self.biology.female, self.biology.male) if sex is not None]

    @property
    def ages(self) -> Array:
        """0 to the plus age."""
        return np.arange(self.biology.plus_age + 1.0)

    @property
    def lengths(self) -> Array:
        """Midpoints of the length bins."""
        longest = 1.3 * max(float(sex.length(np.array(np.inf))) for sex in self.sexes)
        first, last, width = self.biology.length_bins or (longest / 200, longest, longest / 200)
        return first + width * (np.arange(round((last - first) / width) + 1) + 0.5)

    def at_age(self, values: list[float], key: str) -> Array:
        """A user's list, checked to have a value for every age."""
        if len(values) != len(self.ages):
            raise InputError(
                f"{key} has {len(values)} values; ages 0 to {self.biology.plus_age} "
                f"need {len(self.ages)}"
            )
        return np.array(values, dtype=float)

    def time_grown(self, time: float) -> Array:
        """Years since each age class settled, `time` into the year."""
        return np.maximum(self.ages + time - self.biology.settlement, 0.0)

    def length_key(self, sex: Sex, time: float) -> Array:
        """Share of each age in each length bin, `time` into the year; tails join the end bins."""
        lengths, mean = self.lengths, sex.length(self.time_grown(time))
        cv = np.interp(mean, sex.length(self.ages[[1, -1]]), np.broadcast_to(sex.length_cv, 2))
        edges = (lengths[1:] + lengths[:-1]) / 2
        below = special.ndtr((edges - mean[:, None]) / (cv * mean)[:, None])
        return np.diff(below, prepend=0.0, append=1.0)

    def weight_at_length(self, sex: Sex) -> Array:
        """Weight at each bin's midpoint."""
        return (sex.weight_a or 0.0) * self.lengths ** (sex.weight_b or 0.0)

    def weight(self, sex: Sex, time: float = 0.0) -> Array:
        """Mean weight at age, `time` into the year."""
        if sex.weight_at_age is not None:
            return np.interp(
                self.ages + time, self.ages, self.at_age(sex.weight_at_age, "weight_at_age")
            )
        return self.length_key(sex, time) @ self.weight_at_length(sex)

    def mortality(self, sex: Sex) -> Array:
        """Natural mortality at age."""
        if isinstance(sex.mortality, dict):
            points = sorted((int(age), value) for age, value in sex.mortality.items())
            values = np.interp(self.ages, *np.transpose(points))
        elif isinstance(sex.mortality, list):
            values = self.at_age(sex.mortality, "mortality")
        else:
            values = np.full(len(self.ages), sex.mortality)
        return values * self.biology.mortality_multiplier

    @property
    def pups_per_spawner(self) -> float:
        """Pups for each unit of spawning output; infinite where that is not known."""
        biology = self.biology
        if biology.spawning_output == "mature-females":
            return (biology.litter_size or 0.0) / biology.breeding_cycle
        return 1.0 if biology.spawning_output == "pups" else np.inf

    def spawning(self) -> Array:
        """Spawning output of one female at each age, at the start of the year."""
        biology, maturity = self.biology, self.biology.maturity
        if maturity is None:
            return self.at_age(biology.spawning_at_age or [], "spawning_at_age")
        share = 1.0 * (self.ages >= maturity.first_age)
        if maturity.age is not None:
            share *= maturity.curve(self.ages - maturity.age)
        if maturity.at_age is not None:
            share *= self.at_age(maturity.at_age, "maturity.at_age")

        def mean_at_age(at_length: Array) -> Array:
            if maturity.length is not None:
                at_length = at_length * maturity.curve(self.lengths - maturity.length)
            return share * (self.length_key(biology.female, 0.0) @ at_length)

        if biology.spawning_output == "mature-biomass":
            if maturity.length is None:
                return share * self.weight(biology.female)
            return mean_at_age(self.weight_at_length(biology.female))
        litter = biology.litter_size or 0.0
        if biology.litter_slope or maturity.length is not None:
            pups = mean_at_age(np.maximum(litter + biology.litter_slope * self.lengths, 0.0))
        else:
            pups = share * litter
        return pups / biology.breeding_cycle / self.pups_per_spawner
