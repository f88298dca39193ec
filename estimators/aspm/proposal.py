"""A distribution close to the ASPM's posterior, made from its grid, that is easy to draw from."""

import numpy as np
from scipy import special

from estimators.aspm.grid import DEPTH, build_grid
from estimators.aspm.posterior import (
    INITIAL_SCORE,
    OTHER_SCORES,
    R0_SCORE,
    AspmPosterior,
    HistoryFits,
)
from estimators.protocol import FitError
from operating_models.common.settings import Array

STEPS = 8  # The proposal's density in log R0 has this many steps between two nodes.


def stratified_points(count: int, scores: int, rng: np.random.Generator) -> Array:
    """Standard normal points (count, 1 + scores), with one in each equally likely band of R0."""
    points = rng.standard_normal((count, scores + 1))
    points[:, R0_SCORE] = special.ndtri((np.arange(count) + rng.uniform(1e-9, 1, count)) / count)
    return points


class Proposal:
    """A map from standard normal points to log R0 and the scores.

    Log R0 has a stepped density, with `log_height` between the `edges` and a cumulative `mass` at
    each edge. Given R0 the scores are normal: `scales` (node, score, score) turns independent
    noise into their spread at the nearest node.
    """

    def __init__(self, posterior: AspmPosterior) -> None:
        self.posterior, self.nodes = posterior, build_grid(posterior)
        nodes, steps = self.nodes, np.arange(len(self.nodes.log_r0))
        self.edges = np.interp(np.arange(STEPS * steps[-1] + 1) / STEPS, steps, nodes.log_r0)
        self.log_height = self.heights()
        self.mass = np.append(0.0, np.cumsum(np.exp(self.log_height) * np.diff(self.edges)))
        if np.isnan(self.mass[-1]):
            raise FitError("no r0 gives the indices a finite likelihood; check that none is 0")
        roots = np.linalg.cholesky(nodes.precision)
        self.scales = np.linalg.inv(roots)
        self.log_scale = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        self.shear = 0.0 if posterior.needs_optimising or not steps[-1] else self._shear()

    def heights(self) -> Array:
        """The log density of log R0 between each pair of edges."""
        floor = np.maximum(self.nodes.density - self.nodes.density.max(), -DEPTH)
        return np.interp((self.edges[1:] + self.edges[:-1]) / 2, self.nodes.log_r0, floor)

    def _shear(self) -> float:
        """How far the best log R0 moves with the score of initial fishing.

        It is very little, but at the brink of collapse the whole peak is no wider than that.
        """
        nodes, step = self.nodes, 1e-4
        best = nodes.density.argmax()
        log_r0, scores = nodes.log_r0[best] + np.array([step, 0]), np.array([[0.0], [-0.1]])
        moved = self.posterior.evaluate(log_r0, scores).index_residuals
        by_r0, by_score = (moved - nodes.residuals[best, : moved.shape[1]]) / [[step], [-0.1]]
        low, high = np.interp(self.mass[-1] * np.array([0.16, 0.84]), self.mass, self.edges)
        return float(-(by_r0 @ by_score) / max(by_r0 @ by_r0, 4 / (high - low) ** 2))

    def weigh(self, points: Array) -> tuple[HistoryFits, Array]:
        """Histories and their log importance weights, for standard normal points."""
        nodes, noise = self.nodes, points[:, OTHER_SCORES]
        level = special.ndtr(points[:, R0_SCORE]) * self.mass[-1]
        log_r0 = np.interp(level, self.mass, self.edges)
        place = np.interp(log_r0, nodes.log_r0, np.arange(len(nodes.log_r0)))
        below, share, nearest = place.astype(int), (place % 1)[:, None], np.rint(place).astype(int)
        above = np.minimum(below + 1, len(nodes.log_r0) - 1)
        scores = (1 - share) * nodes.scores[below] + share * nodes.scores[above]
        for node in np.unique(nearest):
            scores[nearest == node] += noise[nearest == node] @ self.scales[node]
        log_density = self.log_scale[nearest] - 0.5 * (noise**2).sum(axis=1)
        if len(self.log_height):
            log_density += self.log_height[np.searchsorted(self.mass[1:-1], level)]
        if self.shear:  # Wrapped round the prior's range, it leaves the density exactly as it is.
            low, span = self.edges[0], self.edges[-1] - self.edges[0]
            log_r0 = low + (log_r0 - low + self.shear * noise[:, INITIAL_SCORE]) % span
        fits = self.posterior.evaluate(log_r0, scores, fleet_years=None)
        log_weight = self.posterior.log_prior(log_r0) - fits.cost - log_density
        return fits, np.where(fits.replay.infeasibility == 0, log_weight, -np.inf)
