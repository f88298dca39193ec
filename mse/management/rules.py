"""The built-in harvest rules. Their arguments are the keys of a `[procedures.NAME]` table."""

import math
from abc import abstractmethod
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mse.management.length_indicators import Indicator, indicator, label, share_above
from mse.management.situation import Situation
from operating_models.common.errors import InputError
from operating_models.common.quantiles import quantiles
from operating_models.common.settings import (
    Array,
    Fraction,
    Multiple,
    NonNegative,
    Positive,
    Settings,
    Year,
    require_known,
)
from operating_models.dynamics.population import Basis, Reference
from operating_models.fishery.implementation import Effort, ExactEffort
from operating_models.fishery.lengths import LengthSeries, Part
from operating_models.fishery.observations import Observations

__all__ = [
    "ConstantCatch",
    "ConstantF",
    "HockeyStick",
    "IndexRatio",
    "IndexSlope",
    "IndexTarget",
    "MatureShare",
    "MeanLength",
    "NoFishing",
    "RetentionBan",
]

Span = Annotated[int, Field(ge=1, le=50)]


class Tunable(NamedTuple):
    """The setting that `tune` varies by default, and the range that it searches."""

    parameter: str
    low: float
    high: float


class BuiltInRule(Settings):
    """A rule that a scenario can name."""

    tunable: ClassVar[Tunable | None] = None
    needs_estimator: ClassVar[bool] = False  # If so, a procedure with none is refused.

    @abstractmethod
    def advise(self, situation: Situation) -> float | Effort:
        """See `Rule.advise`."""


class HockeyStick(BuiltInRule):
    """Fish at a target above a threshold of stock status, falling in a line to a limit.

    Examples
    --------
    >>> HockeyStick(target=0.8, limit=0.4, minimum=0.1).level(np.array([0.2, 0.7, 1.5]))
    array([0.1 , 0.45, 0.8 ])
    """

    tunable = Tunable("target", 0.05, 2.0)
    needs_estimator = True
    basis: Basis = "F"
    """The measure of fishing: `H`, `F` or `1-SPR`."""
    target: Multiple = 1.0
    """Fishing at or above the threshold, as a multiple of the MSY level."""
    minimum: NonNegative = 0.0
    """Fishing at or below the limit, likewise."""
    relative: bool = True
    """Set false to give `target` and `minimum` as absolute H, F or 1-SPR."""
    threshold: NonNegative = 1.0
    """Stock status below which fishing is cut."""
    limit: NonNegative = 0.4
    """Stock status at which fishing reaches its minimum."""
    reference: Reference = "msy"
    """What status is relative to: the stock at MSY, unfished, or dynamic unfished."""
    quantile: Fraction = 0.5
    """The rule acts on each draw, and the TAC is this quantile of the results."""

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.limit > self.threshold:
            raise ValueError(f"limit ({self.limit:g}) is above threshold ({self.threshold:g})")
        if self.minimum > self.target:
            raise ValueError("minimum is above target")
        if self.reference != "msy" and "threshold" not in self.model_fields_set:
            raise ValueError(f"give a threshold and limit that suit reference = '{self.reference}'")
        if not self.relative and self.basis != "F" and self.target >= 1:
            raise ValueError(f"an absolute {self.basis} must be below 1")
        return self

    def level(self, status: Array) -> Array:
        """The level of fishing at each stock status."""
        if self.limit == self.threshold:
            return np.where(status >= self.threshold, self.target, self.minimum)
        return np.interp(status, [self.limit, self.threshold], [self.minimum, self.target])

    def advise(self, situation: Situation) -> float:
        population = situation.population
        if population is None:
            raise InputError("the hockey-stick rule needs an estimator")
        status = population.status(self.reference)
        level = self.level(status)
        catch = population.catch_at(self.basis, level, relative=self.relative)
        medians = quantiles(np.array([population.biomass, status, level]), [0.5])[0].tolist()
        names = (
            f"median biomass in {situation.year}",
            f"median stock status in {situation.year}, relative to {self.reference}",
            f"median {self.basis} from the rule" + ", relative to MSY" * self.relative,
        )
        situation.steps.update(zip(names, medians, strict=True))
        return float(quantiles(np.ravel(catch), [self.quantile])[0])


