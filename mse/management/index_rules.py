"""Harvest rules that follow abundance indices.

Each index gives a signal that is free of its scale, and the signals are averaged in logs.
"""

import math
from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mse.management.rule_base import BuiltInRule, Span, Tunable
from mse.management.situation import Situation
from operating_models.common.errors import InputError
from operating_models.common.settings import (
    PERCENTAGE,
    Array,
    NonNegative,
    Positive,
    Settings,
    require_known,
)
from operating_models.fishery.observations import Observations

ON_EDGE = 1e-9  # Rounding must not put a signal that is on a band's edge into the band below.
Missing = Literal["drop", "link"]


def _mean(values: Array) -> float:
    seen = list(filter(math.isfinite, values.tolist()))  # Numpy is slower for so few.
    return sum(seen) / len(seen) if seen else np.nan


def _weighted_mean(values: Mapping[str, float], weights: Mapping[str, float]) -> float:
    """The mean of the values that are finite; NaN if none is."""
    seen = [name for name, value in values.items() if math.isfinite(value)]
    total = sum(weights[name] for name in seen)
    return sum(weights[name] * values[name] for name in seen) / total if seen else np.nan


class IndexRule(BuiltInRule):
    """Moves the TAC by a signal in the indices, averaged over indices on the log scale."""

    tunable = Tunable("multiple", 0.5, 1.5)
    index: str | None = None
    """The index to follow. Default: all that have enough recent values."""
    weights: dict[str, NonNegative] | Literal["inverse-variance"] | None = None
    """The indices to follow, as a table of relative weights by name, or `"inverse-variance"` to
    weigh all by their SEs. An index that the table leaves out has no say. Default: equal."""
    multiple: Positive = 1.0
    """Multiplies the TAC in every cycle."""
    gain: NonNegative = 1.0
    """The TAC changes by the signal to this power."""
    if TYPE_CHECKING:  # Each rule declares its own.
        recent_years: int

    @model_validator(mode="after")
    def _follows_something(self) -> Self:
        self._require_one("index", "weights", optional=True)
        if isinstance(self.weights, dict) and not any(self.weights.values()):
            raise ValueError("weights must give at least one index a weight above 0")
        return self

    @abstractmethod
    def _log_signal(self, values: Array, years: Array, situation: Situation) -> float:
        """One index's signal, or NaN if it has too few values."""

    @property
    def named(self) -> list[str]:
        """The indices that are chosen by name. If there are none, the rule follows all."""
        if isinstance(self.weights, dict):
            return [name for name, weight in self.weights.items() if weight]
        return [] if self.index is None else [self.index]

    def followed(self, names: Sequence[str]) -> Sequence[str]:
        """Those of the data's indices that the rule follows. An unknown name is refused."""
        if isinstance(self.weights, dict):
            require_known(self.weights, names, "weights")
        require_known(named := self.named, names, "index")
        return named or names

    def log_signals(self, situation: Situation) -> dict[str, float]:
        """The signal of each index that the rule follows; NaN where it has too few values."""
        data = situation.data
        columns = dict(zip(data.index_names, data.indices.T, strict=True))
        names = self.followed(data.index_names)
        return {name: self._log_signal(columns[name], data.years, situation) for name in names}

    def _weighing_years(self, years: Array, situation: Situation) -> Array:
        """Which years' SEs give the inverse variances."""
        return np.asarray(years > years[-1] - self.recent_years)

    def index_weights(self, situation: Situation) -> Mapping[str, float]:
        """The relative weight of each index that could have a signal."""
        if isinstance(self.weights, dict):
            return self.weights
        data = situation.data
        if self.weights is None:
            return dict.fromkeys(data.index_names, 1.0)
        used = np.isfinite(data.indices) & self._weighing_years(data.years, situation)[:, None]
        weights = {}
        for name, variances in zip(
            data.index_names, np.where(used, data.se**2, np.nan).T, strict=True
        ):
            if (variance := _mean(variances)) == 0:
                raise InputError(
                    f"index '{name}' has SEs of 0, so it has no inverse variance. "
                    "Give its SEs, or a table of weights"
                )
            weights[name] = 1 / variance
        return weights

    def linked_signals(self, signals: dict[str, float], situation: Situation) -> dict[str, float]:
        """Stand-ins for missing signals. A signal of recent change needs none."""
        return {}

    @property
    def _shows_each_index(self) -> bool:
        return self.weights is not None

    def _combined_log_signal(self, situation: Situation) -> float:
        signals, steps = self.log_signals(situation), situation.steps
        linked, weights = self.linked_signals(signals, situation), self.index_weights(situation)
        signals |= linked
        signal = _weighted_mean(signals, weights)
        if math.isnan(signal):
            raise InputError("no index has enough recent values for this rule")
        if self._shows_each_index:
            used = [name for name, own in signals.items() if math.isfinite(own)]
            total = sum(weights[name] for name in used)
            for name in used:
                how = ", linked to the others" * (name in linked)
                steps[f"signal of {name}{how}"] = math.exp(signals[name])
                steps[f"weight of {name}"] = weights[name] / total
        steps["index signal"] = float(np.exp(signal))
        return signal

    def advise(self, situation: Situation) -> float:
        signal = self._combined_log_signal(situation)
        return situation.previous_tac * self.multiple * float(np.exp(self.gain * signal))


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
    """Last reference year. Default: the last year of real data in the first cycle."""
    missing: Missing | None = None
    """An index's missing recent years are dropped (the default), which can shift the signal, or
    linked: it is taken to have moved in them as the others did."""

    def _reference_end(self, years: Array, situation: Situation) -> int:
        return self.reference_end or situation.reference_end(int(years[-1]))

    def _weighing_years(self, years: Array, situation: Situation) -> Array:
        """The reference years, so that the weights stay as they are from cycle to cycle."""
        end = self._reference_end(years, situation)
        return np.asarray((years <= end) & (years > end - self.reference_years))

    def _log_signal(self, values: Array, years: Array, situation: Situation) -> float:
        reference = values[self._weighing_years(years, situation)]
        return float(np.log(_mean(values[-self.recent_years :]) / (self.target * _mean(reference))))

    def lapsed(self, data: Observations, reference_end: int) -> dict[str, int]:
        """The last year of each index that has had a say since the reference years, but has no
        recent value."""
        found = {}
        for name in self.followed(data.index_names):
            seen = data.years[np.isfinite(data.indices[:, data.index_names.index(name)])]
            ages = reference_end - seen
            has_reference = ((ages >= 0) & (ages < self.reference_years)).any()
            if has_reference and reference_end < seen[-1] + self.recent_years <= data.years[-1]:
                found[name] = int(seen[-1])
        return found

    def linked_signals(self, signals: dict[str, float], situation: Situation) -> dict[str, float]:
        """For each index that lacks recent years: its signal in its last years with values, moved
        by the mean change in the others between those same years and the recent ones."""
        data = situation.data
        if self.missing != "link" or np.isfinite(data.indices[-self.recent_years :]).all():
            return {}
        columns = dict(zip(data.index_names, data.indices.T, strict=True))
        in_reference = self._weighing_years(data.years, situation)
        targets = {name: self.target * _mean(columns[name][in_reference]) for name in signals}
        weights = self.index_weights(situation)

        def link(name: str, end: int, guides: Mapping[str, float]) -> float:
            age = end - data.years
            window = (age >= 0) & (age < self.recent_years) & np.isfinite(columns[name])
            then = {own: np.log(_mean(columns[own][window]) / targets[own]) for own in signals}
            changes = {own: now - then[own] for own, now in guides.items()}
            return float(then[name] + _weighted_mean(changes, weights))

        present = {name: own for name, own in signals.items() if math.isfinite(own)}
        whole = {
            name: own
            for name, own in present.items()
            if np.isfinite(columns[name][-self.recent_years :]).all()
        }
        ends = {name: int(data.years[-1]) for name in present if name not in whole}
        ends |= self.lapsed(data, self._reference_end(data.years, situation))
        linked: dict[str, float] = {}
        # The latest first, as it may be the only bridge between an earlier one and the present.
        for name in sorted(ends, key=ends.__getitem__, reverse=True):
            signal = link(name, ends[name], whole if name in present else present | linked)
            if math.isfinite(signal):
                linked[name] = signal
        return linked

    @property
    def _shows_each_index(self) -> bool:
        return self.weights is not None or self.missing is not None


