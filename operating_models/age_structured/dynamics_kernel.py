"""The age-structured dynamics. History, projection and the ASPM all run through `simulate`.

Within a year, Z = M + sum over fleets of F x selectivity, and a fleet catches F times the mean
exposed stock N (1 - exp(-Z)) / Z. Survivors then age, and next year's recruits enter at age 0.
"""

import math

import numpy as np

from operating_models.common.settings import Array
from operating_models.compiler.decorators import inline, kernel, subroutine
from operating_models.compiler.lanes_kernel import (
    WIDTH,
    exp,
    largest,
    load,
    maximum,
    spread,
    store,
    total,
)
from operating_models.dynamics import trajectory as column
from operating_models.dynamics.fleet_kernel import NO_FISH, allocate, scale_back, tally
from operating_models.dynamics.trajectory import DEATH_RATE, EXPOSED_NUMBER, EXPOSED_WEIGHT
from operating_models.stock.at_age import SEASON_MEAN, Stock

TOLERANCE = 1e-6  # Relative error allowed in each fleet's catch.
CHANGE = column.FLEET_COLUMNS  # An extra column of the rates, for the solver.
MOST_ROUNDS = 5000
MOST_JUMPS = 20  # After this many rounds only plain iteration, which always converges, is used.
NUMBERS, MORTALITY, SURVIVAL, MEAN_NUMBERS, SAMPLED = range(5)  # Rows of the workspace.


@inline
def dot(left: Array, left_row: int, right: Array, right_row: int) -> float:
    """The sum over cells of one row of each array."""
    product = spread(0.0)
    for cell in range(0, left.shape[1], WIDTH):
        product += load(left, (left_row, cell)) * load(right, (right_row, cell))
    return total(product)


@inline
def weigh(values: Array, work: Array, row: int) -> float:
    """The sum over cells of a schedule times a row of the workspace."""
    product = spread(0.0)
    for cell in range(0, len(values), WIDTH):
        product += load(values, cell) * load(work, (row, cell))
    return total(product)


@subroutine
def recruits(stock: Stock, r0: float, spawning: float, deviation: float) -> float:
    """Recruits from a spawning output, never more than the pups born."""
    if spawning <= 0:
        return 0.0
    depletion, pups = spawning / (r0 * stock.unfished_spawning), spawning * stock.pups_per_spawner
    if stock.low_fecundity:
        z0 = math.log(stock.unfished_spawning * stock.pups_per_spawner)
        expected = pups * math.exp(z0 * (stock.compensation * (1 - depletion**stock.beta) - 1))
    else:
        h = stock.compensation
        expected = 4 * h * r0 * depletion / (1 - h + (5 * h - 1) * depletion)
    return min(expected * math.exp(deviation), pups)


@inline
def survivorship(stock: Stock, work: Array, row: int, sexes: int) -> None:
    """Fill a row with equilibrium numbers per recruit under the workspace's survival."""
    for sex in range(sexes):
        alive, last = stock.sex_share[sex], (sex + 1) * stock.ages - 1
        for cell in range(sex * stock.ages, last):
            work[row, cell] = alive
            alive *= work[SURVIVAL, cell]
        work[row, last] = alive / (1 - work[SURVIVAL, last])


@inline
def _unfished_spawning(stock: Stock, m_scale: float) -> float:
    """Per recruit, at a year's own M, so that SPR measures fishing alone."""
    if m_scale == 1:
        return stock.unfished_spawning
    alive, spawning = stock.sex_share[0], 0.0
    for age in range(stock.ages):
        survival = math.exp(-m_scale * stock.mortality[age])
        spawning += alive * stock.spawning[age] / (1 - survival if age == stock.ages - 1 else 1.0)
        alive *= survival
    return spawning


