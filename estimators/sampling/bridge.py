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


class EvaluatedDraws(NamedTuple):
    """Draws, with the log density at each."""

    positions: Array  # (draw, chain, dimension)
    gradients: Array  # (draw, chain, dimension)
    density: Array  # (draw, chain)


def log_mass(
    sampler: Sampler, draws: EvaluatedDraws, log_density: Callable[[Array], Array]
) -> Mass:
    """The mass under `log_density`, by comparing its draws with proposals from a normal.

    `log_density` takes rows of positions. A normal that was fitted to the very draws that it is
    compared with would bias the result, so each half of the chains uses the other half's.
    """
    positions, gradients, density = draws.positions, draws.gradients, draws.density
    size, of_draws, of_proposals = positions.shape[-1], np.empty(density.shape), []
    even, odd = slice(0, None, 2), slice(1, None, 2)
    for own, other in ((even, odd), (odd, even)):
        fitted = positions[:, other].reshape(-1, size)
        mean = fitted.mean(axis=0)
        normal = sampler.matching_normal(fitted, gradients[:, other].reshape(-1, size))
        constant = np.linalg.slogdet(normal.factor).logabsdet + 0.5 * size * math.log(2 * math.pi)
        scores = (positions[:, own] - mean) @ normal.inverse_factor.T
        of_draws[:, own] = density[:, own] + 0.5 * (scores**2).sum(axis=-1) + constant
        scores = sampler.rng.standard_normal((PROPOSALS_PER_DRAW * len(fitted), size))
        proposed = np.nan_to_num(log_density(mean + scores @ normal.factor.T), nan=-np.inf)
        of_proposals.append(proposed + 0.5 * (scores**2).sum(axis=1) + constant)
    return bridge(of_draws.T, np.concatenate(of_proposals))


def bridge(of_draws: Array, of_proposals: Array) -> Mass:
    """Iterate to the optimal bridge estimate of the mass.

    The arguments are log(density / proposal's density) at the draws (chain, draw) and at the
    proposals (proposal,).
    """
    odds = math.log(of_draws.size / len(of_proposals))
    estimate = float(np.median(of_draws))
    for _ in range(200):
        overlap_of_proposals = special.expit(of_proposals - estimate + odds) + 1e-300
        overlap_of_draws = special.expit(estimate - of_draws - odds) + 1e-300
        change = math.log(overlap_of_proposals.sum()) - math.log(overlap_of_draws.sum())
        estimate += min(max(change, -5.0), 5.0)
        if abs(change) < 1e-4:
            break
    ess = np.nan_to_num(ess_and_rhat(overlap_of_draws[None]).ess[0], nan=of_draws.size)
    variance = (overlap_of_proposals / overlap_of_proposals.mean()).var() / len(of_proposals)
    variance += (overlap_of_draws / overlap_of_draws.mean()).var() / min(ess, of_draws.size)
    return Mass(estimate, math.sqrt(variance))