class ConstantCatch(BuiltInRule):
    """The same TAC in every year."""

    tunable = Tunable("multiple", 0.0, 4.0)
    catch: NonNegative | None = None
    """The TAC. Default: the procedure's initial TAC."""
    multiple: NonNegative = 1.0
    """Multiplies it."""

    def advise(self, situation: Situation) -> float:
        return self.multiple * (situation.initial_tac if self.catch is None else self.catch)


class ConstantF(BuiltInRule):
    """Every fleet fishes at a fixed rate, exactly. A yardstick, not something to adopt."""

    tunable = Tunable("multiple", 0.0, 3.0)
    multiple: NonNegative = 1.0
    """F as a multiple of the reference."""
    reference: Literal["msy", "recent"] = "msy"
    """The true Fmsy, or the true F of the reference years."""

    def advise(self, situation: Situation) -> Effort:
        return ExactEffort(self.multiple, self.reference)


class NoFishing(BuiltInRule):
    """No effort and no deaths, whatever the effort floor: the best that the stock can do."""

    def advise(self, situation: Situation) -> Effort:
        return ExactEffort(0.0)


class RetentionBan(BuiltInRule):
    """The fleets land nothing, but the hooks stay in the water."""

    tunable = Tunable("effort", 0.0, 2.0)
    effort: NonNegative = 1.0
    """Effort as a multiple of recent effort; at least the effort floor."""

    def advise(self, situation: Situation) -> Effort:
        return Effort(self.effort, retain=False)


class IndexRule(BuiltInRule):
    """Moves the TAC by a signal in the indices, averaged over indices on the log scale."""

    tunable = Tunable("multiple", 0.5, 1.5)
    index: str | None = None
    """The index to follow. Default: all that have enough recent values."""
    multiple: Positive = 1.0
    """Multiplies the TAC in every cycle."""
    gain: NonNegative = 1.0
    """The TAC changes by the signal to this power."""

    @abstractmethod
    def _log_signal(self, values: Array, years: Array, situation: Situation) -> float:
        """One index's signal, or NaN if it has too few values."""

    def log_signals(self, situation: Situation) -> dict[str, float]:
        """The signal of each index that the rule follows; NaN where it has too few values."""
        data = situation.data
        names = data.index_names if self.index is None else (self.index,)
        require_known(names, data.index_names, "index")
        columns = dict(zip(data.index_names, data.indices.T, strict=True))
        return {name: self._log_signal(columns[name], data.years, situation) for name in names}

    def advise(self, situation: Situation) -> float:
        signal = _mean(np.array(list(self.log_signals(situation).values())))
        if np.isnan(signal):
            raise InputError("no index has enough recent values for this rule")
        situation.steps["index signal"] = float(np.exp(signal))
        return situation.previous_tac * self.multiple * float(np.exp(self.gain * signal))


def _mean(values: Array) -> float:
    seen = list(filter(math.isfinite, values.tolist()))  # Numpy is slower for so few.
    return sum(seen) / len(seen) if seen else np.nan


class IndexTarget(IndexRule):
    """The signal is the recent index over a target."""

    tunable = Tunable("target", 0.3, 3.0)
    target: Positive = 1.0
    """The target, as a multiple of the index's mean in the reference years."""
    recent_years: Span = 3
    """Years in the recent mean."""
    reference_years: Span = 10
    """Years in the reference mean."""
    reference_end: int | None = None
    """Last reference year. Default: the last data year of the procedure's first cycle."""

    def _log_signal(self, values: Array, years: Array, situation: Situation) -> float:
        end = self.reference_end or years[-1] - (situation.year - situation.first_year)
        reference = values[(years <= end) & (years > end - self.reference_years)]
        return float(np.log(_mean(values[-self.recent_years :]) / (self.target * _mean(reference))))


