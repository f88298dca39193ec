"""Guides that steer simulated histories towards the data, for given parameters.

With x = log B/K and levels = log qK, a guide is a quadratic guess at the log likelihood of all that
follows each year: -curvature x^2 / 2 + (pull - coupling . levels) x. It comes from a backward
information filter on dynamics linearised about a path. A poor guide costs efficiency, not accuracy.
"""

from typing import NamedTuple

import numba
import numpy as np

from benchmarks.hard_stocks.model import (
    BOUNDS,
    PROCESS,
    SHAPE,
    START,
    DataSettings,
    K,
    R,
    room_to_grow,
)
from operating_models.common.settings import Array

LOW, HIGH = np.log(BOUNDS)
FLOOR = 0.001
QUIET_SD = 0.01
WALL = 1000.0  # The precision of a soft limit.
REFINEMENTS = 12

compiled = numba.njit(cache=True, error_model="numpy")
inlined = numba.njit(cache=True, error_model="numpy", inline="always")


class Guides(NamedTuple):
    """Every array starts with an axis of two: a guide begun healthy, and one begun depleted."""

    path: Array  # (2, state) the x that the dynamics are linearised about.
    catch_score: Array  # (2, state) likewise, the standardised error in last year's catch.
    # Expected x = slope x' + intercept + catch_slope score, from last year's x'. All (2, state).
    slope: Array
    intercept: Array
    catch_slope: Array
    curvature: Array  # (2, state)
    pull: Array  # (2, state)
    coupling: Array  # (2, state, q group)
    level_mean: Array  # (2, q group)
    level_root: Array  # (2, q group, q group) the lower Cholesky factor of the levels' precision.


@compiled
def empty_guides(states: int, groups: int) -> Guides:
    return Guides(
        path=np.zeros((2, states)),
        catch_score=np.zeros((2, states)),
        slope=np.zeros((2, states)),
        intercept=np.zeros((2, states)),
        catch_slope=np.zeros((2, states)),
        curvature=np.zeros((2, states)),
        pull=np.zeros((2, states)),
        coupling=np.zeros((2, states, groups)),
        level_mean=np.zeros((2, groups)),
        level_root=np.zeros((2, groups, groups)),
    )


@inlined
def _wall(x: float, low: float, high: float, sd: float) -> tuple[float, float]:
    """Curvature and pull of soft limits, rounded off so that a guide does not hug them."""
    side, outside = (1.0, x - high) if x - high > low - x else (-1.0, low - x)
    width = min(sd, 0.1) + 0.01
    if outside < -width:
        return 0.0, 0.0
    slope = min((outside + width) / (2 * width), 1.0)
    excess = max(outside, width * slope * slope)
    precision = 1 / (1 / WALL + width * width)
    return precision * slope * slope, precision * slope * (slope * x - side * excess)


@inlined
def _linearise(data: DataSettings, theta: Array, guides: Guides, g: int) -> None:
    r, m, following = theta[R], theta[SHAPE], np.exp(guides.path[g, 0])
    guides.intercept[g, 0] = np.log(theta[START])
    for t in range(len(data.catch)):
        x, score, now = guides.path[g, t], guides.catch_score[g, t + 1], following
        following = np.exp(guides.path[g, t + 1])
        taken = data.catch[t] / theta[K]
        if data.catch_sd:
            taken *= np.exp(data.catch_sd * score)
        room = room_to_grow(now, x, m)
        left = now + r * now * room - taken
        anchor = max(left, 0.6 * following)  # An unfinished path may not cover the catch.
        slope = now * (1 + r * (m * room - 1)) / anchor
        catch_slope = -data.catch_sd * taken / anchor
        expected = np.log(anchor) + left / anchor - 1
        guides.slope[g, t + 1], guides.catch_slope[g, t + 1] = slope, catch_slope
        guides.intercept[g, t + 1] = expected - slope * x - catch_slope * score


