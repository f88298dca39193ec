"""The surplus production model's log posterior and its gradient, for eight chains at once.

The sampler's position holds the free parameters, one score z per state, and one score per year
of catch error. With x = log(B/K) and f the expected x given the year before,

    x = f + w (a - f) + s z,    w = sd^2 J / (1 + sd^2 J),    s = sd / sqrt(1 + sd^2 J).

The guide (a, J) is a rough guess of each state and of the precision that the indices give it. It
makes the states centred where the data pin them down and non-centred where they do not, so one
parameterisation serves small process errors and years with no index. The change of variables is
exact whatever the guide is: a poor guide costs speed, never accuracy. Catchability is integrated
out in closed form.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.prior_kernel import FIRST, HIGH, LOW, SECOND, constrain, log_prior, soft_limits
from operating_models.compilation import kernel, subroutine
from operating_models.lanes_kernel import (
    WIDTH,
    Lanes,
    exp,
    expm1,
    if_less,
    load,
    log,
    maximum,
    spread,
    sqrt,
    store,
)
from operating_models.production import DEPLETION_FLOOR, FOX_OFFSET
from operating_models.settings import Array

# Rows of the parameter table. The extra variances follow, then the prior on depletion.
K, R, SHAPE, INITIAL_DEPLETION, PROCESS, EXTRA_VARIANCE = range(6)
# Layers of the workspace that hold a row per parameter, per state and per observation.
VALUE, VALUE_GRADIENT, SLOPE, VARIANCE = range(4)
STATE, EXPECTED, STATE_GRADIENT, SCORE, SD, ROOT, PULL = range(4, 11)
BY_STATE, BY_R, BY_K, BY_SHAPE, WEIGHT = range(11, 16)
LAYERS = 16


class SpmArrays(NamedTuple):
    """Data and priors as plain arrays. Observations are sorted by their catchability group."""

    catch: Array
    catch_sd: float
    priors: Array  # (parameter + 1, 5)
    slots: Array  # Position of each parameter, or -1 if it is fixed.
    fixed: Array  # Log of each fixed parameter.
    shape_is_bmsy_k: bool
    correlation: float  # Of log r and the log shape.
    process_power: float  # The process SD is its parameter to this power; 0 for no process error.
    quiet_sd: Array  # (state,) process SD where it is not the parameter's, else 0.
    first_state: int
    first_catch: int
    guide_level: Array
    guide_precision: Array
    log_bounds: tuple[float, float]
    depletion_state: int  # The state with a prior of its own, or -1.
    observed_state: Array
    log_index: Array
    known_variance: Array
    variance_row: Array  # The parameter added to each observation's variance, or -1.
    q_starts: Array
    q_power: float  # 1 for a uniform prior on q, 0 for a log-uniform one.


@subroutine
def _parameters(model: SpmArrays, position: Array, gradient: Array, work: Array) -> Lanes:
    """Fill in each parameter's logarithm, and return the log prior."""
    density = spread(0.0)
    for row in range(len(model.slots)):
        slot = model.slots[row]
        value, by_value = spread(model.fixed[row]), spread(0.0)
        if slot >= 0:
            low, high = model.priors[row, LOW], model.priors[row, HIGH]
            value, slope, log_slope, by_position = constrain(load(position, slot), low, high)
            prior, by_value = log_prior(value, model.priors, row)
            density += prior + log_slope
            store(work, (SLOPE, row), slope)
            store(gradient, slot, by_position)
        store(work, (VALUE, row), value)
        store(work, (VALUE_GRADIENT, row), by_value)
        if row >= EXTRA_VARIANCE:
            store(work, (VARIANCE, row), exp(value))
    if model.correlation != 0:
        rho, r_sd, shape_sd = (
            model.correlation,
            model.priors[R, SECOND],
            model.priors[SHAPE, SECOND],
        )
        a = (load(work, (VALUE, R)) - model.priors[R, FIRST]) / r_sd
        b = (load(work, (VALUE, SHAPE)) - model.priors[SHAPE, FIRST]) / shape_sd
        scale = rho / (1 - rho * rho)
        density += scale * (a * b - 0.5 * rho * (a * a + b * b))
        _add(work, VALUE_GRADIENT, R, scale * (b - rho * a) / r_sd)
        _add(work, VALUE_GRADIENT, SHAPE, scale * (a - rho * b) / shape_sd)
    return density


