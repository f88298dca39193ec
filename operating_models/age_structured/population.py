"""The age-structured population: a labelled handle on the dynamics and equilibrium kernels."""

from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from operating_models.common.settings import Array
from operating_models.dynamics.population import NO_REGIME, Multipliers, Population, ReferencePoints
from operating_models.dynamics.trajectory import Trajectory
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
    first_deviation: Array
    past: tuple[tuple[Array, Array], ...] = ()
    regime: Multipliers = NO_REGIME
    pattern: Array = field(init=False)
    references: ReferencePoints = field(init=False)

    @classmethod
    def at_equilibrium(
        cls,
        stock: Stock,
        recruitment: Recruitment,
        setup: tuple[Array, Array, bool, bool],
        draws: tuple[Array, Array, Array],
    ) -> tuple[Self, Array, Array]:
        """A population, its initial F and how infeasible it is; see `equilibrium_kernel.start`."""
        from operating_models.age_structured.equilibrium_kernel import start

        r0, fishing, deviation = (np.array(values, dtype=float) for values in draws)
        outputs = np.zeros((len(r0), len(stock.mortality))), np.empty(len(r0)), np.empty(len(r0))
        start(stock, setup, (r0, fishing, deviation), outputs)
        return cls(stock, recruitment, r0, outputs[0], setup[1], deviation), *outputs[1:]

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
            past=tuple((noise[draws % len(noise)], m) for noise, m in self.past),
        )

    def set_references(self, pattern: Array, regime: Multipliers = NO_REGIME) -> None:
        self.pattern, self.regime = np.ascontiguousarray(pattern), regime
        self.references = self.references_for(self.pattern)

    def references_for(self, patterns: Array) -> ReferencePoints:
        """Reference points in this regime: for a pattern of each draw, or many of a single draw."""
        from operating_models.age_structured.equilibrium_kernel import reference_points

        values = np.empty((len(ReferencePoints._fields), len(patterns)))
        reference_points(self.stock, np.ascontiguousarray(patterns), self.regime, values)
        values[1:5] *= self.r0
        return ReferencePoints(*values)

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
        scaling = np.full(years, self.regime[1]) if scaling is None else scaling
        in_numbers = np.zeros(fleets, dtype=bool) if in_numbers is None else in_numbers
        deviations = np.ascontiguousarray(deviations)
        indices = len(self.stock.index_timing)
        path = Trajectory.empty(len(self.r0), years, fleet_years, fleets, indices)
        forcing = (np.ascontiguousarray(controls), in_numbers, deviations, scaling)
        simulate(self.stock, self.r0, self.state, forcing, tuple(path))
        self.past = (*self.past, (deviations, scaling))
        return path

    def draw_newest_recruits(self, scores: Array) -> None:
        """Give age 0, which a fit knows nothing of, a deviation that follows the last one."""
        (deviations, scaling), stock = self.past[-1], self.stock
        newest = self.recruitment.deviations(scores[:, None], deviations[:, -2])
        born = self.state[:, 0] / stock.sex_share[0] * np.exp(newest[:, 0] - deviations[:, -1])
        born = np.fmin(born, np.maximum(self.spawning, 1e-300) * stock.pups_per_spawner)
        self.state[:, stock.ages * np.arange(len(stock.sex_share))] = np.outer(
            born, stock.sex_share
        )
        self.past = (*self.past[:-1], (np.hstack([deviations[:, :-1], newest]), scaling))

    def _never_fished(self) -> Self:
        setup = (np.ones(len(self.stock.selectivity)), self.early, False, False)
        draws = (self.r0, np.zeros(len(self.r0)), self.first_deviation)
        return self.at_equilibrium(self.stock, self.recruitment, setup, draws)[0]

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
        return self.recruitment.deviations(scores, self.past[-1][0][:, -1])
