"""An adaptive grid over log R0, which maps where the ASPM's posterior has its mass.

The likelihood is often nearly flat in R0 down to a "cliff", below which the stock cannot take its
catch, so a normal approximation would mislead. Instead log R0 is laid on a grid, and the scores,
which are near normal given R0, are fitted at each node by Gauss-Newton.
"""

from typing import NamedTuple

import numpy as np

from estimators.aspm.posterior import AspmPosterior
from operating_models.common.settings import Array

DEPTH = 10.0  # The grid ignores log densities this far below the best.
NARROWEST = 5e-4  # In log R0: the search for a hidden peak stops at this width.


class Nodes(NamedTuple):
    """The best fit at each log R0 of the grid."""

    log_r0: Array  # (node,)
    scores: Array  # (node, score)
    precision: Array  # (node, score, score) of the normal approximation about those scores
    density: Array  # (node,) log marginal density of log R0, by Laplace's approximation
    residuals: Array  # (node, residual) as in `HistoryFits`

    def might_hide_a_peak(self) -> Array:
        """Whether each interval could rise well above both its ends, and rival the best node.

        A stock that only just survived its catch can fit far better than a slightly larger one,
        in a peak too narrow for the densities at the nodes to hint at. The residuals do show it:
        if they swing a long way between two nodes, they may pass close to zero on the way.
        """
        size = np.linalg.norm(self.residuals, axis=1)
        swing = np.linalg.norm(np.diff(self.residuals, axis=0), axis=1)
        closest = (size[1:] + size[:-1] - swing) / 2
        without_misfit = self.density + size**2 / 2
        best_possible = np.maximum(without_misfit[1:], without_misfit[:-1]) - closest**2 / 2
        ends = np.maximum(self.density[1:], self.density[:-1])
        rival = best_possible > np.maximum(ends + DEPTH / 2, self.density.max() - DEPTH / 2)
        return rival & (np.diff(self.log_r0) > NARROWEST)


def build_grid(posterior: AspmPosterior) -> Nodes:
    """Nodes over the prior's range, refined where the posterior has its mass."""
    ends = posterior.span()
    log_r0 = np.unique(np.linspace(ends[0], ends[1], 9))
    nodes = optimise(posterior, log_r0, np.zeros((len(log_r0), posterior.size)))
    for _ in range(30 if len(log_r0) > 1 else 0):
        width, height = np.diff(nodes.log_r0), nodes.density - nodes.density.max()
        top = np.maximum(height[1:], height[:-1])
        mass, relevant = width * np.exp(top), top > -DEPTH
        steep = (np.abs(np.diff(height)) > 2) & (mass > 0.02 * mass.sum())
        coarse = relevant & (width > width[relevant].sum() / 4.5)
        split = np.flatnonzero(steep | coarse | nodes.might_hide_a_peak())
        # What looks like the cliff may be only a search that started from a collapsed stock.
        doubtful = np.flatnonzero(relevant & (np.diff(height) > DEPTH) & posterior.needs_optimising)
        log_r0 = np.append(nodes.log_r0[split] + width[split] / 2, nodes.log_r0[doubtful])
        if not len(log_r0):
            break
        lower = np.append(split, doubtful)
        added = _refit(posterior, nodes, log_r0, lower, lower + 1)
        if not len(split) and (added.density < nodes.density[doubtful] + 1).all():
            break
        both = Nodes(*map(np.concatenate, zip(nodes, added, strict=True)))
        order = np.lexsort((-both.density, both.log_r0))
        order = order[np.unique(both.log_r0[order], return_index=True)[1]]
        nodes = Nodes(*(values[order] for values in both))
    return nodes


def optimise(posterior: AspmPosterior, log_r0: Array, scores: Array) -> Nodes:
    """Gauss-Newton over the scores, at every value of log R0 at once."""
    count, size, step = len(log_r0), posterior.size, 1e-3
    scores, precision = scores.copy(), np.tile(np.eye(size), (count, 1, 1))
    fits = posterior.evaluate(log_r0, scores)
    cost, residuals = fits.cost, fits.residuals
    active = np.arange(count if posterior.needs_optimising else 0)
    for _ in range(25):
        if not len(active):
            break
        nudged = (scores[active, None] + step * np.eye(size)).reshape(-1, size)
        moved = posterior.evaluate(np.repeat(log_r0[active], size), nudged).residuals
        slopes = (moved.reshape(len(active), size, -1) - residuals[active, None]) / step
        unpenalised = slopes[..., : -posterior.penalties]
        precision[active] = unpenalised @ unpenalised.swapaxes(1, 2)
        normal = slopes @ slopes.swapaxes(1, 2)
        change = -np.linalg.solve(normal, slopes @ residuals[active, :, None])[..., 0]
        before = cost[active]
        start_scores = scores[active]
        for length in (1.0, 0.4, 0.1, 0.02):
            trial = posterior.evaluate(log_r0[active], start_scores + length * change)
            better = trial.cost < cost[active]
            scores[active[better]] = (start_scores + length * change)[better]
            cost[active[better]] = trial.cost[better]
            residuals[active[better]] = trial.residuals[better]
        # Far below the best node, a rough optimum is all that the grid needs.
        active = active[before - cost[active] > 0.05 + 0.05 * (cost[active] - cost.min())]
    density = posterior.log_prior(log_r0) - cost - 0.5 * np.linalg.slogdet(precision)[1]
    return Nodes(log_r0, scores, precision, density, residuals)


def _refit(
    posterior: AspmPosterior, nodes: Nodes, log_r0: Array, lower: Array, upper: Array
) -> Nodes:
    """Optimise at new values, from whichever guess the neighbouring nodes make best."""
    beyond = np.minimum(upper + 1, len(nodes.log_r0) - 1)
    gap = np.maximum(nodes.log_r0[beyond] - nodes.log_r0[upper], 1e-12)
    reach = np.minimum((nodes.log_r0[upper] - log_r0) / gap, 4.0)[:, None]
    low, high = nodes.scores[lower], nodes.scores[upper]
    guesses = np.stack([high, (low + high) / 2, high + reach * (high - nodes.scores[beyond])])
    if not posterior.needs_optimising:
        return optimise(posterior, log_r0, high)
    cost = posterior.evaluate(np.tile(log_r0, 3), guesses.reshape(-1, posterior.size)).cost
    best = cost.reshape(3, -1).argmin(axis=0)
    return optimise(posterior, log_r0, guesses[best, np.arange(len(best))])
