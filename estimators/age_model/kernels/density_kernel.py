"""The log density of the age-structured model, with its exact gradient.

A pass forward through the history finds the costs. A pass back through it, which is reverse-mode
differentiation written out, finds their derivatives in everything that the first pass read.
"""

import math

from estimators.age_model.kernels import arrays as at
from estimators.age_model.kernels.arrays import (
    Fishery,
    Indices,
    Life,
    Outcomes,
    Report,
    Target,
    Work,
)
from estimators.age_model.kernels.curve_kernel import run_curves
from estimators.age_model.kernels.gear_kernel import run_profiles, run_rows
from estimators.age_model.kernels.likelihood_kernel import (
    fit_indices,
    fit_view,
)
from estimators.age_model.kernels.maths_kernel import (
    TINY,
    add,
    add_multiple,
    clear,
    dot_row,
    dot_rows,
    weigh,
)
from estimators.age_model.kernels.parameter_kernel import (
    fill_deviations,
    fill_mortality,
    fill_values,
    through_deviations,
    through_mortality,
    through_values,
)
from estimators.age_model.kernels.recruitment_kernel import run_recruitment
from estimators.age_model.kernels.start_kernel import fill_start, through_start
from estimators.age_model.kernels.year_kernel import fish, through_fishing, through_survival
from operating_models.common.settings import Array
from operating_models.compiler.decorators import kernel, subroutine
from operating_models.compiler.lanes_kernel import (
    Lanes,
    exp,
    if_less,
    lane,
    load,
    log,
    maximum,
    minimum,
    spread,
    sqrt,
    store,
)
from operating_models.dynamics import trajectory
from operating_models.stock.at_age import SEASON_MEAN

COLLAPSED = 1e-9  # Depletion is held above this, to keep its logarithm finite.


@subroutine
def _see(timing: float, year: int, alive: Array, work: Work) -> None:
    """Fill the share of the year's first numbers that a moment sees, and those fish in `OTHER`."""
    for cell in range(len(alive)):
        share = load(work.years, (at.MEAN_SHARE, year, cell))
        if timing == 0.5:  # The usual timing, for which this is quicker.
            share = sqrt(load(work.years, (at.SURVIVAL, year, cell)))
        elif timing != SEASON_MEAN:
            share = exp(-timing * load(work.years, (at.Z, year, cell)))
        store(alive, cell, share)
        store(work.cells, (at.OTHER, cell), share * load(work.years, (at.NUMBERS, year, cell)))


@subroutine
def _observe(fishery: Fishery, indices: Indices, year: int, work: Work) -> None:
    """Fill the abundance behind each of a year's index values."""
    for moment in range(fishery.first_moment[year], fishery.first_moment[year + 1]):
        _see(fishery.timing[moment], year, work.alive[moment], work)
        for place in range(indices.first_of_moment[moment], indices.first_of_moment[moment + 1]):
            n = indices.by_moment[place]
            abundance = dot_row(
                fishery.known, work.rows, indices.value_rows[n], work.cells[at.OTHER]
            )
            store(work.index_values, (at.ABUNDANCE, n), maximum(abundance, TINY))


@subroutine
def _through_moment(fishery: Fishery, indices: Indices, year: int, moment: int, work: Work) -> None:
    """Add a moment's index values to `BY_SEEN`, and carry that to the year's numbers and Z."""
    seen, by_seen, timing = work.cells[at.OTHER], work.cells[at.BY_SEEN], fishery.timing[moment]
    for place in range(indices.first_of_moment[moment], indices.first_of_moment[moment + 1]):
        n = indices.by_moment[place]
        row, slope = indices.value_rows[n], load(work.index_values, (at.BY_ABUNDANCE, n))
        add_multiple(by_seen, slope, work.rows[row])
        if not fishery.known.is_known[row]:
            add_multiple(work.by_rows[row], slope, seen)
    for cell in range(len(seen)):
        alive = load(work.alive, (moment, cell))
        slope = -timing * alive
        if timing == SEASON_MEAN:
            survival = load(work.years, (at.SURVIVAL, year, cell))
            slope = (survival - alive) / load(work.years, (at.Z, year, cell))
        numbers = load(work.years, (at.NUMBERS, year, cell))
        add(work.cells, (at.BY_NUMBERS, cell), load(by_seen, cell) * alive)
        add(work.cells, (at.BY_Z, cell), load(by_seen, cell) * numbers * slope)


