"""Climbing to the nearest peak of the surplus production posterior, from eight starts at once.

Each step treats the model as linear about the present path (Gauss-Newton). Every state is free,
so a path can stay depleted while the parameters catch up with it. Catch errors widen the process
error. Variances move by Fisher scoring with the states integrated out, since at their joint peak
the path would run through every index value. Peaks only tell the sampler where to go, so these
approximations cannot bias a draw.

A position holds the free parameters, each catchability among them, and then the states log(B/K).
Residuals are in this order: process errors, depletion bounds, index values, priors on status.
"""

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
HELD_SD = 0.1
MOST_STEPS = 80
LEAST_SD = 0.001  # Stands in for no process error.
LEAST_CURVATURE = 0.25  # A flat prior counts as one with an SD of 2.
LONGEST_STEP = 0.4
SETTLED = 0.01
THIN = 0.05  # Below this share of the stock left after a year, its log is continued as a line.
NUDGE = 1e-3
# Layers of the scratch array (layer, dimension, lane).
PRIOR_GRADIENT, NUDGED_GRADIENT, CURVATURE, STEP, LAST_STEP, ESTIMATED_SHARE = range(6)
SCRATCH_LAYERS = 6


@subroutine
def _priors(model: SpmArrays, position: Array, scratch: Array, work: Array) -> Lanes:
    """The log prior, with its gradient and its curvature in each parameter."""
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
    store(terms, (n, RESIDUAL), residual)
    store(terms, (n, solver.WEIGHT), weight)
    store(terms, (n, solver.BY_STATE), by_state)


@subroutine
def _process_terms(
    model: SpmArrays, position: Array, least_sd: float, terms: Array, scratch: Array, work: Array
) -> Lanes:
    """Each year's process error and its distance outside the bounds; return their log density."""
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
            growth, by_x, by_power = production(
                before, depletion, r, power, 1.0 / power, model.depensation
            )
            following = depletion + growth - removed
            safe = maximum(following, THIN * depletion)
            inverse = 1.0 / safe
            shortfall = following * inverse - 1.0
            residual, by_state = x - log(safe) - shortfall, shortfall - (depletion + by_x) * inverse
            store(terms, (t, BY_NEXT), spread(1.0))
            store(terms, (t, BY_PARAMETER + K), -removed * inverse * load(work, (SLOPE, K)))
            store(terms, (t, BY_PARAMETER + R), -growth * inverse * load(work, (SLOPE, R)))
            by_shape = -by_power * inverse * power_slope * load(work, (SLOPE, SHAPE))
            store(terms, (t, BY_PARAMETER + SHAPE), by_shape)
            if len(model.catch_sd):
                by_catch = minimum(model.catch_sd[t - 1] * removed * inverse, 0.5)
                variance += by_catch * by_catch
        weight = 1.0 / variance
        _set_term(terms, t, residual, weight, by_state)
        store(scratch, (ESTIMATED_SHARE, t), own * weight)
        penalty, slope = soft_limits(x, model.log_bounds[0], model.log_bounds[1])
        outside = if_less(penalty, 0.0, 1000.0, 0.0)
        _set_term(terms, states + t, slope * -0.001, outside, spread(1.0))
        density += penalty + 0.5 * (log(weight) - weight * residual * residual)
    return density


@subroutine
def _index_terms(
    model: SpmArrays, position: Array, terms: Array, scratch: Array, work: Array
) -> Lanes:
    density, first = spread(0.0), 2 * (len(model.catch) + 1)
    for group in range(len(model.q_row)):
        q_row = model.q_row[group]
        log_qk = load(work, (VALUE, K)) + load(work, (VALUE, q_row))
        for i in range(model.q_starts[group], model.q_starts[group + 1]):
            row, x = (
                model.variance_row[i],
                load(position, model.first_state + model.observed_state[i]),
            )
            own = load(work, (VARIANCE, row)) if row >= 0 else spread(0.0)
            residual, weight = (
                x + log_qk - model.log_index[i],
                1.0 / (own + model.known_variance[i]),
            )
            _set_term(terms, first + i, residual, weight, spread(1.0))
            store(terms, (first + i, BY_PARAMETER + K), load(work, (SLOPE, K)))
            store(terms, (first + i, BY_PARAMETER + 4), load(work, (SLOPE, q_row)))
            store(scratch, (ESTIMATED_SHARE, first + i), own * weight)
            density += 0.5 * (log(weight) - weight * residual * residual)
    return density


