"""Climbing to the nearest peak of the surplus production posterior, from eight starts at once.

Each step treats the model of `density_kernel` as linear about the present path (Gauss-Newton), and
`least_squares_kernel` solves for it. Every state is free, so a path can stay depleted while the
parameters catch up with it. Catch errors widen the process error. Variances move by Fisher scoring
with the states integrated out, since at their joint peak the path would run through every index
value. Peaks only tell the sampler where to go, so these approximations cannot bias a draw.

Here a position (dimension, lane) holds the free parameters, each catchability among them, and then
the states x = log(B/K) themselves. `terms` is (residual, field, lane), with the residuals in this
order: process errors, depletion bounds, index values, priors on status. `work` and `scratch` are
(layer, row, lane).
"""

from typing import NamedTuple

import numpy as np

from estimators.sampling.prior_kernel import soft_limits
from estimators.spm.kernels import least_squares_kernel as solver
from estimators.spm.kernels.arrays import SLOPE, VALUE, VARIANCE, SpmArrays
from estimators.spm.kernels.density_kernel import production
from estimators.spm.kernels.least_squares_kernel import (
    BY_NEXT,
    BY_PARAMETER,
    RESIDUAL,
    LeastSquares,
)
from estimators.spm.kernels.parameter_rows import INITIAL_DEPLETION, PROCESS, SHAPE, K, R
from estimators.spm.kernels.prior_kernel import (
    add,
    log_status,
    parameters,
    shape_power,
    status_density,
)
from operating_models.common.settings import Array
from operating_models.compiler.decorators import kernel, subroutine
from operating_models.compiler.lanes_kernel import (
    WIDTH,
    Lanes,
    exp,
    if_less,
    largest,
    load,
    log,
    maximum,
    minimum,
    spread,
    sqrt,
    store,
)

HELD_STEPS = 5  # At first the path is held still, and the parameters are fitted to it.
HELD_SD = 0.1  # More process error during those steps.
MOST_STEPS = 80
LEAST_SD = 0.001  # Stands in for no process error.
LEAST_CURVATURE = 0.25  # A flat prior counts as one with an SD of 2.
LONGEST_STEP = 0.4  # In any one state. A parameter may move twice as far.
SETTLED = 0.01  # The climb ends when every lane's step is shorter than this.
THIN = 0.05  # Below this share of the stock left after a year, its log is continued as a line.
NUDGE = 1e-3  # For finite differences.
# A residual's parameters are K, r, the shape and initial depletion, in their own rows' order, and
# then its catchability.
CATCHABILITY = INITIAL_DEPLETION + 1

# Layers of `scratch`, with a row for each dimension:
PRIOR_GRADIENT, NUDGED_GRADIENT, CURVATURE, STEP, LAST_STEP = range(5)
ESTIMATED_SHARE = 5  # For each residual, the share of its variance that comes from a parameter.
SCRATCH_LAYERS = 6


class Problem(NamedTuple):
    """The least-squares problem of one step, and how it maps onto the model."""

    equations: LeastSquares
    column_slots: Array  # (solver's parameter,) its dimension in the position.
    variance_row: Array  # (residual,) the parameter that is part of its variance, or -1.


class ClimbResult(NamedTuple):
    """What is known of the place where each climb ended."""

    log_mass: Array  # (block, lane) Laplace's estimate of the mass around it.
    sd: Array  # (block, dimension, lane)
    log_parameters: Array  # (block, parameter, lane)
    slopes: Array  # (block, parameter, lane) the derivative of each of those in the position.


@subroutine
def _priors(model: SpmArrays, position: Array, scratch: Array, work: Array) -> Lanes:
    """The log prior. Its gradient g and its curvature in each parameter go in `scratch`.

    curvature = max((g(u) - g(u + NUDGE)) / NUDGE, LEAST_CURVATURE).
    """
    shape = model.slots[SHAPE]
    for is_shape in (True, False):  # Apart, since the prior can tie the shape to r.
        for slot in range(model.first_state):
            add(position, slot, spread(NUDGE * ((slot == shape) == is_shape)))
        parameters(model, position, scratch[NUDGED_GRADIENT], work)
        for slot in range(model.first_state):
            if (slot == shape) == is_shape:
                add(position, slot, spread(-NUDGE))
                store(scratch, (CURVATURE, slot), load(scratch, (NUDGED_GRADIENT, slot)))
    density = parameters(model, position, scratch[PRIOR_GRADIENT], work)
    for slot in range(model.first_state):
        fall = load(scratch, (PRIOR_GRADIENT, slot)) - load(scratch, (CURVATURE, slot))
        store(scratch, (CURVATURE, slot), maximum(fall / NUDGE, LEAST_CURVATURE))
    return density


