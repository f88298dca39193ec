"""Mixes of fleets, which are what reference points follow from year to year.

A mix is the fleets' death rates, of which only the proportions matter. Where fleets discard by
length, the sizes that a fleet kills depend on whether it may keep any. A mix then has two rates for
each fleet, as `with_release_rows` describes. Measures change the gear itself, so under them a mix
is the deaths at sex and age (unit, cell): F, and F times the weight of the fish killed.
"""

from functools import lru_cache

import numpy as np

from operating_models.age_structured.population import (
    NO_FISHING,
    AgePopulation,
    female_peaks,
    with_release_rows,
)
from operating_models.age_structured.timeline import Timeline
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import DEATH_RATE, FLEET_COLUMNS, LANDING_RATE
from operating_models.stock.at_age import KILLED_IF_RELEASED, Stock


def death_rates(fleets: Array) -> Array:
    """The rates (year, rate) in some years of `Trajectory.fleets` (year, fleet, column)."""
    deaths = fleets[..., DEATH_RATE]
    if fleets.shape[-1] == FLEET_COLUMNS:
        return deaths
    return np.hstack([fleets[..., LANDING_RATE], deaths - fleets[..., LANDING_RATE]])


def as_mix(population: AgePopulation) -> Array:
    """The population's fleet pattern as a mix (1, rate)."""
    pattern = population.pattern
    return np.hstack([pattern, 0 * pattern]) if len(population.stock.fates) else pattern


@lru_cache(maxsize=128)
def _female_peaks(timeline: Timeline, year: int) -> Array:
    """The most F at any age of females (rate,), for each unit of each rate in a mix."""
    stock = timeline.in_year(year)
    return female_peaks(with_release_rows(stock) if len(stock.fates) else stock)


def yearly_mixes(population: AgePopulation, rates: Array, first_year: int) -> Array:
    """Each year's mix (year, rate). A year that kills no female keeps the mix before it.

    Before the first is the population's fleet pattern.
    """
    timeline = population.model.timeline
    by_span = [
        rates[start:stop] @ _female_peaks(timeline, first_year + start) > NO_FISHING
        for _, start, stop in timeline.spans(first_year, len(rates))
    ]
    fished = np.concatenate(by_span) if len(by_span) > 1 else by_span[0]
    if np.count_nonzero(fished) == len(fished):
        return rates
    return _carried_on(as_mix(population), rates, fished)


def _carried_on(before: Array, mixes: Array, fished: Array) -> Array:
    latest = np.maximum.accumulate(np.where(fished, np.arange(len(fished)) + 1, 0))
    return np.concatenate([before, mixes])[latest]


def deaths_at_age(stock: Stock, fleets: Array) -> Array:
    """The deaths (unit, cell) of one year of `Trajectory.fleets`, as `dynamics_kernel` has them."""
    curves = np.array([stock.selectivity, stock.catch_weight])
    if not len(stock.fates):
        return np.asarray(fleets[:, DEATH_RATE] @ curves)
    landing, if_released = fleets[:, LANDING_RATE], stock.fates[KILLED_IF_RELEASED:]
    return np.asarray(landing @ curves + (fleets[:, DEATH_RATE] - landing) @ if_released)


def recent_deaths(population: AgePopulation) -> Array:
    """The population's fleet pattern as a mix (1, unit, cell)."""
    stock = population.model.reference_stock
    return (population.pattern[0] @ np.array([stock.selectivity, stock.catch_weight]))[None]


def yearly_deaths(population: AgePopulation, deaths: Array) -> Array:
    """As `yearly_mixes`, for deaths (year, unit, cell)."""
    fished = deaths[:, 0, : population.stock.ages].max(axis=1) > NO_FISHING
    return _carried_on(recent_deaths(population), deaths, fished)
