"""Climbing the density: from many starts at once by BFGS, and to the very top by Newton's method.

SciPy's optimisers take one start at a time, which would leave seven of the eight lanes idle.
"""

from typing import NamedTuple

import numpy as np

from estimators.age_model.posterior import AgePosterior
from operating_models.common.settings import Array

# The share of the Jacobian that is kept at a mode. It holds an unknown just inside its limits.
BARRIER = 1e-4
STEP = 2e-5  # For differences of the gradient.
LONGEST = 1.0  # The most that any unknown moves at once, which is about an SD of its prior.
FLATTEST = 1e-3  # Less curvature than this is taken to be this much.
SETTLED = 1e-6  # A mode is found when Newton's method expects to gain less than this.
PACE_STEPS = 10  # A climb's pace is measured over this many steps.
NEWTON_LENGTHS = np.array([0.03, 0.1, 0.25, 0.5, 1.0, 1.5, 2.5, 4.0])


class Climbed(NamedTuple):
    """Where some climbs ended. Each array has a first axis of them."""

    points: Array
    density: Array
    inverses: Array  # (unknown, unknown) each one's estimate of the inverse Hessian


def hessian(posterior: AgePosterior, point: Array, jacobian: float = BARRIER) -> Array:
    """The Hessian of minus the log density, by central differences of its exact gradient."""
    steps = STEP * np.eye(posterior.size)
    # Each pair shares a block, and so the rounds of the solver for F, whose error then cancels.
    pairs = np.stack([point + steps, point - steps], axis=1).reshape(-1, posterior.size)
    gradient = posterior.evaluate(pairs, jacobian=jacobian).gradient
    matrix = np.nan_to_num(gradient[1::2] - gradient[::2]) / (2 * STEP)
    return np.asarray((matrix + matrix.T) / 2)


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
    A climb stops early if, at its present pace, it would end `give_up` below one that has ended.
    """
    points, count = starts.copy(), len(starts)
    inverses = inverses + np.zeros((count, 1, 1))
    density, gradient = posterior.evaluate(points, jacobian=jacobian)[:2]
    lengths, calm = np.ones(count), np.zeros(count)
    climbing = np.isfinite(density) & np.isfinite(gradient).all(axis=1)
    earlier = np.nan_to_num(density)
    for step in range(1, most_steps + 1):
        if not step % PACE_STEPS:
            best, hope = density[~climbing].max(initial=-np.inf), density + 3 * (density - earlier)
            climbing, earlier = climbing & (hope >= best - give_up), np.nan_to_num(density)
        if not len(active := np.flatnonzero(climbing)):
            break
        direction = np.array([inverses[n] @ gradient[n] for n in active])
        longest = np.maximum(np.abs(direction).max(axis=1), LONGEST) / LONGEST
        moves = direction * (lengths[active] / longest)[:, None]
        trial = posterior.evaluate(points[active] + moves, jacobian=jacobian)
        for row, n in enumerate(active):
            move, gain = moves[row], trial.density[row] - density[n]
            expected, change = move @ gradient[n], gradient[n] - trial.gradient[row]
            if gain > 1e-4 * expected and np.isfinite(change).all():
                is_curved = _update(inverses[n], move, change)
                points[n] += move
                density[n], gradient[n] = trial.density[row], trial.gradient[row]
                # A slope that has hardly eased shows that the step was far too short.
                lengths[n] = 1.0 if is_curved else 3 * lengths[n]
                calm[n] = calm[n] + 1 if max(gain, direction[row] @ gradient[n]) < tolerance else 0
            else:  # Shorten the step, to the top of a parabola if that is not far too short.
                lengths[n] *= np.clip(expected / (2 * (expected - gain) + 1e-300), 0.1, 0.5)
            climbing[n] = calm[n] < 3 and lengths[n] > 1e-7 and expected > 0
    return Climbed(points, density, inverses)


def _update(inverse: Array, move: Array, change: Array) -> bool:
    """Make the BFGS update in place, unless the density did not curve down along the move."""
    curvature = move @ change
    if not curvature > 1e-8 * np.sqrt((move @ move) * (change @ change)):
        return False
    pulled = inverse @ change
    half = (0.5 * (1 + change @ pulled / curvature) * move - pulled) / curvature
    inverse += np.array([half, move]).T @ np.array([move, half])
    return True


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