@subroutine
def _fish(
    stock: Stock, controls: Array, in_numbers: Array, m_scale: float, rates: Array, work: Array
) -> float:
    """Solve all fleets' rates together, starting from last year's; return the largest F at age."""
    fleets, cells = stock.selectivity.shape
    peak = earlier = 0.0
    for attempt in range(MOST_ROUNDS):
        for fleet in range(fleets):
            exposed = rates[fleet, EXPOSED_NUMBER if in_numbers[fleet] else EXPOSED_WEIGHT]
            allocate(controls, rates, fleet, exposed, stock.max_f / stock.peak_selectivity[fleet])
        most = spread(0.0)
        for cell in range(0, cells, WIDTH):
            fishing = spread(0.0)
            for fleet in range(fleets):
                fishing += rates[fleet, DEATH_RATE] * load(stock.selectivity, (fleet, cell))
            store(work, (MORTALITY, cell), fishing)
            most = maximum(most, fishing)
        cut, peak = 1.0, largest(most)
        if peak > stock.max_f:
            cut, peak = stock.max_f / peak, stock.max_f
            scale_back(rates, cut)
        for cell in range(0, cells, WIDTH):
            z = cut * load(work, (MORTALITY, cell)) + m_scale * load(stock.mortality, cell)
            survival = exp(-z)
            store(work, (MORTALITY, cell), z)
            store(work, (SURVIVAL, cell), survival)
            store(work, (MEAN_NUMBERS, cell), load(work, (NUMBERS, cell)) / z * (1.0 - survival))
        settled, change = True, 0.0
        for fleet in range(fleets):
            if in_numbers[fleet]:
                unit, exposed = EXPOSED_NUMBER, dot(stock.selectivity, fleet, work, MEAN_NUMBERS)
            else:
                unit, exposed = EXPOSED_WEIGHT, dot(stock.catch_weight, fleet, work, MEAN_NUMBERS)
            if abs(exposed - rates[fleet, unit]) > TOLERANCE * exposed:
                settled = False
            rates[fleet, CHANGE] = exposed - rates[fleet, unit]
            change += rates[fleet, DEATH_RATE] * rates[fleet, CHANGE] / max(exposed, NO_FISH)
            rates[fleet, unit] = exposed
        if settled:
            break
        # The changes shrink by a nearly constant ratio, so every other round can jump to their sum.
        ratio, earlier = change / earlier if earlier else 0.0, change
        if attempt % 2 == 1 and attempt < MOST_JUMPS and 0 < ratio < 0.9:
            for fleet in range(fleets):
                unit = EXPOSED_NUMBER if in_numbers[fleet] else EXPOSED_WEIGHT
                jump = rates[fleet, CHANGE] * ratio / (1 - ratio)
                rates[fleet, unit] += max(jump, -0.5 * rates[fleet, unit])
    for fleet in range(fleets):
        rates[fleet, EXPOSED_NUMBER] = dot(stock.selectivity, fleet, work, MEAN_NUMBERS)
        rates[fleet, EXPOSED_WEIGHT] = dot(stock.catch_weight, fleet, work, MEAN_NUMBERS)
    return peak


@inline
def _sample(stock: Stock, work: Array, abundance: Array) -> None:
    """The abundance that each index follows."""
    sampled_at = SEASON_MEAN
    for index in range(len(abundance)):
        timing = stock.index_timing[index]
        if timing != SEASON_MEAN and timing != sampled_at:
            sampled_at = timing
            for cell in range(0, work.shape[1], WIDTH):
                alive = exp(-timing * load(work, (MORTALITY, cell))) * load(work, (NUMBERS, cell))
                store(work, (SAMPLED, cell), alive)
        row = MEAN_NUMBERS if timing == SEASON_MEAN else SAMPLED
        abundance[index] = dot(stock.index_weight, index, work, row)


@inline
def recruit(stock: Stock, r0: float, deviation: float, work: Array) -> None:
    """Fill age 0 from the spawning output of the older ages."""
    born = recruits(stock, r0, weigh(stock.spawning, work, NUMBERS), deviation)
    for sex in range(len(stock.sex_share)):
        work[NUMBERS, sex * stock.ages] = born * stock.sex_share[sex]


