"""Likelihood diagnostics of the age-structured production model."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from estimators.aspm.grid import optimise
from estimators.aspm.posterior import DEVIATION_SCORES, AspmPosterior
from operating_models.common.priors import quantile
from operating_models.common.settings import Array

PROFILE_POINTS = 25


def r0_profile(posterior: AspmPosterior, draws: Array) -> pd.DataFrame:
    """Negative log likelihood by component, above its least, over and beyond the draws of R0."""
    low, high = np.log(np.quantile(draws, [0.001, 0.999]))
    log_r0 = np.linspace(low - 0.15 * (high - low), high + 0.15 * (high - low), PROFILE_POINTS)
    scores = np.zeros((PROFILE_POINTS + 1, posterior.size))
    for n in range(PROFILE_POINTS - 1, -1, -1):  # Downhill, each from its neighbour's optimum.
        scores[n] = optimise(posterior, log_r0[[n]], scores[[n + 1]]).scores[0]
    scores = scores[:-1]
    fits = posterior.evaluate(log_r0, scores)
    parts = {"total": fits.cost} | {
        posterior.data.index_names[index]: 0.5
        * (fits.index_residuals[:, posterior.columns == index] ** 2).sum(axis=1)
        for index in np.unique(posterior.columns)
    }
    if posterior.estimate_deviations:
        parts["recruitment deviations"] = 0.5 * (fits.scores[:, DEVIATION_SCORES] ** 2).sum(axis=1)
    feasible = fits.replay.infeasibility == 0
    rows = [
        (name, r0, value - values[feasible].min())
        for name, values in parts.items()
        for r0, value in zip(np.exp(log_r0[feasible]), values[feasible], strict=True)
    ]
    return pd.DataFrame(rows, columns=["component", "r0", "change"])


def jitter(posterior: AspmPosterior, start: int, rng: np.random.Generator) -> dict[str, float]:
    """Climb to the posterior's mode from a random start. All starts should find the same one."""
    step, size = 1e-3, posterior.size + 1
    first = float(np.log(quantile(posterior.settings.r0, np.array(rng.uniform(0.02, 0.98)))))
    bounds = [
        np.log(quantile(posterior.settings.r0, np.array([1e-6, 1 - 1e-6]))),
        *[(-8, 8)] * posterior.size,
    ]

    def objective(point: Array) -> tuple[float, Array]:
        points = point + step * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        log_r0, scores = points[:, 0], points[:, 1:]
        cost = posterior.evaluate(log_r0, scores).cost - posterior.log_prior(log_r0)
        # arcsinh flattens the cliff where the catch cannot be taken, and moves no optimum.
        cost = np.arcsinh(cost / 100) * 100
        return cost[0], (cost[1 : size + 1] - cost[size + 1 :]) / (2 * step)

    point = np.append(first, rng.standard_normal(posterior.size))
    found = minimize(objective, point, jac=True, method="L-BFGS-B", bounds=bounds)
    return {
        "start": start,
        "initial_r0": float(np.exp(first)),
        "r0": float(np.exp(found.x[0])),
        "objective": float(np.sinh(found.fun / 100) * 100),
    }
