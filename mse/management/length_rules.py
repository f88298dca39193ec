"""Harvest rules that follow length samples, pooled over a span of years."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mse.management.rule_base import BuiltInRule, Span, Tunable
from mse.management.situation import Situation
from operating_models.common.errors import InputError
from operating_models.common.settings import Array, Fraction, Positive, Year
from operating_models.fishery.lengths import LengthSeries, Part, bin_shares
from operating_models.fishery.observations import Observations


class Indicator(NamedTuple):
    """A mean over sampled fish."""

    value: float  # NaN if there are none.
    fish: float  # The sum of the sample sizes behind it.


def label(series: LengthSeries) -> str:
    """Its name in a rule's steps. Series that differ only in their bins share one."""
    kinds = [own for own in (series.sexes, series.part) if own not in ("pooled", "joint", "all")]
    return f"{series.source} ({', '.join(kinds)})" if kinds else series.source


def share_above(series: LengthSeries, length: float) -> Array:
    """The share (bin,) of each bin's fish that are longer, were they spread evenly over it."""
    return np.asarray(bin_shares(series.edges, np.array([0.0, length]))[1])


def indicator(
    lengths: Iterable[LengthSeries],
    years: range,
    by_bin: Callable[[LengthSeries], Array],
    sex: Literal["female", "male"] | None,
) -> Indicator:
    """The mean of a value that each bin has, over some years' fish, weighted by sample size."""
    total = count = 0.0
    for series in lengths:
        inside = (series.years >= years.start) & (series.years < years.stop)
        fish = np.tensordot(series.sizes[inside], series.shares[inside], 1)
        if sex and series.sexes == "joint":
            fish = fish[[("female", "male").index(sex)]]
        total += float(fish.sum(axis=0) @ by_bin(series))
        count += float(fish.sum())
    return Indicator(total / count if count else np.nan, count)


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
    """Last reference year. Default: the last year of real data in the first cycle."""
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
        span = self.reference_span(situation.reference_end(int(data.years[-1])))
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
