"""The gradient of a function L of index abundance, carried back through a catch history.

This is reverse-mode differentiation of `dynamics_kernel`, written out. `by_x` means dL/dx.

Each fleet's rate F solves F V = catch. Its exposed stock is V = sum(u N g(Z)), where u is what
its catch counts of one fish, in numbers or weight, and g = (1 - exp(-Z)) / Z. The gradient passes
through that solution by the implicit function theorem, so it needs only the rates and recruits
that `dynamics_kernel.simulate` found. It assumes that every catch was taken.

The subroutines work on one draw. They share these arrays:

    tape  (year, row, cell) each year's `NUMBERS`, `MORTALITY` and `SURVIVAL`
    work  (row, cell) one year's derivatives, in the rows named below
"""

import numpy as np

from operating_models.age_structured.arrays import Gradients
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
from operating_models.dynamics.fleet_kernel import NO_FISH
from operating_models.dynamics.trajectory import (
    DEATH_RATE,
    EXPOSED_NUMBER,
    EXPOSED_WEIGHT,
    RECRUITS,
    SB,
    Environment,
    Trajectory,
)
from operating_models.stock.at_age import SEASON_MEAN, Stock

TAPE_ROWS = max(NUMBERS, MORTALITY, SURVIVAL) + 1

# Rows of the workspace.
BY_NUMBERS = 0
BY_SURVIVORS = 1
BY_Z = 2  # With every F held fixed.
BY_Z_TOTAL = 3  # With every F adjusting to keep its catch.
MEAN = 4  # g(Z)
MEAN_SLOPE = 5  # N g'(Z)
THROUGH_F = 6  # Minus the derivative in mean numbers, N g, that acts through the fleets' F.
WORK_ROWS = 7

ROUNDS = 4  # The error falls by about F / 2 in each, and an inexact gradient costs only speed.


@subroutine
def _fill_tape(stock: Stock, annual: Array, fleets: Array, m_scale: Array, tape: Array) -> None:
    """Rebuild each year's numbers, Z and survival from the first year's numbers in `tape[0]`.

    `annual` is (year, column), `fleets` is (year, fleet, column) and `m_scale` is (year,).
    """
    for year in range(len(annual)):
        work = tape[year]
        for cell in range(0, work.shape[1], WIDTH):
            z = m_scale[year] * load(stock.mortality, cell)
            for fleet in range(fleets.shape[1]):
                z += fleets[year, fleet, DEATH_RATE] * load(stock.selectivity, (fleet, cell))
            store(work, (MORTALITY, cell), z)
            store(work, (SURVIVAL, cell), exp(-z))
        if year + 1 < len(annual):
            following = tape[year + 1]
            for cell in range(0, work.shape[1], WIDTH):
                store(following, (NUMBERS, cell), load(work, (NUMBERS, cell)))
                store(following, (SURVIVAL, cell), load(work, (SURVIVAL, cell)))
            age_survivors(stock, following)
            for sex in range(len(stock.sex_share)):
                born = annual[year + 1, RECRUITS] * stock.sex_share[sex]
                following[NUMBERS, sex * stock.ages] = born


@subroutine
def _through_survival_and_indices(
    stock: Stock, state: Array, by_abundance: Array, work: Array
) -> None:
    """Carry a year's derivatives in survivors and abundance back to its numbers and Z.

    Survivors are N exp(-Z). An index follows sum(w N h(Z)), with h = exp(-timing x Z), or g(Z).

        by_numbers = by_survivors exp(-Z) + sum over indices of by_abundance w h
        by_z       = N (-by_survivors exp(-Z) + sum over indices of by_abundance w h')

    `state` is the year's part of the tape, and `by_abundance` is (index,).
    """
    for cell in range(0, work.shape[1], WIDTH):
        numbers, z = load(state, (NUMBERS, cell)), load(state, (MORTALITY, cell))
        survival, per_z = load(state, (SURVIVAL, cell)), 1.0 / z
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
        store(work, (BY_Z_TOTAL, cell), by_z * numbers)
        store(work, (MEAN, cell), mean)
        store(work, (MEAN_SLOPE, cell), slope * numbers)


