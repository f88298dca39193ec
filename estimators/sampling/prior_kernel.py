"""Prior densities and their gradients on the sampler's unbounded scale.

A prior is a row of a table: its distribution code, two coefficients, and its limits as logs.
A row for `Walls` also has their hardness, relative to that of `soft_limits`.
An empirical prior is sampled as its normal score, so its limits are scores; its log values follow.
"""

import math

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

CODE, FIRST, SECOND, LOW, HIGH, HARDNESS, KNOTS = range(7)
COLUMNS = KNOTS + len(SCORES)
SOFTNESS = 1000**-0.5  # The SD with which the density falls away outside `soft_limits`.
BEND = 0.25  # Distance from a limit, in log units, over which the scale bends towards it.


@subroutine
def soft_ramp(x: Lanes, bend: float) -> tuple[Lanes, Lanes, Lanes]:
    """bend log(1 + exp(x / bend)), its slope, and one minus its slope."""
    tail = exp(minimum(x, -x) * (1 / bend))
    major = 1.0 / (1.0 + tail)
    minor = tail * major
    ramp = maximum(x, 0.0) + bend * log1p(tail)
    return ramp, if_less(x, 0.0, minor, major), if_less(x, 0.0, major, minor)


@subroutine
def constrain(u: Lanes, low: float, high: float) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Map the real line into (low, high), leaving values far from both limits as they are.

    A logistic map would bend the straight ridge between log r and log K.
    Returns the value, its slope in u, the log of that slope, and that log's gradient.
    """
    if math.isinf(low) and math.isinf(high):
        return u, spread(1.0), spread(0.0), spread(0.0)
    below, _, above_low = soft_ramp(low - u, BEND)
    above, _, below_high = soft_ramp(u - high, BEND)
    # Measure from the nearer limit, where precision matters.
    value = u + below - above
    if not math.isinf(high):
        value = if_less(high, u, high - soft_ramp(high - u, BEND)[0] + below, value)
    # The slope is this product times a constant, which only the chain rule needs.
    product = above_low * below_high
    slope = product * -math.expm1((low - high) / BEND)
    return value, slope, log(maximum(product, 1e-300)), (below_high - above_low) * (1 / BEND)


@subroutine
def log_prior(y: Lanes, priors: Array, row: int) -> tuple[Lanes, Lanes]:
    """Log density of y, the parameter's logarithm, up to a constant, and its gradient."""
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
    """An empirical prior's log value at a normal score, and its slope: a line between knots."""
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