class Bands(Settings):
    """The bands of a stepped rule. A signal on an edge is in the band above it."""

    edges: Annotated[list[Positive], Field(min_length=1)]
    """The signals at which the TAC steps, in rising order."""
    tacs: list[NonNegative]
    """The TAC below the first edge, and then from each edge up."""

    @model_validator(mode="after")
    def _rise_together(self) -> Self:
        if len(self.tacs) != len(self.edges) + 1:
            raise ValueError(
                f"{len(self.edges)} edges make {len(self.edges) + 1} bands, but there are "
                f"{len(self.tacs)} tacs. Give one for each band, starting below the first edge"
            )
        if any(low >= high for low, high in pairwise(self.edges)):
            raise ValueError("give the edges in rising order, each once")
        if self.edges[0] >= PERCENTAGE:
            raise ValueError(
                f"the edges look like percentages; write {self.edges[0] / 100:g} and so on"
            )
        if any(low > high for low, high in pairwise(self.tacs)):
            raise ValueError("the TAC would fall as the index rises. Give the lowest band's first")
        return self


class IndexSteps(IndexTarget):
    """A stated TAC for each band of the signal, which is the recent index over a target.

    Examples
    --------
    >>> IndexSteps(bands={"edges": [0.5, 1.2], "tacs": [0, 800, 1000]}).bands.tacs
    [0.0, 800.0, 1000.0]
    """

    tunable = Tunable("multiple", 0.05, 3.0)
    bands: Bands
    """A table of `edges`, the signals at which the TAC steps, and `tacs`, with one more entry."""
    multiple: Positive = 1.0
    """Multiplies every band's TAC."""
    missing: Missing = "link"
    """An index's missing recent years are linked: it is taken to have moved in them as the others
    did. Dropping them can shift the signal."""
    gain: NonNegative = Field(default=1.0, exclude=True)  # Inherited, and refused below.

    @model_validator(mode="before")
    @classmethod
    def _has_no_gain(cls, table: Any) -> Any:
        if isinstance(table, dict) and "gain" in table:
            raise ValueError("a stepped rule has no gain, as its bands state the TAC. Remove it")
        return table

    def advise(self, situation: Situation) -> float:
        signal, steps = math.exp(self._combined_log_signal(situation)), situation.steps
        edges = self.bands.edges
        band = bisect_right(edges, signal * (1 + ON_EDGE))
        if band:
            steps["lower edge of its band"] = edges[band - 1]
        if band < len(edges):
            steps["upper edge of its band"] = edges[band]
        steps["TAC of the band"] = self.bands.tacs[band]
        return self.multiple * self.bands.tacs[band]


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
