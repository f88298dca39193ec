"""Life history: growth, weight, mortality and reproduction, turned into values at sex and age."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from operating_models.common.errors import InputError
from operating_models.common.settings import Array, Fraction, NonNegative, Positive, Settings
from operating_models.stock.growth import Growth, PlusGroup, Sizes

MOST_LENGTH_BINS = 5000
Mortality = Annotated[float, Field(gt=0, le=10)]


class Sex(Growth):
    """Growth, weight and natural mortality of one sex."""

    mortality: Mortality | list[Mortality] | dict[str, Mortality]
    """Natural mortality per year: one number, one for each age, or a table of ages to join."""
    weight_a: Positive | None = None
    """Weight in kg is `weight_a` x length^`weight_b`."""
    weight_b: Annotated[float, Field(gt=0, le=5)] | None = None
    """See `weight_a`."""
    weight_at_age: list[NonNegative] | None = None
    """Start-of-year weight at each age, in place of growth. Curves must then be at age."""

    @model_validator(mode="after")
    def _describes_weight(self) -> Self:
        self._require_one("linf", "weight_at_age", optional=self.size_at_age is not None)
        for key in ("weight_a", "weight_b") if self.has_lengths else ():
            self._require_one(key)
        if isinstance(self.mortality, dict) and not (
            self.mortality and all(age.isdecimal() for age in self.mortality)
        ):
            raise ValueError(
                "a mortality table has whole ages as keys, such as { 0 = 0.7, 5 = 0.2 }"
            )
        return self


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
    lengths: Annotated[list[NonNegative], Field(min_length=2)] | None = None
    """The lengths of `at_length`, rising."""
    at_length: list[Fraction] | None = None
    """The share at each of `lengths`, in place of a curve. Straight lines join them."""
    first_age: Annotated[int, Field(ge=1)] = 1
    """No younger female is mature."""

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        self._require_one("length", "age", "at_age", "at_length")
        if len(self.lengths or ()) != len(self.at_length or ()) or self.at_length == []:
            raise ValueError("at_length needs one value for each of lengths")
        if (np.diff(self.lengths or []) <= 0).any():
            raise ValueError("lengths must rise")
        return self

    def curve(self, excess: Array) -> Array:
        """Maturity at a given distance above the 50% point."""
        return special.expit(abs(self.slope) * excess) if self.slope else 1.0 * (excess >= 0)

    def by_age(self, life: "Schedules") -> Array:
        """The part of maturity that depends on age."""
        share = 1.0 * (life.ages >= self.first_age)
        if self.age is not None:
            share *= self.curve(life.ages - self.age)
        if self.at_age is not None:
            share *= life.at_age(self.at_age, "maturity.at_age")
        return share

    def by_length(self, life: "Schedules") -> Array | None:
        """The part that depends on length, in each length bin, if there is one."""
        if self.lengths and self.at_length:
            return np.interp(life.lengths, self.lengths, self.at_length)
        return None if self.length is None else self.curve(life.lengths - self.length)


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
    plus_group: PlusGroup | None = None
    """Makes the plus group longer than fish of exactly the plus age."""
    maturity: Maturity | None = None
    """Maturity of females."""
    litter_size: float | None = None
    """Pups in a litter; with `litter_slope`, the intercept."""
    litter_slope: float = 0.0
    """Extra pups for each unit of the mother's size."""
    litter_exponent: Annotated[float, Field(ge=-10, le=10)] = 0.0
    """A litter is (`litter_size` + `litter_slope` x size) x size^`litter_exponent`, or else 0."""
    litter_by: Literal["length", "weight"] = "length"
    """Which size of the mother's that is."""
    breeding_cycle: Annotated[float, Field(ge=1)] = 1.0
    """Years between litters."""
    spawning_output: Literal["pups", "mature-females", "mature-biomass", "other"] = "pups"
    """What SB counts. `mature-biomass` is of females. `other` is in any unit, such as eggs."""
    spawning_at_age: list[NonNegative] | None = None
    """Spawning output of one female at each age, in place of maturity and litter size."""
    length_bins: Annotated[list[NonNegative], Field(min_length=3, max_length=3)] | None = None
    """First lower edge, last lower edge and width. Default: 200 bins up to 1.3 x `linf`."""
    length_edges: (
        Annotated[list[NonNegative], Field(min_length=3, max_length=MOST_LENGTH_BINS)] | None
    ) = None
    """Lower edges of bins that differ in width, in place of `length_bins`."""

    @property
    def litters_vary(self) -> bool:
        """Whether litters depend on the mother's size."""
        return bool(self.litter_slope or self.litter_exponent)

    @model_validator(mode="after")
    def _describes_reproduction(self) -> Self:
        self._require_one("maturity", "spawning_at_age")
        by_weight = self.spawning_output == "mature-biomass"
        self._require_one("litter_size", "spawning_at_age", optional=by_weight)
        if self.spawning_at_age is not None:
            if self.spawning_output not in ("pups", "other"):
                raise ValueError('with spawning_at_age, spawning_output is "pups" or "other"')
            if self.breeding_cycle != 1 or self.litters_vary:
                raise ValueError(
                    "spawning_at_age already includes breeding_cycle and litter_slope or exponent"
                )
            if any(self.spawning_at_age[:1]):
                raise ValueError("spawning_at_age must be 0 at age 0")
        elif by_weight:
            if self.litter_size is not None or self.litters_vary or self.breeding_cycle != 1:
                raise ValueError("mature-biomass takes no litter size or breeding_cycle")
        elif self.spawning_output == "mature-females" and self.litters_vary:
            raise ValueError('litters that vary with length need spawning_output = "pups"')
        elif not self.litter_slope and (self.litter_size or 0) <= 0:
            raise ValueError("litter_size must be above 0")
        return self

    @model_validator(mode="after")
    def _has_length_bins(self) -> Self:
        self._require_one("length_bins", "length_edges", optional=True)
        if (np.diff(self.length_edges or []) <= 0).any():
            raise ValueError("length_edges must rise")
        if self.length_bins:
            first, last, width = self.length_bins
            if not width or not 2 <= (last - first) / width <= MOST_LENGTH_BINS:
                raise ValueError(f"length_bins must make 3 to {MOST_LENGTH_BINS} bins")
        return self


