"""One year of fishing, by the equations of `dynamics_kernel`, and back again.

Each gear's F solves F V = catch. Its exposed stock is V = sum(u N g), where u is what its catch
counts of one fish and g = (1 - exp(-Z)) / Z. Catch that cannot be taken below the cap on F has a
cost, which leads a search or a chain back to histories that can take it.
"""

from estimators.age_model.kernels import arrays as at
from estimators.age_model.kernels.arrays import Fishery, Life, Work
from estimators.age_model.kernels.maths_kernel import (
    MODERATE_Z,
    TINY,
    add,
    add_multiple,
    add_rows,
    clear,
    dot,
    dot_rows,
    moderate_mean_share,
)
from estimators.age_model.kernels.start_kernel import TAKEN
from operating_models.common.settings import Array
from operating_models.compiler.decorators import inline, subroutine
from operating_models.compiler.lanes_kernel import (
    Lanes,
    exp,
    if_less,
    largest,
    load,
    maximum,
    minimum,
    spread,
    store,
    total,
)

TOLERANCE = 1e-9  # Relative error allowed in each gear's F. Hessians need it this small.
ROUGH_TOLERANCE = 1e-6  # For samplers. It is that of the operating model.
MOST_ROUNDS = 50
LONGEST_JUMP = 10.0  # In multiples of the last change.


@inline
def _untaken(fishery: Fishery, year: int, gear: int, fishing: Array) -> Lanes:
    """The share of a gear's catch that its F does not take."""
    taken = load(fishing, (at.F_RATE, year, gear)) * load(fishing, (at.EXPOSED, year, gear))
    share = 1.0 - taken / fishery.catch[year, gear]
    return if_less(share, TAKEN, 0.0, share)


@subroutine
def _fill_caps(life: Life, fishery: Fishery, year: int, work: Work) -> None:
    """The F at which each gear alone would reach `max_f` at some age."""
    era = fishery.eras[year]
    for gear in range(fishery.catch.shape[1]):
        if year and era == fishery.eras[year - 1]:
            cap = load(work.fishing, (at.CAP, year - 1, gear))
        else:
            row, peak = work.rows[fishery.rows[era, gear, at.CAPTURED]], spread(1e-12)
            for cell in range(len(row)):
                peak = maximum(peak, load(row, cell))
            cap = life.max_f / peak
        store(work.fishing, (at.CAP, year, gear), cap)


@subroutine
def _fill_means(z: Array, highest: float, numbers: Array, shares: Array, mean: Array) -> None:
    """Fill g, and the mean numbers N g."""
    for cell in range(len(z)):
        own = load(z, cell)
        share = moderate_mean_share(own) if highest < MODERATE_Z else (1.0 - exp(-own)) / own
        store(shares, cell, share)
        store(mean, cell, share * load(numbers, cell))


@subroutine
def fish(life: Life, fishery: Fishery, year: int, work: Work) -> None:
    """Solve for the gears' F, fill the year's Z, and age the survivors into the next year.

    F and V are updated in turn, from last year's g, with Anderson's acceleration.
    """
    era, catch = fishery.eras[year], fishery.catch[year]
    numbers, z = work.years[at.NUMBERS, year], work.years[at.Z, year]
    survival, mean_share = work.years[at.SURVIVAL, year], work.years[at.MEAN_SHARE, year]
    rates, exposed = work.fishing[at.F_RATE, year], work.fishing[at.EXPOSED, year]
    caps, mean, mortality = work.fishing[at.CAP, year], work.cells[at.ONE], work.mortality[era]
    counted, killed = fishery.rows[era, :, at.IN_DATA], fishery.rows[era, :, at.KILLED]
    memory, scaling = work.system, fishery.scaling[year]  # Each gear's last aim, miss and new aim.
    tolerance = ROUGH_TOLERANCE if work.switches[at.ROUGH] else TOLERANCE
    _fill_caps(life, fishery, year, work)
    before = work.years[at.MEAN_SHARE, year - 1] if year else work.cells[at.START_MEAN]
    for cell in range(len(z)):
        store(mean, cell, load(numbers, cell) * load(before, cell))

    highest = 0.0  # Z, in any cell and lane.
    for attempt in range(MOST_ROUNDS + 1):
        unsettled = product = square = spread(0.0)
        dot_rows(fishery.known, work.rows, counted, mean, exposed)
        for gear in range(len(catch)):
            if catch[gear]:
                stock = maximum(load(exposed, gear), TINY)
                aim = minimum(catch[gear] / stock, load(caps, gear))
                miss = aim - load(rates, gear)
                change = miss - load(memory, (gear, 1))
                unsettled += if_less(tolerance**2 * aim * aim, miss * miss, 1.0, 0.0)
                product, square = product + change * miss, square + change * change
                store(exposed, gear, stock)
                store(memory, (gear, 1), miss)
                store(memory, (gear, 2), aim)
        if attempt == MOST_ROUNDS or (attempt and not total(unsettled)):
            break
        jump = minimum(maximum(-product / (square + TINY), 0.0), LONGEST_JUMP)
        for cell in range(len(z)):
            store(z, cell, scaling * load(mortality, cell))
        for gear in range(len(catch)):
            if not catch[gear]:
                store(rates, gear, spread(0.0))
                continue
            f = aim = load(memory, (gear, 2))
            if attempt > 1:
                f += jump * (aim - load(memory, (gear, 0)))
            store(rates, gear, minimum(maximum(f, 0.5 * aim), load(caps, gear)))
            store(memory, (gear, 0), aim)
        highest = largest(add_rows(z, fishery.known, work.rows, killed, rates))
        _fill_means(z, highest, numbers, mean_share, mean)

    for cell in range(len(z)):
        surviving = 1.0 - load(z, cell) * load(mean_share, cell)
        store(survival, cell, surviving if highest < MODERATE_Z else exp(-load(z, cell)))
    cost = infeasibility = spread(0.0)
    for gear in range(len(catch)):
        if catch[gear]:
            untaken = _untaken(fishery, year, gear, work.fishing)
            cost, infeasibility = cost + untaken * untaken, infeasibility + untaken
    following = work.years[at.NUMBERS, year + 1]
    for sex in range(len(life.sex_share)):
        survivors, last = spread(0.0), (sex + 1) * life.ages - 1
        for cell in range(sex * life.ages, last + 1):
            store(following, cell, survivors)
            survivors = load(numbers, cell) * load(survival, cell)
            if not highest < life.max_f:
                total_f = load(z, cell) - scaling * load(mortality, cell)
                excess = maximum(total_f - life.max_f * (1 + TAKEN), 0.0)
                cost, infeasibility = cost + excess * excess, infeasibility + excess
        add(following, last, survivors)
    add(work.costs, at.SHORTFALL, 0.5 * cost)
    add(work.totals, at.INFEASIBILITY, infeasibility)


