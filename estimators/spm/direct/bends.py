"""Fitting the bends of `bend_kernel` to draws from warm-up."""

import numpy as np
from scipy import special

from estimators.sampling.prior_kernel import SOFTNESS
from estimators.spm.kernels.arrays import Bends, Line, SpmArrays
from estimators.spm.kernels.parameter_rows import K, R
from operating_models.common.settings import Array

KNEES = np.array([-6.0, -1.0, 0.5, 2.0, 4.0, 7.0])  # Those that are tried.
WIDENINGS = np.linspace(0, 1, 6)
REACH = 3.0  # The spreads follow r for this many of its SDs, which is as far as draws show them.
WALL_WIDTH = 0.45  # In SDs of the first state.
WALL_ROOM = 1.5  # To the sampler, the wall's SD is the first state's over this.


def fit_bends(model: SpmArrays, positions: Array, covariance: Array) -> tuple[Bends, Array]:
    """Bends for unbent positions (draw, dimension), and the sampler's positions that give them.

    `covariance` is the metric's, which is less noisy than that of the draws.
    """
    (count, size), k, r, first = positions.shape, model.slots[K], model.slots[R], model.first_state
    weights = np.bincount(first + model.observed_state, minlength=size) / len(model.observed_state)
    held = [np.arange(size) == slot for slot in (k, r) if slot >= 0]
    level_moves, _ = _moves(covariance, weights, held)
    wall_moves, first_sd = _moves(covariance, 1.0 * (np.arange(size) == first), [*held, weights])
    width, slowing = WALL_WIDTH * first_sd, max(1 - WALL_ROOM * SOFTNESS / first_sd, 0.0)
    # The wall's bend has no inverse in closed form, and only warm-up needs one.
    beyond = positions[:, first] - model.log_bounds.high
    grid = width * np.sinh(np.linspace(-6, 6, 400))
    fall = slowing * width * np.logaddexp(0, grid / width)
    moved = positions + np.outer(np.interp(beyond, grid - fall, fall), wall_moves)

    r_middle = float(positions[:, r].mean()) if r >= 0 else 0.0
    rho = positions[:, r] - r_middle if r >= 0 else np.zeros(count)
    reach = REACH * float(rho.std()) + 1e-6
    shrinkage = np.exp(np.outer(WIDENINGS, rho / np.hypot(1, rho / reach)))  # One over a spread.

    level, distance = _line(rho, moved @ weights)
    best = int(_misfit(distance * shrinkage, shrinkage).argmin())
    level = level._replace(widening=float(WIDENINGS[best]))
    moved += np.outer(distance * (shrinkage[best] - 1), level_moves)

    line, knee = Line(0.0, 0.0, 0.0), 0
    ramps = np.logaddexp(0, KNEES)
    scales = ramps / special.expit(KNEES)
    if k >= 0:
        line, distance = _line(rho, positions[:, k])
        ramp = ramps[:, None, None] * np.exp(-distance)  # (knee, widening, draw) from here on.
        slope, per_scale = -np.expm1(-ramp), shrinkage / scales[:, None, None]
        unbent = (KNEES[:, None, None] - ramp - np.log(slope)) * per_scale
        misfit = _misfit(unbent, ramp / slope * per_scale)
        knee, best = divmod(int(misfit.argmin()), len(WIDENINGS))
        line = line._replace(widening=float(WIDENINGS[best]))
        moved[:, k] += unbent[knee, best] - distance
    bends = Bends(
        r_middle=r_middle,
        r_reach=reach,
        k=line,
        knee=float(KNEES[knee]),
        knee_ramp=float(ramps[knee]),
        knee_scale=float(scales[knee]),
        level=level,
        level_weights=weights,
        level_moves=level_moves,
        wall_width=width,
        wall_slowing=slowing,
        wall_moves=wall_moves,
    )
    return bends, moved


def _moves(covariance: Array, weights: Array, held: list[Array]) -> tuple[Array, float]:
    """How the position moves with a weighted sum of it, when others are held; and that sum's SD."""
    sums = np.array([weights, *held])
    precision = np.linalg.inv(sums @ covariance @ sums.T)
    return covariance @ (sums.T @ precision[0]), float(precision[0, 0] ** -0.5)


def _line(rho: Array, values: Array) -> tuple[Line, Array]:
    """A line through the values, with half of them on each side, and their distances from it."""
    slope = float(rho @ values / (rho @ rho + 1e-12))
    distance = values - slope * rho
    middle = float(np.median(distance))
    return Line(middle, slope, 0.0), distance - middle


def _misfit(values: Array, slopes: Array) -> Array:
    """Minus the mean log likelihood of draws (..., draw), if a function of them is normal."""
    return np.log(values.std(axis=-1) + 1e-300) - np.log(slopes).mean(axis=-1)
