"""An operating model: one state of nature, with how it is fished and observed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from operating_models.age_structured.history import AgeHistory
from operating_models.age_structured.timeline import Timeline
from operating_models.common.errors import InputError
from operating_models.common.settings import Array
from operating_models.common.variation import Place, dotted
from operating_models.dynamics.history import History, RegimeShift
from operating_models.fishery.implementation import ImplementationModel
from operating_models.fishery.interim import Interim
from operating_models.fishery.length_gear import LengthGear
from operating_models.fishery.observation_model import ObservationModel
from operating_models.measures.gear import GearUnderMeasures
from operating_models.stock.at_age import LEAST_RETENTION, kept_share


@dataclass(frozen=True, kw_only=True, eq=False)
class OperatingModel:
    """A state of nature, with how it is fished and observed."""

    name: str
    history: History
    implementation: ImplementationModel
    observation_model: ObservationModel
    future: Array  # The projection years: any interim, and then those of management.
    interim: Interim | None = None  # Only if it has years that the data do not cover.
    mortality_sd: float = 0.0
    yearly_mix: bool = False  # Whether reference points follow the mix of fleets.
    # True over recorded catch (past year, fleet), where fleets differ in it.
    fleet_multipliers: Array | None = None

    @cached_property
    def parameters(self) -> list[str]:
        """The keys of the numbers of biology and gear that are drawn for each replicate."""
        history = self.history
        return [*map(dotted, history.settings.priors)] if isinstance(history, AgeHistory) else []

    def with_values(self, values: Array) -> "OperatingModel":
        """The model with a value for each of `parameters`; an `InputError` if it is impossible."""
        assert isinstance(self.history, AgeHistory)
        return self.with_some(dict(zip(self.history.settings.priors, values.tolist(), strict=True)))

    def with_some(self, values: dict[Place, float]) -> "OperatingModel":
        """The same, with values for the priors at some places. The others stay priors."""
        history = self.history
        assert isinstance(history, AgeHistory)
        settings = history.settings.drawn(values)
        timeline = Timeline.build(settings, history.fleets, self.observation_model.real.index_names)
        history = replace(history, settings=settings, timeline=timeline)
        history.require_possible()
        observation_model = self.observation_model.with_discards(settings.discards)
        return replace(self, history=history, observation_model=observation_model)

    @cached_property
    def years(self) -> Array:
        """Past and future."""
        return np.append(self.history.years, self.future)

    @cached_property
    def interim_years(self) -> int:
        """How many of the projection's years come before management."""
        return len(self.interim.years_after(self.observation_model.real)) if self.interim else 0

    @cached_property
    def managed(self) -> Array:
        """The years of management."""
        return self.future[self.interim_years :]

    @cached_property
    def assumed_se(self) -> Array:
        """See `ObservationModel.assumed_se`."""
        return self.observation_model.assumed_se()

    @cached_property
    def length_gear(self) -> LengthGear:
        """What each source of lengths catches."""
        assert isinstance(self.history, AgeHistory)
        return LengthGear(self.history)

    @cached_property
    def gear_under_measures(self) -> GearUnderMeasures:
        """What the fleets catch, keep and kill under any measures."""
        reported = self.observation_model.discards_reported
        return GearUnderMeasures(self.history, self.implementation, reported)

    @cached_property
    def baseline_rows(self) -> slice:
        """The years of the history that set the fleets' baseline effort and shares."""
        years, span = self.history.years, self.implementation.baseline_years
        if span is None:
            return self.history.rows
        return slice(span[0] - int(years[0]), span[1] - int(years[0]) + 1)

    def require_baseline(self) -> None:
        """Refuse baseline years in which there was no fishing to start from."""
        years, span = self.history.years, self.implementation.baseline_years
        if span and (span[0] < years[0] or span[1] > years[-1]):
            raise InputError(
                f"implementation.baseline_years must lie within {years[0]} to {years[-1]}"
            )
        if span and not self.history.removals[self.baseline_rows].any():
            raise InputError("no fleet fished in implementation.baseline_years. Choose others")

    @cached_property
    def effort_growth(self) -> Array:
        """The baseline effort (future year, fleet), as a multiple of the baseline years'."""
        return (1 + self.implementation.trend) ** (1 + np.arange(len(self.future)))[:, None]

    @cached_property
    def catchability_then(self) -> Array:
        """Catchability (past year, fleet) over that of the last past year."""
        history = self.history
        if not (isinstance(history, AgeHistory) and self.gear_changes):
            return np.ones(history.removals.shape)
        by_year = np.array([history.timeline.catchability_in(year) for year in history.years])
        return np.asarray(by_year / by_year[-1])

    @cached_property
    def quota_in_numbers(self) -> Array:
        """The fleets whose share of a TAC is a number of fish, as their reports are."""
        return self.history.in_numbers & self.implementation.counts_reported

    @cached_property
    def gear_changes(self) -> bool:
        """Whether M or any gear changes by year."""
        return isinstance(self.history, AgeHistory) and self.history.timeline.changes

    @cached_property
    def discards_by_length(self) -> bool:
        """Whether any fleet has its own table of `discards`."""
        return isinstance(self.history, AgeHistory) and len(self.history.stock.fates) > 0

    @cached_property
    def keeps_nothing(self) -> Array:
        """Whether (future year, fleet) its retention leaves a fleet next to nothing to land."""
        nothing = np.zeros((len(self.future), len(self.history.fleets)), dtype=bool)
        if isinstance(self.history, AgeHistory) and self.discards_by_length:
            for stock, start, stop in self.history.timeline.spans(
                int(self.future[0]), len(nothing)
            ):
                nothing[start:stop] = kept_share(stock) < LEAST_RETENTION
        return nothing

    @cached_property
    def tac_is_dead_catch(self) -> bool:
        """Whether fleets that keep to a TAC kill just that much, in their recent proportions."""
        implementation, observation_model = self.implementation, self.observation_model
        misreported = (
            implementation.counts_reported and (observation_model.reported_fraction != 1).any()
        )
        return bool(
            implementation.shares is None
            and self.baseline_rows == self.history.rows
            and not (self.gear_changes or self.discards_by_length)
            and self.fleet_multipliers is None
            and implementation.managed.all()
            and (
                implementation.recorded(observation_model.discards_reported)
                == implementation.killed
            ).all()
            and not (misreported or implementation.floor.any() or self.quota_in_numbers.any())
        )

    @cached_property
    def shift(self) -> RegimeShift:
        """The regime's effect on each future year, whose deviation acts on next year's recruits."""
        return RegimeShift(
            offset=self.history.shift(self.future + 1).offset,
            scaling=self.history.shift(self.future).scaling,
        )
