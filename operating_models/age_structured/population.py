"""The age-structured `Population`, which calls the dynamics and equilibrium kernels."""

from dataclasses import dataclass, field, replace
from functools import cache
from types import ModuleType
from typing import Literal, NamedTuple, Self

import numpy as np

from operating_models.age_structured.arrays import FirstYear, InitialConditions, InitialDraws
from operating_models.age_structured.timeline import Span, Timeline
from operating_models.common.settings import Array
from operating_models.dynamics.history import Start
from operating_models.dynamics.population import NO_REGIME, Multipliers, Population, ReferencePoints
from operating_models.dynamics.trajectory import (
    CEILING,
    COLUMNS_WITH_FATES,
    DEAD,
    DEATH_RATE,
    EXPOSED_WEIGHT,
    FLEET_COLUMNS,
    FLOOR,
    Environment,
    Trajectory,
)
from operating_models.stock.at_age import (
    IN_WEIGHT,
    KILLED_IF_RELEASED,
    LEAST_RETENTION,
    Stock,
    kept_share,
    spawning_per_recruit,
)
from operating_models.stock.recruitment import Recruitment

NO_FISHING = 1e-12  # An F below this says nothing about the fleets or their gear.


# Numba is slow to load, so it waits until it is needed. An import in each call would cost more.
@cache
def _dynamics_kernel() -> ModuleType:
    from operating_models.age_structured import dynamics_kernel

    return dynamics_kernel


@cache
def _equilibrium_kernel() -> ModuleType:
    from operating_models.age_structured import equilibrium_kernel

    return equilibrium_kernel


class AgeModel(NamedTuple):
    """What all draws of an age-structured stock share."""

    timeline: Timeline
    initial_stock: Stock  # That of the equilibrium before the first year.
    reference_stock: Stock  # With the M and the gear that reference points assume.
    recruitment: Recruitment
    first_year: int


def female_peaks(stock: Stock) -> Array:
    """The most F at any age of females, for a rate of 1 in each of the stock's fleets."""
    return stock.selectivity[..., : stock.ages].max(axis=-1)


def with_release_rows(stock: Stock) -> Stock:
    """The stock with each fleet twice: as it usually fishes, and then releasing all it captures."""
    return stock._replace(
        selectivity=np.vstack([stock.selectivity, stock.fates[KILLED_IF_RELEASED]]),
        catch_weight=np.vstack([stock.catch_weight, stock.fates[KILLED_IF_RELEASED + IN_WEIGHT]]),
    )