@subroutine
def through_survival(life: Life, year: int, work: Work) -> None:
    """Turn the derivatives in next year's numbers into those in this year's numbers and Z."""
    by_numbers = work.cells[at.BY_NUMBERS]
    for sex in range(len(life.sex_share)):
        last = (sex + 1) * life.ages - 1
        for cell in range(sex * life.ages, last + 1):
            by_own = load(by_numbers, min(cell + 1, last)) * load(
                work.years, (at.SURVIVAL, year, cell)
            )
            store(by_numbers, cell, by_own)
            store(work.cells, (at.BY_Z, cell), -by_own * load(work.years, (at.NUMBERS, year, cell)))


@subroutine
def _solve(catch: Array, system: Array) -> None:
    """Gauss-Jordan elimination over the gears with a catch, whose diagonal needs no pivoting."""
    count = len(catch)
    for pivot in range(count):
        if not catch[pivot]:
            continue
        inverse = 1.0 / load(system, (pivot, pivot))
        for column in range(pivot + 1, count + 1):
            store(system, (pivot, column), inverse * load(system, (pivot, column)))
        for row in range(count):
            if row != pivot and catch[row]:
                factor = -load(system, (row, pivot))
                for column in range(pivot + 1, count + 1):
                    add(system, (row, column), factor * load(system, (pivot, column)))


@subroutine
def through_fishing(life: Life, fishery: Fishery, year: int, work: Work) -> None:
    """Carry the derivatives in Z on to the numbers, M and the gear, as each F keeps its catch.

    As dF/dV = -F / V, the derivatives in the gears' V solve, with s what a gear kills,

        by_V[h] = -(F / V)[h] sum(s[h] (by_z + N g' sum over gears k of by_V[k] u[k]))
    """
    era, catch, system = fishery.eras[year], fishery.catch[year], work.system
    rows, count, weight = fishery.rows[era], len(catch), work.weights[at.SHORTFALL]
    by_z, slope, spare = work.cells[at.BY_Z], work.cells[at.ONE], work.cells[at.OTHER]
    numbers, mean_share = work.years[at.NUMBERS, year], work.years[at.MEAN_SHARE, year]
    scaling, by_mortality = fishery.scaling[year], work.by_mortality[era]
    counted, by_exposed = rows[:, at.IN_DATA], work.fishing[at.BY_EXPOSED, year]
    for cell in range(len(by_z)):
        z = load(work.years, (at.Z, year, cell))
        change = (load(work.years, (at.SURVIVAL, year, cell)) - load(mean_share, cell)) / z
        store(slope, cell, load(numbers, cell) * change)
        total_f = z - scaling * load(work.mortality, (era, cell))
        by_excess = weight * maximum(total_f - life.max_f * (1 + TAKEN), 0.0)
        add(by_z, cell, by_excess)
        add(by_mortality, cell, -scaling * by_excess)

    for gear in range(count):
        if not catch[gear]:
            store(system, (gear, count), spread(0.0))
            continue
        f, killed = load(work.fishing, (at.F_RATE, year, gear)), work.rows[rows[gear, at.KILLED]]
        exposed = load(work.fishing, (at.EXPOSED, year, gear))
        give = if_less(f, load(work.fishing, (at.CAP, year, gear)), f / exposed, 0.0)
        for cell in range(len(by_z)):
            store(spare, cell, give * load(killed, cell) * load(slope, cell))
        dot_rows(fishery.known, work.rows, counted, spare, system[gear])
        add(system, (gear, gear), spread(1.0))
        by_untaken = weight * _untaken(fishery, year, gear, work.fishing) * f / catch[gear]
        store(system, (gear, count), -by_untaken - give * dot(killed, by_z))
    _solve(catch, system)

    for gear in range(count):
        store(by_exposed, gear, load(system, (gear, count)))
    clear(spare)
    add_rows(spare, fishery.known, work.rows, counted, by_exposed)
    for cell in range(len(by_z)):
        add(work.cells, (at.BY_NUMBERS, cell), load(spare, cell) * load(mean_share, cell))
        add(by_z, cell, load(spare, cell) * load(slope, cell))
        add(by_mortality, cell, scaling * load(by_z, cell))
        store(spare, cell, load(numbers, cell) * load(mean_share, cell))
    for gear in range(count):
        if catch[gear] and not fishery.known.is_known[counted[gear]]:
            add_multiple(work.by_rows[counted[gear]], load(by_exposed, gear), spare)
        if catch[gear] and not fishery.known.is_known[rows[gear, at.KILLED]]:
            f = load(work.fishing, (at.F_RATE, year, gear))
            add_multiple(work.by_rows[rows[gear, at.KILLED]], f, by_z)
