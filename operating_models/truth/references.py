"""The reference points that a replicate is judged against, as its regime and its fleets change."""

import numpy as np

from operating_models.age_structured.population import AgePopulation
from operating_models.common.errors import InputError
from operating_models.common.settings import Array
from operating_models.dynamics.history import Regime
from operating_models.dynamics.population import Multipliers, Population, ReferencePoints

NO_FISHING = 1e-12  # A death rate below this says nothing about the mix of fleets.


class TrueReferences:
    """A population's reference points in any year, for the recent mix of fleets or another.

    A mix is the fleets' death rates. Only their proportions matter.
    """

    def __init__(self, population: Population, pattern: Array, regime: Regime | None) -> None:
        population.set_references(pattern)
        self._base, self._regime = population, regime
        self._shifted: Population | None = None
        self.regime_is_fatal = False  # The new regime has no MSY, so the old points stay.
        if regime and regime.shift_reference_points:
            shifted = population.copy()
            shifted.set_references(pattern, Multipliers(regime.recruitment, regime.mortality))
            if shifted.references.msy[0] > 0:
                self._shifted = shifted
            elif regime.shift_reference_points == "fishing":
                self.regime_is_fatal = True
            else:
                raise InputError(
                    "the new regime leaves a stock that cannot replace itself, so it has no "
                    "reference points; set regime.shift_reference_points = false"
                )

    @property
    def depend_on_mix(self) -> bool:
        """Whether the fleets can differ in what they do to the stock."""
        return isinstance(self._base, AgePopulation) and self._base.pattern.shape[1] > 1

    def mixes(self, death_rates: Array, before: Array) -> Array:
        """Each year's mix (year, fleet). One that kills no female keeps the mix `before` it."""
        assert isinstance(self._base, AgePopulation)
        stock = self._base.stock
        fished = death_rates @ stock.selectivity[:, : stock.ages].max(axis=1) > NO_FISHING
        if fished.all():
            return death_rates
        latest = np.maximum.accumulate(np.where(fished, np.arange(len(fished)) + 1, 0))
        return np.vstack([before, death_rates])[latest]

    def points(self, years: Array, mixes: Array | None = None) -> ReferencePoints:
        """The points of some years, as one draw for each, or as one for all if they are alike.

        `mixes` is one mix, or that of the year before the first and then one for each year.
        """
        old = _for_mixes(self._base, mixes)
        if self._shifted is None or self._regime is None or years[-1] < self._regime.year:
            return old
        new = _for_mixes(self._shifted, mixes)
        if self._regime.shift_reference_points == "fishing":
            new = new._replace(sbmsy=old.sbmsy, sb0=old.sb0)
        return ReferencePoints(*np.where(years >= self._regime.year, new, old))

    def population(self, year: int, mix: Array | None = None) -> Population:
        """A copy of the population that carries the reference points of a year."""
        shifted = self._shifted if self._regime and year >= self._regime.year else None
        twin = (shifted or self._base).copy()
        twin.pattern = twin.pattern if mix is None else mix[None]
        twin.references = self.points(np.array([year]), None if mix is None else twin.pattern)
        return twin


def _for_mixes(population: Population, mixes: Array | None) -> ReferencePoints:
    if mixes is None:
        return population.references
    assert isinstance(population, AgePopulation)
    points = population.references_for(mixes)
    if len(mixes) == 1:
        return points
    # SB is counted before a year's fishing, so it is held to the mix that has already acted on it.
    return ReferencePoints(*(values[1:] for values in points))._replace(sbmsy=points.sbmsy[:-1])
