"""The age-structured dynamics. Simulated histories and projections run through `simulate`.

A cell is one sex and age. Within a year, for each cell, with s a fleet's selectivity:

    Z            = scaling x M + sum over fleets of F s
    mean numbers = N (1 - exp(-Z)) / Z
    survivors    = N exp(-Z)

A fleet catches F times its exposed stock, which is the sum of s x mean numbers (x weight).
A fleet that discards by length has two curves of deaths. One acts at its landing rate, for the
effort that keeps what it would; the other at the rest of its death rate, for the effort whose
captures are all released. Its exposed stock is that of what its catch data count.

Survivors then age, and next year's recruits enter at age 0.

The subroutines work on one draw and one year. They share these arrays:

    work        (row, cell) scratch space, with the rows named below
    rates       (fleet, column) the fleet columns of `trajectory`, and `CHANGE`
    in_numbers  (fleet,) whether the fleet's target is a number of fish

Loops over cells take `WIDTH` of them at a time; see `lanes_kernel`.
"""

import math
from typing import Any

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
from operating_models.dynamics.fleet_kernel import NO_FISH, allocate, scale_back, tally
from operating_models.dynamics.trajectory import (
    BIOMASS,
    CAPTURE_RATE,
    COLUMNS_WITH_FATES,
    DEAD,
    DEATH_RATE,
    EXPOSED_NUMBER,
    EXPOSED_WEIGHT,
    FISH_KILLED,
    FISH_LANDED,
    FISH_RELEASED,
    LANDED,
    LANDING_RATE,
    RECRUITS,
    SB,
    SPR,
    Environment,
    F,
    Trajectory,
)
from operating_models.stock.at_age import (
    CAPTURED,
    IN_WEIGHT,
    KEPT,
    KILLED_IF_RELEASED,
    SEASON_MEAN,
    Stock,
)

TOLERANCE = 1e-6  # Relative error allowed in each fleet's catch.
CHANGE = COLUMNS_WITH_FATES  # An extra column of the rates: the last change in exposed stock.
MOST_ROUNDS = 5000
MOST_JUMPS = 20  # After this many rounds only plain iteration, which always converges, is used.

# Rows of the workspace.
NUMBERS = 0  # At the start of the year.
MORTALITY = 1  # Z
SURVIVAL = 2  # exp(-Z)
MEAN_NUMBERS = 3
SCRATCH = 4  # Numbers at the time of an index, and later numbers per recruit.
WORK_ROWS = 5


@inline
def dot(left: Array, left_row: int, right: Array, right_row: int) -> float:
    """The sum over cells of the product of a row from each of two arrays (row, cell)."""
    product = spread(0.0)
    for cell in range(0, left.shape[1], WIDTH):
        product += load(left, (left_row, cell)) * load(right, (right_row, cell))
    return total(product)


@inline
def weigh(values: Array, work: Array, row: int) -> float:
    """The sum over cells of `values` (cell,) times a row of the workspace."""
    product = spread(0.0)
    for cell in range(0, len(values), WIDTH):
        product += load(values, cell) * load(work, (row, cell))
    return total(product)


@inline
def recruits(stock: Stock, r0: float, spawning: float, deviation: float) -> float:
    """Recruits from a spawning output, never more than the pups born.

    With d = SB / SB0, and z0 the log of the pups that an unfished recruit leaves:

        Beverton-Holt  R = 4 h R0 d / (1 - h + (5 h - 1) d)
        low-fecundity  R = pups x exp(z0 (z_frac (1 - d^beta) - 1))

    The result is min(R exp(deviation), pups).
    """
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
    """Fill a row with equilibrium numbers per recruit under the workspace's survival.

    l[0] is the sex's share of recruits and l[a + 1] = l[a] exp(-Z[a]). The plus group is then
    divided by 1 - exp(-Z). With `sexes` of 1, only females are filled.
    """
    for sex in range(sexes):
        alive, last = stock.sex_share[sex], (sex + 1) * stock.ages - 1
        for cell in range(sex * stock.ages, last):
            work[row, cell] = alive
            alive *= work[SURVIVAL, cell]
        work[row, last] = alive / (1 - work[SURVIVAL, last])


@inline
def _unfished_spawning(stock: Stock, m_scale: float) -> float:
    """Unfished spawning output per recruit at a year's own M, so SPR measures fishing alone."""
    if m_scale == 1:
        return stock.unfished_spawning_now
    alive, spawning = stock.sex_share[0], 0.0
    for age in range(stock.ages):
        survival = math.exp(-m_scale * stock.mortality[age])
        spawning += alive * stock.spawning[age] / (1 - survival if age == stock.ages - 1 else 1.0)
        alive *= survival
    return spawning


