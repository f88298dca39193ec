"""Draws from the normal approximation about a peak.

Two things keep them sound where a plain normal would not be.

A curve's parameter is often known only on one side: the plateau's logit may have an SE of 25,
though a rise of 5 would ruin the fit. Such a draw is pulled in until it changes the fit only as
much as the normal says that it would. Each draw stays within its prior's limits.

Replaying the catch would magnify small errors in a depleted stock, and collapse many draws. So each
draw fishes at the F that the delta method gives it, in logs, and takes the catch only nearly.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.age_model.kernels import arrays as at
from estimators.age_model.modes.climbing import safe_inverse
from estimators.age_model.modes.peaks import Peak
from estimators.age_model.posterior import AgePosterior
from operating_models.common.settings import Array

SCORES = np.array([0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.5])  # Where a draw's pulling in is worked out.
TRIED = 0.5 ** np.arange(7, -1, -1)  # Shares of the furthest move, at which the fit is measured.
WEAK = 0.1  # A curve's parameter is checked if its SE is more than this share of its prior's SD.
NUDGE = 1e-4  # In positions, for the slopes of F and of other quantities.


class LaplaceDraws(NamedTuple):
    """Points, and the `rates` that `AgePosterior.histories` is to replay them with."""

    points: Array
    rates: Array


@dataclass(frozen=True, eq=False)
class Approximation:
    """A normal distribution of the unknowns' variables, which `layout.unknowns` describes."""

    posterior: AgePosterior
    peak: Peak

    @cached_property
    def _count(self) -> int:
        return len(self.posterior.unknowns.members)

    def _for_all(self, own: Array, of_scores: Array | float) -> Array:
        """Values for the unknowns with priors, followed by those of the deviations' scores."""
        return np.append(own, of_scores + np.zeros(self.posterior.size - self._count))

    @cached_property
    def _mode(self) -> Array:
        point, count = self.peak.point, self._count
        return self._for_all(self.posterior.unknowns.variables(point[:count]), point[count:])

    @cached_property
    def _slopes(self) -> Array:
        return self._for_all(self.posterior.unknowns.slopes(self.peak.point[: self._count]), 1.0)

    @cached_property
    def _is_gear(self) -> Array:
        tables = [own.place[:1] for own in self.posterior.unknowns.members]
        return (
            self._for_all(np.array([own in (("selectivity",), ("discards",)) for own in tables]), 0)
            > 0
        )

    @cached_property
    def beyond_prior(self) -> Array:
        """Whether each unknown's SE is wider than its prior, which the curvature does not show."""
        sd = np.sqrt(np.diag(self.peak.covariance)) * self._slopes
        return ~self._is_gear & (sd > 1.2 * self._for_all(self.posterior.unknowns.scales, np.inf))

    @cached_property
    def covariance(self) -> Array:
        """Of the variables. One that is `beyond_prior` is given its prior's precision too."""
        scales = self._for_all(self.posterior.unknowns.scales, 1.0)
        added = np.diag(self.beyond_prior * (self._slopes / scales) ** 2)
        inverse = safe_inverse(self.peak.top.hessian + added)
        return inverse * np.outer(self._slopes, self._slopes)

    @property
    def log_mass(self) -> float:
        """To weigh rival peaks by. No direction counts as wider than the priors."""
        curvature = np.maximum(np.abs(np.linalg.eigvalsh(self.peak.top.hessian)), 1.0)
        return self.peak.top.density - 0.5 * float(np.log(curvature).sum())

    @cached_property
    def nudged(self) -> Array:
        """The mode, and then the mode with each unknown's position raised a little."""
        return self.peak.point + NUDGE * np.eye(self.posterior.size + 1, self.posterior.size, -1)

    def standard_errors(self, values: Array) -> Array:
        """By the delta method, of quantities (point, quantity) that were found at `nudged`."""
        slopes = (values[1:] - values[0]) / NUDGE
        return np.sqrt(np.einsum("iq,ij,jq->q", slopes, self.peak.covariance, slopes))

    def _points(self, moves: Array) -> Array:
        points = self._mode + moves
        points[:, : self._count] = self.posterior.unknowns.positions(points[:, : self._count])
        return points

    @cached_property
    def _room(self) -> Array:
        """How far (side, unknown) each variable can move down and up."""
        table = self.posterior.unknowns.table
        low, high = (
            self._for_all(table[:, at.LOW], -np.inf),
            self._for_all(table[:, at.HIGH], np.inf),
        )
        return np.maximum([self._mode - low, high - self._mode], 0.0)

    def _reaches(self, columns: Array, sd: Array) -> Array:
        """How far (column, side, score) each of some unknowns moves to do what the normal says."""
        furthest = np.minimum(self._room[:, columns].T, SCORES[-1] * sd[columns, None])
        distances = 0.999 * furthest[..., None] * TRIED
        moves = np.zeros((*distances.shape, self.posterior.size))
        moves[np.arange(len(columns)), ..., columns] = distances * [[-1], [1]]
        points = np.vstack([self.peak.point, self._points(moves.reshape(-1, moves.shape[-1]))])
        density = self.posterior.evaluate(points, jacobian=0.0, gradient=False).density
        # On this scale a normal's fall is a straight line in the distance.
        falls = np.sqrt(2 * np.clip(density[0] - density[1:], 0, 1e12)).reshape(distances.shape)
        falls = np.maximum.accumulate(falls, axis=-1) + 1e-9 * TRIED
        curvature = np.abs(np.diag(self.peak.top.hessian)) / self._slopes**2
        reaches = np.empty((len(columns), 2, len(SCORES)))
        for n, side in np.ndindex(len(columns), 2):
            expected = SCORES * sd[columns[n]] * np.sqrt(curvature[columns[n]])
            own = np.append(0.0, falls[n, side]), np.append(0.0, distances[n, side])
            reaches[n, side] = np.interp(expected, *own)
        return reaches

    def draw(self, scores: Array) -> LaplaceDraws:
        """The draws at standard normal `scores` (draw, unknown)."""
        sd = np.sqrt(np.diag(self.covariance))
        values, vectors = np.linalg.eigh(self.covariance / np.outer(sd, sd))
        correlated = scores @ (vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T)
        normal, size, side = correlated * sd, np.abs(correlated), 1 * (correlated > 0)

        # Each half of the normal is cut off at its limit, which keeps the median at the mode.
        moves, room = normal.copy(), self._room / sd
        for n in np.flatnonzero(room.min(axis=0) < 6):
            kept = special.erf(size[:, n] / np.sqrt(2)) * special.erf(
                room[side[:, n], n] / np.sqrt(2)
            )
            moves[:, n] = (
                np.sign(normal[:, n]) * sd[n] * np.sqrt(2) * special.erfinv(kept.clip(0, 1 - 1e-15))
            )
        effects = np.where(self._is_gear, normal, moves)  # What the other unknowns respond to.
        scales = self._for_all(self.posterior.unknowns.scales, 1.0)
        if len(weak := np.flatnonzero(self._is_gear & (sd > WEAK * scales))):
            for n, reaches in zip(weak, self._reaches(weak, sd), strict=True):
                down, up = (np.interp(size[:, n], SCORES, own) for own in reaches)
                moves[:, n] = np.clip(moves[:, n], -down, up)
        for n, own in enumerate(self.posterior.unknowns.members):
            is_plain = not self.posterior.unknowns.table[n, at.EXPS]
            if own.name.startswith("initial_f") and is_plain and self._mode[n] > sd[n]:
                effects[:, n] = normal[:, n]  # Like every other F, it is normal in its log.
                moves[:, n] = self._mode[n] * np.expm1(normal[:, n] / self._mode[n])
        return LaplaceDraws(self._points(moves), self._rates(effects))

    def _rates(self, moves: Array) -> Array:
        rates = self.posterior.histories(self.nudged).rates
        logs = np.log(np.maximum(rates, 1e-300)).reshape(len(rates), -1)
        slopes = (logs[1:] - logs[0]) / (NUDGE * self._slopes[:, None])
        change = (moves @ slopes).reshape(len(moves), *rates.shape[1:])
        most = self.posterior.settings.max_f
        return np.minimum(rates[0] * np.exp(change.clip(-30, 30)), np.maximum(rates[0], most))
