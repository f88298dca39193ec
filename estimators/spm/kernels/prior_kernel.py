"""The surplus production model's priors: on its parameters, and on status in a year.

`position` and `gradient` are (dimension, lane), and `work` is (layer, row, lane); see `arrays`.
The distributions themselves are in `sampling.prior_kernel`.
"""

import math
from typing import NamedTuple

from estimators.sampling.prior_kernel import (
    CODE,
    FIRST,
    HARDNESS,
    HIGH,
    LOW,
    SECOND,
    constrain,
    from_score,
    log_prior,
    soft_limits,
)
from estimators.spm.kernels.arrays import (
    B_BMSY,
    B_K,
    H_HMSY,
    SLOPE,
    VALUE,
    VALUE_GRADIENT,
    VARIANCE,
    SpmArrays,
)
from estimators.spm.kernels.parameter_rows import FIRST_EXTRA_VARIANCE, SHAPE, K, R
from operating_models.common.priors import EMPIRICAL
from operating_models.common.settings import Array
from operating_models.compiler.decorators import inline, subroutine
from operating_models.compiler.lanes_kernel import (
    Lanes,
    exp,
    expm1,
    if_less,
    load,
    log,
    log1p,
    minimum,
    spread,
    store,
)
from operating_models.production.curve import FOX_OFFSET, MOST_HARVEST


class LogStatus(NamedTuple):
    """The log of a measure of status, and its derivatives."""

    value: Lanes
    by_x: Lanes  # In log(B/K).
    by_k: Lanes  # In log K. The derivative in log catch is minus this.
    by_r: Lanes  # In log r.
    by_power: Lanes  # In m.


@inline
def add(array: Array, index: int | tuple[int, int], value: Lanes) -> None:
    """array[index] += value, in every lane."""
    store(array, index, load(array, index) + value)


@subroutine
def parameters(model: SpmArrays, position: Array, gradient: Array, work: Array) -> Lanes:
    """Put each parameter's logarithm y in `work`; return the log prior, and write its gradient.

    The log prior is the sum over free parameters of log p(y) + log(dy/du), with u their position.
    A correlation rho between a and b, the normal scores of r and the shape, adds

        rho / (1 - rho^2) (a b - rho (a^2 + b^2) / 2).
    """
    density, priors = spread(0.0), model.priors
    for row in range(len(model.slots)):
        slot = model.slots[row]
        value, slope = spread(model.fixed[row]), spread(0.0)
        if slot >= 0:
            low, high = priors[row, LOW], priors[row, HIGH]
            constrained = constrain(load(position, slot), low, high)
            value, slope = constrained.value, constrained.slope
            prior, by_value = log_prior(value, priors, row)
            density += prior + constrained.log_jacobian
            store(gradient, slot, constrained.jacobian_gradient + by_value * slope)
        store(work, (VALUE, row), value)
        store(work, (SLOPE, row), slope)
    if model.correlation != 0:
        rho, r_sd, shape_sd = model.correlation, priors[R, SECOND], priors[SHAPE, SECOND]
        a = (load(work, (VALUE, R)) - priors[R, FIRST]) / r_sd
        b = (load(work, (VALUE, SHAPE)) - priors[SHAPE, FIRST]) / shape_sd
        scale = rho / (1 - rho * rho)
        density += scale * (a * b - 0.5 * rho * (a * a + b * b))
        by_r, by_shape = scale * (b - rho * a) / r_sd, scale * (a - rho * b) / shape_sd
        add(gradient, model.slots[R], by_r * load(work, (SLOPE, R)))
        add(gradient, model.slots[SHAPE], by_shape * load(work, (SLOPE, SHAPE)))
    for row in range(len(model.slots)):
        if priors[row, CODE] == EMPIRICAL:  # So far its value has been its normal score.
            value, slope = from_score(load(work, (VALUE, row)), priors, row)
            store(work, (VALUE, row), value)
            store(work, (SLOPE, row), slope * load(work, (SLOPE, row)))
        store(work, (VALUE_GRADIENT, row), spread(0.0))
        if row >= FIRST_EXTRA_VARIANCE:
            store(work, (VARIANCE, row), exp(load(work, (VALUE, row))))
    return density


