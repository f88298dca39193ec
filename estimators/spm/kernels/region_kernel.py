"""The density that the sampler moves on: the posterior within one region, in its coordinates.

Regions. A posterior with several modes is sampled one region at a time. At a point with features y
(the log parameters and the states), the region around mode j has the share

    share[j] = exp(c[j]) / sum exp(c),    c[j] = offset[j] - sum precision[j] (y - centre[j])^2 / 2,

and its density is the posterior times that share. The shares add to 1, so the regions' densities
add to the posterior wherever their borders lie.

The cliff is the least K that survives the catch, given everything else. With little process error,
a stock that only just survived lies on a thin, curved ridge just above it. The ridge becomes wide
and straight if K's dimension holds d instead of K's usual position u, where

    u = cliff + log(1 + exp(d)).

`position` and `gradient` are (dimension, lane), and `work` is (layer, row, lane); see `arrays`.
"""

import math
from typing import NamedTuple

from estimators.sampling.prior_kernel import soft_ramp
from estimators.spm.kernels.arrays import (
    BENT,
    BY_K,
    BY_R,
    BY_SHAPE,
    BY_STATE,
    CATCH_GRADIENT,
    CLIFF_GRADIENT,
    EXPECTED,
    SHARE,
    STATE,
    STATE_GRADIENT,
    VALUE,
    VALUE_GRADIENT,
    Region,
    SpmArrays,
    Target,
)
from estimators.spm.kernels.bend_kernel import bend, unbend_gradient, unbent
from estimators.spm.kernels.density_kernel import backpropagate, indices, run_states, status_priors
from estimators.spm.kernels.direct_kernel import direct_gradient, direct_states
from estimators.spm.kernels.parameter_rows import SHAPE, K, R
from estimators.spm.kernels.prior_kernel import add, chain_parameters, parameters, shape_power
from operating_models.common.settings import Array
from operating_models.compiler.decorators import kernel, subroutine
from operating_models.compiler.lanes_kernel import (
    Lanes,
    exp,
    if_less,
    load,
    log,
    maximum,
    minimum,
    spread,
    store,
)
from operating_models.production.curve import DEPLETION_FLOOR

EXTINCT = math.log(DEPLETION_FLOOR) + 1e-4  # A state below this has hit the floor.
HALVINGS = 48  # Of the range, which places the cliff to about the precision of a float.
DOMINANT = 1e30  # Scales the lowest state's gradient, so that the priors' is negligible.


@subroutine
def _log_share(region: Region, rows: int, work: Array) -> Lanes:
    """log share[region.number], given `rows` parameters. Its gradient is added to `work`'s."""
    modes, features = region.centres.shape
    largest, whole = spread(-math.inf), spread(0.0)
    for mode in range(modes):
        closeness = spread(region.offsets[mode])
        for feature in range(features):
            where = (VALUE, feature) if feature < rows else (STATE, feature - rows)
            gap = load(work, where) - region.centres[mode, feature]
            closeness -= 0.5 * region.precisions[mode, feature] * gap * gap
        store(work, (SHARE, mode), closeness)
        largest = maximum(closeness, largest)
    for mode in range(modes):
        whole += exp(load(work, (SHARE, mode)) - largest)
    log_whole = largest + log(whole)
    log_share = load(work, (SHARE, region.number)) - log_whole
    for mode in range(modes):
        share = exp(load(work, (SHARE, mode)) - log_whole)
        store(work, (SHARE, mode), share)
        excess = share - (1.0 if mode == region.number else 0.0)
        for feature in range(features):
            where = (VALUE, feature) if feature < rows else (STATE, feature - rows)
            slope = (VALUE_GRADIENT if feature < rows else STATE_GRADIENT, where[1])
            gap = load(work, where) - region.centres[mode, feature]
            add(work, slope, excess * region.precisions[mode, feature] * gap)
    return log_share


@subroutine
def _lowest_state(
    model: SpmArrays, position: Array, gradient: Array, power: Lanes, work: Array
) -> Lanes:
    """The lowest log B/K that the catch leaves in any year."""
    parameters(model, position, gradient, work)
    run_states(model, position, power, work)
    lowest = spread(math.inf)
    for t in range(1, len(model.catch) + 1):
        lowest = minimum(load(work, (EXPECTED, t)), lowest)
    return lowest