@inline
def _fishing(stock: Stock, rates: Array, cell: int) -> Any:
    """Total F in `WIDTH` cells."""
    fishing = spread(0.0)
    if len(stock.fates):
        for fleet in range(len(rates)):
            landing = rates[fleet, LANDING_RATE]
            released = load(stock.fates, (KILLED_IF_RELEASED, fleet, cell))
            fishing += landing * load(stock.selectivity, (fleet, cell))
            fishing += (rates[fleet, DEATH_RATE] - landing) * released
    else:
        for fleet in range(len(rates)):
            fishing += rates[fleet, DEATH_RATE] * load(stock.selectivity, (fleet, cell))
    return fishing


@inline
def _solve_rates(
    stock: Stock, controls: Array, in_numbers: Array, m_scale: float, rates: Array, work: Array
) -> float:
    """Solve for all the fleets' rates in one year, and return the largest total F at age.

    A rate depends on the fleet's exposed stock (`fleet_kernel.allocate`), which depends through Z
    on every rate. The two are updated in turn, from the exposed stock already in `rates`, until it
    settles. If F at any age would pass `max_f`, all fleets are cut by the same factor.

    `controls` is (fleet, column). This fills `rates`, and Z, survival and mean numbers in `work`.
    """
    fleets, cells = stock.selectivity.shape
    peak = last_change = 0.0
    for attempt in range(MOST_ROUNDS):
        for fleet in range(fleets):
            exposed = rates[fleet, EXPOSED_NUMBER if in_numbers[fleet] else EXPOSED_WEIGHT]
            allocate(controls, rates, fleet, exposed, stock.max_f / stock.peak_selectivity[fleet])
        most = spread(0.0)
        for cell in range(0, cells, WIDTH):
            fishing = _fishing(stock, rates, cell)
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
                unit, exposed = EXPOSED_NUMBER, dot(stock.counted_number, fleet, work, MEAN_NUMBERS)
            else:
                unit, exposed = EXPOSED_WEIGHT, dot(stock.counted_weight, fleet, work, MEAN_NUMBERS)
            if abs(exposed - rates[fleet, unit]) > TOLERANCE * exposed:
                settled = False
            rates[fleet, CHANGE] = exposed - rates[fleet, unit]
            change += rates[fleet, DEATH_RATE] * rates[fleet, CHANGE] / max(exposed, NO_FISH)
            rates[fleet, unit] = exposed
        if settled:
            break
        # Aitken's acceleration: the changes shrink by a nearly constant ratio, so every other
        # round jumps to the sum of their geometric series.
        ratio, last_change = change / last_change if last_change else 0.0, change
        if attempt % 2 == 1 and attempt < MOST_JUMPS and 0 < ratio < 0.9:
            for fleet in range(fleets):
                unit = EXPOSED_NUMBER if in_numbers[fleet] else EXPOSED_WEIGHT
                jump = rates[fleet, CHANGE] * ratio / (1 - ratio)
                rates[fleet, unit] += max(jump, -0.5 * rates[fleet, unit])
    for fleet in range(fleets):
        rates[fleet, EXPOSED_NUMBER] = dot(stock.counted_number, fleet, work, MEAN_NUMBERS)
        rates[fleet, EXPOSED_WEIGHT] = dot(stock.counted_weight, fleet, work, MEAN_NUMBERS)
    return peak


@subroutine
def _tally_fates(stock: Stock, rates: Array, work: Array, annual: Array) -> None:
    """Fill each fleet's fates in `rates`, and the year's landed and dead weight in `annual`.

    With each of the stock's curves summed over mean numbers, in numbers and then in weight:

        landed   = landing rate x kept
        killed   = landing rate x selectivity + (death rate - landing rate) x killed if released
        released = capture rate x captured - killed
    """
    annual[LANDED] = annual[DEAD] = 0.0
    for fleet in range(len(rates)):
        landing = rates[fleet, LANDING_RATE]
        for unit in range(IN_WEIGHT + 1):
            deaths = stock.catch_weight if unit == IN_WEIGHT else stock.selectivity
            captured = dot(stock.fates[CAPTURED + unit], fleet, work, MEAN_NUMBERS)
            kept = dot(stock.fates[KEPT + unit], fleet, work, MEAN_NUMBERS)
            if_released = dot(stock.fates[KILLED_IF_RELEASED + unit], fleet, work, MEAN_NUMBERS)
            killed = landing * dot(deaths, fleet, work, MEAN_NUMBERS)
            killed += (rates[fleet, DEATH_RATE] - landing) * if_released
            rates[fleet, FISH_LANDED + unit] = landing * kept
            rates[fleet, FISH_KILLED + unit] = killed
            rates[fleet, FISH_RELEASED + unit] = rates[fleet, CAPTURE_RATE] * captured - killed
        annual[LANDED] += rates[fleet, FISH_LANDED + IN_WEIGHT]
        annual[DEAD] += rates[fleet, FISH_KILLED + IN_WEIGHT]


