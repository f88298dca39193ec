"""Prior densities and their gradients on the sampler's unbounded scale.

Priors come as a table (prior, `COLUMNS`). All other values are `Lanes`, with one chain in each.
The sampler holds an unbounded u, and `constrain` turns it into y, the parameter's logarithm. For an
empirical prior, y and its limits are normal scores instead, and `from_score` gives the logarithm.
"""

import math
from typing import NamedTuple

from estimators.sampling.hmc import BEND
from operating_models.common.priors import (
    BETA,
    EMPIRICAL,
    INVERSE_GAMMA,
    LOGNORMAL,
    NORMAL,
    SCORES,
    UNIFORM,
)
from operating_models.common.settings import Array
from operating_models.compiler.decorators import inline, subroutine
from operating_models.compiler.lanes_kernel import (
    Lanes,
    exp,
    expm1,
    if_less,
    log,
    log1p,
    maximum,
    minimum,
    spread,
)

# The columns of the table.
CODE = 0  # Which distribution it is.
FIRST, SECOND = 1, 2  # Its `coefficients`.
LOW, HIGH = 3, 4  # The limits of y.
HARDNESS = 5  # For `Walls`, `SOFTNESS` over their own softness. For a prior, 0.
KNOTS = 6  # From here on, an empirical prior's log value at each of `SCORES`.
COLUMNS = KNOTS + len(SCORES)
SOFTNESS = 1000**-0.5  # The SD with which the density falls away outside `soft_limits`.


class Ramp(NamedTuple):
    """A smooth version of max(x, 0)."""

    value: Lanes
    slope: Lanes
    one_minus_slope: Lanes  # Precise even where the slope is nearly 1.


class Constrained(NamedTuple):
    """A value y within its limits, as a function of the unbounded u."""

    value: Lanes
    slope: Lanes  # dy/du
    log_jacobian: Lanes  # log(dy/du), up to a constant.
    jacobian_gradient: Lanes  # The derivative of that in u.


@subroutine
def soft_ramp(x: Lanes, bend: float) -> Ramp:
    """ramp(x) = bend log(1 + exp(x / bend))."""
    tail = exp(minimum(x, -x) * (1 / bend))
    major = 1.0 / (1.0 + tail)
    minor = tail * major
    ramp = maximum(x, 0.0) + bend * log1p(tail)
    return Ramp(ramp, if_less(x, 0.0, minor, major), if_less(x, 0.0, major, minor))


@subroutine
def constrain(u: Lanes, low: float, high: float) -> Constrained:
    """Map the real line into (low, high): y = u + ramp(low - u) - ramp(u - high).

    Values far from both limits stay as they are. A logistic map would bend the straight ridge
    between log r and log K.
    """
    if math.isinf(low) and math.isinf(high):
        return Constrained(u, spread(1.0), spread(0.0), spread(0.0))
    below, above = soft_ramp(low - u, BEND), soft_ramp(u - high, BEND)
    # Measure from the nearer limit, where precision matters.
    value = u + below.value - above.value
    if not math.isinf(high):
        value = if_less(high, u, high - soft_ramp(high - u, BEND).value + below.value, value)
    # The slope is this product times a constant, which only the chain rule needs.
    product = below.one_minus_slope * above.one_minus_slope
    return Constrained(
        value=value,
        slope=product * -math.expm1((low - high) / BEND),
        log_jacobian=log(maximum(product, 1e-300)),
        jacobian_gradient=(above.one_minus_slope - below.one_minus_slope) * (1 / BEND),
    )


@subroutine
def log_prior(y: Lanes, priors: Array, row: int) -> tuple[Lanes, Lanes]:
    """The log density of y under the prior in one row, up to a constant, and its derivative in y.

    With the coefficients a and b, it is

        lognormal, empirical    -((y - a) / b)^2 / 2
        uniform                 y
        beta                    a y + (b - 1) log(1 - exp(y))
        inverse gamma           -a y - b exp(-y)
        normal                  y - ((exp(y) - a) / b)^2 / 2
        log-uniform             0
    """
    code, a, b = priors[row, CODE], priors[row, FIRST], priors[row, SECOND]
    if code in (LOGNORMAL, EMPIRICAL):
        score = (y - a) * (1 / b)
        return -0.5 * score * score, score * (-1 / b)
    if code == UNIFORM:
        return y, spread(1.0)
    if code == BETA:
        rest = maximum(-expm1(y), 1e-300)
        return a * y + (b - 1) * log(rest), a - (b - 1) * (1.0 - rest) / rest
    if code == INVERSE_GAMMA:
        rate = b * exp(-y)
        return -a * y - rate, rate - a
    if code == NORMAL:
        value = exp(y)
        score = (value - a) * (1 / b)
        return y - 0.5 * score * score, 1.0 - score * value * (1 / b)
    return spread(0.0), spread(0.0)


@subroutine
def from_score(score: Lanes, priors: Array, row: int) -> tuple[Lanes, Lanes]:
    """An empirical prior's log value at a normal score, and its slope.

    It is linear between knots, and the first and last lines continue beyond them.
    """
    value, slope = spread(0.0), spread(0.0)
    for knot in range(len(SCORES) - 1):
        start, first = SCORES[knot], priors[row, KNOTS + knot]
        rise = (priors[row, KNOTS + knot + 1] - first) / (SCORES[knot + 1] - start)
        reached = -math.inf if knot == 0 else start
        value = if_less(score, reached, value, first + rise * (score - start))
        slope = if_less(score, reached, slope, rise)
    return value, slope


@inline
def soft_limits(x: Lanes, low: float, high: float) -> tuple[Lanes, Lanes]:
    """The penalty -500 d^2 for lying a distance d outside (low, high), and its gradient."""
    outside = x - minimum(maximum(x, low), high)
    return -500.0 * outside * outside, -1000.0 * outside
