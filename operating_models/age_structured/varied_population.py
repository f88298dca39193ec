"""An age-structured population whose draws differ in M, gear and steepness, as estimates may."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cache
from types import ModuleType
from typing import Self

import numpy as np

from operating_models.age_structured.arrays import StockDraws
from operating_models.age_structured.population import AgePopulation
from operating_models.age_structured.timeline import Span
from operating_models.common.settings import Array
from operating_models.dynamics.population import ReferencePoints
from operating_models.dynamics.trajectory import Environment, Trajectory
from operating_models.stock.at_age import CAPTURED, IN_WEIGHT, Stock


@cache
def _kernel() -> ModuleType:
    from operating_models.age_structured import varied_kernel

    return varied_kernel


@dataclass(eq=False, kw_only=True)
class VariedPopulation(AgePopulation):
    """Its `model` and `stock` give only what the draws share, such as growth and the eras.

    The indices' gear is not kept for each draw, so `advance` gives NaN for their abundance.
    """

    draws_by_era: tuple[StockDraws, ...]  # One for each stock of the model's timeline.
    reference_draws: StockDraws  # With the M and the gear that reference points assume.
    unfished_start: Array  # (draw, cell) the first year's numbers, had there been no fishing

    def draws_in(self, year: int) -> StockDraws:
        """Each draw's M and gear in a calendar year."""
        return self.draws_by_era[bisect_right(self.model.timeline.starts, year)]

    def select(self, draws: Array) -> Self:
        chosen: dict[int, Array] = {}  # Arrays that eras share stay shared.

        def select_from(stock: StockDraws) -> StockDraws:
            for values in stock:
                if id(values) not in chosen:
                    chosen[id(values)] = np.ascontiguousarray(values[draws])
            return StockDraws(*(chosen[id(values)] for values in stock))

        return replace(
            super().select(draws),
            draws_by_era=tuple(map(select_from, self.draws_by_era)),
            reference_draws=select_from(self.reference_draws),
            unfished_start=self.unfished_start[draws],
        )

    def _fill_references(self, patterns: Array, year: int | None, out: ReferencePoints) -> Stock:
        stock, own = self.model.reference_stock, self.reference_draws
        if year is not None:
            own = self.draws_in(year)._replace(mortality=own.mortality)
        if patterns.shape[1] > len(stock.selectivity):
            own = own.with_release_rows()
        _kernel().reference_points(stock, own, self.r0, patterns, self.regime, out)
        return stock._replace(selectivity=own.selectivity)

    def _simulate(
        self,
        span: Span,
        controls: Array,
        in_numbers: Array,
        environment: Environment,
        path: Trajectory,
    ) -> None:
        stock, start, stop = span
        own = self.draws_in(self.year + start)
        _kernel().simulate(
            stock, own, self.r0, self.state, controls, in_numbers, environment, path, start, stop
        )
        path.abundance[:, start:stop] = np.nan

    def _never_fished(self) -> Self:
        return replace(self, year=self.model.first_year, state=self.unfished_start.copy(), past=())

    def _sex_share(self) -> Array:
        return self.draws_in(self.year).sex_share

    def _counted_share(self) -> Array:
        own = self.draws_in(self.year)
        numbers = own.unfished_cells(self.stock.ages)[:, None]
        captured = (own.fates[:, CAPTURED + IN_WEIGHT] * numbers).sum(axis=2)
        return (own.counted_weight * numbers).sum(axis=2) / captured

    def _fishing_at_age(self) -> Array:
        return np.einsum("df,dfc->dc", self.pattern, self.draws_in(self.year).selectivity)

    def _spawning_per_recruit(self) -> Array:
        numbers = self.draws_in(self.year).unfished_cells(self.stock.ages, self.regime.mortality)
        return numbers @ self.stock.spawning

    def _fill_rate_for(self, spawning: Array, out: Array) -> None:
        own = self.draws_in(self.year)
        _kernel().rate_for_spawning(self.stock, own, self.pattern, self.regime, spawning, out)
