"""The arrays at sex and age that the dynamics run on, and how settings fill them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from operating_models.common.errors import InputError
from operating_models.common.settings import Array, require_known
from operating_models.stock.biology import Schedules
from operating_models.stock.recruitment import require_reproduction, unfished_numbers
from operating_models.stock.selectivity import Vulnerability
from operating_models.stock.settings import MID_YEAR, StockSettings

CELL_BLOCK = 8  # Kernels work on this many cells at once, so arrays are padded to a multiple.
SEASON_MEAN = -1.0  # The timing of an index that follows mean numbers over the year.
LEAST_RETENTION = 1e-3  # Assessments write a ban as a retention of nearly 0, as they need a logit.

# The parts of `Stock.fates`. Each is in numbers, and the part after it is the same in weight.
CAPTURED = 0
KEPT = 2
KILLED_IF_RELEASED = 4
IN_WEIGHT = 1  # Add this to a part.
FATE_PARTS = 6


class Stock(NamedTuple):
    """Biology and gear in one year, by cell = sex x ages + age. Numbers x kg give catch units."""

    ages: int  # How many there are, from 0 to the plus age.
    sex_share: Array  # (sex,) fish on 1 January for each recruit, carried back from settlement
    mortality: Array  # (cell,) M
    weight: Array  # (cell,) at the start of the year
    spawning: Array  # (cell,) the spawning output of one fish
    selectivity: Array  # (fleet, cell) of deaths, when a fleet keeps all that it would
    catch_weight: Array  # (fleet, cell) that times the weight of the fish killed
    counted_number: Array  # (fleet, cell) the part of `selectivity` that the catch data count
    counted_weight: Array  # (fleet, cell) likewise, of `catch_weight`
    fates: Array  # (part, fleet, cell); with no parts unless some fleet has `discards`
    peak_selectivity: Array  # (fleet,) of captures
    index_weight: Array  # (index, cell) what one fish adds to an index
    index_timing: Array  # (index,) the share of the year gone, or `SEASON_MEAN`
    low_fecundity: bool  # Which stock-recruit curve; the other is Beverton-Holt.
    compensation: float  # Steepness, or z_frac.
    beta: float  # The low-fecundity curve's shape.
    pups_per_spawner: float  # For each unit of spawning output; infinite if not known.
    unfished_spawning: float  # Per recruit at the base M, which the stock-recruit curve rests on.
    unfished_spawning_now: float  # Per recruit at this year's M, which SPR is measured against.
    max_f: float  # The cap on total F at any age.


# The fields whose last axis but one is the fleet. `peak_selectivity` is by fleet too.
BY_FLEET_AND_CELL = ("selectivity", "catch_weight", "counted_number", "counted_weight", "fates")


def spawning_per_recruit(stock: Stock, m_scale: float = 1.0) -> float:
    """With no fishing, at a multiple of the stock's M."""
    females = slice(stock.ages)
    numbers = unfished_numbers(stock.sex_share[0], m_scale * stock.mortality[females])
    return float(numbers @ stock.spawning[females])


def kept_share(stock: Stock, kept: Array | None = None) -> Array:
    """The share by weight (fleet,) of its captures from an unfished stock that a fleet keeps.

    `kept` (fleet, cell) is another part of the captures to ask about.
    """
    numbers = unfished_cells(stock)
    kept = stock.fates[KEPT + IN_WEIGHT] if kept is None else kept
    return (kept @ numbers) / (stock.fates[CAPTURED + IN_WEIGHT] @ numbers)


def unfished_cells(stock: Stock) -> Array:
    """Numbers (cell,) for each recruit, with no fishing."""
    numbers = np.zeros(len(stock.mortality))
    for sex, share in enumerate(stock.sex_share):
        cells = slice(sex * stock.ages, (sex + 1) * stock.ages)
        numbers[cells] = unfished_numbers(share, stock.mortality[cells])
    return numbers


def replaces_itself(stock: Stock) -> bool:
    """Whether a small, unfished stock would grow at this M. It always does at the base M."""
    pups, h = stock.unfished_spawning * stock.pups_per_spawner, stock.compensation
    ratio = stock.unfished_spawning_now / stock.unfished_spawning
    return ratio * pups**h > 1 if stock.low_fecundity else 4 * h * ratio > 1 - h


class _FleetGear(NamedTuple):
    """One fleet's rows (unit, cell), in numbers and in weight."""

    captured: Array
    kept: Array
    killed_if_released: Array
    killed: Array
    counted: Array


