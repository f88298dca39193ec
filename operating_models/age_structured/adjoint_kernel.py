"""The gradient of a function of index abundance, carried back through a catch history.

Each fleet's rate f solves f V = catch, with V = sum(u N g(Z)) and g = (1 - exp(-Z)) / Z. The
gradient passes through that solution by the implicit function theorem, so it needs only the rates
and recruits that `dynamics_kernel.simulate` found. It assumes that every catch was taken.
"""

import numpy as np

from operating_models.age_structured.dynamics_kernel import (
    MORTALITY,
    NUMBERS,
    SURVIVAL,
    age_survivors,
    dot,
    recruits,
)
from operating_models.common.settings import Array
from operating_models.compiler.decorators import kernel, subroutine
from operating_models.compiler.lanes_kernel import WIDTH, exp, load, spread, store
from operating_models.dynamics import trajectory as column
from operating_models.dynamics.fleet_kernel import NO_FISH
from operating_models.stock.at_age import SEASON_MEAN, Stock

# More rows of the workspace: gradients in numbers, survivors and Z; g, N g', and scratch.
BY_NUMBERS, BY_SURVIVORS, BY_Z, MEAN, MEAN_SLOPE, PULL, REMAINDER = range(5, 12)
ROUNDS = 4  # The error falls by about F / 2 in each, and an inexact gradient costs only speed.


@subroutine
def _replay(stock: Stock, annual: Array, fleets: Array, m_scale: Array, tape: Array) -> None:
    """Rebuild each year's numbers, Z and survival from the first year's numbers in `tape[0]`."""
    for year in range(len(annual)):
        work = tape[year]
        for cell in range(0, work.shape[1], WIDTH):
            z = m_scale[year] * load(stock.mortality, cell)
            for fleet in range(fleets.shape[1]):
                z += fleets[year, fleet, column.DEATH_RATE] * load(stock.selectivity, (fleet, cell))
            store(work, (MORTALITY, cell), z)
            store(work, (SURVIVAL, cell), exp(-z))
        if year + 1 < len(annual):
            following = tape[year + 1]
            for cell in range(0, work.shape[1], WIDTH):
                store(following, (NUMBERS, cell), load(work, (NUMBERS, cell)))
                store(following, (SURVIVAL, cell), load(work, (SURVIVAL, cell)))
            age_survivors(stock, following)
            for sex in range(len(stock.sex_share)):
                born = annual[year + 1, column.RECRUITS] * stock.sex_share[sex]
                following[NUMBERS, sex * stock.ages] = born


@subroutine
def _through_survival_and_indices(
    stock: Stock, then: Array, by_abundance: Array, work: Array
) -> None:
    for cell in range(0, work.shape[1], WIDTH):
        numbers, z = load(then, (NUMBERS, cell)), load(then, (MORTALITY, cell))
        survival, per_z = load(then, (SURVIVAL, cell)), 1.0 / z
        mean = (1.0 - survival) * per_z
        slope = (survival - mean) * per_z
        by_numbers = load(work, (BY_SURVIVORS, cell)) * survival
        by_z = -by_numbers
        for index in range(len(by_abundance)):
            if by_abundance[index] != 0:
                timing = stock.index_timing[index]
                weight = by_abundance[index] * load(stock.index_weight, (index, cell))
                seen = weight * (mean if timing == SEASON_MEAN else exp(-timing * z))
                by_numbers += seen
                by_z += weight * slope if timing == SEASON_MEAN else -timing * seen
        store(work, (BY_NUMBERS, cell), by_numbers)
        store(work, (BY_Z, cell), by_z * numbers)
        store(work, (REMAINDER, cell), by_z * numbers)
        store(work, (MEAN, cell), mean)
        store(work, (MEAN_SLOPE, cell), slope * numbers)


