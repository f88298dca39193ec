"""The surplus production model's log posterior and its gradient, for eight chains at once.

The sampler's position holds the free parameters, one score z per state, and one score per year
of catch error. With x = log(B/K) and f the expected x given the year before,

    x = f + w (a - f) + s z,    w = sd^2 J / (1 + sd^2 J),    s = sd / sqrt(1 + sd^2 J).

The guide (a, J) is a rough guess of each state and of the precision that the indices give it. It
makes the states centred where the data pin them down and non-centred where they do not, so one
parameterisation serves small process errors and years with no index. The change of variables is
exact whatever the guide is: a poor guide costs speed, never accuracy. Catchability is integrated
out in closed form, unless it has a prior of its own.
"""

import math

from estimators.sampling.prior_kernel import soft_limits
from estimators.spm.kernels.arrays import (
    BY_K,
    BY_R,
    BY_SHAPE,
    BY_STATE,
    CATCH_GRADIENT,
    EXPECTED,
    PULL,
    ROOT,
    SCORE,
    SD,
    SLOPE,
    STATE,
    STATE_GRADIENT,
    VALUE,
    VALUE_GRADIENT,
    VARIANCE,
    WEIGHT,
    SpmArrays,
)
from estimators.spm.kernels.parameter_rows import INITIAL_DEPLETION, PROCESS, SHAPE, K, R
from estimators.spm.kernels.prior_kernel import add, log_status, status_density
from operating_models.common.settings import Array
from operating_models.compiler.decorators import inline, subroutine
from operating_models.compiler.lanes_kernel import (
    Lanes,
    exp,
    if_less,
    load,
    log,
    maximum,
    minimum,
    spread,
    sqrt,
    store,
)
from operating_models.production.curve import DEPLETION_FLOOR


@inline
def production(
    x: Lanes, depletion: Lanes, r: Lanes, power: Lanes, per_power: Lanes, depensation: float
) -> tuple[Lanes, Lanes, Lanes]:
    """Surplus production over K at x = log(B/K), and its derivatives in x and in m."""
    crowding, potential = exp(power * x), r * depletion
    order = spread(1.0)
    if depensation > 0:  # Below Plim, production falls in proportion to B/K once more.
        potential *= minimum(depletion * depensation, 1.0)
        order = if_less(depletion * depensation, 1.0, 2.0, 1.0)
    growth = potential * (1.0 - crowding) * per_power
    by_power = -(potential * x * crowding + growth) * per_power
    return growth, order * growth - potential * crowding, by_power


@subroutine
def run_states(model: SpmArrays, position: Array, power: Lanes, work: Array) -> Lanes:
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
        if len(model.catch_sd):
            removed *= exp(model.catch_sd[t] * load(position, model.first_catch + t))
        depletion = exp(x)
        growth, by_x, by_power = production(x, depletion, r, power, per_power, model.depensation)
        following = depletion - removed + growth
        expected = log(maximum(following, DEPLETION_FLOOR))
        inverse = if_less(following, DEPLETION_FLOOR, 0.0, 1.0 / following)
        if model.process_power == 0:
            density += if_less(following, DEPLETION_FLOOR, -math.inf, 0.0)
        store(work, (BY_STATE, t), (depletion + by_x) * inverse)
        store(work, (BY_R, t), growth * inverse)
        store(work, (BY_K, t), removed * inverse)
        store(work, (BY_SHAPE, t), by_power * inverse)
        store(work, (CATCH_GRADIENT, t), spread(0.0))
    return density + log(shrinkage)


@subroutine
def _indices(model: SpmArrays, work: Array) -> Lanes:
    """Log likelihood of the indices, whose gradients are added to the workspace's."""
    density, log_k = spread(0.0), load(work, (VALUE, K))
    for group in range(len(model.q_starts) - 1):
        first, last, q_row = model.q_starts[group], model.q_starts[group + 1], model.q_row[group]
        precision, weighted, product = spread(0.0), spread(0.0), spread(1.0)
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
        if q_row < 0:
            q_variance = 1.0 / precision
            log_qk = (weighted + model.q_power) * q_variance
            density += 0.5 * log(product * q_variance) + model.q_power * (log_qk - log_k)
            add(work, (VALUE_GRADIENT, K), spread(-model.q_power))
        else:
            q_variance, log_qk = spread(0.0), load(work, (VALUE, q_row)) + log_k
            density += 0.5 * log(product)
            add(work, (VALUE_GRADIENT, K), weighted - precision * log_qk)
            add(work, (VALUE_GRADIENT, q_row), weighted - precision * log_qk)
        for i in range(first, last):
            state, row = model.observed_state[i], model.variance_row[i]
            weight = load(work, (WEIGHT, i))
            residual = model.log_index[i] - load(work, (STATE, state)) - log_qk
            density -= 0.5 * weight * residual * residual
            add(work, (STATE_GRADIENT, state), weight * residual)
            if row >= 0:
                by_variance = 0.5 * weight * (weight * (residual * residual + q_variance) - 1.0)
                add(work, (VALUE_GRADIENT, row), by_variance * load(work, (VARIANCE, row)))
    return density


@subroutine
def _status_priors(
    model: SpmArrays, position: Array, power: Lanes, power_slope: Lanes, work: Array
) -> Lanes:
    density = spread(0.0)
    for number in range(len(model.status_priors)):
        t, error = model.status_priors[number, 0], spread(0.0)
        if t < len(model.catch_sd):
            error = model.catch_sd[t] * load(position, model.first_catch + t)
        status, by_x, by_k, by_r, by_power = log_status(
            model, number, load(work, (STATE, t)), error, power, work
        )
        prior, slope = status_density(model, number, status)
        density += prior
        add(work, (STATE_GRADIENT, t), slope * by_x)
        add(work, (CATCH_GRADIENT, t), -slope * by_k)
        add(work, (VALUE_GRADIENT, K), slope * by_k)
        add(work, (VALUE_GRADIENT, R), slope * by_r)
        add(work, (VALUE_GRADIENT, SHAPE), slope * by_power * power_slope)
    return density


@inline
def log_likelihood(
    model: SpmArrays, position: Array, power: Lanes, power_slope: Lanes, work: Array
) -> Lanes:
    """The log density of the states, the indices and the priors on status."""
    density = run_states(model, position, power, work) + _indices(model, work)
    if len(model.status_priors):
        density += _status_priors(model, position, power, power_slope, work)
    return density


@subroutine
def backpropagate(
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
            if len(model.catch_sd):
                error = load(position, model.first_catch + t)
                density -= 0.5 * error * error
                by_error = load(work, (CATCH_GRADIENT, t)) - by_removal
                store(gradient, model.first_catch + t, model.catch_sd[t] * by_error - error)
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
    add(work, (VALUE_GRADIENT, K), by_k)
    add(work, (VALUE_GRADIENT, R), by_r)
    add(work, (VALUE_GRADIENT, SHAPE), by_power * power_slope)
    add(work, (VALUE_GRADIENT, INITIAL_DEPLETION), by_expected)
    add(work, (VALUE_GRADIENT, PROCESS), by_log_sd * model.process_power)
    for row in range(len(model.slots)):
        slot = model.slots[row]
        if slot >= 0:
            chained = load(work, (VALUE_GRADIENT, row)) * load(work, (SLOPE, row))
            add(gradient, slot, chained)
    return density
