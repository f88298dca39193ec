"""The surplus production model's log likelihood and its gradient, for eight chains at once.

The model. With depletion P = B/K, the state x = log P, and the catch C,

    f[0]   = log(initial depletion)
    f[t+1] = log max(P[t] + production(P[t]) - C[t] / K, DEPLETION_FLOOR)
    x[t]   ~ Normal(f[t], sd^2)
    C[t]   = reported catch[t] exp(catch_sd[t] e[t]),    e[t] ~ Normal(0, 1)
    log(index value in year t) ~ Normal(log q + log K + x[t], known variance + extra variance)

The coordinates. The sampler's position holds the free parameters, one score z for each state, and
each e. A state is

    x = f + w (a - f) + s z,    w = sd^2 J / (1 + sd^2 J),    s = sd / sqrt(1 + sd^2 J).

The guide (a, J) is a rough guess of each state and of the precision that the indices give it. It
makes the states centred where the data pin them down and non-centred where they do not, so one
parameterisation serves small process errors and years with no index. The change of variables is
exact whatever the guide is: a poor guide costs speed, never accuracy. `direct_kernel` has
the same model with no guide.

`position` and `gradient` are (dimension, lane), and `work` is (layer, row, lane); see `arrays`.
`power` is m - 1, and `power_slope` is its derivative in the log of the shape parameter. A name
that starts with `by_` is a derivative in what follows. Densities leave out constants.
"""

import math
from typing import NamedTuple