@subroutine
def _through_rates(stock: Stock, rates: Array, in_numbers: Array, work: Array) -> None:
    """More fish need a lower F for the same catch; add that to the gradient in numbers.

    As dF/dV = -F / V, these two are solved by iteration, with s the fleet's selectivity:

        through_f  = sum over fleets of u (F / V) sum(s by_z_total)
        by_z_total = by_z - through_f N g'

    `by_numbers` then falls by through_f g. `rates` is (fleet, column); `in_numbers` is (fleet,).
    """
    cells = work.shape[1]
    for _ in range(ROUNDS):
        for cell in range(0, cells, WIDTH):
            store(work, (THROUGH_F, cell), spread(0.0))
        for fleet in range(len(rates)):
            exposed = rates[fleet, EXPOSED_NUMBER if in_numbers[fleet] else EXPOSED_WEIGHT]
            gear = stock.counted_number if in_numbers[fleet] else stock.counted_weight
            by_rate = dot(stock.selectivity, fleet, work, BY_Z_TOTAL)
            through_f = by_rate * rates[fleet, DEATH_RATE] / max(exposed, NO_FISH)
            for cell in range(0, cells, WIDTH):
                so_far = load(work, (THROUGH_F, cell))
                store(work, (THROUGH_F, cell), so_far + through_f * load(gear, (fleet, cell)))
        for cell in range(0, cells, WIDTH):
            feedback = load(work, (THROUGH_F, cell)) * load(work, (MEAN_SLOPE, cell))
            store(work, (BY_Z_TOTAL, cell), load(work, (BY_Z, cell)) - feedback)
    for cell in range(0, cells, WIDTH):
        saved = load(work, (THROUGH_F, cell)) * load(work, (MEAN, cell))
        store(work, (BY_NUMBERS, cell), load(work, (BY_NUMBERS, cell)) - saved)


@subroutine
def _through_recruitment(
    stock: Stock, r0: float, year: Array, deviation: float, work: Array
) -> tuple[float, float]:
    """Carry `by_numbers` back to last year's survivors; return the year's by_deviation, by_log_r0.

    A survivor counts once as an older fish, and again through the recruits that it spawns:

        by_survivors[a] = by_numbers[a + 1] + by_spawning x spawning output[a + 1]

    The plus group feeds itself. The slope of the stock-recruit curve is a finite difference.
    `year` (column,) is a row of the annual output.
    """
    spawning, born = year[SB], year[RECRUITS]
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
    r0: Array,
    first_numbers: Array,
    in_numbers: Array,
    environment: Environment,
    path: Trajectory,
    by_abundance: Array,
    start: int,
    stop: int,
    out: Gradients,
) -> None:
    """Add to `out`, from the year before row `stop` of `path` back to row `start`.

    `out` starts at zero, and takes each span of years with its own `stock` in turn, the last first.
    `path` comes from `dynamics_kernel.simulate`, and must have the fleets of every year.

        r0             (draw,)
        first_numbers  (draw, cell) at the start of the span
        in_numbers     (fleet,)
        by_abundance   (draw, year, index)
    """
    annual, fleets, deviations = path.annual, path.fleets, environment.deviations
    cells, m_scale = first_numbers.shape[1], environment.scaling[start:stop]
    tape, work = np.zeros((stop - start, TAPE_ROWS, cells)), np.zeros((WORK_ROWS, cells))
    for draw in range(len(r0)):
        for cell in range(0, cells, WIDTH):
            store(tape, (0, NUMBERS, cell), load(first_numbers, (draw, cell)))
            store(work, (BY_SURVIVORS, cell), load(out.by_survivors, (draw, cell)))
        _fill_tape(stock, annual[draw, start:stop], fleets[draw, start:stop], m_scale, tape)
        for year in range(stop - 1, start - 1, -1):
            _through_survival_and_indices(stock, tape[year - start], by_abundance[draw, year], work)
            _through_rates(stock, fleets[draw, year], in_numbers, work)
            if year > 0:
                deviation = deviations[draw % len(deviations), year - 1]
                by_deviation, by_log_r0 = _through_recruitment(
                    stock, r0[draw], annual[draw, year], deviation, work
                )
                out.by_deviations[draw, year] = by_deviation
                out.by_log_r0[draw] += by_log_r0
        for cell in range(0, cells, WIDTH):
            store(out.by_first_numbers, (draw, cell), load(work, (BY_NUMBERS, cell)))
            store(out.by_survivors, (draw, cell), load(work, (BY_SURVIVORS, cell)))
