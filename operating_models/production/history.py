"""The fished past of a surplus production stock."""

from dataclasses import dataclass

import numpy as np

from operating_models.common.settings import Array
from operating_models.dynamics.history import History, RegimeShift, Start, regime_by_year
from operating_models.production.population import ProductionPopulation


@dataclass(frozen=True, kw_only=True, eq=False)
class ProductionHistory(History):
    """Its unknowns are `K`, `r`, `m`, `initial_depletion` and `process_sd`."""

    indices: int  # How many there are.
    plim: float = 0.0

    def start(self, unknowns: dict[str, Array], deviation: Array) -> Start[ProductionPopulation]:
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
        return Start(population, initial_f=np.full(len(k), np.nan), infeasibility=np.zeros(len(k)))

    def shift(self, years: Array) -> RegimeShift:
        multipliers = regime_by_year(self.regime, years)
        return RegimeShift(offset=np.zeros(len(years)), scaling=multipliers.recruitment)

    def future_errors(self, unknowns: dict[str, Array], last: Array, scores: Array) -> Array:
        return scores * unknowns["process_sd"][:, None]
