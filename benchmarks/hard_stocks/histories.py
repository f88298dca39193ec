"""An unbiased estimate of the likelihood of given parameters, from simulated histories.

Histories follow the exact process equation. Their errors are drawn from the prior or under a guide,
and are weighted against the mixture of all three, so that no one guide has to be right.
"""

import math

import numpy as np
from numpy.random import Generator

from benchmarks.hard_stocks.guides import (
    FLOOR,
    HIGH,
    LOW,
    QUIET_SD,
    WALL,
    Guides,
    build_guides,
    compiled,
    empty_guides,
    inlined,
)
from benchmarks.hard_stocks.model import PROCESS, SHAPE, START, DataSettings, K, R, room_to_grow
from operating_models.common.settings import Array

COLLAPSED, DEPLETED, HEALTHY = range(3)  # Split at half of Bmsy and at Bmsy.
STATE, PROCESS_SCORE, CATCH_SCORE = range(3)  # Rows of a history.
UNGUIDED = 2
HISTORIES = 9
DEGREES = 8.0  # Of the t distribution that proposes the levels.


@inlined
def _soft_limits(x: float, low: float, high: float) -> float:
    return -0.5 * WALL * max(low - x, x - high, 0.0) ** 2


@inlined
def _pull(guides: Guides, g: int, t: int, levels: Array) -> float:
    pull = guides.pull[g, t]
    for a in range(len(levels)):
        pull -= guides.coupling[g, t, a] * levels[a]
    return pull


@inlined
def _steer_process(
    guides: Guides, g: int, t: int, pull: float, sd: float, expected: float
) -> tuple[float, float]:
    """Mean and precision of the standardised process error into year t."""
    precision = 1 + sd * sd * guides.curvature[g, t]
    return sd * (pull - guides.curvature[g, t] * expected) / precision, precision


@inlined
def _steer_catch(
    guides: Guides, g: int, t: int, pull: float, sd: float, previous: float
) -> tuple[float, float]:
    """Mean and precision of the standardised error in the catch before year t."""
    curvature, scale = guides.curvature[g, t], guides.catch_slope[g, t]
    kept = 1 / (1 + sd * sd * curvature)
    force = pull - curvature * (guides.slope[g, t] * previous + guides.intercept[g, t])
    precision = 1 + scale * scale * kept * curvature
    return scale * kept * force / precision, precision


@inlined
def _simulate(
    data: DataSettings,
    theta: Array,
    guides: Guides,
    g: int,
    levels: Array,
    history: Array,
    rng: Generator,
) -> float:
    """Fill in a history, and return its log density under the priors on depletion."""
    density, x, expected = 0.0, 0.0, np.log(theta[START])
    for t in range(len(data.catch) + 1):
        sd = QUIET_SD if t < data.quiet_years else theta[PROCESS]
        pull = 0.0 if g == UNGUIDED else _pull(guides, g, t, levels)
        if t:
            taken = data.catch[t - 1] / theta[K]
            if data.catch_sd:
                score = rng.standard_normal()
                if g != UNGUIDED:
                    mean, precision = _steer_catch(guides, g, t, pull, sd, x)
                    score = mean + score / np.sqrt(precision)
                history[CATCH_SCORE, t] = score
                taken *= np.exp(data.catch_sd * score)
            now = np.exp(x)
            left = now + theta[R] * now * room_to_grow(now, x, theta[SHAPE]) - taken
            if not left > FLOOR and theta[PROCESS] == 0:
                return -np.inf
            expected = np.log(left if left > FLOOR else FLOOR)
        score = rng.standard_normal() if sd else 0.0
        if g != UNGUIDED:
            mean, precision = _steer_process(guides, g, t, pull, sd, expected)
            score = mean + score / np.sqrt(precision)
        x = expected + sd * score
        history[STATE, t], history[PROCESS_SCORE, t] = x, score
        density += _soft_limits(x, LOW, HIGH)
        if t == data.status_year:
            density += x * (data.status.linear - 0.5 * data.status.precision * x)
            density += _soft_limits(x, data.status.low, data.status.high)
    return density


@inlined
def _steering(
    data: DataSettings, theta: Array, guides: Guides, g: int, levels: Array, history: Array
) -> float:
    """Log of the density of a history's errors under a guide, over that under the prior."""
    squares, product = 0.0, 1.0
    for t in range(len(data.catch) + 1):
        sd = QUIET_SD if t < data.quiet_years else theta[PROCESS]
        pull, score = _pull(guides, g, t, levels), history[PROCESS_SCORE, t]
        mean, precision = _steer_process(guides, g, t, pull, sd, history[STATE, t] - sd * score)
        squares += score * score - precision * (score - mean) ** 2
        product *= precision
        if t and data.catch_sd:
            score = history[CATCH_SCORE, t]
            mean, precision = _steer_catch(guides, g, t, pull, sd, history[STATE, t - 1])
            squares += score * score - precision * (score - mean) ** 2
            product *= precision
    return 0.5 * (squares + np.log(product))


