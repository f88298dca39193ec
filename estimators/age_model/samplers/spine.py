"""Coordinates that follow a posterior's ridge along R0, in which it is close to a normal.

The posterior of R0 is often skewed, with a cliff on one side and a long tail on the other, and the
other unknowns bend with it. No one metric suits that. So the sampler's coordinate for R0 is a
normal score t of its approximate marginal, and each other coordinate is the unknown less its best
value at that R0, over a scale that may change with R0 too. The change of variables is exact, so a
poor approximation costs only time.
"""

from typing import NamedTuple, Self

import numpy as np

from estimators.age_model.kernels.arrays import LANES
from operating_models.common.settings import Array

SCORES = np.linspace(-3.5, 3.5, 15)  # The values of t at which the curves are given their shape.
REACH = np.linspace(-6, 6, 1201)  # A fine table of t.


class Spine(NamedTuple):
    """Curves in t: origin + slope t + the sum over knots of bends max(t - knot, 0)^2 / 2.

    There is one for each unknown, led by R0, and then one for the log of each one's scale.
    """

    origin: Array  # (curve,)
    slope: Array  # (curve,)
    knots: Array  # (knot,)
    bends: Array  # (knot, curve); they add to 0, so each curve ends straight.
    scratch: Array  # (curve, lane)

    @classmethod
    def straight(cls, size: int) -> Self:
        """Coordinates that are the posterior's own."""
        return cls.along(np.outer(SCORES, np.eye(size)[0]), np.zeros((len(SCORES), size)))

    @classmethod
    def along(cls, ridge: Array, log_scales: Array) -> Self:
        """The quadratic B-splines of these (score, unknown), which keep the ridge's R0 rising."""
        step, curves = SCORES[1] - SCORES[0], np.hstack([ridge, log_scales])
        slopes = np.diff(curves, axis=0) / step
        bends = np.diff(np.diff(slopes, axis=0) / step, axis=0, prepend=0.0, append=0.0)
        origin, scratch = curves[0] - SCORES[0] * slopes[0], np.zeros((curves.shape[1], LANES))
        knots = SCORES[:-1] + step / 2
        return cls(origin, slopes[0].copy(), knots, np.ascontiguousarray(bends), scratch)

    def at(self, scores: Array) -> list[Array]:
        """The ridge and the log scales, both (n, unknown), at values of t."""
        beyond = np.maximum(scores[:, None] - self.knots, 0.0)
        curves = self.origin + np.outer(scores, self.slope) + beyond**2 @ self.bends / 2
        return np.hsplit(curves, 2)

    def log_jacobian(self, scores: Array) -> Array:
        """Of `points`, at values of t."""
        rise = self.slope[0] + np.maximum(scores[:, None] - self.knots, 0.0) @ self.bends[:, 0]
        return np.asarray(np.log(rise) + self.at(scores)[1][:, 1:].sum(axis=1))

    def points(self, positions: Array) -> Array:
        """The posterior's points at the sampler's positions (n, unknown)."""
        ridge, log_scales = self.at(positions[:, 0])
        others = ridge[:, 1:] + np.exp(log_scales[:, 1:]) * positions[:, 1:]
        return np.column_stack([ridge[:, 0], others])

    def positions(self, points: Array) -> Array:
        """The inverse of `points`, for those within `REACH`."""
        scores = np.interp(points[:, 0], self.at(REACH)[0][:, 0], REACH)
        ridge, log_scales = self.at(scores)
        return np.column_stack([scores, ((points - ridge) * np.exp(-log_scales))[:, 1:]])