@subroutine
def _add(work: Array, layer: int, row: int, value: Lanes) -> None:
    store(work, (layer, row), load(work, (layer, row)) + value)


@subroutine
def _shape(model: SpmArrays, value: Lanes) -> tuple[Lanes, Lanes]:
    """m - 1, and its derivative in the logarithm of the shape parameter."""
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
def _states(model: SpmArrays, position: Array, power: Lanes, work: Array) -> Lanes:
    """Run the process equation forwards, keeping its derivatives; return its log density."""
    r, per_k = exp(load(work, (VALUE, R))), exp(-load(work, (VALUE, K)))
    process_sd = exp(model.process_power * load(work, (VALUE, PROCESS)))
    per_power = 1.0 / power
    expected = load(work, (VALUE, INITIAL_DEPLETION))
    density, shrinkage = spread(0.0), spread(1.0)
    for t in range(len(model.catch) + 1):
        x = expected
        if model.process_power > 0:
            sd = spread(model.quiet_sd[t]) if model.quiet_sd[t] > 0 else process_sd
            shrink = 1.0 / (1.0 + sd * sd * model.guide_precision[t])
            root = sqrt(shrink)
            pull = sd * shrink * model.guide_precision[t]
            score = pull * (model.guide_level[t] - expected)
            score += root * load(position, model.first_state + t)
            x = expected + sd * score
            density -= 0.5 * score * score
            shrinkage *= root
            if t % 8 == 7:  # One log serves several years, and the product cannot underflow.
                density += log(shrinkage)
                shrinkage = spread(1.0)
            store(work, (SCORE, t), score)
            store(work, (SD, t), sd)
            store(work, (ROOT, t), root)
            store(work, (PULL, t), pull)
        penalty, by_state = soft_limits(x, model.log_bounds[0], model.log_bounds[1])
        density += penalty
        store(work, (STATE, t), x)
        store(work, (EXPECTED, t), expected)
        store(work, (STATE_GRADIENT, t), by_state)
        if t == len(model.catch):
            break

        removed = model.catch[t] * per_k
        if model.catch_sd > 0:
            removed *= exp(model.catch_sd * load(position, model.first_catch + t))
        depletion, crowding = exp(x), exp(power * x)
        room = (1.0 - crowding) * per_power
        growth = r * depletion * room
        following = depletion - removed + growth
        expected = log(maximum(following, DEPLETION_FLOOR))
        inverse = if_less(following, DEPLETION_FLOOR, 0.0, 1.0 / following)
        if model.process_power == 0:
            density += if_less(following, DEPLETION_FLOOR, -math.inf, 0.0)
        store(work, (BY_STATE, t), (depletion * (1.0 - r * crowding) + growth) * inverse)
        store(work, (BY_R, t), growth * inverse)
        store(work, (BY_K, t), removed * inverse)
        store(work, (BY_SHAPE, t), -(r * depletion * x * crowding + growth) * per_power * inverse)
    return density + log(shrinkage)


@subroutine
def _indices(model: SpmArrays, work: Array) -> Lanes:
    """Log likelihood of the indices, with each group's catchability integrated out."""
    density = spread(0.0)
    for group in range(len(model.q_starts) - 1):
        first, last = model.q_starts[group], model.q_starts[group + 1]
        precision, weighted, product = spread(0.0), spread(model.q_power), spread(1.0)
        for i in range(first, last):
            weight = spread(1 / model.known_variance[i])
            if model.variance_row[i] >= 0:
                extra = load(work, (VARIANCE, model.variance_row[i]))
                weight = 1.0 / (model.known_variance[i] + extra)
                product *= weight
                if i % 8 == 7:
                    density += 0.5 * log(product)
                    product = spread(1.0)
            store(work, (WEIGHT, i), weight)
            precision += weight
            weighted += weight * (model.log_index[i] - load(work, (STATE, model.observed_state[i])))
        q_variance = 1.0 / precision
        log_qk = weighted * q_variance
        density += 0.5 * log(product * q_variance)
        density += model.q_power * (log_qk - load(work, (VALUE, K)))
        _add(work, VALUE_GRADIENT, K, spread(-model.q_power))
        for i in range(first, last):
            state, row = model.observed_state[i], model.variance_row[i]
            weight = load(work, (WEIGHT, i))
            residual = model.log_index[i] - load(work, (STATE, state)) - log_qk
            density -= 0.5 * weight * residual * residual
            _add(work, STATE_GRADIENT, state, weight * residual)
            if row >= 0:
                by_variance = 0.5 * weight * (weight * (residual * residual + q_variance) - 1.0)
                _add(work, VALUE_GRADIENT, row, by_variance * load(work, (VARIANCE, row)))
    return density


