"""A posterior in the terms that a grid takes: where to start, and how each history ends."""

import numpy as np
from scipy import special

from estimators.age_model.histories import Histories
from estimators.age_model.posterior import AgePosterior, Evaluation
from estimators.age_model.samplers.grids.lines import ABOVE, BELOW, INFEASIBLE, NARROWEST, WITHIN
from estimators.sampling.walls import Walls
from operating_models.common.settings import Array


def _scores(lower: list[float], count: int, upper: list[float]) -> Array:
    """Normal scores of so many equally likely places, between some in each tail."""
    return np.concatenate([lower, special.ndtri((np.arange(count) + 0.5) / count), upper])


# A peak at the brink of collapse can outweigh even the far lower tail of R0's prior.
FIRST_SCORES = _scores([-8.0, -5.0, -3.3, -2.2], 9, [2.2, 3.3, 5.0])
SECOND_SCORES = _scores([-5.0, -3.3, -2.2], 13, [2.2, 3.3, 5.0])
TIGHT_SCORES = np.array([-5.0, 0.0, 5.0])
FROM_CLIFF = NARROWEST * np.array([0.9, 2.6, 7.4, 21, 60, 170, 480])  # As `lines` would want them.
LIKELY_LEVELS = np.array([0.0, 0.1, 0.5, 0.9, 1.0])


def prior_places(posterior: AgePosterior, column: int, scores: Array) -> Array:
    """One unknown's distinct positions at some normal scores of its prior."""
    unknowns = posterior.unknowns
    if column >= len(unknowns.members):  # A deviation's position is its score.
        return scores
    values = np.tile(unknowns.values(unknowns.variables(0 * unknowns.scales)), (len(scores), 1))
    values[:, column] = unknowns.members[column].prior.quantile(special.ndtr(scores))
    return np.unique(unknowns.positions(unknowns.variables_at(values))[:, column].round(6))


def with_likely_places(places: Array, draws: Array, cliffs: tuple[float, ...]) -> Array:
    """The places, and more where an earlier fit had its draws and its cliff.

    They only save rounds of refinement: none is taken away, and every height is found afresh.
    """
    if cliffs:
        places = np.concatenate([places, cliffs[:2], cliffs[1] + FROM_CLIFF])
    likely = np.sort(draws)[(LIKELY_LEVELS * (len(draws) - 1)).astype(int)]
    likely = np.append(likely, likely[[0, -1]] + (likely[[0, -1]] - likely[[1, -2]]))
    gap = 0.1 * (likely[3] - likely[1]) + 1e-6  # Close neighbours would add little but noise.
    for place in likely[np.isfinite(likely)]:
        if np.abs(places - place).min() > gap:
            places = np.append(places, place)
    return np.unique(places)


def sides(density: Array, found: Evaluation | Histories, walls: Walls | None) -> Array:
    """Where each history ends, in the terms of `lines`."""
    side = np.full(len(density), WITHIN)
    if walls:
        side[found.log_depletion < walls.low], side[found.log_depletion > walls.high] = BELOW, ABOVE
    return np.where((found.infeasibility == 0) & np.isfinite(density), side, INFEASIBLE)


def density_within(
    posterior: AgePosterior, walls: Walls | None, points: Array
) -> tuple[Array, Array]:
    """The log density at some points, and their `sides`."""
    found = posterior.weigh(points)
    own = sides(found.density, found, walls)
    return np.where(own == INFEASIBLE, -np.inf, found.density), own
