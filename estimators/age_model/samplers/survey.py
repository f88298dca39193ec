"""A survey of a posterior of many unknowns, which tells its chains where to start and how to move.

Climbs from scattered starts find its modes. The ridge through them then gives R0's marginal, and
the coordinates. None of this need be exact.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.age_model.kernels.arrays import LANES
from estimators.age_model.modes.climbing import Climbed, climb
from estimators.age_model.modes.curvature import hessian, safe_inverse
from estimators.age_model.modes.starts import scattered_starts
from estimators.age_model.posterior import AgePosterior
from estimators.age_model.samplers.draws import cannot_take_catch
from estimators.age_model.samplers.grids.lines import WITHIN, Intervals, Nodes, Steps, refine
from estimators.age_model.samplers.grids.places import FIRST_SCORES, density_within, prior_places
from estimators.age_model.samplers.ridge import APART, TOLERANCE, Fit, between, ridge
from estimators.age_model.samplers.spine import REACH, SCORES, Spine
from estimators.protocol import FitError
from operating_models.common.settings import Array

DEPTH = 12.0  # A peak that is lower than the best by more is not looked into.
RIVAL_DEPTH = 4.6  # A mode is a rival if it seems to have 1% of the heaviest's mass.
MOST_MODES = 4
HOPELESS = 0.05  # A best fit that misses this share of a year's catch is no fit.
FUNNEL = 1.0  # A change in log SD along the ridge that the coordinates should follow.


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
    if posterior.r0_column is None:
        tops = np.array([mode.point for mode in modes])
        starts = tops[np.arange(LANES) % len(tops)]
        return Survey(Spine.straight(size), starts, modes[0].covariance, None, tops)
    fits, modes = ridge(posterior, modes)
    points, tops = (np.array([fit.point for fit in own]) for own in (fits, modes))
    heights, sides = np.array([fit.log_mass for fit in fits]), np.full(len(fits), WITHIN)
    (marginal,) = Intervals(Nodes(0 * sides, points[:, 0], heights, sides)).stepped()
    assert marginal is not None
    r0 = marginal.draw(special.ndtr(SCORES))[0]
    log_scales = _log_scales(posterior, fits, r0)
    spine = Spine.along(between(points[:, 0], points, r0), between(points[:, 0], log_scales, r0))

    starts, covariance = np.zeros((LANES, size)), np.eye(size)
    starts[:, 0] = special.ndtri((np.arange(LANES) + 1) / (LANES + 1))
    if len(tops) > 1:
        starts[: 2 * len(tops) : 2] = spine.positions(tops)
    nearest = np.abs(points[:, 0] - r0[len(r0) // 2 + np.arange(-2, 3), None]).argmin(axis=1)
    scales = np.exp(log_scales[:, 1:])
    precisions = [np.linalg.inv(fits[n].covariance) * np.outer(*scales[[n, n]]) for n in nearest]
    covariance[1:, 1:] = np.linalg.inv(np.mean(precisions, axis=0))
    below = np.interp(spine.at(REACH)[0][:, 0], marginal.edges, marginal.below)
    below = 0.99 * (below - below[0]) / np.ptp(below) + np.linspace(0, 0.01, len(REACH))
    return Survey(spine, starts, covariance, Steps(REACH, below, 0.0), tops)


def _log_scales(posterior: AgePosterior, fits: list[Fit], r0: Array) -> Array:
    """The log SD (fit, unknown) of those unknowns whose SD changes much, and steadily, with R0.

    Initial F is one: the larger R0, the nearer it must be to the F that destroys the stock.
    """
    places = np.array([fit.point[0] for fit in fits])
    log_sd = np.log([np.append(1.0, fit.covariance.diagonal()) for fit in fits]) / 2
    changes = np.diff(between(places, log_sd, r0[2:-2]), axis=0)
    net, gross = np.abs(changes.sum(axis=0)), np.abs(changes).sum(axis=0)
    is_funnel = (net > FUNNEL) & (net > gross / 2)
    is_funnel[posterior.deviation_columns] = False
    return np.asarray(log_sd * is_funnel)


def _modes(posterior: AgePosterior, count: int, rng: np.random.Generator) -> list[Fit]:
    starts = scattered_starts(posterior, count, rng)
    inverse = safe_inverse(hessian(posterior, starts[0], 1.0), 1.0)
    ends = climb(posterior, starts, inverse, jacobian=1.0, tolerance=TOLERANCE, give_up=DEPTH)
    if not np.isfinite(ends.density).any():
        raise FitError("no starting values give a finite likelihood; check that no index is 0")
    if len(starts := _other_peaks(posterior, ends.points[ends.density.argmax()])):
        inverse = np.array([safe_inverse(hessian(posterior, own, 1.0), 1.0) for own in starts])
        more = climb(posterior, starts, inverse, jacobian=1.0, tolerance=TOLERANCE)
        ends = Climbed(*map(np.concatenate, zip(ends, more, strict=True)))
    modes: list[Fit] = []
    for n in np.argsort(-ends.density):
        if ends.density[n] < ends.density.max() - DEPTH:
            break
        if all(mode.distance(ends.points[n]) > APART for mode in modes):
            modes.append(Fit.at(posterior, ends.points[n], ends.density[n], held=False))
    if posterior.evaluate(modes[0].point[None], gradient=False).infeasibility[0] > HOPELESS:
        raise cannot_take_catch()
    modes.sort(key=lambda mode: -mode.log_mass)
    return [own for own in modes[:MOST_MODES] if own.log_mass > modes[0].log_mass - RIVAL_DEPTH]


def _other_peaks(posterior: AgePosterior, best: Array) -> Array:
    """The peaks along R0 from the best point, such as one too narrow for a climb to meet."""
    if posterior.r0_column is None:
        return np.empty((0, posterior.size))

    def at(places: Array) -> Array:
        return np.column_stack([places, np.tile(best[1:], (len(places), 1))])

    def evaluate(line: Array, places: Array) -> Nodes:
        return Nodes(line, places, *density_within(posterior, None, at(places)))

    nodes = refine(
        evaluate, 1, np.union1d(prior_places(posterior, 0, FIRST_SCORES), best[:1])
    ).nodes
    heights = np.pad(nodes.height, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((nodes.height > heights[:-2]) & (nodes.height > heights[2:]))
    others = peaks[np.abs(peaks - np.searchsorted(nodes.place, best[0])) > 1]
    return at(nodes.place[others[np.argsort(-nodes.height[others])[:MOST_MODES]]])