@subroutine
def _set_term(terms: Array, n: int, residual: Lanes, weight: Lanes, by_state: Lanes) -> None:
    """Set residual n's value, its weight, and its derivative in its first state."""
    store(terms, (n, RESIDUAL), residual)
    store(terms, (n, solver.WEIGHT), weight)
    store(terms, (n, solver.BY_STATE), by_state)


@subroutine
def _process_terms(
    model: SpmArrays, position: Array, least_sd: float, terms: Array, scratch: Array, work: Array
) -> Lanes:
    """Fill in each state's process error x - f, and its distance d outside the bounds.

    It returns their log density, sum (log u - u (x - f)^2) / 2 - 500 d^2. The weight u is one over
    the process variance, plus `least_sd`^2, plus the variance that catch error gives to f.
    """
    states, density = len(model.catch) + 1, spread(0.0)
    r, per_k = exp(load(work, (VALUE, R))), exp(-load(work, (VALUE, K)))
    power, power_slope = shape_power(model, work)
    estimated = exp(2.0 * model.process_power * load(work, (VALUE, PROCESS)))
    estimated *= 1.0 if model.process_power > 0 else 0.0
    for t in range(states):
        x = load(position, model.first_state + t)
        own = estimated if model.quiet_sd[t] == 0 else spread(0.0)
        variance = own + (model.quiet_sd[t] ** 2 + least_sd**2)
        if t == 0:
            residual, by_state = x - load(work, (VALUE, INITIAL_DEPLETION)), spread(1.0)
            by_start = -load(work, (SLOPE, INITIAL_DEPLETION))
            store(terms, (0, BY_PARAMETER + INITIAL_DEPLETION), by_start)
        else:
            before = load(position, model.first_state + t - 1)
            depletion, removed = exp(before), model.catch[t - 1] * per_k
            crowding = exp(power * before)
            surplus = production(before, depletion, crowding, r, 1.0 / power, model.depensation)
            following = depletion + surplus.amount - removed
            safe = maximum(following, THIN * depletion)
            inverse = 1.0 / safe
            shortfall = following * inverse - 1.0
            residual = x - log(safe) - shortfall
            by_state = shortfall - (depletion + surplus.by_x) * inverse
            store(terms, (t, BY_NEXT), spread(1.0))
            store(terms, (t, BY_PARAMETER + K), -removed * inverse * load(work, (SLOPE, K)))
            store(terms, (t, BY_PARAMETER + R), -surplus.amount * inverse * load(work, (SLOPE, R)))
            by_shape = -surplus.by_power * inverse * power_slope * load(work, (SLOPE, SHAPE))
            store(terms, (t, BY_PARAMETER + SHAPE), by_shape)
            if len(model.catch_sd):
                by_catch = minimum(model.catch_sd[t - 1] * removed * inverse, 0.5)
                variance += by_catch * by_catch
        weight = 1.0 / variance
        _set_term(terms, t, residual, weight, by_state)
        store(scratch, (ESTIMATED_SHARE, t), own * weight)
        penalty, slope = soft_limits(x, model.log_bounds.low, model.log_bounds.high)
        # The penalty's slope is -1000 d, and as a residual d has the weight 1000.
        outside = if_less(penalty, 0.0, 1000.0, 0.0)
        _set_term(terms, states + t, slope * -0.001, outside, spread(1.0))
        density += penalty + 0.5 * (log(weight) - weight * residual * residual)
    return density