@inlined
def _draw_levels(guides: Guides, g: int, levels: Array, rng: Generator) -> None:
    groups, spread = guides.level_mean.shape[1], np.sqrt(DEGREES / rng.chisquare(DEGREES))
    for a in range(groups - 1, -1, -1):
        rest = spread * rng.standard_normal()
        for b in range(a + 1, groups):
            rest -= guides.level_root[g, b, a] * (levels[b] - guides.level_mean[g, b])
        levels[a] = guides.level_mean[g, a] + rest / guides.level_root[g, a, a]


@inlined
def _level_density(guides: Guides, g: int, levels: Array) -> float:
    """Of `_draw_levels`. Like the normal densities here, it leaves out (2 pi)^(-groups/2)."""
    groups, distance, determinant = guides.level_mean.shape[1], 0.0, 1.0
    for a in range(groups):
        score = 0.0
        for b in range(a, groups):
            score += guides.level_root[g, b, a] * (levels[b] - guides.level_mean[g, b])
        distance += score * score
        determinant *= guides.level_root[g, a, a] / np.sqrt(DEGREES / 2)
    power = (DEGREES + groups) / 2
    constant = math.lgamma(power) - math.lgamma(DEGREES / 2)
    return constant + np.log(determinant) - power * np.log1p(distance / DEGREES)


@inlined
def _fit_indices(
    data: DataSettings, weights: Array, precision: Array, history: Array, best_levels: Array
) -> float:
    """Find the most probable levels given a history, and return the log kernel there."""
    best_levels[:] = data.q_tilt
    squares = 0.0
    for t in range(len(data.catch)):
        for i in range(data.year_starts[t], data.year_starts[t + 1]):
            gap = data.log_index[i] - history[STATE, t]
            best_levels[data.q_group[i]] += weights[i] * gap
            squares += weights[i] * gap * gap
    for a in range(data.q_groups):
        best_levels[a] /= precision[a]
        squares -= precision[a] * best_levels[a] ** 2
    return -0.5 * squares


@compiled
def log_likelihoods(data: DataSettings, parameters: Array, rng: Generator) -> Array:
    """The likelihood (row of parameters, status in the last catch year), up to one constant."""
    states, groups = len(data.catch) + 1, data.q_groups
    found = np.full((len(parameters), 3), -np.inf)
    guides, history = empty_guides(states, groups), np.zeros((3, states))
    levels, best_levels, precision = np.zeros(groups), np.zeros(groups), np.zeros(groups)
    weights = np.zeros(len(data.log_index))
    for row, theta in enumerate(parameters):
        precision[:] = 0
        constant, m = -data.q_tilt * groups * np.log(theta[K]), theta[SHAPE]
        for i, a in enumerate(data.q_group):
            weights[i] = 1 / (data.known_variance[i] + theta[data.variance_column[i]])
            precision[a] += weights[i]
            constant += 0.5 * np.log(weights[i])
        level_constant = 0.5 * np.log(precision.prod())
        log_bmsy = -1.0 if m == 1 else -np.log(m) / (m - 1)
        noisy = theta[PROCESS] > 0 or data.catch_sd > 0
        usable = build_guides(data, theta, weights, guides) if noisy else 0
        total = HISTORIES if noisy else 1
        each = (8 if groups else 4) // max(usable, 1)  # With no index, the prior does well.
        for turn in range(total):
            leader = turn // each if turn < usable * each else UNGUIDED
            if leader != UNGUIDED:
                _draw_levels(guides, leader, levels, rng)
            target = _simulate(data, theta, guides, leader, levels, history, rng)
            if target == -np.inf:
                continue
            target += _fit_indices(data, weights, precision, history, best_levels)
            exact = level_constant  # The levels' density given the history.
            for a in range(groups):
                if leader == UNGUIDED:
                    levels[a] = best_levels[a] + rng.standard_normal() / np.sqrt(precision[a])
                exact -= 0.5 * precision[a] * (levels[a] - best_levels[a]) ** 2
            proposal = np.log(total - usable * each)
            for g in range(usable):
                ratio = _steering(data, theta, guides, g, levels, history)
                ratio += _level_density(guides, g, levels) - exact
                proposal = np.logaddexp(proposal, np.log(each) + ratio)
            weight = target + constant - level_constant - proposal
            margin = history[STATE, states - 2] - log_bmsy
            status = HEALTHY if margin >= 0 else DEPLETED if margin > -np.log(2) else COLLAPSED
            if np.isfinite(weight):
                found[row, status] = np.logaddexp(found[row, status], weight)
    return found
