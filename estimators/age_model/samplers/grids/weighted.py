"""Exact draws of one or two unknowns, by importance sampling from a grid."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.age_model.estimate import AgeEstimate
from estimators.age_model.histories import Histories
from estimators.age_model.kernels.arrays import LANES
from estimators.age_model.posterior import AgePosterior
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
    with_likely_places,
)
from estimators.age_model.samplers.grids.strata import effective_size, even_strata, graded_strata
from estimators.age_model.samplers.grids.tight_catch import MovedLine
from estimators.protocol import Convergence, FitError, FitOptions
from estimators.sampling import convergence
from estimators.sampling.walls import Walls
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import F

TIGHT_CATCH_SD = 0.05  # An initial catch known this well is first tried with one line, or three.
TIGHT_LEEWAY = 3.0  # Those are far apart, and the mass is near the middle one.
# The effective draws for each proposal below which one line will not do, and three.
MOVED_EFFICIENCY, TIGHT_EFFICIENCY = 0.92, 0.6
FEWEST = 64  # Graded draws, for the loop's ESS. A fit that aims higher is plotted, and gets more.
MOST_PROPOSALS = 16  # For each effective draw aimed at.
MARGIN = 1.3  # Where draws must be distinct, the ESS aimed at is raised to allow for resampling.
ROWS_PER_DRAW = 4  # Resampling this finely loses at most a fifth of the weights' ESS.


class Proposal(NamedTuple):
    """A distribution to draw from."""

    grid: Grid | MovedLine
    least_efficiency: float = 0.0  # Any less, and it gives way to a finer one.
    is_graded: bool = False  # Whether only the first unknown matters much.
    cliffs: tuple[float, ...] = ()  # As in `Steps`, if it has a single line.


def sample_weighted(posterior: AgePosterior, options: FitOptions, walls: Walls | None) -> AgeDraws:
    """Draw until the effective sample size is reached, or say that it was not.

    No draw ends outside the walls, and with walls the ESS is at most the number of distinct draws.
    """
    rng, ess, aim = options.rng, options.ess, MARGIN * options.ess if walls else options.ess
    proposals = _proposals(posterior, options, walls)
    proposal, count = next(proposals), 0
    while True:
        count = count or _first_count(proposal, options, walls)
        strata = (graded_strata if proposal.is_graded else even_strata)(count, posterior.size, rng)
        points, log_proposal = proposal.grid.draw(strata.levels)
        density, histories = posterior.weigh_histories(points)
        within = sides(density, histories, walls) == WITHIN
        efficiency = 0.0
        if within.any():
            ratio = np.where(within, density - log_proposal, -np.inf)
            ratio = np.exp(ratio - ratio.max())
            weight = ratio * strata.widths / (ratio @ strata.widths)
            efficiency = np.average(ratio, weights=strata.widths) / (weight @ ratio)
        if efficiency < proposal.least_efficiency:
            proposal, count = next(proposals), 0
            continue
        if not efficiency:
            raise _nothing_found(walls)
        achieved = kish = float(1 / (weight @ weight))
        if not walls:
            is_tight = proposal.is_graded and posterior.size > 1
            balanced = special.ndtri(strata.levels[:, 1]) if is_tight else None
            achieved = effective_size(weight, _watched(points, histories, is_tight), balanced)
        if achieved >= aim or count >= MOST_PROPOSALS * ess:
            break
        if proposal.is_graded:  # Such draws gain as the square of their number.
            count = LANES * math.ceil(
                count / LANES * np.clip(1.2 * (aim / achieved) ** 0.5, 1.4, 4)
            )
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
    rejected = int((~within).sum())
    return AgeDraws(points, histories, chosen, state, count, rejected, cliffs=proposal.cliffs)


def _nothing_found(walls: Walls | None) -> FitError:
    return FitError("no history ends within the depletion range") if walls else cannot_take_catch()


def _first_count(proposal: Proposal, options: FitOptions, walls: Walls | None) -> int:
    if walls:
        return 2 * math.ceil(0.6 * MARGIN * options.ess)
    count = 2 * math.ceil(options.ess / (2 if options.retry else 8))
    is_quick = proposal.is_graded and options.ess <= convergence.LEAST_ESS
    is_thin = isinstance(proposal.grid, MovedLine) and proposal.grid.is_thin
    return min(count, FEWEST) if is_quick and not is_thin else count


def _proposals(
    posterior: AgePosterior, options: FitOptions, walls: Walls | None
) -> Iterator[Proposal]:
    """Ever finer ones. The last is never given up."""
    density, is_plain = partial(density_within, posterior, walls), not (options.retry or walls)
    spanning = first = prior_places(posterior, 0, FIRST_SCORES)
    previous = options.previous
    if isinstance(previous, AgeEstimate) and previous.posterior.names == posterior.names:
        first = with_likely_places(spanning, previous.points[:, 0], previous.cliffs)
    is_tight = posterior.names[1:] == ["initial_catch"]
    if is_plain and is_tight and posterior.settings.initial_catch_sd <= TIGHT_CATCH_SD:
        (line,) = map_lines(density, first, np.zeros((1, 1)))[0]
        cliffs = line.cliffs if line else ()
        if line and (moved := MovedLine.of(posterior, line)):
            yield Proposal(moved, MOVED_EFFICIENCY, True, cliffs)
        grid = build_grid(density, spanning, prior_places(posterior, 1, TIGHT_SCORES), TIGHT_LEEWAY)
        if not grid.is_empty:
            yield Proposal(grid, TIGHT_EFFICIENCY, True, cliffs)
    if posterior.size > 1:
        grid = build_grid(density, spanning, prior_places(posterior, 1, SECOND_SCORES))
        if not grid.is_empty:
            yield Proposal(grid)
    elif line := map_lines(density, first, np.empty((1, 0)))[0][0]:
        yield Proposal(Grid([line]), is_graded=is_plain, cliffs=line.cliffs)
    raise _nothing_found(walls)


def _watched(points: Array, histories: Histories, is_tight: bool) -> Array:
    """The quantities (n, draw) whose precision counts. A tight initial catch is not one of them."""
    unknowns = points.T[: 1 if is_tight else 2]
    return np.array([*unknowns, histories.log_depletion, histories.annual[:, -1, F]])