class StockBuilder:
    """Evaluates a stock's settings for the named fleets and indices, and refuses the impossible.

    Growth is the same in every year, so a curve that several years share is evaluated once.
    """

    def __init__(self, base: StockSettings, fleets: Sequence[str], indices: Sequence[str]) -> None:
        self._base, self._fleets, self._indices = base, fleets, indices
        self._life = Schedules(base.biology)
        self._sexes, self._ages = range(len(self._life.sexes)), len(self._life.ages)
        self._size = math.ceil(len(self._sexes) * self._ages / CELL_BLOCK) * CELL_BLOCK
        self._curves: dict[tuple[object, ...], Array] = {}
        self.base = self._base_stock()

    def in_era(self, settings: StockSettings, year: int) -> Stock:
        """The stock with the M and the gear of the `settings` that come into force in a year."""
        settlement = settings.biology.settlement
        mortality = self._mortality(Schedules(settings.biology))
        # Recruits are carried back to 1 January at the base M, so it holds until they settle.
        newborn = self._ages * np.array(self._sexes)
        mortality[newborn] += settlement * (self.base.mortality - mortality)[newborn]
        try:
            stock = self.base._replace(mortality=mortality, **self._gear(settings))
        except InputError as error:
            raise InputError(f"from {year}, {error}") from None
        return stock._replace(unfished_spawning_now=spawning_per_recruit(stock))

    def _base_stock(self) -> Stock:
        settings, life = self._base, self._life
        gear, recruitment = self._gear(settings), settings.recruitment
        require_reproduction(life, recruitment)
        female, mortality = settings.biology.female_fraction, self._mortality(life)
        share = np.array([female, 1 - female] if len(self._sexes) == 2 else [1.0])
        newborn_mortality = mortality[self._ages * np.array(self._sexes)]
        stock = Stock(
            ages=self._ages,
            sex_share=share * np.exp(newborn_mortality * settings.biology.settlement),
            mortality=mortality,
            weight=self._cells([life.weight(sex) for sex in life.sexes]),
            spawning=self._cells([life.spawning() * female / share[0]]),
            **gear,
            low_fecundity=recruitment.type == "low-fecundity",
            compensation=float(recruitment.steepness or recruitment.z_frac or 0.0),
            beta=float(recruitment.beta or 1.0),
            pups_per_spawner=float(life.pups_per_spawner),
            unfished_spawning=math.nan,
            unfished_spawning_now=math.nan,
            max_f=float(settings.max_f),
        )
        unfished = spawning_per_recruit(stock)
        return stock._replace(unfished_spawning=unfished, unfished_spawning_now=unfished)

    def _cells(self, by_sex: Sequence[Array], padding: float = 0.0) -> Array:
        values = np.full(self._size, padding)
        values[: len(by_sex) * self._ages] = np.concatenate(by_sex)
        return values

    def _mortality(self, life: Schedules) -> Array:
        return self._cells([life.mortality(sex) for sex in life.sexes], padding=1.0)

    def _gear(self, settings: StockSettings) -> dict[str, Any]:
        """The fields of a `Stock` that the fleets and the indices fill."""
        by_fleet = [self._fleet(settings, name) for name in self._fleets]
        # Each is (unit, fleet, cell).
        rows = _FleetGear(*(np.stack(own, axis=1) for own in zip(*by_fleet, strict=True)))
        fates = np.concatenate([rows.captured, rows.kept, rows.killed_if_released])
        has_discards = any(name in settings.discards for name in self._fleets)
        counted = rows.counted if has_discards else rows.killed
        require_known(
            self._indices, list(settings.indices), "indices (give each index in the data its unit)"
        )
        timings = [settings.indices[name].timing for name in self._indices]
        index_weight = [self._index(settings, name) for name in self._indices]
        return {
            "selectivity": rows.killed[0],
            "catch_weight": rows.killed[IN_WEIGHT],
            "counted_number": counted[0],
            "counted_weight": counted[IN_WEIGHT],
            "fates": fates if has_discards else np.empty((0, *fates.shape[1:])),
            "peak_selectivity": rows.captured[0].max(axis=1),
            "index_weight": np.reshape(index_weight, (len(timings), self._size)),
            "index_timing": np.array([SEASON_MEAN if own == "mean" else own for own in timings]),
        }

    def _fleet(self, settings: StockSettings, fleet: str) -> _FleetGear:
        curve = settings.curve_name(fleet, settings.fleets.get(fleet))
        q = settings.catchability.get(fleet, 1.0)
        captured = q * self._caught(settings, curve, MID_YEAR)
        if fleet not in settings.discards:
            return _FleetGear(captured, captured, captured, captured, captured)
        kept, killed_if_released, killed = (
            q * self._caught(settings, curve, MID_YEAR, fleet, fate)
            for fate in ("kept", "killed_if_released", "killed")
        )
        counted = kept + settings.discards[fleet].reported * (killed - kept)
        return _FleetGear(captured, kept, killed_if_released, killed, counted)

    def _index(self, settings: StockSettings, name: str) -> Array:
        index = settings.indices[name]
        if index.retention is not None:
            require_known([index.retention], list(settings.discards), f"indices.{name}.retention")
        curve = settings.curve_name(name, index.selectivity)
        caught = self._caught(settings, curve, index.time_of_sizes, index.retention)
        return index.catchability * caught[IN_WEIGHT if index.unit == "weight" else 0]

    def _caught(
        self,
        settings: StockSettings,
        name: str,
        time: float,
        fleet: str | None = None,
        fate: str = "kept",
    ) -> Array:
        """What a curve catches (unit, cell); with a fleet, just the fish with that fate there."""
        curve, discards = settings.selectivity[name], settings.discards.get(fleet or "")
        key = curve.model_dump_json(), time, discards and discards.model_dump_json(), fate
        if key in self._curves:
            return self._curves[key]
        where = f"discards.{fleet}" if discards else f"selectivity.{name}"
        by_sex: list[Vulnerability] = []
        try:
            for sex in self._sexes:
                share = getattr(discards.shares(self._life, sex), fate) if discards else 1.0
                by_sex.append(curve.vulnerability(self._life, sex, time, share))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        caught = np.array([self._cells(values) for values in zip(*by_sex, strict=True)])
        if not discards and not caught[IN_WEIGHT].max() > 1e-12:
            raise InputError(f"{where} selects no fish; check its lengths' unit")
        self._curves[key] = caught
        return caught
