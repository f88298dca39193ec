"""From replayed histories to the stock at their end, ready to move forward."""

from dataclasses import fields

import numpy as np

from estimators.age_model.histories import Histories
from estimators.age_model.kernels import arrays as at
from estimators.age_model.posterior import AgePosterior
from operating_models.age_structured.arrays import StockDraws
from operating_models.age_structured.population import AgePopulation
from operating_models.age_structured.varied_population import VariedPopulation
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import DEATH_RATE, Environment, Trajectory


def final_population(posterior: AgePosterior, points: Array, found: Histories) -> AgePopulation:
    """The stock in the year after the last catch, with its reference points."""
    history, target = posterior.history, posterior.target
    ages, eras = history.stock.ages, target.fishery.eras
    population = AgePopulation(
        model=history.model,
        year=int(history.years[-1]) + 1,
        r0=np.ascontiguousarray(found.values[:, target.life.r0]),
        state=np.array(found.numbers, order="C"),
        early=np.exp(target.births.offsets[ages - 1 :: -1]),
        first_deviation=found.births[:, ages - 1].copy(),
        past=(Environment(np.array(found.births[:, ages:], order="C"), target.fishery.scaling),),
    )
    has_early = target.births.count and target.births.first < ages - 1
    if posterior.settings.priors or posterior.settings.initial_regime or has_early:
        shared = {own.name: getattr(population, own.name) for own in fields(population) if own.init}
        stocks = _StockMaker(posterior, found)
        population = VariedPopulation(
            **shared,
            draws_by_era=stocks.by_era(),
            reference_draws=stocks.for_references(),
            unfished_start=np.ascontiguousarray(posterior.unfished_start(points)),
        )
    # The kernel's F includes catchability, which a population's rates leave to the gear.
    rates = found.rates / history.timeline.catchability[eras]
    fleets = np.broadcast_to(rates[..., None], (*rates.shape, DEATH_RATE + 1))
    population.set_references(
        history.fleet_pattern(Trajectory(found.annual, fleets, found.abundance))
    )
    return population


class _StockMaker:
    """Each draw's M and gear."""

    def __init__(self, posterior: AgePosterior, found: Histories) -> None:
        self._found, self._history, self._target = found, posterior.history, posterior.target
        self._gear: dict[bytes, StockDraws] = {}  # The reference years' is often this year's.
        self._known = posterior.stock.builder.rows
        self._recipe_of = {row: n for n, row in enumerate(self._target.gear.recipes[:, at.ROW])}

    def _rows(self, shares: Array, catchability: Array, part: int) -> Array:
        """One part (draw, gear, cell) of the gears, as a mean over eras with these `shares`."""
        rows = self._target.fishery.rows[..., part]
        mean = np.empty((len(self._found.values), rows.shape[1], self._found.numbers.shape[1]))
        for gear in range(rows.shape[1]):
            mean[:, gear] = sum(
                shares[era] * catchability[gear] * self._row(rows[era, gear])
                for era in np.flatnonzero(shares)
            )
        return mean

    def _row(self, row: int) -> Array:
        recipe = self._recipe_of.get(row)
        return self._known[row] if recipe is None else self._found.rows[:, recipe]

    def _stock(self, shares: Array, catchability: Array, mortality: Array) -> StockDraws:
        if (key := shares.tobytes() + catchability.tobytes()) not in self._gear:
            self._gear[key] = self._with_gear(shares, catchability)
        return self._with_mortality(self._gear[key], mortality)

    def _with_gear(self, shares: Array, catchability: Array) -> StockDraws:
        found, base = self._found, self._history.stock
        killed, killed_weight = (self._rows(shares, catchability, at.KILLED + n) for n in (0, 1))
        counted, counted_weight, captured = killed, killed_weight, killed
        fates = np.empty((len(killed), 0, *killed.shape[1:]))
        if len(base.fates):
            counted, counted_weight = (
                self._rows(shares, catchability, at.COUNTED + n) for n in (0, 1)
            )
            fates = np.stack(
                [self._rows(shares, catchability, n) for n in range(at.KILLED)], axis=1
            )
            captured = fates[:, at.CAPTURED]
        return StockDraws(
            sex_share=np.array(
                found.totals[:, at.SEX_SHARE :][:, : len(base.sex_share)], order="C"
            ),
            mortality=np.empty(0),
            selectivity=killed,
            catch_weight=killed_weight,
            counted_number=counted,
            counted_weight=counted_weight,
            fates=fates,
            peak_selectivity=captured.max(axis=2),
            compensation=found.values[:, self._target.life.compensation].copy(),
            unfished_spawning=found.totals[:, at.UNFISHED].copy(),
            unfished_spawning_now=np.empty(0),
        )

    def _with_mortality(self, stock: StockDraws, mortality: Array) -> StockDraws:
        base, stock = self._history.stock, stock._replace(mortality=np.array(mortality, order="C"))
        return stock._replace(unfished_spawning_now=stock.unfished_cells(base.ages) @ base.spawning)

    def by_era(self) -> tuple[StockDraws, ...]:
        """Past eras are only ever replayed with no fishing, so they keep just their M."""
        catchability, mortality = self._history.timeline.catchability, self._found.mortality
        now, unit = int(self._target.fishery.eras[-1]), np.eye(len(catchability))
        later = [
            self._stock(unit[n], catchability[n], mortality[:, n]) for n in range(now, len(unit))
        ]
        return (*(self._with_mortality(later[0], mortality[:, n]) for n in range(now)), *later)

    def for_references(self) -> StockDraws:
        """As `Timeline.mean` has it."""
        history, timeline = self._history, self._history.timeline

        def shares(years: list[int]) -> Array:
            eras = np.searchsorted(timeline.starts, years, side="right")
            return np.bincount(eras, minlength=len(timeline.stocks)) / len(years)

        gear, mortality = map(shares, history.reference_spans)
        now = timeline.catchability_in(int(history.years[-1]))
        return self._stock(gear, now, np.einsum("e,dec->dc", mortality, self._found.mortality))