@subroutine
def _index_terms(
    model: SpmArrays, position: Array, terms: Array, scratch: Array, work: Array
) -> Lanes:
    """Fill in each index value's residual, e = x + log qK - log(value).

    It returns their log density, sum (log u - u e^2) / 2, where u is one over the variance.
    """
    density, first = spread(0.0), 2 * (len(model.catch) + 1)
    for group in range(len(model.q_row)):
        q_row = model.q_row[group]
        log_qk = load(work, (VALUE, K)) + load(work, (VALUE, q_row))
        for i in range(model.q_starts[group], model.q_starts[group + 1]):
            row = model.variance_row[i]
            x = load(position, model.first_state + model.observed_state[i])
            own = load(work, (VARIANCE, row)) if row >= 0 else spread(0.0)
            residual = x + log_qk - model.log_index[i]
            weight = 1.0 / (own + model.known_variance[i])
            _set_term(terms, first + i, residual, weight, spread(1.0))
            store(terms, (first + i, BY_PARAMETER + K), load(work, (SLOPE, K)))
            store(terms, (first + i, BY_PARAMETER + CATCHABILITY), load(work, (SLOPE, q_row)))
            store(scratch, (ESTIMATED_SHARE, first + i), own * weight)
            density += 0.5 * (log(weight) - weight * residual * residual)
    return density


@subroutine
def _status_terms(model: SpmArrays, position: Array, terms: Array, work: Array) -> Lanes:
    """Fill in a residual for each prior on status; return their log density.

    A residual of -slope / curvature, with the curvature as its weight, matches the prior locally.
    """
    density = spread(0.0)
    for number in range(len(model.status_state)):
        n = len(terms) - len(model.status_state) + number
        x = load(position, model.first_state + model.status_state[number])
        power, power_slope = shape_power(model, work)
        status = log_status(model, number, x, spread(0.0), power, work)
        prior, slope = status_density(model, number, status.value)
        _, nudged_slope = status_density(model, number, status.value + NUDGE)
        curvature = maximum((slope - nudged_slope) / NUDGE, LEAST_CURVATURE)
        _set_term(terms, n, -slope / curvature, curvature, status.by_x)
        store(terms, (n, BY_PARAMETER + K), status.by_k * load(work, (SLOPE, K)))
        store(terms, (n, BY_PARAMETER + R), status.by_r * load(work, (SLOPE, R)))
        by_shape = status.by_power * power_slope * load(work, (SLOPE, SHAPE))
        store(terms, (n, BY_PARAMETER + SHAPE), by_shape)
        density += prior
    return density


@subroutine
def _newton_step(
    model: SpmArrays, column_slots: Array, held: bool, equations: LeastSquares, scratch: Array
) -> Lanes:
    """Put in `scratch` the step in the states and in every parameter that is not a variance.

    It solves (J' W J + prior curvature) step = prior gradient - J' W e, and returns the log
    determinant of that matrix. If the path is `held`, the states do not move.
    """
    solver.clear(equations.band)
    solver.clear(equations.border)
    solver.clear(equations.corner)
    solver.accumulate(equations)
    last, states = len(column_slots), len(model.catch) + 1
    for column, slot in enumerate(column_slots):
        add(equations.corner, (column, column), load(scratch, (CURVATURE, slot)))
        add(equations.corner, (column, last), load(scratch, (PRIOR_GRADIENT, slot)))
    if model.correlation != 0:
        r = 1 if model.slots[K] >= 0 else 0  # The column and slot of r. The shape's are the next.
        tie = load(scratch, (CURVATURE, r)) * load(scratch, (CURVATURE, r + 1))
        add(equations.corner, (r + 1, r), -0.98 * model.correlation * sqrt(tie))
    for t in range(states if held else 0):
        add(equations.band, (t, solver.DIAGONAL), spread(1e9))
    log_determinant = solver.solve(equations)
    for column, slot in enumerate(column_slots):
        store(scratch, (STEP, slot), load(equations.corner, (column, last)))
    for t in range(states):
        store(scratch, (STEP, model.first_state + t), load(equations.border, (t, last)))
    return log_determinant


