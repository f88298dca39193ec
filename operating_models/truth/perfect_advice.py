"""The TAC that gives a level of fishing exactly, for a procedure with perfect information."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq

from operating_models.age_structured.population import AgePopulation
from operating_models.common.settings import Array
from operating_models.dynamics.population import Basis, Population, fishing_level
from operating_models.fishery.implementation import ImplementationModel
from operating_models.measures.record import MeasuredYear
from operating_models.truth.mixes import death_rates, yearly_deaths, yearly_mixes
from operating_models.truth.references import TrueReferences

MOST_DOUBLINGS = 20
NO_DEVIATION = np.zeros((1, 1))


@dataclass(frozen=True, kw_only=True, eq=False)
class TacSolver:
    """Finds a TAC by trying values on the true stock, with fleets that keep to their shares.

    The deaths that count towards the level include those that the TAC does not: unreported catch
    and discards, an effort floor's discards, and the catch of fleets outside it.
    """

    fleets: ImplementationModel
    controls: Array  # One year's, for a TAC of 1.
    in_numbers: Array  # (fleet,)
    scaling: Array  # (1,): the regime's multiplier of M or r in this year.
    year: int
    # Given if reference points follow the mix of fleets that a TAC produces.
    true_references: TrueReferences | None
    # Given if measures are in force. It moves a population through the year, under a TAC.
    under_measures: Callable[[Population, float], MeasuredYear] | None = None

    def __call__(self, population: Population, basis: Basis, level: Array, relative: bool) -> Array:
        """The TAC for one draw; 0 if fishing passes the level even with a TAC of 0."""
        deaths = population.deaths_at(basis, level, relative=relative)

        @cache  # The root finder asks again for the ends of its bracket.
        def excess(tac: float) -> float:
            return self._fishing(population, tac, basis, relative) - np.ravel(level)[0]

        if not deaths[0] > 0:
            return deaths
        low, high = 0.0, float(deaths[0])
        if excess(low) >= 0:
            return np.zeros(1)
        for _ in range(MOST_DOUBLINGS):
            if excess(high) >= 0:
                return np.array([brentq(excess, low, high, rtol=1e-7)])
            low, high = high, 2 * high
        return deaths  # No TAC reaches the level, as when no fleet heeds it.

    def _fishing(self, population: Population, tac: float, basis: Basis, relative: bool) -> float:
        twin = population.copy()
        if measured := self.under_measures and self.under_measures(twin, tac):
            path = measured.path
        else:
            controls = self.fleets.under_tac(self.controls, tac)
            path = twin.advance(controls, NO_DEVIATION, self.scaling, in_numbers=self.in_numbers)
        if not relative:
            return float(fishing_level(path.annual, basis)[0, 0])
        points = population.references
        if self.true_references:
            assert isinstance(population, AgePopulation)
            if measured:
                mix = yearly_deaths(population, measured.deaths[None])
            else:
                mix = yearly_mixes(population, death_rates(path.fleets[0]), self.year)
            points = self.true_references.points(np.array([self.year]), mix)
        return float(points.fishing_ratio(path.annual, basis)[0, 0])