@inline
def _index_abundance(stock: Stock, work: Array, abundance: Array) -> None:
    """Fill `abundance` (index,) with the sum over cells of index_weight x N exp(-timing x Z).

    An index whose timing is `SEASON_MEAN` uses the mean numbers.
    """
    sampled_at = SEASON_MEAN
    for index in range(len(abundance)):
        timing = stock.index_timing[index]
        if timing != SEASON_MEAN and timing != sampled_at:
            sampled_at = timing
            for cell in range(0, work.shape[1], WIDTH):
                alive = exp(-timing * load(work, (MORTALITY, cell))) * load(work, (NUMBERS, cell))
                store(work, (SCRATCH, cell), alive)
        row = MEAN_NUMBERS if timing == SEASON_MEAN else SCRATCH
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
    controls: Array,
    in_numbers: Array,
    environment: Environment,
    path: Trajectory,
    draw: int,
    start: int,
    stop: int,
    rates: Array,
    work: Array,
) -> None:
    """Run one draw through some years, from the numbers in `work`, and fill its part of `path`.

    `controls` (year, fleet, column) are this draw's own.
    """
    deviations = environment.deviations[draw % len(environment.deviations)]
    m_scale = environment.scaling
    annual, fleets, abundance = path.annual[draw], path.fleets[draw], path.abundance[draw]
    for fleet in range(len(rates)):
        rates[fleet, EXPOSED_NUMBER] = dot(stock.counted_number, fleet, work, NUMBERS)
        rates[fleet, EXPOSED_WEIGHT] = dot(stock.counted_weight, fleet, work, NUMBERS)
    for year in range(start, stop):
        annual[year, SB] = weigh(stock.spawning, work, NUMBERS)
        annual[year, BIOMASS] = weigh(stock.weight, work, NUMBERS)
        annual[year, RECRUITS] = work[NUMBERS, 0] / stock.sex_share[0]
        annual[year, F] = _solve_rates(
            stock, controls[year], in_numbers, m_scale[year], rates, work
        )
        tally(controls[year], rates, in_numbers, annual[year])
        if len(stock.fates):
            _tally_fates(stock, rates, work, annual[year])
        _index_abundance(stock, work, abundance[year])
        survivorship(stock, work, SCRATCH, 1)
        unfished = _unfished_spawning(stock, m_scale[year])
        annual[year, SPR] = weigh(stock.spawning, work, SCRATCH) / unfished
        kept_year = year - (len(annual) - len(fleets))
        if kept_year >= 0:
            for fleet in range(len(rates)):
                for item in range(fleets.shape[2]):
                    fleets[kept_year, fleet, item] = rates[fleet, item]
        age_survivors(stock, work)
        recruit(stock, r0, deviations[year], work)


@kernel
def simulate(
    stock: Stock,
    r0: Array,
    numbers: Array,
    controls: Array,
    in_numbers: Array,
    environment: Environment,
    path: Trajectory,
    start: int,
    stop: int,
) -> None:
    """Advance `numbers` in place by the equations at the top of this module, and fill `path`.

    It runs the years from row `start` to before `stop`, over which M and the gear are `stock`'s.
    SPR is the equilibrium spawning output per recruit at the year's Z, over that at its M alone.

        r0          (draw,)
        numbers     (draw, cell)
        controls    (draw or 1, year, fleet, column)
        in_numbers  (fleet,)
    """
    work = np.zeros((WORK_ROWS, numbers.shape[1]))
    rates = np.zeros((len(in_numbers), CHANGE + 1))
    for draw in range(len(r0)):
        for cell in range(0, numbers.shape[1], WIDTH):
            store(work, (NUMBERS, cell), load(numbers, (draw, cell)))
        own = controls[draw % len(controls)]
        _simulate_draw(
            stock, r0[draw], own, in_numbers, environment, path, draw, start, stop, rates, work
        )
        for cell in range(0, numbers.shape[1], WIDTH):
            store(numbers, (draw, cell), load(work, (NUMBERS, cell)))


@kernel
def expected_recruits(stock: Stock, r0: float, spawning: Array) -> Array:
    """Recruits (n,) at each spawning output (n,), with no deviation; see `recruits`."""
    expected = np.empty(len(spawning))
    for n in range(len(spawning)):
        expected[n] = recruits(stock, r0, spawning[n], 0.0)
    return expected