@subroutine
def _variance_steps(
    model: SpmArrays, variance_row: Array, equations: LeastSquares, scratch: Array, work: Array
) -> Lanes:
    """Put in `scratch` each variance's Fisher scoring step, gradient / information.

    A residual e with weight u adds s (u e^2 - left) / 2 to the gradient, and s^2 left / 2 to the
    information. Here s is the derivative of its log variance in the position, and
    left = 1 - u var(fitted e). It returns the sum of the log information.
    """
    for n, row in enumerate(variance_row):
        if row >= 0:
            weight = load(equations.terms, (n, solver.WEIGHT))
            residual = load(equations.terms, (n, RESIDUAL))
            # Fitting absorbs part of a residual's variance. Only what is left informs the step.
            left = maximum(1.0 - weight * solver.residual_variance(equations, n), 0.0)
            surprise = weight * residual * residual - left
            slope = load(scratch, (ESTIMATED_SHARE, n)) * load(work, (SLOPE, row))
            slope *= 2.0 * model.process_power if row == PROCESS else 1.0
            add(scratch, (PRIOR_GRADIENT, model.slots[row]), 0.5 * slope * surprise)
            add(scratch, (CURVATURE, model.slots[row]), 0.5 * slope * slope * left)
    log_determinant = spread(0.0)
    for row in range(PROCESS, len(model.slots) - len(model.q_row)):
        slot = model.slots[row]
        if slot >= 0:
            information = load(scratch, (CURVATURE, slot))
            step = load(scratch, (PRIOR_GRADIENT, slot)) / information
            store(scratch, (STEP, slot), maximum(minimum(step, 0.7), -0.7))
            log_determinant += log(information)
    return log_determinant


@subroutine
def _move(model: SpmArrays, position: Array, stride: Lanes, scratch: Array) -> tuple[Lanes, Lanes]:
    """position += stride min(LONGEST_STEP / length, 1) step; return stride and stride x length.

    The stride halves when the step turns back on the last one, and otherwise grows towards 1.
    """
    length, turn = spread(0.0), spread(0.0)
    for i in range(len(position)):
        step = load(scratch, (STEP, i))
        length = maximum(maximum(step, -step) * (1.0 if i >= model.first_state else 0.5), length)
        turn += step * load(scratch, (LAST_STEP, i))
        store(scratch, (LAST_STEP, i), step)
    stride = if_less(turn, 0.0, 0.5 * stride, minimum(1.3 * stride, 1.0))
    share = stride * minimum(LONGEST_STEP / length, 1.0)
    for i in range(len(position)):
        add(position, i, share * load(scratch, (STEP, i)))
    return stride, if_less(length, np.inf, stride * length, 0.0)


@subroutine
def _spreads(
    model: SpmArrays, column_slots: Array, equations: LeastSquares, scratch: Array, spreads: Array
) -> None:
    """Write the SD of each dimension about the peak into `spreads` (dimension, lane)."""
    for slot in range(model.first_state):
        store(spreads, slot, sqrt(1.0 / load(scratch, (CURVATURE, slot))))
    for column, slot in enumerate(column_slots):
        variance = spread(0.0)
        for i in range(column, len(column_slots)):
            variance += load(equations.root, (i, column)) * load(equations.root, (i, column))
        store(spreads, slot, sqrt(variance))
    states = len(model.catch) + 1
    for t in range(states):  # The residual of a depletion bound has its state's variance.
        store(spreads, model.first_state + t, sqrt(solver.residual_variance(equations, states + t)))


@kernel
def climb(
    model: SpmArrays, problem: Problem, work: Array, positions: Array, result: ClimbResult
) -> None:
    """Move `positions` (block, dimension, lane) to their peaks, and fill in `result`.

    Up to a constant, a peak's log mass is its log density - log det(curvature) / 2.
    """
    equations, column_slots = problem.equations, problem.column_slots
    terms = equations.terms
    scratch = np.zeros((SCRATCH_LAYERS, max(len(terms), positions.shape[1]), WIDTH))
    for block in range(len(positions)):
        position, stride = positions[block], spread(1.0)
        solver.clear(scratch)
        for count in range(MOST_STEPS):
            held = count < HELD_STEPS
            mass = _priors(model, position, scratch, work)
            least_sd = HELD_SD if held else LEAST_SD
            mass += _process_terms(model, position, least_sd, terms, scratch, work)
            mass += _index_terms(model, position, terms, scratch, work)
            mass += _status_terms(model, position, terms, work)
            mass -= 0.5 * _newton_step(model, column_slots, held, equations, scratch)
            mass -= 0.5 * _variance_steps(model, problem.variance_row, equations, scratch, work)
            store(result.log_mass, block, mass)
            stride, length = _move(
                model, position, spread(1.0) if count <= HELD_STEPS else stride, scratch
            )
            if not held and largest(length) < SETTLED:
                break
        _spreads(model, column_slots, equations, scratch, result.sd[block])
        for row in range(len(model.slots)):
            store(result.log_parameters, (block, row), load(work, (VALUE, row)))
            store(result.slopes, (block, row), load(work, (SLOPE, row)))
