"""The mass under a density, from draws of it: bridge sampling (Meng and Wong 1996)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.sampling.convergence import ess_and_rhat
from estimators.sampling.hmc import Sampler
from operating_models.common.settings import Array

PROPOSALS_PER_DRAW = 2


class Mass(NamedTuple):
    """The log of a density's integral, and the Monte Carlo error of that log."""

    log: float
    error: float


def log_mass(
    sampler: Sampler, draws: tuple[Array, Array, Array], log_density: Callable[[Array], Array]
) -> Mass:
    """Bridge to a normal distribution, from the positions, gradients and log density of draws.

    Those have the axes (draw, chain) first. A normal that was fitted to the very draws that it is
    compared with would bias the result, so each half of the chains uses the other half's.
    """
    positions, gradients, density = draws
    size, of_draws, of_proposals = positions.shape[-1], np.empty(density.shape), []
    for own, other in (
        (slice(0, None, 2), slice(1, None, 2)),
        (slice(1, None, 2), slice(0, None, 2)),
    ):
        fitted = positions[:, other].reshape(-1, size)
        mean = fitted.mean(axis=0)
        factor, inverse = sampler.matching_normal(fitted, gradients[:, other].reshape(-1, size))
        constant = np.linalg.slogdet(factor)[1] + 0.5 * size * math.log(2 * math.pi)
        scores = (positions[:, own] - mean) @ inverse.T
        of_draws[:, own] = density[:, own] + 0.5 * (scores**2).sum(axis=-1) + constant
        scores = sampler.rng.standard_normal((PROPOSALS_PER_DRAW * len(fitted), size))
        proposed = np.nan_to_num(log_density(mean + scores @ factor.T), nan=-np.inf)
        of_proposals.append(proposed + 0.5 * (scores**2).sum(axis=1) + constant)
    return bridge(of_draws.T, np.concatenate(of_proposals))


def bridge(of_draws: Array, of_proposals: Array) -> Mass:
    """From the log of density over proposal, at the draws (chain, draw) and at the proposals."""
    odds = math.log(of_draws.size / len(of_proposals))
    estimate = float(np.median(of_draws))
    for _ in range(200):
        overlap_of_proposals = special.expit(of_proposals - estimate + odds) + 1e-300
        overlap_of_draws = special.expit(estimate - of_draws - odds) + 1e-300
        change = math.log(overlap_of_proposals.sum()) - math.log(overlap_of_draws.sum())
        estimate += min(max(change, -5.0), 5.0)
        if abs(change) < 1e-4:
            break
    ess = np.nan_to_num(ess_and_rhat(overlap_of_draws[None])[0][0], nan=of_draws.size)
    variance = (overlap_of_proposals / overlap_of_proposals.mean()).var() / len(of_proposals)
    variance += (overlap_of_draws / overlap_of_draws.mean()).var() / min(ess, of_draws.size)
    return Mass(estimate, math.sqrt(variance))
