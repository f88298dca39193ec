"""The fished past of an age-structured stock."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from operating_models.age_structured.arrays import InitialConditions, InitialDraws
from operating_models.age_structured.population import AgeModel, AgePopulation
from operating_models.age_structured.settings import StartSettings
from operating_models.age_structured.timeline import Timeline
from operating_models.common.errors import InputError
from operating_models.common.settings import Array, by_name
from operating_models.dynamics.history import (
    History,
    RegimeShift,
    Start,
    mean_death_rates,
    regime_by_year,
)
from operating_models.dynamics.trajectory import Trajectory
from operating_models.stock.at_age import Stock, replaces_itself


@dataclass(frozen=True, kw_only=True, eq=False)
class AgeHistory(History):
    """Its unknowns are `r0` and `initial`: the initial catch if settings give one, else F."""

    settings: StartSettings
    timeline: Timeline
    early: Array | None = None  # Multipliers of the first year's numbers at age.

    @property
    def stock(self) -> Stock:
        """Biology and gear at their base values."""
        return self.timeline.base

    @property
    def reference_spans(self) -> list[list[int]]:
        """The years whose gear reference points assume, and those whose M they do."""
        spans = self.settings.reference_selectivity_years, self.settings.reference_mortality_years
        usual = self.years[self.rows].tolist()
        return [list(range(span[0], span[1] + 1)) if span else usual for span in spans]

    @cached_property
    def model(self) -> AgeModel:
        """What every draw of this history shares."""
        settings, (gear_years, mortality_years) = self.settings, self.reference_spans
        reference_stock = self.timeline.mean(gear_years, mortality_years, now=int(self.years[-1]))
        # Initial F is an F, and not an effort, so catchability does not multiply it.
        before = self.timeline.at_catchability(int(self.years[0]) - 1, 1.0)
        if len(before.fates):  # An initial catch counts what the other catch data do.
            before = before._replace(catch_weight=before.counted_weight)
        return AgeModel(
            self.timeline, before, reference_stock, settings.recruitment, int(self.years[0])
        )

    def fleet_pattern(self, path: Trajectory) -> Array:
        """The rates that would give those years' F at the last year's catchability."""
        if not self.timeline.changes:
            return super().fleet_pattern(path)
        then = [self.timeline.catchability_in(year) for year in self.years[self.rows]]
        return mean_death_rates(
            path, self.rows, then / self.timeline.catchability_in(self.years[-1])
        )

    def require_possible(self) -> None:
        """Refuse a catch that cannot have been counted, and reference points that cannot exist."""
        for stock, start, stop in self.timeline.spans(int(self.years[0]), len(self.years)):
            if len(stock.fates) and not self.by_effort:
                caught = self.removals[start:stop] * ~stock.counted_weight.any(axis=1)
                for row, fleet in np.argwhere(caught)[:1]:
                    raise InputError(
                        f"discards.{self.fleets[fleet]}: the fleet keeps and reports nothing in "
                        f"{self.years[start + row]}, so it cannot explain that year's catch"
                    )
        stock = self.model.reference_stock
        if stock is not self.stock and not replaces_itself(stock):
            raise InputError(
                "at the M that reference points assume, the stock cannot replace itself even with "
                "no fishing, so it has no MSY. Choose other reference_mortality_years"
            )

    @cached_property
    def initial_rates(self) -> Array:
        """Each fleet's share (fleet,) of the F before the first year."""
        given = self.settings.initial_fleets
        if given is not None:
            rates = by_name(given, self.fleets, 0.0, "initial_fleets")
        else:  # Catch over the unfished weight exposed is close to F.
            row = self.removals.any(axis=1).argmax()
            stock, rates = self.timeline.at_catchability(self.years[row], 1.0), self.removals[row]
            exposed = np.where(self.in_numbers[:, None], stock.counted_number, stock.counted_weight)
            age = np.arange(exposed.shape[1]) % stock.ages
            if self.by_effort:
                rates = rates * self.timeline.catchability_in(self.years[row])
            else:
                rates = rates / np.maximum(exposed @ np.exp(-stock.mortality * age), 1e-300)
        if not rates.any():
            raise InputError("no fleet fishes, in initial_fleets or in the catch")
        return rates / rates.sum()

    def start(self, unknowns: dict[str, Array], deviation: Array) -> Start[AgePopulation]:
        conditions = InitialConditions(
            fleet_rates=self.initial_rates,
            age_multipliers=np.ones(self.stock.ages) if self.early is None else self.early,
            unfished_recruits=self.settings.initial_recruitment == "unfished",
            fishing_is_catch=bool(self.settings.initial_catch),
        )
        r0 = unknowns["r0"]
        draws = InitialDraws(r0, unknowns["initial"], deviation + np.zeros(len(r0)))
        return AgePopulation.at_equilibrium(self.model, conditions, draws)

    def merged(self, gears: Array) -> "AgeHistory":
        """The same catch history, quicker to run, with the fleets of each gear as one.

        `gears` (fleet,) numbers the gears from 0, in the order in which they first appear.
        """
        kept = np.unique(gears, return_index=True)[1]
        members, names = 1.0 * (gears[:, None] == gears[kept]), tuple(self.fleets[n] for n in kept)
        initial = dict(zip(names, self.initial_rates @ members, strict=True))
        return replace(
            self,
            settings=self.settings.model_copy(update={"initial_fleets": initial}),
            timeline=self.timeline.of_fleets(kept),
            fleets=names,
            removals=self.removals @ members,
            in_numbers=self.in_numbers[kept],
        )

    def shift(self, years: Array) -> RegimeShift:
        multipliers = regime_by_year(self.regime, years)
        return RegimeShift(offset=np.log(multipliers.recruitment), scaling=multipliers.mortality)

    def future_errors(self, unknowns: dict[str, Array], last: Array, scores: Array) -> Array:
        return self.settings.recruitment.deviations(scores, last)
