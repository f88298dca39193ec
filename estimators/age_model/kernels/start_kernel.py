"""The equilibrium before the first year, as in `equilibrium_kernel.start`, and back again.

With l the numbers per recruit, phi their spawning output over its unfished value, and d the
depletion at which the stock-recruit curve sustains that:

    recruits = R0 exp(initial regime) x (d / phi, or 1)
    numbers  = recruits x l x exp(each age's deviation)
    catch    = recruits x F x sum(counted x l (1 - exp(-Z)) / Z)
"""

from typing import NamedTuple

from estimators.age_model.kernels import arrays as at
from estimators.age_model.kernels.arrays import Life, Start, Work
from estimators.age_model.kernels.maths_kernel import TINY, add, add_multiple, clear, dot, weigh
from operating_models.common.settings import Array
from operating_models.compiler.decorators import subroutine
from operating_models.compiler.lanes_kernel import (
    Lanes,
    exp,
    if_less,
    load,
    log,
    maximum,
    spread,
    store,
    total,
)

EXTINCT = 1e-6  # The least that `Sustained.room` counts as.
TAKEN = 1e-5  # A catch that is missed by a smaller share has been taken.


class Sustained(NamedTuple):
    """Equilibrium recruits over R0, d / phi."""

    recruits: Lanes
    room: Lanes  # d, or d^beta for the low-fecundity curve. At 0 or less the stock dies out.
    # The slopes of `room`.
    by_log_phi: Lanes
    by_compensation: Lanes
    by_log_unfished: Lanes


@subroutine
def _survivorship(life: Life, z: Array, survival: Array, numbers: Array, totals: Array) -> Lanes:
    """Fill the survival and the numbers per recruit at a Z, and return their spawning output."""
    for sex in range(len(life.sex_share)):
        alive, last = load(totals, at.SEX_SHARE + sex), (sex + 1) * life.ages - 1
        for cell in range(sex * life.ages, last + 1):
            surviving = exp(-load(z, cell))
            store(survival, cell, surviving)
            store(numbers, cell, alive / (1.0 - surviving) if cell == last else alive)
            alive *= surviving
    return weigh(life.spawning, numbers)


@subroutine
def _through_survivorship(
    life: Life, survival: Array, by_logs: Array, by_z: Array, totals: Array
) -> None:
    """Carry derivatives in the log numbers per recruit back to Z and to the sexes' shares."""
    for sex in range(len(life.sex_share)):
        last = (sex + 1) * life.ages - 1
        older = load(by_logs, last)
        add(by_z, last, older * load(survival, last) / (load(survival, last) - 1.0))
        for cell in range(last - 1, sex * life.ages - 1, -1):
            add(by_z, cell, -older)
            older += load(by_logs, cell)
        add(totals, at.BY_LOG_SHARE + sex, older)


@subroutine
def _equilibrium(life: Life, start: Start, work: Work) -> Sustained:
    """Fill the equilibrium's rows of the workspace, at the F that the slots hold."""
    cells, values = work.cells, work.values[at.VALUE]
    z = cells[at.START_Z]
    clear(z)
    add_multiple(z, spread(1.0), work.mortality[start.era])
    for n in range(len(start.fleets)):
        f = start.numbers[n, at.SHARE] * load(values, start.fleets[n, at.F_SLOT])
        add_multiple(z, f, work.rows[start.fleets[n, at.DEATH_ROW]])
    spawning = _survivorship(life, z, cells[at.START_SURVIVAL], cells[at.PER_RECRUIT], work.totals)
    for cell in range(len(z)):
        dying = 1.0 - load(cells, (at.START_SURVIVAL, cell))
        store(cells, (at.START_MEAN, cell), dying / load(z, cell))

    unfished, h = load(work.totals, at.UNFISHED), load(values, life.compensation)
    phi = maximum(spawning / unfished, TINY)
    if life.low_fecundity:
        z0 = log(unfished * life.pups_per_spawner)
        loss = log(phi) / (h * z0)
        depletion = exp(log(maximum(1.0 + loss, EXTINCT)) / life.beta)
        return Sustained(depletion / phi, 1.0 + loss, 1.0 / (h * z0), -loss / h, -loss / z0)
    divisor = 5.0 * h - 1.0
    room = (4.0 * h * phi - 1.0 + h) / divisor
    by_h = (4.0 * phi + 1.0 - 5.0 * room) / divisor
    return Sustained(maximum(room, EXTINCT) / phi, room, 4.0 * h * phi / divisor, by_h, spread(0.0))