@subroutine
def _spawning_per_female(life: Life, survival: Array) -> Lanes:
    """The lifetime spawning output of a female recruit."""
    spawning, alive, last = spread(0.0), spread(1.0), life.ages - 1
    for age in range(last):
        spawning += life.spawning[age] * alive
        alive *= load(survival, age)
    return spawning + life.spawning[last] * alive / (1.0 - load(survival, last))


@subroutine
def _report(
    life: Life, fishery: Fishery, indices: Indices, year: int, report: Report, work: Work
) -> None:
    """Fill a year of the report, as `dynamics_kernel.simulate` would."""
    annual, era, seen = report.annual[year], fishery.eras[year], work.cells[at.OTHER]
    numbers, totals = work.years[at.NUMBERS, year], work.totals
    store(annual, trajectory.SB, weigh(life.spawning, numbers))
    store(annual, trajectory.BIOMASS, weigh(life.weight, numbers))
    store(annual, trajectory.RECRUITS, load(numbers, 0) / load(totals, at.SEX_SHARE))
    last = fishery.first_moment[year + 1] - 1  # `_observe` has left its fish in `seen`.
    timing = fishery.timing[last] if last >= fishery.first_moment[year] else math.nan
    for index in range(len(indices.timing)):
        if indices.timing[index] != timing:
            timing = indices.timing[index]
            _see(timing, year, work.cells[at.ONE], work)
        abundance = dot_row(fishery.known, work.rows, indices.rows[era, index], seen)
        store(report.abundance, (year, index), abundance)
    peak = dead = landed = spread(0.0)
    scaling, mortality = fishery.scaling[year], work.mortality[era]
    for cell in range(len(seen)):
        peak = maximum(peak, load(work.years, (at.Z, year, cell)) - scaling * load(mortality, cell))
    store(annual, trajectory.F, peak)
    if not year or era != fishery.eras[year - 1] or scaling != fishery.scaling[year - 1]:
        for age in range(life.ages):
            store(seen, age, exp(-scaling * load(mortality, age)))
        store(totals, at.UNFISHED_NOW, _spawning_per_female(life, seen))
    spawning = _spawning_per_female(life, work.years[at.SURVIVAL, year])
    store(annual, trajectory.SPR, spawning / load(totals, at.UNFISHED_NOW))
    _see(SEASON_MEAN, year, work.cells[at.ONE], work)
    killed, kept = work.fishing[at.BY_EXPOSED, year], work.system[0]  # Both are free for now.
    dot_rows(fishery.known, work.rows, fishery.rows[era, :, at.KILLED + at.IN_WEIGHT], seen, killed)
    dot_rows(fishery.known, work.rows, fishery.rows[era, :, at.KEPT + at.IN_WEIGHT], seen, kept)
    for gear in range(fishery.catch.shape[1]):
        f = load(work.fishing, (at.F_RATE, year, gear))
        dead, landed = dead + f * load(killed, gear), landed + f * load(kept, gear)
    store(annual, trajectory.DEAD, dead)
    store(annual, trajectory.LANDED, landed)


@subroutine
def _clear_derivatives(work: Work) -> None:
    for table in (work.by_mortality, work.by_shapes, work.by_profiles, work.by_rows):
        for row in range(len(table)):
            clear(table[row])
    for vector in (work.by_deviations, work.cells[at.BY_NUMBERS], work.cells[at.BY_Z]):
        clear(vector)


