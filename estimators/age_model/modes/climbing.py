"""Climbing the density: from many starts at once by BFGS, and to the very top by Newton's method.

SciPy's optimisers take one start at a time, which would leave seven of the eight lanes idle.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from estimators.age_model.kernels.arrays import LANES
from estimators.age_model.posterior import AgePosterior, Evaluation
from operating_models.common.settings import Array

# The share of the Jacobian that is kept at a mode. It holds an unknown just inside its limits.
BARRIER = 1e-4
STEP = 1e-6  # For differences of the gradient.
STIFF = 500.0  # With more curvature, a one-sided difference is too rough for the other directions.
LONGEST = 1.0  # The most that any unknown moves at once, which is about an SD of its prior.
FLATTEST = 1e-3  # Less curvature than this is taken to be this much.
SETTLED = 1e-6  # A mode is found when Newton's method expects to gain less than this.
ROUGH = 0.01  # A climb with this tolerance or more does not need F solved finely.
PACE_STEPS = 10  # A climb's pace is measured over this many steps.
# Lanes that no climb needs try these multiples of each one's step.
STRETCHES = np.array([1.0, 2.5, 0.4, 6.0, 0.15, 1.6, 15.0, 0.65])
# A climb has joined a higher one if it is within this much log density, and if that one's curvature
# puts their tops closer than this share of the distance between the two, or of each unknown's SD.
JOIN_DEPTH, JOIN_SHARE = 2.0, 0.3
NEWTON_LENGTHS = np.array([0.03, 0.1, 0.25, 0.5, 1.0, 1.5, 2.5, 4.0])


class Climbed(NamedTuple):
    """Where some climbs ended. Each array has a first axis of them."""

    points: Array
    density: Array
    inverses: Array  # (unknown, unknown) each one's estimate of the inverse Hessian


def hessian(posterior: AgePosterior, point: Array, jacobian: float = BARRIER) -> Array:
    """The Hessian of minus the log density, by differences of its exact gradient."""
    steps = STEP * np.eye(posterior.size)
    matrix = -_changes(posterior, point, steps, jacobian) / STEP
    if (stiff := np.abs(matrix.diagonal()) > STIFF).any():
        matrix[stiff] = (
            matrix[stiff] + _changes(posterior, point, -steps[stiff], jacobian) / STEP
        ) / 2
    return np.asarray((matrix + matrix.T) / 2)


def _changes(posterior: AgePosterior, point: Array, steps: Array, jacobian: float) -> Array:
    """The change in the gradient over each step.

    The point itself leads every block, and so shares the rounds of the solver for F, whose error
    then cancels.
    """
    leaders, others = np.divmod(np.arange(len(steps)), LANES - 1)
    leaders *= LANES
    points = np.tile(point, (leaders[-1] + others[-1] + 2, 1))
    points[leaders + others + 1] += steps
    gradient = posterior.evaluate(points, jacobian=jacobian).gradient
    return np.asarray(np.nan_to_num(gradient[leaders + others + 1] - gradient[leaders]))


def safe_inverse(matrix: Array, least: float = FLATTEST) -> Array:
    """The inverse of a Hessian, had it curved the right way, and by `least`, in every direction."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors / np.maximum(np.abs(values), least) @ vectors.T)


def with_held(inverse: Array, column: int) -> Array:
    """An inverse Hessian for the climb in which one unknown stays as it is."""
    held = inverse - np.outer(inverse[column], inverse[column]) / inverse[column, column]
    held[column] = held[:, column] = 0.0
    return np.asarray(held)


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
    climbs = _Climbs(
        partial(posterior.evaluate, jacobian=jacobian, rough=tolerance >= ROUGH), starts, inverses
    )
    earlier, leaders = np.nan_to_num(climbs.density), np.arange(len(starts))
    for step in range(1, most_steps + 1):
        density, going = climbs.density, climbs.going
        if not step % PACE_STEPS:
            best, hope = density[~going].max(initial=-np.inf), density + 3 * (density - earlier)
            going &= hope >= best - give_up
            earlier = np.nan_to_num(density)
            if give_up < np.inf:  # Curvature that was learnt far down a slope makes a climb crawl.
                behind = going & (density < density.max() - JOIN_DEPTH)
                climbs.inverses[behind] = (
                    climbs.inverses[behind] + climbs.inverses[density.argmax()]
                ) / 2
        if not going.any():
            break
        climbs.advance(tolerance)
        if give_up < np.inf:
            leader, joined = climbs.joined()
            leaders[(leaders[:, None] == joined).any(axis=1)] = leader
            going[joined], density[joined] = False, -np.inf
    return Climbed(climbs.points[leaders], climbs.density[leaders], climbs.inverses[leaders])