@subroutine
def _depletion_prior(model: SpmArrays, work: Array) -> Lanes:
    row = len(model.slots)
    x = load(work, (STATE, model.depletion_state))
    prior, by_prior = log_prior(x, model.priors, row)
    penalty, by_penalty = soft_limits(x, model.priors[row, LOW], model.priors[row, HIGH])
    _add(work, STATE_GRADIENT, model.depletion_state, by_prior + by_penalty)
    return prior + penalty


@subroutine
def _backpropagate(
    model: SpmArrays, position: Array, gradient: Array, power_slope: Lanes, work: Array
) -> Lanes:
    """Carry the states' gradients back through the years; return the catch errors' density."""
    zero = spread(0.0)
    density, by_expected, by_r, by_k, by_power, by_log_sd = zero, zero, zero, zero, zero, zero
    for t in range(len(model.catch), -1, -1):
        by_state = load(work, (STATE_GRADIENT, t))
        if t < len(model.catch):
            by_state += by_expected * load(work, (BY_STATE, t))
            by_r += by_expected * load(work, (BY_R, t))
            by_power += by_expected * load(work, (BY_SHAPE, t))
            by_removal = by_expected * load(work, (BY_K, t))
            by_k += by_removal
            if model.catch_sd > 0:
                error = load(position, model.first_catch + t)
                density -= 0.5 * error * error
                store(gradient, model.first_catch + t, -error - model.catch_sd * by_removal)
        by_expected = by_state
        if model.process_power > 0:
            sd, score, root = load(work, (SD, t)), load(work, (SCORE, t)), load(work, (ROOT, t))
            pull = load(work, (PULL, t))
            by_score = by_state * sd - score
            store(gradient, model.first_state + t, by_score * root)
            by_expected -= by_score * pull
            if model.quiet_sd[t] == 0:
                w, free = sd * pull, root * load(position, model.first_state + t)
                score_slope = (score - free) * (1.0 - 2.0 * w) - w * free
                by_log_sd += by_state * sd * score + by_score * score_slope - w
    _add(work, VALUE_GRADIENT, K, by_k)
    _add(work, VALUE_GRADIENT, R, by_r)
    _add(work, VALUE_GRADIENT, SHAPE, by_power * power_slope)
    _add(work, VALUE_GRADIENT, INITIAL_DEPLETION, by_expected)
    _add(work, VALUE_GRADIENT, PROCESS, by_log_sd * model.process_power)
    for row in range(len(model.slots)):
        slot = model.slots[row]
        if slot >= 0:
            chained = load(work, (VALUE_GRADIENT, row)) * load(work, (SLOPE, row))
            store(gradient, slot, load(gradient, slot) + chained)
    return density


@subroutine
def log_density(model: SpmArrays, position: Array, gradient: Array, work: Array) -> Lanes:
    """Log posterior at `position` (dimension, lane), writing its gradient into `gradient`."""
    density = _parameters(model, position, gradient, work)
    power, power_slope = _shape(model, load(work, (VALUE, SHAPE)))
    density += _states(model, position, power, work) + _indices(model, work)
    if model.depletion_state >= 0:
        density += _depletion_prior(model, work)
    return density + _backpropagate(model, position, gradient, power_slope, work)


def workspace(model: SpmArrays) -> Array:
    """Scratch memory for `log_density`."""
    # An odd row count keeps the layers from competing for the same cache lines.
    rows = max(len(model.catch) + 1, len(model.slots), len(model.log_index)) | 1
    return np.zeros((LAYERS, rows, WIDTH))


@kernel
def evaluate(model: SpmArrays, positions: Array, work: Array, outputs: tuple[Array, ...]) -> None:
    """Fill the density, gradient, log parameters, states and expected states of each position."""
    density, gradients, values, states, expected = outputs
    for block in range(len(positions)):
        store(density, block, log_density(model, positions[block], gradients[block], work))
        for row in range(len(model.slots)):
            store(values, (block, row), load(work, (VALUE, row)))
        for t in range(len(model.catch) + 1):
            store(states, (block, t), load(work, (STATE, t)))
            store(expected, (block, t), load(work, (EXPECTED, t)))
