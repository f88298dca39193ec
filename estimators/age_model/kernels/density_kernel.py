"""The log density of the age-structured model, with its exact gradient.

A pass forward through the history finds the costs. A pass back through it, which is reverse-mode
differentiation written out, finds their derivatives in everything that the first pass read.
"""

from estimators.age_model.kernels import arrays as at
from estimators.age_model.kernels.arrays import Fishery, Indices, Life, Report, Target, Work
from estimators.age_model.kernels.curve_kernel import run_curves
from estimators.age_model.kernels.gear_kernel import run_profiles, run_rows
from estimators.age_model.kernels.likelihood_kernel import (
    fit_indices,
    fit_view,
)
from estimators.age_model.kernels.maths_kernel import TINY, add, add_multiple, clear, dot, weigh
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
    load,
    log,
    maximum,
    minimum,
    spread,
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
        if timing != SEASON_MEAN:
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
            abundance = dot(work.rows[indices.value_rows[n]], work.cells[at.OTHER])
            store(work.index_values, (at.ABUNDANCE, n), maximum(abundance, TINY))


@subroutine
def _through_moment(timing: float, indices: Indices, year: int, moment: int, work: Work) -> None:
    """Add a moment's index values to `BY_SEEN`, and carry that to the year's numbers and Z."""
    seen, by_seen = work.cells[at.OTHER], work.cells[at.BY_SEEN]
    for place in range(indices.first_of_moment[moment], indices.first_of_moment[moment + 1]):
        n = indices.by_moment[place]
        row, slope = indices.value_rows[n], load(work.index_values, (at.BY_ABUNDANCE, n))
        add_multiple(by_seen, slope, work.rows[row])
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
def _report(
    life: Life, fishery: Fishery, indices: Indices, year: int, report: Report, work: Work
) -> None:
    """Fill a year of the report, as `dynamics_kernel.simulate` would."""
    annual, era, seen = report.annual[year], fishery.eras[year], work.cells[at.OTHER]
    numbers, totals = work.years[at.NUMBERS, year], work.totals
    store(annual, trajectory.SB, weigh(life.spawning, numbers))
    store(annual, trajectory.BIOMASS, weigh(life.weight, numbers))
    store(annual, trajectory.RECRUITS, load(numbers, 0) / load(totals, at.SEX_SHARE))
    peak = spawning = unfished = dead = landed = spread(0.0)
    alive = alive_unfished = spread(1.0)
    for cell in range(len(seen)):
        mortality = fishery.scaling[year] * load(work.mortality, (era, cell))
        peak = maximum(peak, load(work.years, (at.Z, year, cell)) - mortality)
        if cell < life.ages:
            survival, natural = load(work.years, (at.SURVIVAL, year, cell)), exp(-mortality)
            if cell == life.ages - 1:
                alive, alive_unfished = alive / (1.0 - survival), alive_unfished / (1.0 - natural)
            spawning += life.spawning[cell] * alive
            unfished += life.spawning[cell] * alive_unfished
            alive, alive_unfished = alive * survival, alive_unfished * natural
    store(annual, trajectory.F, peak)
    store(annual, trajectory.SPR, spawning / unfished)
    _see(SEASON_MEAN, year, work.cells[at.ONE], work)
    for gear in range(fishery.catch.shape[1]):
        f, rows = load(work.fishing, (at.F_RATE, year, gear)), fishery.rows[era, gear]
        dead += f * dot(work.rows[rows[at.KILLED + at.IN_WEIGHT]], seen)
        landed += f * dot(work.rows[rows[at.KEPT + at.IN_WEIGHT]], seen)
    store(annual, trajectory.DEAD, dead)
    store(annual, trajectory.LANDED, landed)
    for index in range(len(indices.timing)):
        if not index or indices.timing[index] != indices.timing[index - 1]:
            _see(indices.timing[index], year, work.cells[at.ONE], work)
        store(report.abundance, (year, index), dot(work.rows[indices.rows[era, index]], seen))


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
                _through_moment(fishery.timing[moment], indices, year, moment, work)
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
def evaluate(target: Target, positions: Array, gradients: Array, outcomes: Array) -> None:
    """Fill `gradients`, and `outcomes` (block, 3, lane): density, infeasibility, log depletion.

    `positions` and `gradients` are (block, unknown, lane). The workspace holds the last block.
    """
    for block in range(len(positions)):
        store(outcomes, (block, 0), log_density(target, positions[block], gradients[block]))
        store(outcomes, (block, 1), load(target.work.totals, at.INFEASIBILITY))
        store(outcomes, (block, 2), load(target.work.totals, at.LOG_DEPLETION))
