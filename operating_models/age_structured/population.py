"""The age-structured `Population`, which calls the dynamics and equilibrium kernels."""

from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from operating_models.age_structured.arrays import FirstYear, InitialConditions, InitialDraws
from operating_models.common.settings import Array
from operating_models.dynamics.history import Start
from operating_models.dynamics.population import NO_REGIME, Multipliers, Population, ReferencePoints
from operating_models.dynamics.trajectory import Environment, Trajectory
from operating_models.stock.at_age import Stock
from operating_models.stock.recruitment import Recruitment


@dataclass(eq=False)
class AgePopulation(Population):
    """Numbers at sex and age for each draw."""

    stock: Stock
    recruitment: Recruitment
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
        cls,
        stock: Stock,
        recruitment: Recruitment,
        conditions: InitialConditions,
        draws: InitialDraws,
    ) -> Start[Self]:
        """The stock in its first year; see `equilibrium_kernel.start`."""
        from operating_models.age_structured.equilibrium_kernel import start

        draws = InitialDraws(*(np.array(values, dtype=float) for values in draws))
        count = len(draws.r0)
        first = FirstYear(np.zeros((count, len(stock.mortality))), np.empty(count), np.empty(count))
        start(stock, conditions, draws, first)
        population = cls(
            stock, recruitment, draws.r0, first.numbers, conditions.age_multipliers, draws.deviation
        )
        return Start(population, first.initial_f, first.infeasibility)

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

    def references_for(self, patterns: Array) -> ReferencePoints:
        """Reference points in this regime: for a pattern of each draw, or many of a single draw."""
        from operating_models.age_structured.equilibrium_kernel import reference_points

        points = ReferencePoints(*np.empty((len(ReferencePoints._fields), len(patterns))))
        reference_points(self.stock, self.r0, np.ascontiguousarray(patterns), self.regime, points)
        return points

    def advance(
        self,
        controls: Array,
        deviations: Array,
        scaling: Array | None = None,
        *,
        in_numbers: Array | None = None,
        fleet_years: int = 10**6,
    ) -> Trajectory:
        from operating_models.age_structured.dynamics_kernel import simulate

        years, fleets = controls.shape[1:3]
        scaling = np.full(years, self.regime.mortality) if scaling is None else scaling
        in_numbers = np.zeros(fleets, dtype=bool) if in_numbers is None else in_numbers
        environment = Environment(np.ascontiguousarray(deviations), scaling)
        indices = len(self.stock.index_timing)
        path = Trajectory.empty(len(self.r0), years, fleet_years, fleets, indices)
        controls = np.ascontiguousarray(controls)
        simulate(self.stock, self.r0, self.state, controls, in_numbers, environment, path)
        self.past = (*self.past, environment)
        return path

    def draw_newest_recruits(self, scores: Array) -> None:
        """Draw the deviation of age 0, which no data inform, from normal `scores` (draw,)."""
        (deviations, scaling), stock = self.past[-1], self.stock
        newest = self.recruitment.deviations(scores[:, None], deviations[:, -2])
        born = self.state[:, 0] / stock.sex_share[0] * np.exp(newest[:, 0] - deviations[:, -1])
        born = np.fmin(born, np.maximum(self.spawning, 1e-300) * stock.pups_per_spawner)
        self.state[:, stock.ages * np.arange(len(stock.sex_share))] = np.outer(
            born, stock.sex_share
        )
        redrawn = Environment(np.hstack([deviations[:, :-1], newest]), scaling)
        self.past = (*self.past[:-1], redrawn)

    def _never_fished(self) -> Self:
        conditions = InitialConditions(
            fleet_rates=np.ones(len(self.stock.selectivity)),
            age_multipliers=self.early,
            unfished_recruits=False,
            fishing_is_catch=False,
        )
        draws = InitialDraws(self.r0, np.zeros(len(self.r0)), self.first_deviation)
        return self.at_equilibrium(self.stock, self.recruitment, conditions, draws).population

    def _rates(self, basis: Literal["F", "1-SPR"], level: Array, relative: bool) -> Array:
        from operating_models.age_structured.equilibrium_kernel import rate_for_spawning

        points = self.references
        f = (points.fmsy if relative else np.ones(len(self.r0))) * level
        if basis == "1-SPR":
            intensity = level * (1 - points.spr_msy) if relative else level
            spawning = (1 - intensity) * points.unfished_spawning
            rate_for_spawning(self.stock, self.pattern, self.regime, spawning, f)
        return self.pattern * (f / points.recent_f)[:, None]

    def process_errors(self, scores: Array) -> Array:
        return self.recruitment.deviations(scores, self.past[-1].deviations[:, -1])