from estimators.sampling.prior_kernel import soft_limits
from estimators.spm.kernels.arrays import (
    BY_K,
    BY_R,
    BY_SHAPE,
    BY_STATE,
    CATCH_GRADIENT,
    EXPECTED,
    INNOVATION,
    PULL,
    ROOT,
    SD,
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


class Production(NamedTuple):
    """A year's surplus production over K, and its derivatives in x and in m."""

    amount: Lanes
    by_x: Lanes
    by_power: Lanes


@inline
def production(
    x: Lanes, depletion: Lanes, crowding: Lanes, r: Lanes, per_power: Lanes, depensation: float
) -> Production:
    """production(P) = r P (1 - P^(m-1)) / (m-1), times min(P / Plim, 1) if there is depensation.

    `depletion` is P, `x` is log P, `crowding` is P^(m-1), and `per_power` is 1 / (m-1).
    """
    potential = r * depletion
    order = spread(1.0)  # The power of P in `potential`: 2 below Plim, and otherwise 1.
    if depensation > 0:
        potential *= minimum(depletion * depensation, 1.0)
        order = if_less(depletion * depensation, 1.0, 2.0, 1.0)
    amount = potential * (1.0 - crowding) * per_power
    by_power = -(potential * x * crowding + amount) * per_power
    return Production(amount, order * amount - potential * crowding, by_power)


@inline
def _guide(model: SpmArrays, work: Array) -> Lanes:
    """Put each state's sd, s / sd and w / sd in `work`, and return the sum of log(s / sd).

    This is not in the loop of `run_states`, where each year must wait for the one before.
    """
    process_sd = exp(model.process_power * load(work, (VALUE, PROCESS)))
    density, shrinkage = spread(0.0), spread(1.0)
    for t in range(len(model.quiet_sd)):
        sd = spread(model.quiet_sd[t]) if model.quiet_sd[t] > 0 else process_sd
        shrink = 1.0 / (1.0 + sd * sd * model.guide_precision[t])
        root = sqrt(shrink)
        shrinkage *= root
        # One log serves several years, and the product cannot underflow.
        if t % 8 == 7 or t == len(model.catch):
            density += log(shrinkage)
            shrinkage = spread(1.0)
        store(work, (SD, t), sd)
        store(work, (ROOT, t), root)
        store(work, (PULL, t), sd * shrink * model.guide_precision[t])
    return density


@subroutine
def run_states(model: SpmArrays, position: Array, power: Lanes, work: Array) -> Lanes:
    """Run the process equation forwards, and keep the states and their derivatives in `work`.

    It returns the log density of the scores z, with a penalty at a distance d outside the bounds:

        sum over states of -((x - f) / sd)^2 / 2 + log(s / sd) - 500 d^2.

    With no process error, x = f and only the penalty is left, but reaching the floor gives -inf.
    """
    r, per_k = exp(load(work, (VALUE, R))), exp(-load(work, (VALUE, K)))
    per_power = 1.0 / power
    expected = load(work, (VALUE, INITIAL_DEPLETION))
    density = _guide(model, work) if model.process_power > 0 else spread(0.0)
    for t in range(len(model.catch) + 1):
        x = expected
        if model.process_power > 0:
            innovation = load(work, (ROOT, t)) * load(position, model.first_state + t)
            innovation += load(work, (PULL, t)) * (model.guide_level[t] - expected)
            x = expected + load(work, (SD, t)) * innovation
            density -= 0.5 * innovation * innovation
            store(work, (INNOVATION, t), innovation)
        penalty, by_state = soft_limits(x, model.log_bounds.low, model.log_bounds.high)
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
        surplus = production(x, depletion, exp(power * x), r, per_power, model.depensation)
        following = depletion - removed + surplus.amount
        expected = log(maximum(following, DEPLETION_FLOOR))
        inverse = if_less(following, DEPLETION_FLOOR, 0.0, 1.0 / following)
        if model.process_power == 0:
            density += if_less(following, DEPLETION_FLOOR, -math.inf, 0.0)
        store(work, (BY_STATE, t), (depletion + surplus.by_x) * inverse)
        store(work, (BY_R, t), surplus.amount * inverse)
        store(work, (BY_K, t), removed * inverse)
        store(work, (BY_SHAPE, t), surplus.by_power * inverse)
        store(work, (CATCH_GRADIENT, t), spread(0.0))
    return density


@subroutine
def indices(model: SpmArrays, work: Array) -> Lanes:
    """The log likelihood of the indices. Its gradients are added to those in `work`.

    With y = log(index value) - x and u = 1 / variance, each group that shares a q gives

        sum over values of (log u - u (y - log qK)^2) / 2.

    Unless q has a prior of its own, it is integrated out in closed form. With U = sum u and
    p = `q_power`, that sets log qK = (sum u y + p) / U, and adds p log q - log(U) / 2.
    """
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
                if i % 8 == 7:  # As in `_guide`, one log serves several values.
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
def status_priors(
    model: SpmArrays, position: Array, power: Lanes, power_slope: Lanes, work: Array
) -> Lanes:
    """The log density of the priors on status. Its gradients are added to those in `work`."""
    density = spread(0.0)
    for number in range(len(model.status_state)):
        t, error = model.status_state[number], spread(0.0)
        if t < len(model.catch_sd):
            error = model.catch_sd[t] * load(position, model.first_catch + t)
        status = log_status(model, number, load(work, (STATE, t)), error, power, work)
        prior, slope = status_density(model, number, status.value)
        density += prior
        add(work, (STATE_GRADIENT, t), slope * status.by_x)
        add(work, (CATCH_GRADIENT, t), -slope * status.by_k)
        add(work, (VALUE_GRADIENT, K), slope * status.by_k)
        add(work, (VALUE_GRADIENT, R), slope * status.by_r)
        add(work, (VALUE_GRADIENT, SHAPE), slope * status.by_power * power_slope)
    return density


@subroutine
def backpropagate(
    model: SpmArrays, position: Array, gradient: Array, power_slope: Lanes, work: Array
) -> Lanes:
    """Turn the gradients in `work` into the gradient in the position, by the chain rule.

    It goes from the last year to the first, since each state moves all later ones. What falls to
    the parameters stays in `work`. It returns the catch errors' log density, -sum e^2 / 2.
    """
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
            sd, innovation, root = (
                load(work, (SD, t)),
                load(work, (INNOVATION, t)),
                load(work, (ROOT, t)),
            )
            pull = load(work, (PULL, t))
            by_innovation = by_state * sd - innovation
            store(gradient, model.first_state + t, by_innovation * root)
            by_expected -= by_innovation * pull
            if model.quiet_sd[t] == 0:
                w, free = sd * pull, root * load(position, model.first_state + t)
                innovation_slope = (innovation - free) * (1.0 - 2.0 * w) - w * free
                by_log_sd += by_state * sd * innovation + by_innovation * innovation_slope - w
    add(work, (VALUE_GRADIENT, K), by_k)
    add(work, (VALUE_GRADIENT, R), by_r)
    add(work, (VALUE_GRADIENT, SHAPE), by_power * power_slope)
    add(work, (VALUE_GRADIENT, INITIAL_DEPLETION), by_expected)
    add(work, (VALUE_GRADIENT, PROCESS), by_log_sd * model.process_power)
    return density
