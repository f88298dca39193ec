"""Recruits from spawning output, by the curves of `dynamics_kernel.recruits`, and back again."""

from estimators.age_model.kernels import arrays as at
from estimators.age_model.kernels.arrays import CORNER, Life, Work
from estimators.age_model.kernels.maths_kernel import TINY, add, expit, weigh
from operating_models.compiler.decorators import subroutine
from operating_models.compiler.lanes_kernel import (
    exp,
    if_less,
    load,
    log,
    maximum,
    minimum,
    spread,
    store,
)

ADDED_SPAWNING = 0.1  # Stock Synthesis adds this to the spawning output, in whatever unit.
CAP_STEEPNESS = 100.0  # Of its smooth cap on the survival of pups.


@subroutine
def run_recruitment(life: Life, year: int, back: bool, work: Work) -> None:
    """Fill a year's age 0 or, going back, carry its derivatives to the spawners and the curve."""
    numbers, totals = work.years[at.NUMBERS, year], work.totals
    r0, h = load(work.values, (at.VALUE, life.r0)), load(work.values, (at.VALUE, life.compensation))
    unfished, birth = load(totals, at.UNFISHED), life.ages - 1 + year
    for sex in range(len(life.sex_share)):  # What is there may be left from the last evaluation.
        if not back:
            store(numbers, sex * life.ages, spread(0.0))
    spawning = weigh(life.spawning, numbers) + (ADDED_SPAWNING if life.as_synthesis else TINY)
    depletion, pups = spawning / (r0 * unfished), spawning * life.pups_per_spawner
    deviation = load(work.deviations, birth)

    # Each `per_x` is the slope of the log of the recruits, before any cap, in x or in log x.
    if life.low_fecundity:
        z0, crowding = log(unfished * life.pups_per_spawner), exp(life.beta * log(depletion))
        per_z0, per_h = h * (1.0 - crowding) - 1.0, z0 * (1.0 - crowding)
        expected = pups * exp(z0 * per_z0 + deviation)
        per_depletion = -life.beta * z0 * h * crowding
        per_spawning, per_r0 = 1.0 + per_depletion, -per_depletion
        per_unfished = per_z0 - per_depletion
    else:
        divisor = 1.0 - h + (5.0 * h - 1.0) * depletion
        expected = 4.0 * h * r0 * depletion / divisor * exp(deviation)
        per_spawning, per_h = (1.0 - h) / divisor, 1.0 / h - (5.0 * depletion - 1.0) / divisor
        per_r0, per_unfished = 1.0 - per_spawning, -per_spawning

    born, passed = expected, spread(1.0)  # `passed` is the slope of the cap, in logs.
    if not life.as_synthesis:
        short = minimum(maximum((1.0 + CORNER - expected / pups) / CORNER, 0.0), 2.0)
        born = if_less(short, 2.0, pups * (1.0 - 0.25 * CORNER * short * short), expected)
        passed = if_less(short, 2.0, 0.5 * short * expected / born, 1.0)
    elif life.low_fecundity:
        survival = expected / pups
        below = expit(CAP_STEEPNESS * (1.0 - survival))
        capped = survival * below + (1.0 - below)
        slope = below * (1.0 + CAP_STEEPNESS * (1.0 - below) * (1.0 - survival))
        born, passed = pups * capped, slope * survival / capped

    by_log_born = spread(0.0)
    for sex in range(len(life.sex_share)):
        recruits = born * load(totals, at.SEX_SHARE + sex)
        if back:
            by_log_recruits = recruits * load(work.cells, (at.BY_NUMBERS, sex * life.ages))
            add(totals, at.BY_LOG_SHARE + sex, by_log_recruits)
            by_log_born += by_log_recruits
        else:
            store(numbers, sex * life.ages, recruits)
    if back:
        by_curve = by_log_born * passed
        add(work.by_deviations, birth, by_curve)
        add(totals, at.BY_LOG_R0, by_curve * per_r0)
        add(totals, at.BY_LOG_UNFISHED, by_curve * per_unfished)
        add(work.values, (at.BY_VALUE, life.compensation), by_curve * per_h)
        by_spawning = (by_log_born - by_curve + by_curve * per_spawning) / spawning
        for cell in range(1, life.ages):
            add(work.cells, (at.BY_NUMBERS, cell), by_spawning * life.spawning[cell])
