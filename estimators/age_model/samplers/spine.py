"""Coordinates that follow a posterior's ridge along R0, in which it is close to a normal.

The posterior of R0 is often skewed, with a cliff on one side and a long tail on the other, and the
other unknowns bend with it. No one metric suits that. So the sampler's coordinate for R0 is a
normal score t of its approximate marginal, and each other coordinate is the unknown less its best
value at that R0. The change of variables is exact, so a poor approximation costs only time.
"""

from typing import NamedTuple, Self

import numpy as np

from estimators.age_model.kernels.arrays import LANES
from operating_models.common.settings import Array

SCORES = np.linspace(-3, 3, 11)  # The values of t at which the curve is given its shape.


class Spine(NamedTuple):
    """The curve origin + slope t + sum over knots of bends max(t - knot, 0)^2 / 2. R0 leads."""

    origin: Array  # (unknown,)
    slope: Array  # (unknown,)
    knots: Array  # (knot,)
    bends: Array  # (knot, unknown); they add to 0, so the curve ends straight.
    point: Array  # (unknown, lane) scratch space

    @classmethod
    def straight(cls, size: int) -> Self:
        """Coordinates that are the posterior's own."""
        no_bends = np.zeros(0), np.zeros((0, size))
        return cls(np.zeros(size), np.eye(size)[0], *no_bends, np.zeros((size, LANES)))

    @classmethod
    def along(cls, ridge: Array) -> Self:
        """The quadratic B-spline of a ridge (score, unknown), which keeps its R0 rising."""
        step = SCORES[1] - SCORES[0]
        slopes = np.diff(ridge, axis=0) / step
        bends = np.diff(np.diff(slopes, axis=0) / step, axis=0, prepend=0.0, append=0.0)
        origin, scratch = ridge[0] - SCORES[0] * slopes[0], np.zeros((ridge.shape[1], LANES))
        return cls(origin, slopes[0].copy(), SCORES[:-1] + step / 2, bends, scratch)

    def at(self, scores: Array) -> tuple[Array, Array]:
        """The curve (n, unknown) at values of t, and the slope (n,) of its R0."""
        beyond = np.maximum(scores[:, None] - self.knots, 0.0)
        curve = self.origin + np.outer(scores, self.slope) + beyond**2 @ self.bends / 2
        return curve, self.slope[0] + beyond @ self.bends[:, 0]

    def points(self, positions: Array) -> Array:
        """The posterior's points at the sampler's positions (n, unknown)."""
        points = self.at(positions[:, 0])[0]
        points[:, 1:] += positions[:, 1:]
        return points

    def positions(self, points: Array) -> Array:
        """The inverse of `points`, by bisection."""
        low, high = np.full((2, len(points)), [[-1e6], [1e6]])
        for _ in range(60):
            scores = (low + high) / 2
            curve = self.at(scores)[0]
            is_low = curve[:, 0] < points[:, 0]
            low, high = np.where(is_low, scores, low), np.where(is_low, high, scores)
        positions = points - curve
        positions[:, 0] = scores
        return positions
