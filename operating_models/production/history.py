"""The fished past of a surplus production stock."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from operating_models.common.settings import Array
from operating_models.dynamics.history import History, regime_by_year
from operating_models.production.population import ProductionPopulation


@dataclass(frozen=True, kw_only=True, eq=False)
class ProductionHistory(History):
    """Its unknowns are `K`, `r`, `m`, `initial_depletion` and `process_sd`."""

    indices: int
    plim: float = 0.0

    def start(self, unknowns: dict[str, Array], deviation: Array) -> tuple[Any, Array, Array]:
        k = unknowns["K"]
        population = ProductionPopulation(
            k,
            unknowns["r"],
            unknowns["m"],
            unknowns["process_sd"],
            state=k * unknowns["initial_depletion"] * np.exp(deviation),
            first_deviation=deviation,
            indices=self.indices,
            plim=self.plim,
        )
        return population, np.full(len(k), np.nan), np.zeros(len(k))

    def shift(self, years: Array) -> tuple[Array, Array]:
        return np.zeros(len(years)), regime_by_year(self.regime, years)[0]

    def future_errors(self, unknowns: dict[str, Array], last: Array, scores: Array) -> Array:
        return scores * unknowns["process_sd"][:, None]
