"""The best fits at some values of R0, with the mass about each by Laplace's approximation.

The ridge is followed outwards from a mode in steps, since a climb from afar may lose it.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy import interpolate

from estimators.age_model.modes.climbing import climb
from estimators.age_model.modes.curvature import hessian, safe_inverse
from estimators.age_model.posterior import AgePosterior
from operating_models.common.settings import Array

TOLERANCE = 0.01  # Of each climb, in log density.
FLATTEST = 0.7  # Positions are in SDs of the priors, whose limits a Hessian does not see.
APART = 9.0  # The least squared distance between two modes, in SDs.
CLEARLY = 1.0  # A difference in log mass that is not just the approximation's error.
END_DEPTH = 7.0  # The ridge is followed until it is this far below its top.
CHANGE = 2.0  # The change in log mass that a step aims at. One with thrice as much is made again.
TRUSTS = np.array([0.0, 0.5, 0.8, 1.0])  # The shares of the last step's trend that starts follow.
MOST_STEPS = 30


class Fit(NamedTuple):
    """A best point, and the normal approximation about it. If R0 was held, both leave it out."""

    point: Array
    covariance: Array
    log_mass: float

    @classmethod
    def at(cls, posterior: AgePosterior, point: Array, density: float, *, held: bool) -> Self:
        """Measure the curvature at a point whose log density is known."""
        covariance = safe_inverse(hessian(posterior, point, 1.0)[held:, held:], FLATTEST)
        return cls(point, covariance, density + np.linalg.slogdet(covariance).logabsdet / 2)

    def distance(self, point: Array) -> float:
        """The squared distance of a point, in SDs."""
        gap = (point - self.point)[-len(self.covariance) :]
        return float(gap @ np.linalg.solve(self.covariance, gap))


@dataclass
class _End:
    """One end of the ridge so far."""

    fit: Fit
    trend: Array  # The slope of each unknown in R0.
    step: float


def between(places: Array, values: Array, wanted: Array) -> Array:
    """Interpolate the columns of `values`, smoothly and without overshooting."""
    return np.asarray(interpolate.PchipInterpolator(places, values)(wanted))


def ridge(posterior: AgePosterior, modes: list[Fit]) -> tuple[list[Fit], list[Fit]]:
    """Fits in order of R0, and the modes that are more than points on the first's slopes."""
    fits, rivals = _follow(posterior, modes[0]), modes[:1]
    for mode in modes[1:]:
        own, (start, end) = _held(posterior, mode), sorted([modes[0].point[0], mode.point[0]])
        if own.log_mass > _height(fits, mode) + CLEARLY:
            more = _follow(posterior, mode)
            fits = _in_order(_above(fits, more) + _above(more, fits))
            rivals.append(mode)
            continue
        points = np.array([fit.point for fit in fits])
        passed = [fit.log_mass for fit in fits if start < fit.point[0] < end]
        has_valley = min(passed, default=np.inf) < own.log_mass - CLEARLY
        if has_valley or own.distance(between(points[:, 0], points, mode.point[0])) > APART:
            rivals.append(mode)
    return fits, rivals


def _held(posterior: AgePosterior, mode: Fit) -> Fit:
    density = posterior.evaluate(mode.point[None], gradient=False).density[0]
    return Fit.at(posterior, mode.point, density, held=True)


def _in_order(fits: list[Fit]) -> list[Fit]:
    return [fits[n] for n in np.unique([fit.point[0] for fit in fits], return_index=True)[1]]


def _height(fits: list[Fit], at: Fit) -> float:
    places, heights = np.transpose([(fit.point[0], fit.log_mass) for fit in fits])
    return float(np.interp(at.point[0], places, heights, -np.inf, -np.inf))


def _above(fits: list[Fit], others: list[Fit]) -> list[Fit]:
    return [fit for fit in fits if fit.log_mass >= _height(others, fit)]


def _follow(posterior: AgePosterior, mode: Fit) -> list[Fit]:
    fits, variance = [_held(posterior, mode)], mode.covariance[0, 0]
    step, trend = min(np.sqrt(variance), 0.4), mode.covariance[0] / variance
    ends = [_End(fits[0], trend, sign * step) for sign in (-1, 1)]
    for _ in range(MOST_STEPS):
        top = max(fit.log_mass for fit in fits)
        if not (ends := [end for end in ends if end.fit.log_mass > top - END_DEPTH]):
            break
        for end, fit in zip(ends, _steps(posterior, ends), strict=True):
            narrowing = np.log(fit.covariance.diagonal() / end.fit.covariance.diagonal())
            change = max(abs(fit.log_mass - end.fit.log_mass), np.abs(narrowing).max())
            if change < 3 * CHANGE or (np.isfinite(change) and abs(end.step) < 0.02 * step):
                end.fit, end.trend = fit, (fit.point - end.fit.point) / end.step
                fits.append(fit)
            end.step *= float(np.clip(CHANGE / (change + 1e-9), 0.3, 1.4))
    if len(fits) < 2:  # No step could be made, so the normal approximation must do.
        sides = [(mode.point + own * step * trend, own**2 / 2) for own in (-3, 3)]
        fits += [Fit(point, fits[0].covariance, fits[0].log_mass - fall) for point, fall in sides]
    return _in_order(fits)


def _steps(posterior: AgePosterior, ends: list[_End]) -> list[Fit]:
    """The best fit one step beyond each end."""
    starts, inverses = [], []
    for end, trust in product(ends, TRUSTS):
        starts.append(end.fit.point + end.step * np.append(1.0, trust * end.trend[1:]))
        inverses.append(np.pad(end.fit.covariance, (1, 0)))
    found = climb(
        posterior,
        np.array(starts),
        np.array(inverses),
        jacobian=1.0,
        tolerance=TOLERANCE,
        most_steps=25,
    )
    best = found.density.reshape(len(ends), -1).argmax(axis=1) + len(TRUSTS) * np.arange(len(ends))
    return [Fit.at(posterior, found.points[n], found.density[n], held=True) for n in best]