@subroutine
def _through_rates(stock: Stock, rates: Array, in_numbers: Array, work: Array) -> None:
    """More fish need a lower F for the same catch; add that to the gradient in numbers."""
    cells = work.shape[1]
    for _ in range(ROUNDS):
        for cell in range(0, cells, WIDTH):
            store(work, (PULL, cell), spread(0.0))
        for fleet in range(len(rates)):
            exposed = rates[
                fleet, column.EXPOSED_NUMBER if in_numbers[fleet] else column.EXPOSED_WEIGHT
            ]
            gear = stock.selectivity if in_numbers[fleet] else stock.catch_weight
            by_rate = dot(stock.selectivity, fleet, work, REMAINDER)
            pull = by_rate * rates[fleet, column.DEATH_RATE] / max(exposed, NO_FISH)
            for cell in range(0, cells, WIDTH):
                store(
                    work, (PULL, cell), load(work, (PULL, cell)) + pull * load(gear, (fleet, cell))
                )
        for cell in range(0, cells, WIDTH):
            feedback = load(work, (PULL, cell)) * load(work, (MEAN_SLOPE, cell))
            store(work, (REMAINDER, cell), load(work, (BY_Z, cell)) - feedback)
    for cell in range(0, cells, WIDTH):
        relief = load(work, (PULL, cell)) * load(work, (MEAN, cell))
        store(work, (BY_NUMBERS, cell), load(work, (BY_NUMBERS, cell)) - relief)


@subroutine
def _through_recruitment(
    stock: Stock, r0: float, year: Array, deviation: float, work: Array
) -> tuple[float, float]:
    """Pass the gradient on to last year's survivors; return those in the deviation and log R0."""
    spawning, born = year[column.SB], year[column.RECRUITS]
    by_born = 0.0
    for sex in range(len(stock.sex_share)):
        by_born += stock.sex_share[sex] * work[BY_NUMBERS, sex * stock.ages]
    by_log_spawning = (
        by_born * (recruits(stock, r0, spawning * (1 + 1e-6), deviation) - born) / 1e-6
    )
    by_spawning = by_log_spawning / max(spawning, NO_FISH)
    for sex in range(len(stock.sex_share)):
        last = (sex + 1) * stock.ages - 1
        for cell in range(sex * stock.ages, last + 1):
            older = min(cell + 1, last)
            work[BY_SURVIVORS, cell] = work[BY_NUMBERS, older] + by_spawning * stock.spawning[older]
    capped = born >= spawning * stock.pups_per_spawner
    # Recruits double when R0 and spawning output both do, which gives the slope in R0.
    return 0.0 if capped else by_born * born, by_born * born - by_log_spawning


@kernel
def backpropagate(
    stock: Stock,
    start: tuple[Array, Array],
    forcing: tuple[Array, Array, Array],
    path: tuple[Array, Array, Array],
    outputs: tuple[Array, Array, Array],
) -> None:
    """Fill the gradients in each draw's first numbers, later deviations, and log R0.

    `start` is R0 and the first numbers; `forcing` is the fleets' units, the deviations and the
    multipliers of M; `path` is the annual and fleet output, and the gradient in abundance.
    """
    r0, numbers = start
    in_numbers, deviations, m_scale = forcing
    annual, fleets, by_abundance = path
    by_numbers, by_deviations, by_log_r0 = outputs
    years, cells = annual.shape[1], numbers.shape[1]
    tape, work = np.zeros((years, 3, cells)), np.zeros((12, cells))
    for draw in range(len(r0)):
        for cell in range(0, cells, WIDTH):
            store(tape, (0, NUMBERS, cell), load(numbers, (draw, cell)))
            store(work, (BY_SURVIVORS, cell), spread(0.0))
        _replay(stock, annual[draw], fleets[draw], m_scale, tape)
        for year in range(years - 1, -1, -1):
            _through_survival_and_indices(stock, tape[year], by_abundance[draw, year], work)
            _through_rates(stock, fleets[draw, year], in_numbers, work)
            if year > 0:
                deviation = deviations[draw % len(deviations), year - 1]
                by_deviation, by_scale = _through_recruitment(
                    stock, r0[draw], annual[draw, year], deviation, work
                )
                by_deviations[draw, year] = by_deviation
                by_log_r0[draw] += by_scale
        for cell in range(0, cells, WIDTH):
            store(by_numbers, (draw, cell), load(work, (BY_NUMBERS, cell)))
