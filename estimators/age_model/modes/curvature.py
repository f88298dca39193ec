"""The Hessian of the density, and its inverses."""

import numpy as np

from estimators.age_model.kernels.arrays import LANES
from estimators.age_model.posterior import AgePosterior
from operating_models.common.settings import Array

# The share of the Jacobian that is kept at a mode. It holds an unknown just inside its limits.
BARRIER = 1e-4
STEP = 1e-6  # For differences of the gradient.
STIFF = 500.0  # With more curvature, a one-sided difference is too rough for the other directions.
FLATTEST = 1e-3  # Less curvature than this is taken to be this much.


def hessian(posterior: AgePosterior, point: Array, jacobian: float = BARRIER) -> Array:
    """The Hessian of minus the log density, by differences of its exact gradient."""
    steps = STEP * np.eye(posterior.size)
    matrix = -_changes(posterior, point, steps, jacobian) / STEP
    if (stiff := np.abs(matrix.diagonal()) > STIFF).any():
        backward = _changes(posterior, point, -steps[stiff], jacobian) / STEP
        matrix[stiff] = (matrix[stiff] + backward) / 2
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
