"""Draws with their own M, gear and steepness behave as so many separate populations."""

from dataclasses import fields

import numpy as np
import pytest

from mse.assembly.operating_model import build_model
from operating_models.age_structured.arrays import StockDraws
from operating_models.age_structured.population import AgePopulation
from operating_models.age_structured.varied_population import VariedPopulation
from operating_models.dynamics.trajectory import Environment
from tests.changing_stock import EVERYTHING, OM, by_year, format_2

REGIME = 0.9, 1.1


def plain(m, length, steepness):
    return {
        f"{OM}.biology.female.mortality": m,
        f"{OM}.selectivity.longline.length_50": length,
        f"{OM}.recruitment.steepness": steepness,
    }


def changing(m, length, steepness):
    """With discards, late settlement, and changes in the past and in the years ahead."""
    own = plain(by_year(m, y2001=m + 0.03, y2012=m), by_year(length, y2004=150, y2013=m * 600), 0)
    return EVERYTHING | own | {f"{OM}.recruitment.steepness": steepness}


def with_ban(m, length, steepness):
    """In the first draw alone, the longline ends up keeping next to nothing."""
    large = by_year(0.9, y2011=1e-5 if m < 0.19 else 0.5)
    ban = {f"{OM}.discards.longline.retention.large": large, f"{OM}.discards.longline.reported": 0}
    return changing(m, length, steepness) | ban


def populations(changes):
    """Three populations of one draw each, and the same as one population."""
    singles, rng = [], np.random.default_rng(1)
    for r0, own in ((200, (0.18, 120, 0.5)), (260, (0.2, 140, 0.4)), (330, (0.23, 160, 0.7))):
        scenario = format_2(changes(*own) | {f"{OM}.recruitment.sd": 0.3})
        history = build_model(scenario).model.history
        unknowns = {"r0": np.array([1.0 * r0]), "initial": np.array([0.02])}
        replay = history.replay(unknowns, 0.2 * rng.standard_normal((1, 21)))
        replay.population.set_references(history.fleet_pattern(replay.path), REGIME)
        singles.append(replay.population)
    shared = {key.name: getattr(singles[1], key.name) for key in fields(AgePopulation) if key.init}
    for key in ("r0", "state", "first_deviation"):
        shared[key] = np.concatenate([getattr(own, key) for own in singles])
    deviations = np.vstack([own.past[0].deviations for own in singles])
    eras = zip(*(own.model.timeline.stocks for own in singles), strict=True)
    varied = VariedPopulation(
        **shared | {"past": (Environment(deviations, singles[0].past[0].scaling),)},
        draws_by_era=tuple(StockDraws.of(list(stocks)) for stocks in eras),
        reference_draws=StockDraws.of([own.model.reference_stock for own in singles]),
        unfished_start=np.vstack([own._never_fished().state for own in singles]),
    )
    order = np.array([2, 0, 0, 1])
    varied, singles = varied.select(order), [singles[n].copy() for n in order]
    varied.set_references(np.vstack([own.pattern for own in singles]), REGIME)
    return singles, varied


def outcomes(population):
    """All that can be asked of a population, each with a first axis of draws."""
    ones = np.ones(len(population.r0))
    population.draw_newest_recruits(0.7 * ones)
    twin = population.copy()
    yield np.transpose(population.references)
    yield np.transpose(population.references_ahead(4), (2, 0, 1))
    if len(population.stock.fates):
        mixes = np.hstack([population.pattern, population.pattern / 2])
        yield np.transpose(population.references_for(mixes, population.year + 2))
    for basis in ("H", "F", "1-SPR"):
        yield population.catch_at(basis, 0.8 * ones)
        yield population.catch_at(basis, 0.1 * ones, relative=False)
        yield population.take(250.0, 0.1).annual
        yield population.fish_at(basis, 0.5 * ones, -0.1 * ones).fleets
    yield population.effort_at(0.5)
    yield population.dynamic_unfished()
    yield population.biomass
    yield twin.state


@pytest.mark.parametrize("changes", [plain, changing, with_ban])
def test_each_draw_behaves_as_a_population_with_its_own_values(changes):
    singles, varied = populations(changes)
    for together, *apart in zip(outcomes(varied), *map(outcomes, singles), strict=True):
        np.testing.assert_allclose(together, np.concatenate(apart), rtol=1e-6)