class _Climbs:
    """Where some climbs have got to. Each array has a first axis of them."""

    def __init__(
        self, evaluate: Callable[[Array], Evaluation], starts: Array, inverses: Array
    ) -> None:
        self._evaluate = evaluate
        self.points, self.inverses = starts.copy(), inverses + np.zeros((len(starts), 1, 1))
        self.density, self._gradient = self._evaluate(starts)[:2]
        self._lengths, self._calm = np.ones(len(starts)), np.zeros(len(starts))
        self.going = np.isfinite(self.density) & np.isfinite(self._gradient).all(axis=1)

    def advance(self, tolerance: float) -> None:
        """Try a step of each climb that is still going."""
        active = np.flatnonzero(self.going)
        gradient, inverses, rows = (
            self._gradient[active],
            self.inverses[active],
            np.arange(len(active)),
        )
        direction = _times(inverses, gradient)
        most = LONGEST / np.maximum(np.abs(direction).max(axis=1, keepdims=True), 1e-100)
        usual = self._lengths[active, None] * np.minimum(most, 1.0)
        stretches = STRETCHES[: max(LANES // len(active), 1)]
        tried = np.minimum(usual * stretches, np.maximum(usual, most))
        trials = self.points[active, None] + tried[..., None] * direction[:, None]
        found = self._evaluate(trials.reshape(-1, direction.shape[1]))
        density = np.where(np.isfinite(found.gradient).all(axis=1), found.density, -np.inf)
        best = density.reshape(tried.shape).argmax(axis=1)
        chosen, share = rows * len(stretches) + best, tried[rows, best]

        slope, gain = _dot(direction, gradient), density[chosen] - self.density[active]
        expected = share * slope
        rises = gain > 1e-4 * expected
        # A step that fails is shortened, to the top of a parabola if that is not far too short.
        shortfall = np.maximum(expected - gain, 1e-300)
        change = stretches.min() * np.clip(expected / (2 * shortfall), 0.1, 0.5)
        if rises.any():
            moved, chosen = active[rises], chosen[rises]
            moves = (share[:, None] * direction)[rises]
            falls = gradient[rises] - found.gradient[chosen]
            self.inverses[moved], is_curved = _updated(inverses[rises], moves, falls)
            self.points[moved] += moves
            self.density[moved], self._gradient[moved] = density[chosen], found.gradient[chosen]
            # A slope that has hardly eased shows that the step was far too short.
            change[rises] = np.where(is_curved, 1 / self._lengths[moved], 3.0)
            left = np.maximum(gain[rises], _dot(direction[rises], self._gradient[moved]))
            self._calm[moved] = (self._calm[moved] + 1) * (left < tolerance)
        self._lengths[active] *= change
        self.going[active] = (
            (self._calm[active] < 3) & (self._lengths[active] > 1e-7) & (expected > 0)
        )

    def joined(self) -> tuple[int, Array]:
        """The highest climb, and those that are on the slopes of its peak."""
        leader = int(self.density.argmax())
        near = np.flatnonzero(self.density > self.density[leader] - JOIN_DEPTH)
        near, inverse = near[near != leader], self.inverses[leader]
        gaps = self.points[near] - self.points[leader]
        apart = gaps + (self._gradient[near] - self._gradient[leader]) @ inverse
        closes_in = _dot(apart, apart) <= JOIN_SHARE**2 * _dot(gaps, gaps)
        is_close = (apart**2 <= JOIN_SHARE**2 * inverse.diagonal()).all(axis=1)
        return leader, near[closes_in | is_close]


def _dot(left: Array, right: Array) -> Array:
    return np.asarray(np.einsum("ni,ni->n", left, right))


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray(matrices @ vectors[..., None])[..., 0]


def _updated(inverses: Array, moves: Array, falls: Array) -> tuple[Array, Array]:
    """The BFGS update of each inverse along whose move the density curved down, and which did."""
    curvature = _dot(moves, falls)
    is_curved = curvature > 1e-8 * np.sqrt(_dot(moves, moves) * _dot(falls, falls))
    per_curvature = (is_curved / np.where(is_curved, curvature, 1.0))[:, None]
    pulled = _times(inverses, falls)
    half = (
        0.5 * (1 + _dot(falls, pulled)[:, None] * per_curvature) * moves - pulled
    ) * per_curvature
    inverses += np.stack([half, moves], axis=2) @ np.stack([moves, half], axis=1)
    return inverses, is_curved


class Polished(NamedTuple):
    """The top of one peak."""

    point: Array
    density: float
    hessian: Array
    gain_left: float  # What one more Newton step would expect to gain.
    least_curvature: float  # Below 0 at a saddle.


def polish(posterior: AgePosterior, point: Array, most_steps: int = 25) -> Polished:
    """Newton's method, with a climb after each step, which needs no new Hessian."""
    for attempt in range(most_steps):
        matrix, here = hessian(posterior, point), posterior.evaluate(point[None], jacobian=BARRIER)
        (values, vectors), density = np.linalg.eigh(matrix), float(here.density[0])
        inverse = vectors / np.maximum(np.abs(values), FLATTEST) @ vectors.T
        direction = inverse @ here.gradient[0]
        found = Polished(point, density, matrix, float(direction @ here.gradient[0]) / 2, values[0])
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
