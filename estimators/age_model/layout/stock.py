"""The part of the arrays that more years of data do not change, which fits therefore share."""

import math
from collections import OrderedDict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.age_model.kernels import arrays as at
from estimators.age_model.layout.curves import SEXES
from estimators.age_model.layout.gear import FATES, Era, GearBuilder
from estimators.age_model.layout.listing import list_unknowns
from estimators.age_model.layout.slots import Slots, part, whole_numbers
from estimators.age_model.settings import AgeFitSettings
from operating_models.common import variation
from operating_models.common.settings import Array
from operating_models.common.variation import Place
from operating_models.fishery.lengths import LengthSeries, Part
from operating_models.fishery.observations import Observations
from operating_models.stock.at_age import SEASON_MEAN, Stock
from operating_models.stock.biology import Schedules
from operating_models.stock.settings import MID_YEAR, StockSettings

REMEMBERED = 16
_layouts: OrderedDict[tuple[object, ...], "StockLayout"] = OrderedDict()


class Sampling(NamedTuple):
    """When each sample of a series was taken. Both are (sample,)."""

    timing: Array  # The share of the year gone, or `SEASON_MEAN`.
    sizes_at: Array


@dataclass(frozen=True, eq=False)
class StockLayout:
    """A model's unknowns, biology and gear, for certain fleets, indices and sources of lengths."""

    slots: Slots
    builder: GearBuilder
    life: at.Life
    gear: at.Gear
    to_ages: at.Keys
    to_lengths: at.Keys
    fleet_rows: Array  # (era, fleet, part)
    index_rows: Array  # (era, index)
    index_catchability: Array  # (era, index)
    sources: dict[tuple[str, Part], Array]  # (era, 2): the profile, and the shape at age

    @property
    def not_estimable(self) -> list[Place]:
        """Where the tables have a prior, or a link to one, that cannot be estimated."""
        return sorted(self.slots.unread, key=variation.dotted)


def sampling(settings: StockSettings, fleets: tuple[str, ...], series: LengthSeries) -> Sampling:
    """The timing of a series' samples, with its source's own where they state none."""
    timing, sizes_at = SEASON_MEAN, MID_YEAR
    if series.source not in fleets:
        index = settings.indices[series.source]
        timing = SEASON_MEAN if index.timing == "mean" else index.timing
        sizes_at = index.time_of_sizes
    is_own = np.isnan(series.timing)
    default = np.where(is_own, sizes_at, series.timing)
    return Sampling(
        np.where(is_own, timing, series.timing),
        np.where(np.isnan(series.sizes_at), default, series.sizes_at),
    )


def stock_layout(
    settings: AgeFitSettings, data: Observations, base: Stock, starts: tuple[int, ...]
) -> StockLayout:
    """The layout for some data. `base` and `starts` are those of the settings' `Timeline`."""
    times = {
        t for own in data.lengths for t in sampling(settings, data.fleets, own).sizes_at.tolist()
    }
    sources = dict.fromkeys((own.source, own.part) for own in data.lengths)
    names = data.fleets, data.in_numbers.tobytes(), data.index_names, *sources, *sorted(times)
    if (key := (settings.model_dump_json(), starts, *names)) not in _layouts:
        _layouts[key] = _build(settings, data, base, starts, sorted(times))
        if len(_layouts) > REMEMBERED:
            _layouts.popitem(last=False)
    return _layouts[key]


def _build(
    settings: AgeFitSettings,
    data: Observations,
    base: Stock,
    starts: tuple[int, ...],
    times: list[float],
) -> StockLayout:
    slots = Slots(list_unknowns(settings, data))
    tables = slots.tables(settings)
    eras = [
        Era(settings.in_year(year) if year else settings, variation.in_year(tables, year))
        for year in (0, *starts)
    ]
    builder = GearBuilder(slots, Schedules(settings.biology), len(base.mortality))
    fleets = list(zip(data.fleets, data.in_numbers.tolist(), strict=True))
    fleet_rows = [[_fleet_rows(builder, era, *fleet) for fleet in fleets] for era in eras]
    index_rows = [[_index_row(builder, era, name) for name in data.index_names] for era in eras]
    catchability = [
        [era.settings.indices[n].catchability for n in data.index_names] for era in eras
    ]
    sources = {
        (own.source, own.part): np.array([_source(builder, era, data.fleets, own) for era in eras])
        for own in data.lengths
    }
    for time in times:
        builder.key(time)
    for era in eras if slots.unread else ():  # Priors on unused gear just stay at their priors.
        for name in era.settings.selectivity:
            for fleet in (None, *era.settings.discards):
                builder.catching(era, name, fleet, FATES["killed"])
    return StockLayout(
        slots=slots,
        builder=builder,
        life=_life(settings, slots, eras, base),
        gear=builder.arrays(),
        to_ages=builder.keys(transposed=False),
        to_lengths=builder.keys(transposed=True),
        fleet_rows=np.array(fleet_rows, dtype=np.int64),
        index_rows=np.array(index_rows, dtype=np.int64).reshape(len(eras), -1),
        index_catchability=np.array(catchability, dtype=float).reshape(len(eras), -1),
        sources=sources,
    )