@inline
def age_survivors(stock: Stock, work: Array) -> None:
    """Move the survivors up a year, leaving age 0 to be filled."""
    for sex in range(len(stock.sex_share)):
        last = (sex + 1) * stock.ages - 1
        stayed = work[NUMBERS, last] * work[SURVIVAL, last]
        for cell in range(last, sex * stock.ages, -1):
            work[NUMBERS, cell] = work[NUMBERS, cell - 1] * work[SURVIVAL, cell - 1]
        work[NUMBERS, last] += stayed


@subroutine
def _simulate_draw(
    stock: Stock,
    r0: float,
    forcing: tuple[Array, Array, Array, Array],
    outputs: tuple[Array, Array, Array],
    rates: Array,
    work: Array,
) -> None:
    controls, in_numbers, deviations, m_scale = forcing
    annual, fleets, abundance = outputs
    for fleet in range(len(rates)):
        rates[fleet, EXPOSED_NUMBER] = dot(stock.selectivity, fleet, work, NUMBERS)
        rates[fleet, EXPOSED_WEIGHT] = dot(stock.catch_weight, fleet, work, NUMBERS)
    for year in range(len(annual)):
        annual[year, column.SB] = weigh(stock.spawning, work, NUMBERS)
        annual[year, column.BIOMASS] = weigh(stock.weight, work, NUMBERS)
        annual[year, column.RECRUITS] = work[NUMBERS, 0] / stock.sex_share[0]
        annual[year, column.F] = _fish(
            stock, controls[year], in_numbers, m_scale[year], rates, work
        )
        tally(controls[year], rates, in_numbers, annual[year])
        _sample(stock, work, abundance[year])
        survivorship(stock, work, SAMPLED, 1)
        unfished = _unfished_spawning(stock, m_scale[year])
        annual[year, column.SPR] = weigh(stock.spawning, work, SAMPLED) / unfished
        kept_year = year - (len(annual) - len(fleets))
        if kept_year >= 0:
            for fleet in range(len(rates)):
                for item in range(column.FLEET_COLUMNS):
                    fleets[kept_year, fleet, item] = rates[fleet, item]
        age_survivors(stock, work)
        recruit(stock, r0, deviations[year], work)


@kernel
def simulate(
    stock: Stock,
    r0: Array,
    numbers: Array,
    forcing: tuple[Array, Array, Array, Array],
    outputs: tuple[Array, Array, Array],
) -> None:
    """Advance `numbers` (draw, cell) in place, and fill the arrays of a trajectory.

    `forcing` is the controls, whether each fleet's target is in numbers, the log multiplier of the
    recruits that enter after each year (draw or 1, year), and each year's multiplier of M.
    """
    controls, in_numbers, deviations, m_scale = forcing
    work = np.zeros((5, numbers.shape[1]))
    rates = np.zeros((len(in_numbers), CHANGE + 1))
    for draw in range(len(r0)):
        for cell in range(0, numbers.shape[1], WIDTH):
            store(work, (NUMBERS, cell), load(numbers, (draw, cell)))
        own = (
            controls[draw % len(controls)],
            in_numbers,
            deviations[draw % len(deviations)],
            m_scale,
        )
        filled = (outputs[0][draw], outputs[1][draw], outputs[2][draw])
        _simulate_draw(stock, r0[draw], own, filled, rates, work)
        for cell in range(0, numbers.shape[1], WIDTH):
            store(numbers, (draw, cell), load(work, (NUMBERS, cell)))


@kernel
def expected_recruits(stock: Stock, r0: float, spawning: Array) -> Array:
    """The stock-recruit curve at each spawning output."""
    expected = np.empty(len(spawning))
    for n in range(len(spawning)):
        expected[n] = recruits(stock, r0, spawning[n], 0.0)
    return expected