@subroutine
def _catch_per_f(start: Start, fleet: int, work: Work) -> Lanes:
    """A fleet's catch for each recruit, and for each unit of its slot's F."""
    exposed, cells = spread(0.0), work.cells
    for cell in range(cells.shape[1]):
        mean = load(cells, (at.PER_RECRUIT, cell)) * load(cells, (at.START_MEAN, cell))
        exposed += mean * load(work.rows, (start.fleets[fleet, at.CATCH_ROW], cell))
    return exposed * start.numbers[fleet, at.SHARE]


@subroutine
def _yields(life: Life, start: Start, f: Lanes, work: Work) -> tuple[Lanes, Lanes]:
    """Put an F in the fleets' one slot. Return their catch, and that on the stock-recruit curve."""
    values = work.values[at.VALUE]
    store(values, start.fleets[0, at.F_SLOT], f)
    sustained, catch = _equilibrium(life, start, work), spread(0.0)
    for fleet in range(len(start.fleets)):
        catch += f * _catch_per_f(start, fleet, work)
    catch *= load(values, life.r0) * exp(load(values, start.regime))
    on_curve = if_less(sustained.room, EXTINCT, 0.0, catch * sustained.recruits)
    return catch if start.unfished_recruits else on_curve, on_curve


@subroutine
def _solve_f(life: Life, start: Start, work: Work) -> Lanes:
    """The F that takes the initial catch, or Fmsy if none below it does: Newton and bisection."""
    wanted, peak = load(work.values, (at.VALUE, start.catch)), spread(TINY)
    for cell in range(work.cells.shape[1]):
        pattern = spread(0.0)
        for n in range(len(start.fleets)):
            row = start.fleets[n, at.DEATH_ROW]
            pattern += start.numbers[n, at.SHARE] * load(work.rows, (row, cell))
        peak = maximum(peak, pattern)
    f, low, high = spread(0.0), spread(0.0), life.max_f / peak
    for _ in range(60):
        step = 1e-6 * f + 1e-9
        catch, on_curve = _yields(life, start, f, work)
        further, further_on_curve = _yields(life, start, f + step, work)
        rising = if_less(on_curve, further_on_curve, 1.0, 0.0)
        too_low = if_less(catch, wanted, rising, 0.0)
        low, high = if_less(0.5, too_low, f, low), if_less(0.5, too_low, high, f)
        newton, middle = f + (wanted - catch) * step / (further - catch), 0.5 * (low + high)
        within = if_less((newton - low) * (newton - high), 1e-12 * f * f, rising, 0.0)
        change = if_less(0.5, within, newton, middle) - f
        f += change
        if not total(if_less(1e-16 * f * f, change * change, 1.0, 0.0)):
            break
    return f


@subroutine
def _misfit(life: Life, start: Start, fleet: int, catch: Lanes) -> tuple[Lanes, Lanes]:
    """The cost of a fleet's equilibrium catch, and its derivative in that catch."""
    given, sd = start.numbers[fleet, at.CATCH], start.numbers[fleet, at.CATCH_SD]
    padding = 0.1 * given if life.as_synthesis else TINY
    score = log((catch + padding) / (given + padding)) / sd
    return 0.5 * score * score, score / (sd * (catch + padding))