def _fleet_rows(builder: GearBuilder, era: Era, fleet: str, in_numbers: bool) -> list[int]:
    """The parts of `Fishery.rows`."""
    curve = era.settings.curve_name(fleet, era.settings.fleets.get(fleet))
    reported = era.settings.discards[fleet].reported if fleet in era.settings.discards else 1.0
    fates = [FATES[name] for name in ("all", "retained", "killed if released", "killed")]
    rows: list[int] = []
    for fate in (*fates, (0, 1, reported, -reported)):
        catching = builder.catching(era, curve, fleet, fate)
        for weighted in (False, True):
            fitted = len(rows) in (at.CAPTURED, at.KILLED, at.COUNTED, at.COUNTED + at.IN_WEIGHT)
            rows.append(builder.row(catching, MID_YEAR, weighted=weighted, fitted=fitted))
    return [*rows, rows[at.COUNTED + (not in_numbers)]]


def _index_row(builder: GearBuilder, era: Era, name: str) -> int:
    index = era.settings.indices[name]
    curve = era.settings.curve_name(name, index.selectivity)
    catching = builder.catching(era, curve, index.retention, FATES["retained"])
    time = index.time_of_sizes
    return builder.row(catching, time, weighted=index.unit == "weight", fitted=True)


def _source(
    builder: GearBuilder, era: Era, fleets: tuple[str, ...], series: LengthSeries
) -> tuple[int, int]:
    name, settings = series.source, era.settings
    fleet: str | None = name
    if name in fleets:
        curve = settings.curve_name(name, settings.fleets.get(name))
    else:
        index = settings.indices[name]
        curve, fleet = settings.curve_name(name, index.selectivity), index.retention
    catching = builder.catching(era, curve, fleet, FATES[series.part])
    return builder.profile(catching), catching.by_age


def _mortality_terms(slots: Slots, era: Era, ages: int) -> list[tuple[int, int, int, float]]:
    """Each term's cell, rate, multiplier and weight."""
    biology, written = era.settings.biology, part(era.written, "biology")
    multiplier = slots.of(part(written, "mortality_multiplier"), biology.mortality_multiplier)
    terms = []
    for sex, own in enumerate(Schedules(biology).sexes):
        given, table = own.mortality, part(part(written, SEXES[sex]), "mortality")
        if isinstance(given, dict):
            points = sorted((int(age), slots.of(part(table, age), given[age])) for age in given)
        elif isinstance(given, list):
            points = [(age, slots.of(part(table, age), rate)) for age, rate in enumerate(given)]
        else:
            points = [(0, slots.of(table, given))]
        for (_, rate), unit in zip(points, np.eye(len(points)), strict=True):
            weights = np.interp(np.arange(ages), [age for age, _ in points], unit)
            terms += [
                (sex * ages + n, rate, multiplier, weights[n])
                for n in np.flatnonzero(weights).tolist()
            ]
    return terms


def _life(settings: AgeFitSettings, slots: Slots, eras: list[Era], base: Stock) -> at.Life:
    settlement, ages = settings.biology.settlement, base.ages
    by_era = [_mortality_terms(slots, era, ages) for era in eras]
    terms, weights = [], []
    for era, own in enumerate(by_era):
        # Recruits are carried back to 1 January at the base M, so it holds until they settle.
        until_settled = [term for term in by_era[0] if settlement and not term[0] % ages]
        for group, newborn_share in ((own, 1 - settlement), (until_settled, settlement)):
            for cell, rate, multiplier, weight in group:
                terms.append((era, cell, rate, multiplier))
                weights.append(weight * (1.0 if cell % ages else newborn_share))
    written = part(eras[0].written, "recruitment")
    key = "z_frac" if base.low_fecundity else "steepness"
    newborn = base.mortality[ages * np.arange(len(base.sex_share))]
    return at.Life(
        ages=ages,
        sex_share=base.sex_share * np.exp(-settlement * newborn),
        settlement=float(settlement),
        weight=base.weight,
        spawning=base.spawning,
        mortality_terms=whole_numbers(terms, 4),
        mortality_weights=np.array(weights, dtype=float),
        r0=slots.named("r0", settings.r0),
        compensation=slots.of(part(written, key), base.compensation),
        low_fecundity=base.low_fecundity,
        beta=base.beta,
        pups_per_spawner=base.pups_per_spawner if math.isfinite(base.pups_per_spawner) else 1e100,
        max_f=base.max_f,
        as_synthesis=settings.conventions == "stock-synthesis",
    )
