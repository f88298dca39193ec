"""Draws from the normal approximation about a peak.

Two things keep them sound where a plain normal would not be.

A curve's parameter is often known only on one side: the plateau's logit may have an SE of 25,
though a rise of 5 would ruin the fit. Such a draw is pulled in until it changes the curve only as
much as the normal says that it would. Each draw stays within its prior's limits.

Replaying the catch would magnify small errors in a depleted stock, and collapse many draws. So a
draw's history is that of the delta method, in logs. Its biology and gear are exactly its own.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.age_model.histories import Histories
from estimators.age_model.kernels import arrays as at
from estimators.age_model.modes.curvature import safe_inverse
from estimators.age_model.modes.peaks import Peak
from estimators.age_model.posterior import AgePosterior
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import SPR

SCORES = np.array([0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.5])  # Where a draw's pulling in is worked out.
TRIED = 0.5 ** np.arange(7, -1, -1)  # Shares of the furthest move, at which curves are measured.
WEAK = 0.1  # A curve's parameter is checked if its SE is more than this share of its prior's SD.
NUDGE = 1e-5  # In positions, for the slopes of F and of other quantities.


class LaplaceDraws(NamedTuple):
    """Points, and their histories."""

    points: Array
    histories: Histories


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
    def prior_widths(self) -> Array:
        """About each prior's SD, which a weight below 1 widens. A deviation's has no bound."""
        unknowns, weight = self.posterior.unknowns, self.posterior.settings.weights.priors
        flat = (unknowns.table[:, at.HIGH] - unknowns.table[:, at.LOW]) / 3
        widened = unknowns.scales / np.sqrt(np.clip(weight, 1e-100, 1.0))
        return self._for_all(np.maximum(np.minimum(widened, flat), unknowns.scales), np.inf)

    @cached_property
    def beyond_prior(self) -> Array:
        """Whether each unknown's SE is wider than its prior, which the curvature does not show."""
        sd = np.sqrt(np.diag(self.peak.covariance)) * self._slopes
        return ~self._is_gear & (sd > 1.2 * self.prior_widths)

    @cached_property
    def covariance(self) -> Array:
        """Of the variables. One that is `beyond_prior` is given its prior's precision too."""
        added = np.diag(self.beyond_prior * (self._slopes / self.prior_widths) ** 2)
        inverse = safe_inverse(self.peak.top.hessian + added)
        return inverse * np.outer(self._slopes, self._slopes)

    @property
    def log_mass(self) -> float:
        """To weigh rival peaks by. No direction counts as wider than the priors."""
        # The density is that of the variables, so the widths must be too.
        stretch = self._slopes / self._for_all(self.posterior.unknowns.scales, 1.0)
        stretch[self.peak.is_held] = 1.0
        hessian = self.peak.top.hessian / np.outer(stretch, stretch)
        curvature = np.maximum(np.abs(np.linalg.eigvalsh(hessian)), 1.0)
        return self.peak.top.density - 0.5 * float(np.log(curvature).sum())

    @cached_property
    def nudged(self) -> Array:
        """The mode, and then the mode with each unknown's position raised a little."""
        return self.peak.point + NUDGE * np.eye(self.posterior.size + 1, self.posterior.size, -1)

    def standard_errors(self, values: Array) -> Array:
        """By the delta method, of quantities (point, quantity) that were found at `nudged`."""
        slopes = (values[1:] - values[0]) / NUDGE
        return np.sqrt(np.einsum("iq,ij,jq->q", slopes, self.peak.covariance, slopes))

    def log_depletions(self, effects: Array) -> Array:
        """The change in the last log depletion at some values (draw, unknown) of the normal."""
        near = self.posterior.evaluate(self.nudged, gradient=False).log_depletion
        return np.asarray(effects / (NUDGE * self._slopes) @ (near[1:] - near[0]))

    def _points(self, moves: Array) -> Array:
        points = self._mode + moves
        points[:, : self._count] = self.posterior.unknowns.positions(points[:, : self._count])
        return points

    @cached_property
    def _in_logs(self) -> Array:
        """Which are normal in their logs, as the history is, though their priors are not on logs.

        They are R0, or else it would part from the biomass, and an initial F that is well above 0.
        """
        unknowns, sd = self.posterior.unknowns, np.sqrt(np.diag(self.covariance))
        names = np.array([own.name.split("[")[0] for own in unknowns.members], dtype=str)
        is_r0, is_f = (self._for_all(names == own, 0) > 0 for own in ("r0", "initial_f"))
        is_plain = self._for_all(unknowns.table[:, at.EXPS], 1) == 0
        return np.asarray(is_plain & (is_r0 | (is_f & (self._mode > sd))))

    def moves(self, effects: Array) -> Array:
        """The changes in the variables (draw, unknown) that some values of the normal stand for."""
        moves, mode = effects.copy(), self._mode[self._in_logs]
        moves[:, self._in_logs] = mode * np.expm1((effects[:, self._in_logs] / mode).clip(max=100))
        return moves

    @cached_property
    def _room(self) -> Array:
        """How far (side, unknown) the normal can go down and up, before it meets a limit."""
        table = self.posterior.unknowns.table
        low, high = (
            self._for_all(table[:, at.LOW], -np.inf),
            self._for_all(table[:, at.HIGH], np.inf),
        )
        room, mode = np.array([low, high]) - self._mode, self._mode[self._in_logs]
        with np.errstate(divide="ignore"):
            room[:, self._in_logs] = mode * np.log1p(room[:, self._in_logs] / mode)
        return np.asarray(np.maximum(room * [[-1], [1]], 0.0))

    def _reaches(self, columns: Array, sd: Array) -> Array:
        """How far (column, side, score) each of some unknowns moves to do what the normal says."""
        furthest = np.minimum(self._room[:, columns].T, SCORES[-1] * sd[columns, None])
        distances = 0.999 * furthest[..., None] * TRIED
        moves = np.zeros((*distances.shape, self.posterior.size))
        moves[np.arange(len(columns)), ..., columns] = distances * [[-1], [1]]
        points = self._points(moves.reshape(-1, moves.shape[-1]))
        nudged = self.nudged[np.append(0, 1 + columns)]
        curves = self.posterior.curves(np.vstack([nudged, points]))
        changes = np.linalg.norm(curves[1:] - curves[0], axis=1)
        slopes = changes[: len(columns)] / (NUDGE * self._slopes[columns])
        changes = np.maximum.accumulate(changes[len(columns) :].reshape(distances.shape), axis=-1)
        reaches = np.empty((len(columns), 2, len(SCORES)))
        for n, side in np.ndindex(len(columns), 2):
            own = np.append(0.0, changes[n, side] + 1e-12 * TRIED), np.append(0, distances[n, side])
            reaches[n, side] = np.interp(SCORES * sd[columns[n]] * slopes[n], *own)
        return reaches

    def _cut_off(self, moves: Array, columns: Array, sd: Array) -> Array:
        """Some columns, with each half of the normal cut off at its limit, so the median stays."""
        own, scale = moves[:, columns], np.sqrt(2) * sd[columns]
        room = np.where(own > 0, *self._room[::-1, None, columns])
        kept = special.erf(own / scale) * special.erf(room / scale)
        return np.asarray(scale * special.erfinv(kept.clip(-1 + 1e-15, 1 - 1e-15)))

    def draw(self, scores: Array) -> LaplaceDraws:
        """The draws at standard normal `scores` (draw, unknown)."""
        covariance, unknowns = self.covariance, self.posterior.unknowns
        sd = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(sd, sd)
        values, vectors = np.linalg.eigh(correlation)
        effects = scores @ (vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T) * sd
        near_limit = self._room.min(axis=0) < 5 * sd

        # Where a limit holds back M, steepness or the like, the other unknowns move with it.
        if len(held := np.flatnonzero(near_limit & ~self._is_gear)):
            change = (self._cut_off(effects, held, sd) - effects[:, held]) / sd[held]
            inverse = np.linalg.pinv(correlation[np.ix_(held, held)], hermitian=True)
            effects += change @ inverse @ correlation[held] * sd
        moves, gear = self.moves(effects), np.flatnonzero(near_limit & self._is_gear)
        moves[:, gear] = self._cut_off(effects, gear, sd)
        weak = np.flatnonzero(self._is_gear & (sd > WEAK * self._for_all(unknowns.scales, 1.0)))
        for n, reaches in zip(weak, self._reaches(weak, sd) if len(weak) else (), strict=True):
            down, up = (np.interp(np.abs(effects[:, n]) / sd[n], SCORES, own) for own in reaches)
            moves[:, n] = np.clip(moves[:, n], -down, up)
        points = self._points(moves)
        return LaplaceDraws(points, self._histories(points, effects))

    def _histories(self, points: Array, effects: Array) -> Histories:
        """The points' own biology and gear, with the history that the delta method gives them."""
        near, life = self.posterior.histories(self.nudged), self.posterior.target.life
        steps = effects / (NUDGE * self._slopes)

        def change(values: Array) -> Array:
            slopes = (values[1:] - values[0]).reshape(len(values) - 1, -1)
            return np.asarray(steps @ slopes).reshape(len(steps), *values.shape[1:])

        def linear(values: Array) -> Array:
            return np.asarray(values[0] + change(values))

        def log_linear(values: Array) -> Array:
            found = change(np.log(np.maximum(values, 1e-300) / np.maximum(values[0], 1e-300)))
            np.exp(found.clip(-20, 20, out=found), out=found)  # In place, as these are large.
            found *= values[0]
            return found

        annual, spr = log_linear(near.annual), near.annual[..., SPR].clip(1e-15, 1 - 1e-15)
        annual[..., SPR] = special.expit(linear(special.logit(spr)))
        # A sum of lognormals is too large, so the ages are rescaled to the totals' own draws.
        numbers, mature = log_linear(near.numbers), life.spawning / life.spawning.max()
        spawning, biomass = (log_linear(near.numbers @ own) for own in (life.spawning, life.weight))
        for _ in range(3):
            numbers *= np.exp(np.outer(np.log(biomass / (numbers @ life.weight)), 1 - mature))
            numbers *= np.exp(np.outer(np.log(spawning / (numbers @ life.spawning)), mature))
        stocks, start = self.posterior.stocks(points), self.posterior.target.start
        if start.catch != at.NONE:  # The initial F that takes it.
            solved = start.fleets[0, at.F_SLOT]
            stocks["values"][:, solved] = log_linear(near.values[:, solved])
        return Histories(
            **stocks,
            annual=annual,
            abundance=log_linear(near.abundance),
            rates=log_linear(near.rates),
            log_q=linear(near.log_q),
            index_sd=log_linear(near.index_sd),
            numbers=numbers,
        )