@subroutine
def _find_cliff(
    model: SpmArrays, region: Region, position: Array, gradient: Array, work: Array
) -> Lanes:
    """The least position of K that survives, by bisection. Its gradient goes in `work`.

    With g the lowest state, d cliff / d position[i] = -(dg / d position[i]) / (dg / du).
    """
    slot = model.slots[K]
    parameters(model, position, gradient, work)
    power, power_slope = shape_power(model, work)
    dies, lives = spread(region.cliff_range.low), spread(region.cliff_range.high)
    for _ in range(HALVINGS):
        middle = 0.5 * (dies + lives)
        store(position, slot, middle)
        lowest = _lowest_state(model, position, gradient, power, work)
        dies, lives = (
            if_less(lowest, EXTINCT, middle, dies),
            if_less(lowest, EXTINCT, lives, middle),
        )

    # The cliff moves so as to keep the lowest state where it is.
    store(position, slot, lives)
    lowest = _lowest_state(model, position, gradient, power, work)
    store(work, (STATE_GRADIENT, len(model.catch)), spread(0.0))
    for t in range(len(model.catch)):
        weight = if_less(lowest, load(work, (EXPECTED, t + 1)), 0.0, DOMINANT)
        store(work, (STATE_GRADIENT, t), weight * load(work, (BY_STATE, t)))
        store(work, (CATCH_GRADIENT, t), -weight * load(work, (BY_K, t)))
        add(work, (VALUE_GRADIENT, K), weight * load(work, (BY_K, t)))
        add(work, (VALUE_GRADIENT, R), weight * load(work, (BY_R, t)))
        add(work, (VALUE_GRADIENT, SHAPE), weight * load(work, (BY_SHAPE, t)) * power_slope)
    backpropagate(model, position, gradient, power_slope, work)
    chain_parameters(model, gradient, work)
    # Where the range held no cliff, its end stands in for one, and does not move.
    scale = if_less(lowest, EXTINCT + 1.0, -1.0 / load(gradient, slot), 0.0)
    scale = if_less(lowest, EXTINCT, 0.0, scale)
    for i in range(model.first_catch + len(model.catch_sd)):
        store(work, (CLIFF_GRADIENT, i), scale * load(gradient, i))
    return lives


@subroutine
def log_density(target: Target, position: Array, gradient: Array) -> Lanes:
    """The log density at `position`. Its gradient is written into `gradient`.

    It is log prior + log likelihood + log share, plus the log Jacobian of any bends, or log(du/dd)
    if K is measured from the cliff.
    """
    model, region, bends, work = target.model, target.region, target.bends, target.work
    slot, is_bent, bent = model.slots[K], len(bends.level_weights) > 0, unbent()
    if is_bent:
        bent, position = bend(model, bends, position, work[BENT]), work[BENT]
    distance = slope = jacobian_gradient = spread(0.0)
    if region.from_cliff:
        distance = load(position, slot)
        above = soft_ramp(distance, 1.0)
        slope, jacobian_gradient = above.slope, above.one_minus_slope
        store(position, slot, _find_cliff(model, region, position, gradient, work) + above.value)

    density = parameters(model, position, gradient, work)
    power, power_slope = shape_power(model, work)
    if model.direct_sd:
        density += direct_states(model, position, power, power_slope, work)
    else:
        density += run_states(model, position, power, work)
    density += indices(model, work)
    if len(model.status_state):
        density += status_priors(model, position, power, power_slope, work)
    if len(region.offsets) > 1:
        density += _log_share(region, len(model.slots), work)
    if model.direct_sd:
        density += direct_gradient(model, position, gradient, work)
    else:
        density += backpropagate(model, position, gradient, power_slope, work)
    chain_parameters(model, gradient, work)

    if is_bent:
        unbend_gradient(model, bends, bent, gradient)
        density += bent.log_jacobian
    if region.from_cliff:
        by_k = load(gradient, slot)
        for i in range(model.first_catch + len(model.catch_sd)):
            add(gradient, i, by_k * load(work, (CLIFF_GRADIENT, i)))
        store(gradient, slot, by_k * slope + jacobian_gradient)
        store(position, slot, distance)
        density += log(slope)
    return density


class Evaluation(NamedTuple):
    """The posterior at some positions.

    `evaluate` fills in arrays (block, ..., lane). `SpmPosterior.evaluate` returns (position, ...).
    """

    density: Array  # The log density.
    gradient: Array  # (dimension,)
    log_parameters: Array  # (parameter,)
    states: Array  # (state,) log(B/K)
    expected: Array  # (state,) log(B/K) before process error.
    shares: Array  # (region,) each region's share of the position.


@kernel
def evaluate(target: Target, positions: Array, result: Evaluation) -> None:
    """Fill in `result` for positions (block, dimension, lane)."""
    model, region, work = target.model, target.region, target.work
    for block in range(len(positions)):
        store(result.density, block, log_density(target, positions[block], result.gradient[block]))
        for row in range(len(model.slots)):
            store(result.log_parameters, (block, row), load(work, (VALUE, row)))
        for t in range(len(model.catch) + 1):
            store(result.states, (block, t), load(work, (STATE, t)))
            store(result.expected, (block, t), load(work, (EXPECTED, t)))
        for mode in range(len(region.offsets)):
            share = load(work, (SHARE, mode)) if len(region.offsets) > 1 else spread(1.0)
            store(result.shares, (block, mode), share)
