"""The process equation of `density_kernel` in direct coordinates, where a position holds x itself.

No year then waits for the one before, so the CPU works on several at once, and a gradient takes
about half as long. It serves only a process SD that is fixed and the same in every year: one that
is estimated would make a funnel with the states.

`position` and `gradient` are (dimension, lane), and `work` is (layer, row, lane); see `arrays`.
"""

import math

from estimators.sampling.prior_kernel import soft_limits
from estimators.spm.kernels.arrays import (
    CATCH_GRADIENT,
    CROWDING,
    DEPLETION,
    EXPECTED,
    FOLLOWING,
    REMOVED,
    STATE,
    STATE_GRADIENT,
    VALUE,
    VALUE_GRADIENT,
    SpmArrays,
)
from estimators.spm.kernels.density_kernel import production
from estimators.spm.kernels.parameter_rows import INITIAL_DEPLETION, SHAPE, K, R
from estimators.spm.kernels.prior_kernel import add
from operating_models.common.settings import Array
from operating_models.compiler.decorators import subroutine
from operating_models.compiler.lanes_kernel import (
    Lanes,
    exp,
    if_less,
    lane,
    load,
    log,
    maximum,
    spread,
    store,
)
from operating_models.production.curve import DEPLETION_FLOOR


@subroutine
def direct_states(
    model: SpmArrays, position: Array, power: Lanes, power_slope: Lanes, work: Array
) -> Lanes:
    """The log density of the states. They go in `work`, and so does its gradient.

    With a distance d outside the bounds, it is

        sum over states of -((x - f) / sd)^2 / 2 - log sd - 500 d^2.

    The loops are kept apart because a CPU overlaps the turns of a short loop, but not a long one.
    """
    years, first, per_power = len(model.catch), model.first_state, 1.0 / power
    r, per_k = exp(load(work, (VALUE, R))), exp(-load(work, (VALUE, K)))
    depensation = model.depensation
    is_schaefer = model.slots[SHAPE] < 0 and abs(lane(power, 0) - 1.0) < 1e-14
    for t in range(years):
        store(work, (DEPLETION, t), exp(load(position, first + t)))
    crowding = DEPLETION if is_schaefer else CROWDING
    for t in range(0 if is_schaefer else years):
        store(work, (CROWDING, t), exp(power * load(position, first + t)))
    for t in range(years):
        depletion, removed = load(work, (DEPLETION, t)), model.catch[t] * per_k
        if len(model.catch_sd):
            removed *= exp(model.catch_sd[t] * load(position, model.first_catch + t))
        x = load(position, first + t)
        surplus = production(x, depletion, load(work, (crowding, t)), r, per_power, depensation)
        store(work, (REMOVED, t), removed)
        store(work, (FOLLOWING, t), maximum(depletion - removed + surplus.amount, DEPLETION_FLOOR))
    store(work, (EXPECTED, 0), load(work, (VALUE, INITIAL_DEPLETION)))
    for t in range(years):
        store(work, (EXPECTED, t + 1), log(load(work, (FOLLOWING, t))))

    precision = 1 / model.direct_sd**2
    density = spread(-(years + 1) * math.log(model.direct_sd))
    by_expected = by_r = by_k = by_power = spread(0.0)
    for t in range(years, -1, -1):
        x = load(position, first + t)
        penalty, by_state = soft_limits(x, model.log_bounds.low, model.log_bounds.high)
        if t < years:
            depletion, following = load(work, (DEPLETION, t)), load(work, (FOLLOWING, t))
            surplus = production(x, depletion, load(work, (crowding, t)), r, per_power, depensation)
            by_following = if_less(DEPLETION_FLOOR, following, by_expected / following, 0.0)
            by_removal = by_following * load(work, (REMOVED, t))
            by_state += by_following * (depletion + surplus.by_x)
            by_r += by_following * surplus.amount
            by_power += by_following * surplus.by_power
            by_k += by_removal
            store(work, (CATCH_GRADIENT, t), -by_removal)
        error = x - load(work, (EXPECTED, t))
        by_expected = error * precision
        density += penalty - 0.5 * error * by_expected
        store(work, (STATE, t), x)
        store(work, (STATE_GRADIENT, t), by_state - by_expected)
    add(work, (VALUE_GRADIENT, K), by_k)
    add(work, (VALUE_GRADIENT, R), by_r)
    add(work, (VALUE_GRADIENT, SHAPE), by_power * power_slope)
    add(work, (VALUE_GRADIENT, INITIAL_DEPLETION), by_expected)
    return density


@subroutine
def direct_gradient(model: SpmArrays, position: Array, gradient: Array, work: Array) -> Lanes:
    """Write the gradient in the states and the catch errors e; return -sum e^2 / 2."""
    density = spread(0.0)
    for t in range(len(model.catch) + 1):
        store(gradient, model.first_state + t, load(work, (STATE_GRADIENT, t)))
    for t in range(len(model.catch_sd)):
        error, by_log_catch = load(position, model.first_catch + t), load(work, (CATCH_GRADIENT, t))
        density -= 0.5 * error * error
        store(gradient, model.first_catch + t, model.catch_sd[t] * by_log_catch - error)
    return density
