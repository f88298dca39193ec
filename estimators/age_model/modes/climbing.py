"""Climbing the density: from many starts at once by BFGS, and to the very top by Newton's method.

SciPy's optimisers take one start at a time, which would leave seven of the eight lanes idle.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from estimators.age_model.kernels.arrays import LANES
from estimators.age_model.modes.curvature import BARRIER, FLATTEST, hessian
from estimators.age_model.posterior import AgePosterior, Evaluation
from operating_models.common.settings import Array

LONGEST = 1.0  # The most that any unknown moves at once, which is about an SD of its prior.
SETTLED = 1e-6  # A mode is found when Newton's method expects to gain less than this.
ROUGH = 0.01  # A climb with this tolerance or more does not need F solved finely.
ROUNDING = 1e-3  # A step that fails to gain this share of the tolerance was already at the top.
PACE_STEPS = 10  # A climb's pace is measured over this many steps.
# Lanes that no climb needs try these multiples of each one's step.
STRETCHES = np.array([1.0, 2.5, 0.4, 6.0, 0.15, 1.6, 15.0, 0.65])
# A climb has joined a higher one if it is within this much log density, and if that one's curvature
# puts their tops closer than this share of the distance between the two, or of each unknown's SD.
JOIN_DEPTH, JOIN_SHARE = 2.0, 0.3
RIVAL_GAP = 0.1  # Points that are closer in log R0 and in log depletion tell of the same stock.
NEWTON_LENGTHS = np.array([0.03, 0.1, 0.25, 0.5, 1.0, 1.5, 2.5, 4.0])


class Climbed(NamedTuple):
    """Where some climbs ended. Each array has a first axis of them."""

    points: Array
    density: Array
    inverses: Array  # (unknown, unknown) each one's estimate of the inverse Hessian


def stock_features(posterior: AgePosterior, points: Array, log_depletion: Array) -> Array:
    """What tells one stock from another (point, feature), in units of `RIVAL_GAP`."""
    features = [log_depletion]
    if posterior.r0_column is not None:
        features.append(np.log(np.maximum(posterior.values(points)[:, 0], 1e-300)))
    return np.column_stack(features) / RIVAL_GAP


def climb(
    posterior: AgePosterior,
    starts: Array,
    inverses: Array,
    *,
    jacobian: float = BARRIER,
    tolerance: float = 1e-3,
    most_steps: int = 400,
    give_up: float = np.inf,
) -> Climbed:
    """Climb from each start until it expects to gain less than `tolerance`.

    `inverses` is a first estimate of the inverse Hessian, for all or for each; see `with_held`.
    With a finite `give_up`, only the distinct peaks that matter are wanted. A climb then stops if,
    at its present pace, it would end so far below one that has ended. If it joins a higher one, it
    is given that one's end.
    """
    climbs = _Climbs(posterior, starts, inverses, jacobian, tolerance)
    for step in range(1, most_steps + 1):
        if give_up < np.inf and not step % PACE_STEPS:
            climbs.review(give_up)
        if not climbs.going.any():
            break
        climbs.advance()
        if give_up < np.inf:
            climbs.join()
    return climbs.ends()


class _Climbs:
    """Where some climbs have got to. Each array has a first axis of them."""

    def __init__(
        self,
        posterior: AgePosterior,
        starts: Array,
        inverses: Array,
        jacobian: float,
        tolerance: float,
    ) -> None:
        self._posterior, self._tolerance, count = posterior, tolerance, len(starts)
        self._evaluate = partial(posterior.evaluate, jacobian=jacobian, rough=tolerance >= ROUGH)
        self._points, self._inverses = starts.copy(), inverses + np.zeros((count, 1, 1))
        self._density, self._gradient, _, self._log_depletion = self._evaluate(starts)
        self._earlier, self._leaders = np.nan_to_num(self._density), np.arange(count)
        self._lengths, self._calm = np.ones(count), np.zeros(count)
        self.going = np.isfinite(self._density) & np.isfinite(self._gradient).all(axis=1)

    def ends(self) -> Climbed:
        """For each start, the end of its own climb or of the one that it joined."""
        own = self._points, self._density, self._inverses
        return Climbed(*(values[self._leaders] for values in own))

    def advance(self) -> None:
        """Try a step of each climb that is still going."""
        active = np.flatnonzero(self.going)
        direction = _times(self._inverses[active], self._gradient[active])
        slope = _dot(direction, self._gradient[active])
        stretches = STRETCHES[: max(LANES // len(active), 1)]
        moves, found = self._best_trials(active, direction, stretches)
        expected, gain = _dot(moves, self._gradient[active]), found.density - self._density[active]

        rises = gain > 1e-4 * expected
        moved, stuck = active[rises], active[~rises]
        falls = self._gradient[moved] - found.gradient[rises]
        self._inverses[moved], is_curved = _updated(self._inverses[moved], moves[rises], falls)
        self._points[moved] += moves[rises]
        self._density[moved], self._gradient[moved] = found.density[rises], found.gradient[rises]
        self._log_depletion[moved] = found.log_depletion[rises]
        left = np.maximum(gain[rises], _dot(direction[rises], self._gradient[moved]))
        self._calm[moved] = (self._calm[moved] + 1) * (left < self._tolerance)
        # Steps grow back after a failure, and past that if the slope has hardly eased.
        self._lengths[moved] = np.minimum(
            3 * self._lengths[moved], np.where(is_curved, 1.0, np.inf)
        )
        # A step that fails is shortened, to the top of a parabola if that is not far too short.
        top = expected[~rises] / (2 * np.maximum(expected - gain, 1e-100)[~rises])
        self._lengths[stuck] *= stretches.min() * top.clip(0.3, 0.5)
        self.going[active] = expected > 0
        self.going[stuck] &= slope[~rises] > ROUNDING * self._tolerance
        self.going &= (self._calm < 3) & (self._lengths > 1e-7)

    def _best_trials(
        self, active: Array, direction: Array, stretches: Array
    ) -> tuple[Array, Evaluation]:
        """Each climb's best move along its direction, and the posterior there."""
        most = LONGEST / np.maximum(np.abs(direction).max(axis=1, keepdims=True), 1e-100)
        usual = self._lengths[active, None] * np.minimum(most, 1.0)
        shares = np.minimum(usual * stretches, np.maximum(usual, most))
        moves = (shares[..., None] * direction[:, None]).reshape(-1, direction.shape[1])
        found = self._evaluate(self._points[active].repeat(len(stretches), axis=0) + moves)
        found.density[~np.isfinite(found.gradient).all(axis=1)] = -np.inf
        best = found.density.reshape(shares.shape).argmax(axis=1)
        best += len(stretches) * np.arange(len(active))
        return moves[best], Evaluation(*(values[best] for values in found))

    def review(self, give_up: float) -> None:
        """Stop the climbs that are too slow to matter, and help the others that are behind."""
        density, inverses = self._density, self._inverses
        hope = density + 3 * (density - self._earlier)
        self.going &= hope >= density[~self.going].max(initial=-np.inf) - give_up
        self._earlier = np.nan_to_num(density)
        # Curvature that was learnt far down a slope makes a climb crawl.
        behind = self.going & (density < density.max() - JOIN_DEPTH)
        inverses[behind] = (inverses[behind] + inverses[density.argmax()]) / 2

    def join(self) -> None:
        """End the climbs that are near the highest one, and on the slopes of its peak."""
        leader = int(self._density.argmax())
        near = np.flatnonzero(self._density > self._density[leader] - JOIN_DEPTH)
        near, inverse = near[near != leader], self._inverses[leader]
        gaps = self._points[near] - self._points[leader]
        apart = gaps + (self._gradient[near] - self._gradient[leader]) @ inverse
        closes_in = _dot(apart, apart) <= JOIN_SHARE**2 * _dot(gaps, gaps)
        near = near[closes_in | (apart**2 <= JOIN_SHARE**2 * inverse.diagonal()).all(axis=1)]
        # A climb that could yet be a rival goes on.
        near = near[np.abs(self._log_depletion[near] - self._log_depletion[leader]) < RIVAL_GAP]
        if not len(near):
            return
        both = np.append(leader, near)
        stocks = stock_features(self._posterior, self._points[both], self._log_depletion[both])
        joined = near[(np.abs(stocks[1:] - stocks[0]) < 1).all(axis=1)]
        self._leaders[(self._leaders[:, None] == joined).any(axis=1)] = leader
        self.going[joined], self._density[joined] = False, -np.inf


