"""A survey of a posterior of many unknowns, which tells its chains where to start and how to move.

Climbs from scattered starts find its modes. The other unknowns are then fitted at some values of
R0, and Laplace's approximation to each fit gives R0's marginal. None of this need be exact.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.age_model.kernels.arrays import LANES
from estimators.age_model.modes.climbing import climb, hessian, safe_inverse, with_held
from estimators.age_model.modes.starts import scattered_starts
from estimators.age_model.posterior import AgePosterior
from estimators.age_model.samplers.draws import cannot_take_catch
from estimators.age_model.samplers.lines import WITHIN, Intervals, Nodes, Steps
from estimators.age_model.samplers.spine import SCORES, Spine
from estimators.protocol import FitError
from operating_models.common.settings import Array

TOLERANCE = 0.01  # Of each climb, in log density.
FLATTEST = 0.7  # Positions are in SDs of the priors, whose limits a Hessian does not see.
DEPTH = 12.0  # A peak that is lower than the best by more is not looked into.
RIVAL_DEPTH = 4.6  # A mode is a rival if it seems to have 1% of the heaviest's mass.
APART = 9.0  # The least squared distance between two modes, in SDs of the narrower.
MOST_MODES = 4
HOPELESS = 0.05  # A best fit that misses this share of a year's catch is no fit.
OFFSETS = np.array([-3.0, -2.0, -1.0, 0.0, 1.0, 2.2, 4.0, 7.0])  # Of R0, in SDs from a mode.
END_DEPTH = 6.0  # R0 is followed until its density is this far below the top.
MOST_ROUNDS = 4


class Fit(NamedTuple):
    """A best point, and the normal approximation about it."""

    point: Array
    covariance: Array
    log_mass: float  # Of the other unknowns, if R0 was held.


class Survey(NamedTuple):
    """All but `modes` are in the coordinates of `spine`."""

    spine: Spine
    starts: Array  # (chain, unknown)
    covariance: Array
    marginal: Steps | None  # Of the coordinate for R0, if it is an unknown.
    modes: Array  # (mode, unknown) those that matter, the heaviest first


def survey(posterior: AgePosterior, rng: np.random.Generator, *, harder: bool) -> Survey:
    """Survey a posterior, from four times as many starts if `harder`."""
    modes, size = _modes(posterior, LANES * (4 if harder else 1), rng), posterior.size
    tops = np.array([mode.point for mode in modes])
    if posterior.r0_column is None:
        starts = tops[np.arange(LANES) % len(tops)]
        return Survey(Spine.straight(size), starts, modes[0].covariance, None, tops)
    fits = _ridge(posterior, modes)
    points, intervals = np.array([fit.point for fit in fits]), _intervals(fits)
    (marginal,) = intervals.stepped()
    assert marginal is not None
    r0 = marginal.draw(special.ndtr(SCORES))[0]
    spine = Spine.along(np.transpose([np.interp(r0, points[:, 0], own) for own in points.T]))

    starts, covariance = np.zeros((LANES, size)), np.eye(size)
    starts[:, 0] = special.ndtri((np.arange(LANES) + 1) / (LANES + 1))
    if len(tops) > 1:
        starts[: 2 * len(tops) : 2] = spine.positions(tops)
    nearest = np.abs(points[:, 0] - r0[len(r0) // 2 + np.arange(-2, 3), None]).argmin(axis=1)
    precisions = [np.linalg.inv(fits[n].covariance) for n in nearest]
    covariance[1:, 1:] = np.linalg.inv(np.mean(precisions, axis=0))
    scores = np.linspace(-8, 8, 1001)
    below = np.interp(spine.at(scores)[0][:, 0], marginal.edges, marginal.below)
    below = 0.99 * (below - below[0]) / np.ptp(below) + np.linspace(0, 0.01, len(scores))
    return Survey(spine, starts, covariance, Steps(scores, below, 0.0), tops)


def _fit(posterior: AgePosterior, point: Array, density: float, *, held: bool) -> Fit:
    covariance = safe_inverse(hessian(posterior, point, 1.0)[held:, held:], FLATTEST)
    return Fit(point, covariance, density + np.linalg.slogdet(covariance).logabsdet / 2)


def _modes(posterior: AgePosterior, count: int, rng: np.random.Generator) -> list[Fit]:
    starts = scattered_starts(posterior, count, rng)
    inverse = safe_inverse(hessian(posterior, starts[0], 1.0), 1.0)
    ends = climb(posterior, starts, inverse, jacobian=1.0, tolerance=TOLERANCE, give_up=DEPTH)
    if not np.isfinite(ends.density).any():
        raise FitError("no starting values give a finite likelihood; check that no index is 0")
    modes: list[Fit] = []
    for n in np.argsort(-ends.density):
        if ends.density[n] < ends.density.max() - DEPTH:
            break
        if all(_distance(ends.points[n], mode) > APART for mode in modes):
            modes.append(_fit(posterior, ends.points[n], ends.density[n], held=False))
    if posterior.evaluate(modes[0].point[None], gradient=False).infeasibility[0] > HOPELESS:
        raise cannot_take_catch()
    modes.sort(key=lambda mode: -mode.log_mass)
    return [own for own in modes[:MOST_MODES] if own.log_mass > modes[0].log_mass - RIVAL_DEPTH]


def _distance(point: Array, mode: Fit) -> float:
    return float((point - mode.point) @ np.linalg.solve(mode.covariance, point - mode.point))


def _intervals(fits: list[Fit]) -> Intervals:
    places, heights = np.transpose([(fit.point[0], fit.log_mass) for fit in fits])
    return Intervals(Nodes(np.zeros(len(fits), int), places, heights, np.full(len(fits), WITHIN)))


def _ridge(posterior: AgePosterior, modes: list[Fit]) -> list[Fit]:
    """Fits in order of R0, which span its marginal."""
    sd = np.sqrt([mode.covariance[0, 0] for mode in modes])
    centres, masses = np.transpose([(mode.point[0], mode.log_mass) for mode in modes])
    fits: list[Fit] = []
    for n, mode in enumerate(modes):
        starts = mode.point + np.outer(OFFSETS, mode.covariance[0] / sd[n])
        # Where modes overlap in R0, the ridge follows the one that is the more likely there.
        likely = masses - np.log(sd) - ((starts[:, :1] - centres) / sd) ** 2 / 2
        fits += _held(posterior, starts[likely.argmax(axis=1) == n], mode.covariance)
    for _ in range(MOST_ROUNDS):
        fits = [*{fit.point[0]: fit for fit in sorted(fits, key=lambda own: own.point[0])}.values()]
        if not len(starts := _next_starts(fits)):
            break
        fits += _held(posterior, starts, modes[0].covariance)
    return sorted(fits, key=lambda own: own.point[0])


def _held(posterior: AgePosterior, starts: Array, covariance: Array) -> list[Fit]:
    """The best fit at each start's R0."""
    if not len(starts):
        return []
    ends = climb(posterior, starts, with_held(covariance, 0), jacobian=1.0, tolerance=TOLERANCE)
    pairs = zip(ends.points, ends.density, strict=True)
    return [_fit(posterior, *pair, held=True) for pair in pairs if np.isfinite(pair[1])]


def _next_starts(fits: list[Fit]) -> Array:
    """Points in the intervals that are too coarse, and beyond the ends that are too high."""
    points, intervals = np.array([fit.point for fit in fits]), _intervals(fits)
    shares, heights = intervals.shares(), intervals.nodes.height
    need = np.minimum(shares, 1) * np.maximum(np.abs(intervals.rise) - 2, 0) + (shares > 0.6)
    coarse = [n for n in np.argsort(-need)[: LANES // 2] if need[n] > 0.05]
    starts = [(points[n] + points[n + 1]) / 2 for n in coarse]
    for end, other in ((0, -1), (-1, 0)):
        if heights[end] > heights.max() - END_DEPTH:
            reach = np.eye(points.shape[1])[0] * (points[end, 0] - points[other, 0])
            starts += [points[end] + 0.3 * reach, points[end] + reach]
    return np.array(starts)