@subroutine
def _regime_scale(life: Life, sd: float, work: Work) -> tuple[Lanes, Lanes]:
    """Stock Synthesis's (1 / M - 0.5) / sd, at the females' middle age, and its slope in M."""
    if not (life.as_synthesis and sd):
        return spread(0.0), spread(0.0)
    mortality = load(work.mortality, (0, (life.ages - 1) // 2))
    return (1.0 / mortality - 0.5) / sd, -1.0 / (sd * mortality * mortality)


@subroutine
def fill_start(life: Life, start: Start, sd: float, work: Work) -> None:
    """Fill the first year's numbers from age 1 on. `sd` is that of recruitment."""
    cells, totals, values = work.cells, work.totals, work.values[at.VALUE]
    survival, per_recruit = cells[at.UNFISHED_SURVIVAL], cells[at.UNFISHED_NUMBERS]
    store(
        totals, at.UNFISHED, _survivorship(life, work.mortality[0], survival, per_recruit, totals)
    )
    if start.catch != at.NONE:
        store(values, start.fleets[0, at.F_SLOT], _solve_f(life, start, work))

    sustained, regime = _equilibrium(life, start, work), load(values, start.regime)
    recruits = load(values, life.r0) * exp(regime)
    if not start.unfished_recruits:
        recruits *= sustained.recruits
        lacking = maximum(EXTINCT - sustained.room, 0.0)
        add(work.costs, at.SHORTFALL, 0.5 * lacking * lacking)
        add(totals, at.INFEASIBILITY, if_less(0.0, lacking, 1.0, 0.0))
    store(totals, at.INITIAL_RECRUITS, recruits)
    score = regime * _regime_scale(life, sd, work)[0]
    store(work.costs, at.REGIME, 0.5 * score * score)

    all_catch = spread(0.0)
    for n in range(len(start.fleets)):
        catch = recruits * load(values, start.fleets[n, at.F_SLOT]) * _catch_per_f(start, n, work)
        all_catch += catch
        if start.fleets[n, at.CATCH_COST] != at.NONE:
            store(work.costs, start.fleets[n, at.CATCH_COST], _misfit(life, start, n, catch)[0])
    if start.catch != at.NONE:
        untaken = 1.0 - all_catch / load(values, start.catch)
        untaken = if_less(untaken, TAKEN, 0.0, untaken)
        add(work.costs, at.SHORTFALL, 0.5 * untaken * untaken)
        add(totals, at.INFEASIBILITY, untaken)
    for cell in range(len(life.sex_share) * life.ages):
        deviation = load(work.deviations, life.ages - 1 - cell % life.ages)
        numbers = recruits * load(cells, (at.PER_RECRUIT, cell)) * exp(deviation)
        store(work.years, (at.NUMBERS, 0, cell), numbers)


@subroutine
def _through_equilibrium(
    life: Life, start: Start, by_log_recruits: Lanes, by_all_catch: Lanes, once: float, work: Work
) -> None:
    """Carry back derivatives in the recruits, the total catch and log l, which is in `ONE`.

    The equilibrium's own costs are added `once`, or not at all.
    """
    cells, totals = work.cells, work.totals
    values, by_values = work.values[at.VALUE], work.values[at.BY_VALUE]
    sustained, recruits = _equilibrium(life, start, work), load(totals, at.INITIAL_RECRUITS)
    by_logs, by_z = cells[at.ONE], cells[at.BY_Z]
    clear(by_z)
    for n in range(len(start.fleets)):
        own, by_catch = start.fleets[n], by_all_catch
        f, per_f = load(values, own[at.F_SLOT]), recruits * _catch_per_f(start, n, work)
        if own[at.CATCH_COST] != at.NONE:
            weight = once * work.weights[own[at.CATCH_COST]]
            by_catch += weight * _misfit(life, start, n, f * per_f)[1]
        add(by_values, own[at.F_SLOT], by_catch * per_f)
        by_log_recruits += by_catch * f * per_f
        by_exposed = by_catch * f * recruits * start.numbers[n, at.SHARE]
        for cell in range(len(life.sex_share) * life.ages):
            mean, z = load(cells, (at.START_MEAN, cell)), load(cells, (at.START_Z, cell))
            by_counted = by_exposed * load(cells, (at.PER_RECRUIT, cell))
            by_mean = by_counted * load(work.rows, (own[at.CATCH_ROW], cell))
            add(work.by_rows, (own[at.CATCH_ROW], cell), by_counted * mean)
            add(by_logs, cell, by_mean * mean)
            add(by_z, cell, by_mean * (load(cells, (at.START_SURVIVAL, cell)) - mean) / z)

    add(totals, at.BY_LOG_R0, by_log_recruits)
    add(by_values, start.regime, by_log_recruits)
    if not start.unfished_recruits:
        power, room = life.beta if life.low_fecundity else 1.0, sustained.room
        penalty = once * work.weights[at.SHORTFALL] * (room - EXTINCT)
        by_room = if_less(room, EXTINCT, penalty, by_log_recruits / (power * room))
        by_log_phi = by_room * sustained.by_log_phi - by_log_recruits
        add(by_values, life.compensation, by_room * sustained.by_compensation)
        add(totals, at.BY_LOG_UNFISHED, by_room * sustained.by_log_unfished - by_log_phi)
        by_spawning = by_log_phi / maximum(weigh(life.spawning, cells[at.PER_RECRUIT]), TINY)
        for cell in range(life.ages):
            spawning = life.spawning[cell] * load(cells, (at.PER_RECRUIT, cell))
            add(by_logs, cell, by_spawning * spawning)
    _through_survivorship(life, cells[at.START_SURVIVAL], by_logs, by_z, totals)
    add_multiple(work.by_mortality[start.era], spread(1.0), by_z)
    for n in range(len(start.fleets)):
        own, share = start.fleets[n], start.numbers[n, at.SHARE]
        add(by_values, own[at.F_SLOT], share * dot(work.rows[own[at.DEATH_ROW]], by_z))
        add_multiple(work.by_rows[own[at.DEATH_ROW]], share * load(values, own[at.F_SLOT]), by_z)


@subroutine
def through_start(life: Life, start: Start, sd: float, work: Work) -> None:
    """The reverse of `fill_start`, from the derivatives in the first year's numbers."""
    cells, totals = work.cells, work.totals
    values, by_values = work.values[at.VALUE], work.values[at.BY_VALUE]
    by_logs, by_log_recruits = cells[at.ONE], spread(0.0)
    clear(by_logs)
    for cell in range(len(life.sex_share) * life.ages):
        age = cell % life.ages
        if age:
            by_log = load(cells, (at.BY_NUMBERS, cell)) * load(work.years, (at.NUMBERS, 0, cell))
            store(by_logs, cell, by_log)
            add(work.by_deviations, life.ages - 1 - age, by_log)
            by_log_recruits += by_log
    _through_equilibrium(life, start, by_log_recruits, spread(0.0), 1.0, work)

    if start.catch != at.NONE:  # F moves so as to keep the catch: the implicit function theorem.
        slot, wanted = start.fleets[0, at.F_SLOT], load(values, start.catch)
        f = load(values, slot)
        step = 1e-5 * f + 1e-12
        slope = _yields(life, start, f + step, work)[0] - _yields(life, start, f - step, work)[0]
        taken = _yields(life, start, f, work)[0] / wanted
        by_kept = -2.0 * step * load(by_values, slot) / slope
        by_missed = work.weights[at.SHORTFALL] * (taken - 1.0) / wanted
        by_catch = if_less(1.0 - taken, TAKEN, by_kept, by_missed)
        add(by_values, start.catch, -by_catch * taken)
        clear(by_logs)
        _through_equilibrium(life, start, spread(0.0), by_catch, 0.0, work)

    regime = load(values, start.regime)
    scale, scale_by_m = _regime_scale(life, sd, work)
    by_score = work.weights[at.REGIME] * regime * scale
    add(by_values, start.regime, by_score * scale)
    add(work.by_mortality, (0, (life.ages - 1) // 2), by_score * regime * scale_by_m)
    add(by_values, life.r0, load(totals, at.BY_LOG_R0) / load(values, life.r0))
    by_unfished = load(totals, at.BY_LOG_UNFISHED) / load(totals, at.UNFISHED)
    for cell in range(len(by_logs)):
        spawning = life.spawning[cell] * load(cells, (at.UNFISHED_NUMBERS, cell))
        store(by_logs, cell, by_unfished * spawning)
    _through_survivorship(life, cells[at.UNFISHED_SURVIVAL], by_logs, work.by_mortality[0], totals)