@dataclass(frozen=True)
class Schedules:
    """A life history evaluated at each sex and age."""

    biology: Biology
    # Every curve of a stock asks for the same few keys.
    _keys: dict[tuple[bool, float], Array] = field(default_factory=dict, repr=False, compare=False)

    @property
    def sexes(self) -> list[Sex]:
        """Females, then males if there are two sexes."""
        return [sex for sex in (self.biology.female, self.biology.male) if sex is not None]

    @property
    def ages(self) -> Array:
        """0 to the plus age."""
        return np.arange(self.biology.plus_age + 1.0)

    @cached_property
    def lengths(self) -> Array:
        """Midpoints of the length bins."""
        longest = 1.3 * max(sex.longest for sex in self.sexes)
        if edges := self.biology.length_edges:
            widths = np.diff(edges)
            return _read_only(edges + np.append(widths, widths[-1]) / 2)
        first, last, width = self.biology.length_bins or (longest / 200, longest, longest / 200)
        return _read_only(first + width * (np.arange(round((last - first) / width) + 1) + 0.5))

    @cached_property
    def inner_edges(self) -> Array:
        """The lengths that divide each bin from the next."""
        if edges := self.biology.length_edges:
            return np.array(edges[1:])
        return np.asarray((self.lengths[1:] + self.lengths[:-1]) / 2)

    @property
    def lower_edges(self) -> Array:
        """The length at which each bin starts."""
        return np.append(2 * self.lengths[0] - self.inner_edges[0], self.inner_edges)

    def at_age(self, values: list[float], key: str) -> Array:
        """A user's list, checked to have a value for every age."""
        if len(values) != len(self.ages):
            raise InputError(
                f"{key} has {len(values)} values; ages 0 to {self.biology.plus_age} "
                f"need {len(self.ages)}"
            )
        return np.array(values, dtype=float)

    def sizes(self, sex: Sex, time: float) -> Sizes:
        """The mean and SD of length at age, `time` into the year."""
        if sex.size_at_age is not None:
            self.at_age(sex.size_at_age.length, "size_at_age.length")
        return sex.sizes(self.ages - self.biology.settlement, time, self.biology.plus_group)

    def length_key(self, sex: Sex, time: float) -> Array:
        """Share of each age in each length bin, `time` into the year; tails join the end bins."""
        if not any(sex is own for own in self.sexes):
            return self._length_key(sex, time)
        which = sex is self.biology.female, time
        if which not in self._keys:
            self._keys[which] = _read_only(self._length_key(sex, time))
        return self._keys[which]

    def _length_key(self, sex: Sex, time: float) -> Array:
        edges, (mean, sd) = self.inner_edges, self.sizes(sex, time)
        if sex.length_distribution == "lognormal":
            edges, mean = np.log(edges), np.log(mean) - sd**2 / 2
        below = special.ndtr((edges - mean[:, None]) / sd[:, None])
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
        share, mature = maturity.by_age(self), maturity.by_length(self)

        def mean_at_age(at_length: Array) -> Array:
            if mature is not None:
                at_length = at_length * mature
            return share * (self.length_key(biology.female, 0.0) @ at_length)

        if biology.spawning_output == "mature-biomass":
            if mature is None:
                return share * self.weight(biology.female)
            return mean_at_age(self.weight_at_length(biology.female))
        if biology.litters_vary or mature is not None:
            pups = mean_at_age(self._litter_at_length())
        else:
            pups = share * (biology.litter_size or 0.0)
        unit = self.pups_per_spawner if biology.spawning_output == "mature-females" else 1.0
        return pups / biology.breeding_cycle / unit

    def _litter_at_length(self) -> Array:
        biology = self.biology
        by_length = biology.litter_by == "length"
        size = self.lengths if by_length else self.weight_at_length(biology.female)
        line = (biology.litter_size or 0.0) + biology.litter_slope * size
        return np.asarray(np.maximum(line, 0.0) * size**biology.litter_exponent)


def _read_only(values: Array) -> Array:
    values.flags.writeable = False
    return values