def _dot(left: Array, right: Array) -> Array:
    return np.asarray((left * right).sum(axis=1))


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray(matrices @ vectors[..., None])[..., 0]


def _updated(inverses: Array, moves: Array, falls: Array) -> tuple[Array, Array]:
    """The BFGS update of each inverse along whose move the density curved down, and which did."""
    curvature = _dot(moves, falls)
    is_curved = curvature > 1e-8 * np.sqrt(_dot(moves, moves) * _dot(falls, falls))
    per_curvature = (is_curved / np.where(is_curved, curvature, 1.0))[:, None]
    pulled = _times(inverses, falls)
    stretch = 0.5 * (1 + _dot(falls, pulled)[:, None] * per_curvature)
    half = (stretch * moves - pulled) * per_curvature
    inverses += np.stack([half, moves], axis=2) @ np.stack([moves, half], axis=1)
    return inverses, is_curved


class Polished(NamedTuple):
    """The top of one peak."""

    point: Array
    density: float
    hessian: Array
    gain_left: float  # What one more Newton step would expect to gain.
    least_curvature: float  # Below 0 at a saddle.
    infeasibility: float


def polish(posterior: AgePosterior, point: Array, most_steps: int = 25) -> Polished:
    """Newton's method, with a climb after each step, which needs no new Hessian."""
    for attempt in range(most_steps):
        matrix, here = hessian(posterior, point), posterior.evaluate(point[None], jacobian=BARRIER)
        (values, vectors), density = np.linalg.eigh(matrix), float(here.density[0])
        inverse = vectors / np.maximum(np.abs(values), FLATTEST) @ vectors.T
        direction = inverse @ here.gradient[0]
        gain_left = float(direction @ here.gradient[0]) / 2
        found = Polished(point, density, matrix, gain_left, values[0], here.infeasibility[0])
        is_saddle = values[0] < -FLATTEST
        if (found.gain_left < SETTLED and not is_saddle) or attempt == most_steps - 1:
            break
        moves = NEWTON_LENGTHS[:, None] * direction / max(np.abs(direction).max() / LONGEST, 1.0)
        if is_saddle:  # The gradient may be 0 there, so try the way down on either side too.
            moves[:3] = np.outer([-0.3, 0.05, 0.3], vectors[:, 0])
        ends = climb(posterior, point + moves, inverse, tolerance=SETTLED, most_steps=30)
        if not ends.density.max() > density:
            break
        point = ends.points[ends.density.argmax()]
    return found