@dataclass(eq=False)
class AgePopulation(Population):
    """Numbers at sex and age for each draw."""

    model: AgeModel
    year: int  # The one about to be fished.
    r0: Array
    state: Array  # Numbers (draw, cell).
    early: Array  # Multipliers of the first year's numbers at age.
    first_deviation: Array  # (draw,) of the first year's recruits.
    past: tuple[Environment, ...] = ()
    regime: Multipliers = NO_REGIME
    pattern: Array = field(init=False)
    references: ReferencePoints = field(init=False)

    @classmethod
    def at_equilibrium(
        cls, model: AgeModel, conditions: InitialConditions, draws: InitialDraws
    ) -> Start[Self]:
        """The stock in its first year; see `equilibrium_kernel.start`."""
        stock = model.initial_stock
        draws = InitialDraws(*(np.array(values, dtype=float) for values in draws))
        count = len(draws.r0)
        first = FirstYear(np.zeros((count, len(stock.mortality))), np.empty(count), np.empty(count))
        _equilibrium_kernel().start(stock, conditions, draws, first)
        early, deviation = conditions.age_multipliers, draws.deviation
        population = cls(model, model.first_year, draws.r0, first.numbers, early, deviation)
        return Start(population, first.initial_f, first.infeasibility)

    @property
    def stock(self) -> Stock:
        """Biology and gear in the year about to be fished."""
        return self.model.timeline.in_year(self.year)

    @property
    def biomass(self) -> Array:
        return self.state @ self.stock.weight

    @property
    def spawning(self) -> Array:
        return self.state @ self.stock.spawning

    def select(self, draws: Array) -> Self:
        """Some of the draws, before reference points are set."""
        return replace(
            self,
            r0=self.r0[draws],
            state=self.state[draws],
            first_deviation=self.first_deviation[draws],
            past=tuple(
                Environment(deviations[draws % len(deviations)], scaling)
                for deviations, scaling in self.past
            ),
        )

    def set_references(self, pattern: Array, regime: Multipliers = NO_REGIME) -> None:
        self.pattern, self.regime = np.ascontiguousarray(pattern), Multipliers(*regime)
        self.references = self.references_for(self.pattern)

    def references_for(self, patterns: Array, year: int | None = None) -> ReferencePoints:
        """Reference points in this regime: for a pattern of each draw, or many of a single draw.

        They assume the gear of a `year`, if one is given. Where that would kill no female it has
        no points, and the population's own stand in. A pattern may have the two rates for each
        fleet that `with_release_rows` describes.
        """
        points = ReferencePoints(*np.empty((len(ReferencePoints._fields), len(patterns))))
        stock = self._fill_references(np.ascontiguousarray(patterns), year, points)
        if year is None:
            return points
        is_fished = (patterns * female_peaks(stock)).sum(axis=1) > NO_FISHING
        return ReferencePoints(*np.where(is_fished, points, self.references))

    def references_at_age(self, deaths: Array) -> ReferencePoints:
        """A single draw's points for each of some years' `deaths` (year, unit, cell).

        The units are F, and F times the weight of the fish killed.
        """
        points = ReferencePoints(*np.empty((len(ReferencePoints._fields), len(deaths))))
        number, weight = np.ascontiguousarray(deaths.swapaxes(0, 1))
        stock = self.model.reference_stock._replace(selectivity=number, catch_weight=weight)
        each_alone = np.eye(len(deaths))
        _equilibrium_kernel().reference_points(stock, self.r0, each_alone, self.regime, points)
        return points

    def _fill_references(self, patterns: Array, year: int | None, out: ReferencePoints) -> Stock:
        """Fill `out` as `references_for` describes, and return the stock that was assumed."""
        stock = self.model.reference_stock
        if year is not None:
            stock = self.model.timeline.in_year(year)._replace(mortality=stock.mortality)
        if patterns.shape[1] > len(stock.selectivity):
            stock = with_release_rows(stock)
        _equilibrium_kernel().reference_points(stock, self.r0, patterns, self.regime, out)
        return stock

    def references_ahead(self, years: int) -> list[ReferencePoints]:
        """The points of this fleet pattern with the gear of each year, from this one on."""
        if not self.model.timeline.changes:
            return [self.references] * years
        return [
            points
            for _, start, stop in self.model.timeline.spans(self.year, years)
            for points in [self.references_for(self.pattern, self.year + start)] * (stop - start)
        ]

    def advance(
        self,
        controls: Array,
        deviations: Array,
        scaling: Array | None = None,
        *,
        in_numbers: Array | None = None,
        fleet_years: int = 10**6,
        stock: Stock | None = None,
    ) -> Trajectory:
        """See `Population.advance`. A `stock` stands in for the timeline's, with its own fleets."""
        years, fleets = controls.shape[1:3]
        scaling = np.full(years, self.regime.mortality) if scaling is None else scaling
        in_numbers = np.zeros(fleets, dtype=bool) if in_numbers is None else in_numbers
        environment = Environment(np.ascontiguousarray(deviations), scaling)
        spans = [Span(stock, 0, years)] if stock else self.model.timeline.spans(self.year, years)
        indices = len(spans[0].stock.index_timing)
        columns = COLUMNS_WITH_FATES if len(spans[0].stock.fates) else FLEET_COLUMNS
        path = Trajectory.empty(len(self.r0), years, fleet_years, fleets, indices, columns)
        controls = np.ascontiguousarray(controls)
        for span in spans:
            self._simulate(span, controls, in_numbers, environment, path)
        self.past, self.year = (*self.past, environment), self.year + years
        return path

    def _simulate(
        self,
        span: Span,
        controls: Array,
        in_numbers: Array,
        environment: Environment,
        path: Trajectory,
    ) -> None:
        stock, start, stop = span
        _dynamics_kernel().simulate(
            stock, self.r0, self.state, controls, in_numbers, environment, path, start, stop
        )

    def draw_newest_recruits(self, scores: Array) -> None:
        """Draw the deviation of age 0, which no data inform, from normal `scores` (draw,)."""
        (deviations, scaling), stock = self.past[-1], self.stock
        newest = self.model.recruitment.deviations(scores[:, None], deviations[:, -2])
        shares = self._sex_share()
        born = self.state[:, 0] / shares[..., 0] * np.exp(newest[:, 0] - deviations[:, -1])
        born = np.fmin(born, np.maximum(self.spawning, 1e-300) * stock.pups_per_spawner)
        self.state[:, stock.ages * np.arange(len(stock.sex_share))] = born[:, None] * shares
        redrawn = Environment(np.hstack([deviations[:, :-1], newest]), scaling)
        self.past = (*self.past[:-1], redrawn)

    def counted_part(self, deaths: Array, rates: Array | None = None) -> Array:
        if not len(self.stock.fates):
            return deaths
        path = self.trial(self.pattern if rates is None else rates)
        counted = path.fleets[:, 0, :, DEATH_RATE] * path.fleets[:, 0, :, EXPOSED_WEIGHT]
        return deaths * counted.sum(axis=1) / np.maximum(path.annual[:, 0, DEAD], 1e-300)

    def _catch_controls(self, catch: Array) -> Array:
        controls, stock = super()._catch_controls(catch), self.stock
        if len(stock.fates):  # As under a TAC, a fleet that keeps nothing stays at recent effort.
            idle = self._counted_share() < LEAST_RETENTION
            for limit in (FLOOR, CEILING):
                controls[:, 0, :, limit] = np.where(idle, self.pattern, controls[:, 0, :, limit])
        return controls

    def _never_fished(self) -> Self:
        conditions = InitialConditions(
            fleet_rates=np.ones(len(self.stock.selectivity)),
            age_multipliers=self.early,
            unfished_recruits=False,
            fishing_is_catch=False,
        )
        draws = InitialDraws(self.r0, np.zeros(len(self.r0)), self.first_deviation)
        return self.at_equilibrium(self.model, conditions, draws).population

    def _rates(self, basis: Literal["F", "1-SPR"], level: Array, relative: bool) -> Array:
        points, stock = self.references, self.stock
        recent_f, unfished = points.recent_f, points.unfished_spawning
        if self.model.timeline.changes or len(stock.fates):
            # The level is to be met with this year's gear and M, whatever the points assume.
            recent_f = np.maximum(self._fishing_at_age().max(axis=1), 1e-300)
            unfished = self._spawning_per_recruit()
        f = (points.fmsy if relative else np.ones(len(self.r0))) * level
        if basis == "1-SPR":
            intensity = level * (1 - points.spr_msy) if relative else level
            self._fill_rate_for((1 - intensity) * unfished, f)
        return self.pattern * (f / recent_f)[:, None]

    def process_errors(self, scores: Array) -> Array:
        return self.model.recruitment.deviations(scores, self.past[-1].deviations[:, -1])

    # What follows depends on this year's M and gear, which a subclass may vary among the draws.

    def _sex_share(self) -> Array:
        return self.stock.sex_share

    def _counted_share(self) -> Array:
        """The share of each fleet's captures that its catch data count."""
        return kept_share(self.stock, self.stock.counted_weight)

    def _fishing_at_age(self) -> Array:
        """F (draw, cell) at the fleet pattern."""
        return self.pattern @ self.stock.selectivity

    def _spawning_per_recruit(self) -> Array:
        """With no fishing, in this regime (draw,)."""
        return np.full(len(self.r0), spawning_per_recruit(self.stock, self.regime.mortality))

    def _fill_rate_for(self, spawning: Array, out: Array) -> None:
        """Fill `out` with the F that leaves a spawning output per recruit."""
        _equilibrium_kernel().rate_for_spawning(
            self.stock, self.pattern, self.regime, spawning, out
        )