@subroutine
def log_density(target: Target, position: Array, gradient: Array) -> Lanes:
    """The log density at `position` (unknown, lane), less a constant. It fills `gradient`."""
    life, fishery, indices, work = target.life, target.fishery, target.indices, target.work
    gear, lengths, years = target.gear, target.lengths, len(fishery.eras)
    priors, with_gradient = len(target.parameters.priors), work.switches[at.WITH_GRADIENT]
    size = priors + target.births.count
    scores, forward, back = position[priors:size], years < 0, years > 0  # Literals compile twice.
    for vector in (work.costs, work.totals, work.values[at.BY_VALUE]):
        clear(vector)
    if with_gradient:
        _clear_derivatives(work)

    fill_values(target.parameters, position, gradient, work)
    fill_mortality(life, work)
    fill_deviations(target.births, scores, work)
    run_curves(gear, forward, work)
    run_profiles(gear, forward, work)
    run_rows(gear, target.to_ages, target.to_lengths, forward, work)
    fill_start(life, target.start, target.births.sd, work)
    for year in range(years + 1):
        run_recruitment(life, year, forward, work)
        if year < years:
            fish(life, fishery, year, work)
            _observe(fishery, indices, year, work)
            if work.switches[at.WITH_REPORT]:
                _report(life, fishery, indices, year, target.report, work)
    fit_indices(indices, work)

    spawning = weigh(life.spawning, work.years[at.NUMBERS, years - 1]) + TINY
    unfished = load(work.values, (at.VALUE, life.r0)) * load(work.totals, at.UNFISHED)
    log_depletion = log(spawning / unfished + COLLAPSED)
    store(work.totals, at.LOG_DEPLETION, log_depletion)
    inside = minimum(maximum(log_depletion, work.walls[0]), work.walls[1])
    beyond = (log_depletion - inside) / work.walls[2]
    store(work.costs, at.WALLS, 0.5 * beyond * beyond)
    by_spawning = beyond / (work.walls[2] * (spawning + COLLAPSED * unfished))
    for row in (at.BY_LOG_R0, at.BY_LOG_UNFISHED):
        add(work.totals, row, -by_spawning * spawning)

    for year in range(years - 1, -1, -1):
        if with_gradient:
            through_survival(life, year, work)
        for moment in range(fishery.first_moment[year], fishery.first_moment[year + 1]):
            first_view, end_view = lengths.first_view[moment], lengths.first_view[moment + 1]
            if not (with_gradient or end_view > first_view):
                continue
            for cell in range(work.cells.shape[1]):
                numbers = load(work.years, (at.NUMBERS, year, cell))
                store(work.cells, (at.OTHER, cell), numbers * load(work.alive, (moment, cell)))
                store(work.cells, (at.BY_SEEN, cell), spread(0.0))
            for view in range(first_view, end_view):
                sampled = target.report.sampled
                if len(sampled) or (
                    lengths.views[view, at.HAS_WEIGHT] and not work.switches[at.WITH_REPORT]
                ):
                    fit_view(lengths, view, target.to_ages, target.to_lengths, sampled, work)
            if with_gradient:
                _through_moment(fishery, indices, year, moment, work)
        if with_gradient:
            through_fishing(life, fishery, year, work)
            for cell in range(life.ages if year == years - 1 else 0):
                add(work.cells, (at.BY_NUMBERS, cell), by_spawning * life.spawning[cell])
            run_recruitment(life, year, back, work)

    if with_gradient:
        through_start(life, target.start, target.births.sd, work)
        run_rows(gear, target.to_ages, target.to_lengths, back, work)
        run_profiles(gear, back, work)
        run_curves(gear, back, work)
        through_deviations(target.births, scores, gradient[priors:size], work)
        through_mortality(life, work)
        through_values(target.parameters, gradient, work)
        for n in range(size):
            store(gradient, n, -load(gradient, n))
    density = spread(0.0)
    for cost in range(len(work.weights)):
        if work.weights[cost]:
            density -= work.weights[cost] * load(work.costs, cost)
    return density


@kernel
def evaluate(target: Target, points: Array, picks: Array, out: Outcomes) -> None:
    """Fill `out` at `points` (point, unknown), with the rows `picks` of the memory.

    A log density of NaN is given as minus infinity. The workspace is left with the last eight.
    """
    position, gradient, totals = target.work.position, target.work.gradient, target.work.totals
    for first in range(0, len(points), at.LANES):
        count = min(len(points) - first, at.LANES)
        for own in range(at.LANES):  # The last point fills any lanes that are left.
            for n in range(len(position)):
                position[n, own] = points[first + min(own, count - 1), n]
        density = log_density(target, position, gradient)
        density = if_less(-math.inf, density, density, -math.inf)
        for own in range(count):
            row = first + own
            out.totals[row, 0] = lane(density, own)
            out.totals[row, 1] = totals[at.INFEASIBILITY, own]
            out.totals[row, 2] = totals[at.LOG_DEPLETION, own]
            for n in range(len(gradient)):
                out.gradient[row, n] = gradient[n, own]
        for n in range(len(picks)):
            values = target.memory[picks[n]]
            for own in range(count):
                out.picked[first + own, n] = values[own]
