"""Three bends of the direct coordinates, which leave a posterior much nearer to a normal one.

They turn the sampler's position w into the position y of `direct_kernel`. Each is one to one, and
its Jacobian is counted, so a poor bend costs speed and never accuracy. Near the middle of the
posterior y is w. Below, rho is r's position, measured from its middle.

1. K. The process equation is linear in r and 1/K. So given r, it is 1/K that is nearly normal, and
   log K has a long tail. With ramp(a) = log(1 + exp(a)), and t the distance of w from K's line,

       y = line - log(ramp(a) / ramp(knee)),    a = knee - spread t ramp(knee) / ramp'(knee).

   A large knee makes 1/K linear in w, and a very negative one leaves log K as it is.
2. The level of the whole path, whose distance from its line is multiplied by a spread. Indices say
   little about the level, and only production pulls it back.
3. The first state, which often presses on the upper bound of depletion. Steps shrink as they near
   that steep wall, so that they need not be short everywhere.

The lines are straight in rho. The spreads, exp(-widening rho), are there because a slow stock says
less about K and the level than a fast one. They level off where rho passes `Bends.r_reach`.

`position` and `gradient` are (dimension, lane).
"""

from typing import NamedTuple

from estimators.sampling.prior_kernel import Ramp, soft_ramp
from estimators.spm.kernels.arrays import Bends, SpmArrays
from estimators.spm.kernels.parameter_rows import K, R
from estimators.spm.kernels.prior_kernel import add
from operating_models.common.settings import Array
from operating_models.compiler.decorators import inline
from operating_models.compiler.lanes_kernel import Lanes, exp, load, log, spread, sqrt, store


class Bent(NamedTuple):
    """The log Jacobian of the bends at a position, and what their chain rule needs."""

    log_jacobian: Lanes
    rho_slope: Lanes  # Of the rho that levels off.
    k_distance: Lanes  # From its line, and likewise for the level.
    k_spread: Lanes
    k_ramp: Ramp
    level_distance: Lanes
    level_spread: Lanes
    wall_ramp: Ramp


@inline
def unbent() -> Bent:
    """Stands in for the result of `bend` where there are no bends."""
    zero = spread(0.0)
    ramp = Ramp(zero, zero, zero)
    return Bent(zero, zero, zero, zero, ramp, zero, zero, ramp)


@inline
def bend(model: SpmArrays, bends: Bends, position: Array, bent: Array) -> Bent:
    """Write y into `bent`."""
    k, r, first, size = model.slots[K], model.slots[R], model.first_state, len(bends.level_weights)
    rho = load(position, r) - bends.r_middle if r >= 0 else spread(0.0)
    levelling = 1.0 / sqrt(1.0 + rho * rho * (1 / bends.r_reach**2))
    log_k_spread = -bends.k.widening * rho * levelling
    log_level_spread = -bends.level.widening * rho * levelling

    level_distance, level_spread = (
        -bends.level.middle - bends.level.slope * rho,
        exp(log_level_spread),
    )
    for i in range(first, model.first_catch):
        level_distance += bends.level_weights[i] * load(position, i)
    rise = (level_spread - 1.0) * level_distance
    beyond = load(position, first) + bends.level_moves[first] * rise - model.log_bounds.high
    wall_ramp = soft_ramp(beyond, bends.wall_width)
    fall = bends.wall_slowing * wall_ramp.value
    for i in range(size):
        store(bent, i, load(position, i) + bends.level_moves[i] * rise - bends.wall_moves[i] * fall)
    jacobian = 1.0 - bends.wall_slowing * wall_ramp.slope

    line, k_spread = bends.k.middle + bends.k.slope * rho, exp(log_k_spread)
    k_distance = load(position, k) - line if k >= 0 else spread(0.0)
    k_ramp = soft_ramp(bends.knee - bends.knee_scale * k_spread * k_distance, 1.0)
    if k >= 0:
        store(bent, k, line - log(k_ramp.value * (1 / bends.knee_ramp)))
        jacobian *= k_spread * bends.knee_scale * k_ramp.slope / k_ramp.value
    return Bent(
        log(jacobian) + log_level_spread,
        levelling * levelling * levelling,
        k_distance,
        k_spread,
        k_ramp,
        level_distance,
        level_spread,
        wall_ramp,
    )


@inline
def unbend_gradient(model: SpmArrays, bends: Bends, at: Bent, gradient: Array) -> None:
    """Turn a gradient in y into one in w, and add that of the log Jacobian."""
    k, r, first = model.slots[K], model.slots[R], model.first_state
    by_rise = by_fall = spread(0.0)
    for i in range(len(bends.level_weights)):
        by_rise += bends.level_moves[i] * load(gradient, i)
        by_fall -= bends.wall_moves[i] * load(gradient, i)
    slowed = bends.wall_slowing * at.wall_ramp.slope
    by_beyond = slowed * (
        by_fall - at.wall_ramp.one_minus_slope / (bends.wall_width * (1.0 - slowed))
    )
    add(gradient, first, by_beyond)
    by_rise += bends.level_moves[first] * by_beyond
    by_level = by_rise * (at.level_spread - 1.0)
    for i in range(first, model.first_catch):
        add(gradient, i, bends.level_weights[i] * by_level)
    by_rho = -bends.level.slope * by_level
    by_levelled = -bends.level.widening * (by_rise * at.level_spread * at.level_distance + 1.0)

    if k >= 0:
        by_k, ramp = load(gradient, k), at.k_ramp
        by_a = ramp.one_minus_slope - (by_k + 1.0) * ramp.slope / ramp.value
        by_distance = -bends.knee_scale * at.k_spread * by_a
        store(gradient, k, by_distance)
        by_rho += bends.k.slope * (by_k - by_distance)
        by_levelled -= bends.k.widening * (by_distance * at.k_distance + 1.0)
    if r >= 0:
        add(gradient, r, by_rho + by_levelled * at.rho_slope)