class IndexRatio(IndexRule):
    """The signal is the recent index over that of the years before."""

    recent_years: Span = 2
    """Years in the recent mean."""
    earlier_years: Span = 3
    """Years in the earlier mean."""

    def _log_signal(self, values: Array, years: Array, situation: Situation) -> float:
        earlier = values[: -self.recent_years][-self.earlier_years :]
        return float(np.log(_mean(values[-self.recent_years :]) / _mean(earlier)))


class IndexSlope(IndexRule):
    """The signal is the index's yearly rate of growth, from a line through its logarithm."""

    recent_years: Annotated[int, Field(ge=2, le=50)] = 5
    """Years in the regression."""

    def _log_signal(self, values: Array, years: Array, situation: Situation) -> float:
        seen = np.isfinite(values) & (years > years[-1] - self.recent_years)
        if seen.sum() < 2:
            return np.nan
        time = years[seen] - years[seen].mean()
        return float(time @ np.log(values[seen]) / (time @ time))


class LengthRule(BuiltInRule):
    """Moves the TAC by a signal: an indicator of the recent lengths, over its target."""

    uses_lengths: ClassVar[bool] = True
    indicator_name: ClassVar[str]
    source: str | None = None
    """The fleet or index whose lengths to follow. Default: all, weighted by recent sample size."""
    part: Part | None = None
    """The samples to follow: `"all"`, `"retained"` or `"discarded"`. Default: the first two."""
    sex: Literal["female", "male"] | None = None
    """Follow one sex, in the samples that tell it apart. Default: all fish."""
    target: Positive = 1.0
    """The target, as a multiple of the reference."""
    reference: Positive | None = None
    """The reference as a value, for one `source`. Default: the reference years' indicator."""
    reference_years: Span = 10
    """Years whose samples give the reference."""
    reference_end: Year | None = None
    """Last reference year. Default: the last data year of the procedure's first cycle."""
    recent_years: Span = 3
    """Years whose samples give the recent indicator."""
    gain: Annotated[float, Field(ge=0, le=50)] = 1.0
    """The TAC changes by the signal to this power."""
    sentinel: Fraction = 0.05
    """The least advice, as a share of the mean catch up to the last reference year. It leaves
    fish to measure, without which a closed fishery could never reopen."""

    @model_validator(mode="after")
    def _reference_has_a_source(self) -> Self:
        if self.reference is not None and self.source is None:
            raise ValueError("each gear catches its own sizes, so a reference needs a source")
        return self

    @abstractmethod
    def _by_bin(self, series: LengthSeries) -> Array:
        """What a fish in each bin adds to the indicator."""

    @abstractmethod
    def require_suitable(self, series: LengthSeries) -> None:
        """Refuse a length that is in another unit than the series' bins."""

    def followed(self, data: Observations) -> dict[str, list[LengthSeries]]:
        """The series that the rule looks at, by the name under which they are pooled."""
        groups: dict[str, list[LengthSeries]] = {}
        parts = (self.part,) if self.part else ("all", "retained")
        for own in data.lengths:
            has_sex = self.sex is None or own.sexes in (self.sex, "joint")
            if self.source in (None, own.source) and own.part in parts and has_sex:
                self.require_suitable(own)
                groups.setdefault(label(own), []).append(own)
        return groups

    def reference_span(self, first_data_end: int) -> range:
        """The reference years, given the last data year of the procedure's first cycle."""
        end = self.reference_end or first_data_end
        return range(end - self.reference_years + 1, end + 1)

    def reference_of(self, group: list[LengthSeries], span: range) -> float:
        """The reference for one of the `followed`; NaN if it needs samples that there are not."""
        return self.reference or indicator(group, span, self._by_bin, self.sex).value

    def comparisons(self, data: Observations, span: range) -> dict[str, tuple[Indicator, float]]:
        """The recent indicator and its reference in a `span`, for each series that has both."""
        last, found = int(data.years[-1]), {}
        for name, group in self.followed(data).items():
            years = range(last - self.recent_years + 1, last + 1)
            recent = indicator(group, years, self._by_bin, self.sex)
            if recent.fish and (reference := self.reference_of(group, span)) > 0:
                found[name] = recent, reference
        return found

    def advise(self, situation: Situation) -> float:
        data, steps = situation.data, situation.steps
        span = self.reference_span(int(data.years[-1]) - (situation.year - situation.first_year))
        least = self.sentinel * float(data.until(max(span[-1], data.years[0])).total_catch.mean())
        found, tac = self.comparisons(data, span), 0.0
        if not found and situation.previous_tac >= least:
            raise InputError("no lengths have both recent samples and a reference for this rule")
        if not (situation.previous_tac or least):
            raise InputError("the fishery is closed, and with no sentinel this rule cannot open it")
        for name, (recent, reference) in found.items():
            steps[f"recent {self.indicator_name} of {name}"] = recent.value
            steps[f"target {self.indicator_name} of {name}"] = self.target * reference
            steps[f"recent sample size of {name}"] = recent.fish
        if found:
            seen = sum(recent.fish * recent.value for recent, _ in found.values())
            usual = sum(recent.fish * reference for recent, reference in found.values())
            signal = steps["length signal"] = seen / (self.target * usual)
            tac = situation.previous_tac * signal**self.gain
        if tac < least:
            steps["sentinel TAC, which keeps lengths coming"] = least
        return max(tac, least)