@inlined
def _filter_backwards(
    data: DataSettings, theta: Array, weights: Array, guides: Guides, g: int
) -> None:
    """Leaves the levels' precision in `level_root`, and their pull in `level_mean`."""
    groups, last, curvature, pull = data.q_groups, len(data.catch), 0.0, 0.0
    coupling, precision, level_pull = guides.coupling, guides.level_root, guides.level_mean
    for a in range(groups):
        coupling[g, last, a], level_pull[g, a] = 0.0, data.q_tilt
        for b in range(groups):
            precision[g, a, b] = 0.0
    for t in range(last, -1, -1):
        sd = QUIET_SD if t < data.quiet_years else theta[PROCESS]
        more_curvature, more_pull = _wall(guides.path[g, t], LOW, HIGH, sd)
        curvature, pull = curvature + more_curvature, pull + more_pull
        if t == data.status_year:
            more_curvature, more_pull = _wall(
                guides.path[g, t], data.status.low, data.status.high, sd
            )
            curvature += more_curvature + data.status.precision
            pull += more_pull + data.status.linear
        for i in range(data.year_starts[t], data.year_starts[t + 1]):
            a, weight = data.q_group[i], weights[i]
            curvature += weight
            pull += weight * data.log_index[i]
            coupling[g, t, a] += weight
            precision[g, a, a] += weight
            level_pull[g, a] += weight * data.log_index[i]
        guides.curvature[g, t], guides.pull[g, t] = curvature, pull
        variance = sd * sd + guides.catch_slope[g, t] ** 2
        kept = 1 / (1 + variance * curvature)
        slope, intercept = guides.slope[g, t], guides.intercept[g, t]
        for a in range(groups):
            link = kept * coupling[g, t, a]
            level_pull[g, a] -= link * (variance * pull + intercept)
            for b in range(a + 1):
                precision[g, a, b] -= variance * link * coupling[g, t, b]
            if t:
                coupling[g, t - 1, a] = slope * link
        pull = slope * kept * (pull - curvature * intercept)
        curvature *= slope * slope * kept


@inlined
def _solve_levels(guides: Guides, g: int) -> None:
    """Cholesky's method in place; LAPACK's overhead would dwarf these tiny systems."""
    root, mean, groups = guides.level_root, guides.level_mean, guides.level_mean.shape[1]
    for a in range(groups):
        for b in range(a + 1):
            rest = root[g, a, b]
            for c in range(b):
                rest -= root[g, a, c] * root[g, b, c]
            root[g, a, b] = np.sqrt(max(rest, 1e-6)) if a == b else rest / root[g, b, b]
        for b in range(a):
            mean[g, a] -= root[g, a, b] * mean[g, b]
        mean[g, a] /= root[g, a, a]
    for a in range(groups - 1, -1, -1):
        for b in range(a + 1, groups):
            mean[g, a] -= root[g, b, a] * mean[g, b]
        mean[g, a] /= root[g, a, a]


@inlined
def _move_path(data: DataSettings, theta: Array, guides: Guides, g: int, share: float) -> float:
    """Move the path towards the guide's best; return how far off it was."""
    x, furthest = 0.0, 0.0
    for t in range(len(data.catch) + 1):
        sd = QUIET_SD if t < data.quiet_years else theta[PROCESS]
        expected = guides.slope[g, t] * x + guides.intercept[g, t]
        force = guides.pull[g, t] - guides.curvature[g, t] * expected
        for a in range(data.q_groups):
            force -= guides.coupling[g, t, a] * guides.level_mean[g, a]
        variance = sd * sd + guides.catch_slope[g, t] ** 2
        force /= 1 + variance * guides.curvature[g, t]
        x = expected + variance * force
        gap = x - guides.path[g, t]
        furthest = max(furthest, abs(gap))
        moved = guides.path[g, t] + share * min(max(gap, -0.7), 0.7)
        guides.path[g, t] = min(max(moved, LOW - 1), HIGH + 0.5)
        guides.catch_score[g, t] = min(max(guides.catch_slope[g, t] * force, -4.0), 4.0)
    return furthest


@compiled
def build_guides(data: DataSettings, theta: Array, weights: Array, guides: Guides) -> int:
    """Refine both guides, as the parameters may allow two histories; return how many are usable."""
    states, start = len(data.catch) + 1, np.log(theta[START])
    for g, end in enumerate((np.log(0.8), np.log(0.1))):
        for t in range(states):
            guides.path[g, t] = start + (end - start) * min(t / (0.6 * states), 1.0)
            guides.catch_score[g, t] = 0.0
        for refinement in range(REFINEMENTS):
            _linearise(data, theta, guides, g)
            _filter_backwards(data, theta, weights, guides, g)
            _solve_levels(guides, g)
            gap = _move_path(data, theta, guides, g, 1.0 if refinement < 5 else 0.5)
            if not np.isfinite(guides.path[g].sum()):
                return g
            if g and np.abs(guides.path[1] - guides.path[0]).max() < 0.1:
                return 1
            if gap < 0.02:
                break
    return 2