@subroutine
def _status_terms(model: SpmArrays, position: Array, terms: Array, work: Array) -> Lanes:
    """Each prior on status, as the residual that has its gradient and curvature."""
    density = spread(0.0)
    for number in range(len(model.status_priors)):
        n = len(terms) - len(model.status_priors) + number
        x = load(position, model.first_state + model.status_priors[number, 0])
        power, power_slope = shape_power(model, work)
        status, by_x, by_k, by_r, by_power = log_status(model, number, x, spread(0.0), power, work)
        prior, slope = status_density(model, number, status)
        fall = slope - status_density(model, number, status + NUDGE)[1]
        curvature = maximum(fall / NUDGE, LEAST_CURVATURE)
        _set_term(terms, n, -slope / curvature, curvature, by_x)
        store(terms, (n, BY_PARAMETER + K), by_k * load(work, (SLOPE, K)))
        store(terms, (n, BY_PARAMETER + R), by_r * load(work, (SLOPE, R)))
        store(terms, (n, BY_PARAMETER + SHAPE), by_power * power_slope * load(work, (SLOPE, SHAPE)))
        density += prior
    return density


@subroutine
def _newton_step(
    model: SpmArrays, column_slots: Array, held: bool, problem: LeastSquares, scratch: Array
) -> Lanes:
    """The step in the states and all but the variances; return the Hessian's log determinant."""
    solver.clear(problem.chain)
    solver.clear(problem.border)
    solver.clear(problem.corner)
    solver.accumulate(problem)
    last, states = len(column_slots), len(model.catch) + 1
    for column, slot in enumerate(column_slots):
        add(problem.corner, (column, column), load(scratch, (CURVATURE, slot)))
        add(problem.corner, (column, last), load(scratch, (PRIOR_GRADIENT, slot)))
    if model.correlation != 0:
        r = 1 if model.slots[K] >= 0 else 0
        tie = load(scratch, (CURVATURE, r)) * load(scratch, (CURVATURE, r + 1))
        add(problem.corner, (r + 1, r), -0.98 * model.correlation * sqrt(tie))
    for t in range(states if held else 0):
        add(problem.chain, (t, solver.DIAGONAL), spread(1e9))
    log_determinant = solver.solve(problem)
    for column, slot in enumerate(column_slots):
        store(scratch, (STEP, slot), load(problem.corner, (column, last)))
    for t in range(states):
        store(scratch, (STEP, model.first_state + t), load(problem.border, (t, last)))
    return log_determinant


@subroutine
def _variance_steps(
    model: SpmArrays, variance_row: Array, problem: LeastSquares, scratch: Array, work: Array
) -> Lanes:
    """Fisher scoring on the variances; return the log determinant of their information."""
    for n, row in enumerate(variance_row):
        if row >= 0:
            weight = load(problem.terms, (n, solver.WEIGHT))
            residual = load(problem.terms, (n, RESIDUAL))
            # The share of its variance that the fit leaves is all that a residual can speak of.
            left = maximum(1.0 - weight * solver.residual_variance(problem, n), 0.0)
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
    """Take a share of the step, less after it has turned back; return the share and the length."""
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
    model: SpmArrays, column_slots: Array, problem: LeastSquares, scratch: Array, spreads: Array
) -> None:
    """The SD of each dimension about the peak."""
    for slot in range(model.first_state):
        store(spreads, slot, sqrt(1.0 / load(scratch, (CURVATURE, slot))))
    for column, slot in enumerate(column_slots):
        variance = spread(0.0)
        for i in range(column, len(column_slots)):
            variance += load(problem.root, (i, column)) * load(problem.root, (i, column))
        store(spreads, slot, sqrt(variance))
    states = len(model.catch) + 1
    for t in range(states):  # The residual of a depletion bound has its state's variance.
        store(spreads, model.first_state + t, sqrt(solver.residual_variance(problem, states + t)))


@kernel
def climb(
    model: SpmArrays,
    layout: tuple[Array, Array],
    problem: LeastSquares,
    work: Array,
    positions: Array,
    outputs: tuple[Array, Array, Array, Array],
) -> None:
    """Move `positions` (block, dimension, lane) to their peaks.

    `layout` gives the slot of each of the solver's parameters, and the row of each residual's
    estimated variance or -1. `outputs` gets Laplace's estimate of each peak's log mass, each
    dimension's SD, each log parameter, and its slope in the position.
    """
    column_slots, variance_row = layout
    log_mass, spreads, values, slopes = outputs
    terms = problem.terms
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
            mass -= 0.5 * _newton_step(model, column_slots, held, problem, scratch)
            mass -= 0.5 * _variance_steps(model, variance_row, problem, scratch, work)
            store(log_mass, block, mass)
            stride, length = _move(
                model, position, spread(1.0) if count <= HELD_STEPS else stride, scratch
            )
            if not held and largest(length) < SETTLED:
                break
        _spreads(model, column_slots, problem, scratch, spreads[block])
        for row in range(len(model.slots)):
            store(values, (block, row), load(work, (VALUE, row)))
            store(slopes, (block, row), load(work, (SLOPE, row)))
