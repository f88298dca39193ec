"""The reference points that a replicate is judged against, as its regime and its fleets change."""

import numpy as np

from operating_models.age_structured.population import AgePopulation
from operating_models.common.errors import InputError
from operating_models.common.settings import Array
from operating_models.dynamics.history import Regime
from operating_models.dynamics.population import Multipliers, Population, ReferencePoints


class TrueReferences:
    """A population's reference points in any year, for the recent mix of fleets or another.

    The recent mix goes with the gear of the reference years, and any other (see `mixes`) with the
    gear of its own year.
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
        """Whether the fleets can differ in what they do to the stock, or differ between years."""
        base = self._base
        return isinstance(base, AgePopulation) and bool(
            base.pattern.shape[1] > 1 or base.model.timeline.changes or len(base.stock.fates)
        )

    def points(self, years: Array, mixes: Array | None = None) -> ReferencePoints:
        """The points of some years, as one draw for each, or as one for all if they are alike.

        `mixes` is one mix, or that of the year before the first and then one for each year.
        """
        old = _for_mixes(self._base, mixes, years)
        if self._shifted is None or self._regime is None or years[-1] < self._regime.year:
            return old
        new = _for_mixes(self._shifted, mixes, years)
        if self._regime.shift_reference_points == "fishing":
            new = new._replace(sbmsy=old.sbmsy, sb0=old.sb0)
        return ReferencePoints(*np.where(years >= self._regime.year, new, old))

    def population(self, year: int, mix: Array | None = None) -> Population:
        """A copy of the population that carries the reference points of a year."""
        shifted = self._shifted if self._regime and year >= self._regime.year else None
        twin = (shifted or self._base).copy()
        twin.references = self.points(np.array([year]), None if mix is None else mix[None])
        if isinstance(twin, AgePopulation):
            twin.year = year
        if mix is not None and mix.ndim > 1:  # Deaths at age name no fleets, so the pattern stays.
            twin.references = twin.references._replace(recent_f=self._base.references.recent_f)
        elif mix is not None:  # A fleet's two rates, if any, add up to its own.
            twin.pattern = mix.reshape(-1, twin.pattern.shape[1]).sum(axis=0, keepdims=True)
        return twin


def _for_mixes(population: Population, mixes: Array | None, years: Array) -> ReferencePoints:
    if mixes is None:
        return population.references
    assert isinstance(population, AgePopulation)
    if mixes.ndim == 3:
        points = population.references_at_age(mixes)
    elif not population.model.timeline.changes:
        points = population.references_for(mixes)
    else:
        points = _with_each_years_gear(population, mixes, int(years[-1]) - len(mixes) + 1)
    if len(mixes) == 1:
        return points
    # SB is counted before a year's fishing, so it is held to the mix that has already acted on it.
    return ReferencePoints(*(values[1:] for values in points))._replace(sbmsy=points.sbmsy[:-1])


def _with_each_years_gear(
    population: AgePopulation, mixes: Array, first_year: int
) -> ReferencePoints:
    """The points of the mixes of consecutive years. One from the history is the recent mix."""
    parts = []
    if first_year < population.year:
        parts.append(population.references_for(mixes[:1]))
        mixes, first_year = mixes[1:], first_year + 1
    for _, start, stop in population.model.timeline.spans(first_year, len(mixes)):
        parts.append(population.references_for(mixes[start:stop], first_year + start))
    return ReferencePoints(*np.hstack(parts))