class MeanLength(LengthRule):
    """The signal is the recent mean length, from the bins' midpoints, over a target."""

    tunable = Tunable("target", 0.8, 1.25)
    indicator_name = "mean length"
    gain: Annotated[float, Field(ge=0, le=50)] = 3.0
    """The TAC changes by the signal to this power. Mean length moves little, so it is high."""

    def _by_bin(self, series: LengthSeries) -> Array:
        return series.midpoints

    def require_suitable(self, series: LengthSeries) -> None:
        if self.reference and not series.midpoints[0] < self.reference < series.midpoints[-1]:
            raise _outside_bins("reference", self.reference, series)


class MatureShare(LengthRule):
    """The signal is the recent share of fish above the length at maturity, over a target."""

    tunable = Tunable("target", 0.3, 3.0)
    indicator_name = "mature share"
    maturity_length: Positive
    """Fish longer than this count as mature. A bin that holds it is split by width."""
    reference: Annotated[float, Field(gt=0, le=1)] | None = None
    """The reference as a share, for one `source`. Default: that of the reference years."""

    def _by_bin(self, series: LengthSeries) -> Array:
        return share_above(series, self.maturity_length)

    def require_suitable(self, series: LengthSeries) -> None:
        if not series.edges[0] < self.maturity_length <= series.edges[-1]:
            raise _outside_bins("maturity_length", self.maturity_length, series)


def _outside_bins(key: str, length: float, series: LengthSeries) -> InputError:
    return InputError(
        f"{key} is {length:g}, outside the bins of '{series.source}', {series.edges[0]:g} to "
        f"{series.edges[-1]:g}. Give it in their unit, or choose another source"
    )


RULES: dict[str, type[BuiltInRule]] = {
    "hockey-stick": HockeyStick,
    "constant-catch": ConstantCatch,
    "constant-f": ConstantF,
    "no-fishing": NoFishing,
    "retention-ban": RetentionBan,
    "index-target": IndexTarget,
    "index-ratio": IndexRatio,
    "index-slope": IndexSlope,
    "mean-length": MeanLength,
    "mature-share": MatureShare,
}
