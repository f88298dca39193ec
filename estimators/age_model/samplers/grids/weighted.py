"""Exact draws of one or two unknowns, by importance sampling from a grid."""

import math
from functools import partial

import numpy as np
from scipy import special

from estimators.age_model.posterior import AgePosterior, Histories
from estimators.age_model.samplers.draws import AgeDraws, cannot_take_catch
from estimators.age_model.samplers.grids.grid import Grid, build_grid, map_lines
from estimators.age_model.samplers.grids.lines import WITHIN
from estimators.age_model.samplers.grids.places import (
    FIRST_SCORES,
    SECOND_SCORES,
    TIGHT_SCORES,
    density_within,
    prior_places,
    sides,
)
from estimators.age_model.samplers.grids.tight_catch import moved_line
from estimators.protocol import Convergence, FitError, FitOptions
from estimators.sampling import convergence
from estimators.sampling.walls import Walls
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import F

TIGHT_CATCH_SD = 0.05  # An initial catch known this well is first tried with one line, or three.
TIGHT_LEEWAY = 3.0  # Those are far apart, and the mass is near the middle one.
LEAST_EFFICIENCY = 0.6  # Effective draws for each proposal, below which so few will not do.
MOST_PROPOSALS = 16  # For each effective draw aimed at.
MARGIN = 1.3  # Where draws must be distinct, the ESS aimed at is raised to allow for resampling.
ROWS_PER_DRAW = 4  # Resampling this finely loses at most a fifth of the weights' ESS.


def sample_weighted(posterior: AgePosterior, options: FitOptions, walls: Walls | None) -> AgeDraws:
    """Draw until the effective sample size is reached, or say that it was not.

    No draw ends outside the walls, and with walls the ESS is at most the number of distinct draws.
    """
    rng, ess, settings = options.rng, options.ess, posterior.settings
    is_rough = posterior.names[1:] == ["initial_catch"] and not (options.retry or walls)
    is_rough &= settings.initial_catch_sd <= TIGHT_CATCH_SD
    grid, aim = _grid(posterior, walls, is_rough), MARGIN * ess if walls else ess
    count = least = 2 * math.ceil(0.6 * aim if walls else ess / (2 if options.retry else 8))
    while True:
        points, log_proposal = grid.draw(_stratified(count, posterior.size, rng))
        density, histories = posterior.weigh_histories(points)
        within = sides(density, histories, walls) == WITHIN
        if not within.any():
            raise _nothing_found(walls)
        weight = special.softmax(np.where(within, density - log_proposal, -np.inf))
        achieved = kish = float(1 / (weight @ weight))
        if not walls:
            achieved = _effective_size(weight, _watched(points, histories, is_rough))
        if is_rough and kish < LEAST_EFFICIENCY * count:
            grid, is_rough, count = _grid(posterior, walls, False), False, least
        elif achieved >= aim or count >= MOST_PROPOSALS * ess:
            break
        else:
            count = 2 * math.ceil(count * np.clip(0.6 * aim / achieved, 0.7, 2))
    kept = int(ROWS_PER_DRAW * min(kish, 2 * ess)) if walls else max(ess, min(count, 2 * ess))
    chosen = np.searchsorted(np.cumsum(weight), (np.arange(kept) + rng.random()) / kept)
    chosen = np.minimum(chosen, np.flatnonzero(weight)[-1])
    if walls:
        copies = np.bincount(chosen)
        achieved = min(achieved, kept**2 / float(copies @ copies))
    problem = f"the effective sample size is {achieved:.0f}, below {convergence.LEAST_ESS}"
    is_short = achieved < min(ess, convergence.LEAST_ESS)
    state = Convergence(problem=problem * is_short, ess=min(achieved, kept))
    return AgeDraws(points, histories, chosen, state, count, int((~within).sum()))


def _nothing_found(walls: Walls | None) -> FitError:
    return FitError("no history ends within the depletion range") if walls else cannot_take_catch()


def _grid(posterior: AgePosterior, walls: Walls | None, is_rough: bool) -> Grid:
    others = TIGHT_SCORES if is_rough else SECOND_SCORES
    first, density = (
        prior_places(posterior, 0, FIRST_SCORES),
        partial(density_within, posterior, walls),
    )
    second = prior_places(posterior, 1, others) if posterior.size > 1 else None
    if is_rough:
        (line,) = map_lines(density, first, np.zeros((1, 1)))[0]
        if line and (quick := moved_line(posterior, line)):
            return quick
    leeway = TIGHT_LEEWAY if is_rough else 1.0
    grid = build_grid(density, first, second, leeway)
    if grid.is_empty:
        raise _nothing_found(walls)
    return grid


def _stratified(count: int, size: int, rng: np.random.Generator) -> Array:
    """Uniform levels (count, size), one in each band of each unknown, and in order of the first."""
    bands = np.column_stack([np.arange(count), rng.permutation(count)])[:, :size]
    return (bands + rng.uniform(1e-9, 1 - 1e-9, bands.shape)) / count


def _watched(points: Array, histories: Histories, is_rough: bool) -> Array:
    """The quantities (n, draw) whose precision counts. A tight initial catch is not one of them."""
    unknowns = points.T[: 1 if is_rough else 2]
    return np.array([*unknowns, histories.log_depletion, histories.annual[:, -1, F]])


def _effective_size(weight: Array, watched: Array) -> float:
    """How many independent draws would estimate the watched quantities as well.

    Draws are stratified, and the variance of a stratified mean is estimated, on the high side,
    from neighbouring pairs. The result is capped at eight times Kish's, to guard the tails.
    """
    size = 8 / (weight @ weight)
    for values in np.where(weight > 0, watched, 0.0):
        centred = values - weight @ values
        influence = weight * centred
        error = ((influence[::2] - influence[1::2]) ** 2).sum()
        if np.ptp(values[weight > 0]) > 1e-9:
            size = min(size, influence @ centred / max(error, 1e-300))
    return float(size)