@inline
def chain_parameters(model: SpmArrays, gradient: Array, work: Array) -> None:
    """Add the gradient in the log parameters, from `work`, to that in their positions."""
    for row in range(len(model.slots)):
        slot = model.slots[row]
        if slot >= 0:
            add(gradient, slot, load(work, (VALUE_GRADIENT, row)) * load(work, (SLOPE, row)))


@subroutine
def shape_power(model: SpmArrays, work: Array) -> tuple[Lanes, Lanes]:
    """m - 1, and its derivative in the logarithm of the shape parameter."""
    value = load(work, (VALUE, SHAPE))
    log_m, slope = value, spread(1.0)
    if model.shape_is_bmsy_k:
        # Newton's method on log(Bmsy/K) = -log m / (m - 1), which is concave, from below.
        for _ in range(16):
            safe = if_less(log_m * log_m, 1e-12, 1e-6, log_m)
            excess = expm1(safe)
            slope = (safe * (excess + 1.0) / excess - 1.0) / excess
            log_m = safe + (value + safe / excess) / slope
    power = expm1(log_m)
    return if_less(power * power, FOX_OFFSET**2, FOX_OFFSET, power), (power + 1.0) / slope


@subroutine
def _log_rate(log_harvest: Lanes) -> tuple[Lanes, Lanes]:
    """log F, where F = -log(1 - H), and its derivative in log H."""
    harvest = minimum(exp(log_harvest), MOST_HARVEST)
    rate = -log1p(-harvest)
    return log(rate), if_less(harvest, MOST_HARVEST, harvest / ((1.0 - harvest) * rate), 0.0)


@subroutine
def log_status(
    model: SpmArrays, number: int, x: Lanes, catch_error: Lanes, power: Lanes, work: Array
) -> LogStatus:
    """The log of the status that prior `number` is on, given x = log(B/K) in its year.

    With `power` = m - 1,

        B/Bmsy = exp(x) m^(1 / (m-1))
        H      = catch exp(catch_error) / (K exp(x)),    Hmsy = r / m
        F      = -log(1 - H),                            Fmsy = -log(1 - Hmsy)
    """
    state, measure = model.status_state[number], model.status_measure[number]
    zero, one, log_m = spread(0.0), spread(1.0), log1p(power)
    if measure == B_K:
        return LogStatus(x, by_x=one, by_k=zero, by_r=zero, by_power=zero)
    if measure == B_BMSY:
        value, by_power = x + log_m / power, (1.0 / (1.0 + power) - log_m / power) / power
        return LogStatus(value, by_x=one, by_k=zero, by_r=zero, by_power=by_power)
    fishing = math.log(model.catch[state]) + catch_error - load(work, (VALUE, K)) - x
    at_msy, by_fishing, by_msy = load(work, (VALUE, R)) - log_m, one, one
    if measure != H_HMSY:
        fishing, by_fishing = _log_rate(fishing)
        at_msy, by_msy = _log_rate(at_msy)
    return LogStatus(
        fishing - at_msy,
        by_x=-by_fishing,
        by_k=-by_fishing,
        by_r=-by_msy,
        by_power=by_msy / (1.0 + power),
    )


@subroutine
def status_density(model: SpmArrays, number: int, status: Lanes) -> tuple[Lanes, Lanes]:
    """A status prior's log density at a log status, and its derivative.

    Its limits are soft: a distance d outside them adds -500 d^2, or -500 (hardness d)^2 for walls.
    """
    row = len(model.slots) + number
    if model.priors[row, HARDNESS] != 0:  # Walls, with no prior between them.
        scale = model.priors[row, HARDNESS]
        low, high = scale * model.priors[row, LOW], scale * model.priors[row, HIGH]
        penalty, by_penalty = soft_limits(scale * status, low, high)
        return penalty, scale * by_penalty
    prior, by_prior = log_prior(status, model.priors, row)
    penalty, by_penalty = soft_limits(status, model.priors[row, LOW], model.priors[row, HIGH])
    return prior + penalty, by_prior + by_penalty
