"""The convergence check that every MCMC fit goes through.

The ESS and R-hat are those of Vehtari et al. (2021), and tests hold them equal to ArviZ's. They are
worked out here, for all quantities at once, because ArviZ takes as long as a fit in the loop does.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from estimators.protocol import Convergence
from operating_models.common.settings import Array

LEAST_ESS = 400
NEARLY_ALL = 0.9  # Chains that keep this share of their draws keep as much of their ESS.
LEAST_DRAWS = 4  # In each chain, for its halves to have a variance.
MOST_DIVERGENT = 0.01  # As a share of the transitions.


class Mixing(NamedTuple):
    """How well the chains have mixed. Both are (quantity,), and NaN for a constant."""

    ess: Array  # Bulk effective sample size.
    rhat: Array  # Rank-normalised R-hat.


def normal_scores(values: Array) -> Array:
    """Blom's scores of the ranks, with ties averaged."""
    return _scores(values[None])[0]


def _scores(values: Array) -> Array:
    """`normal_scores` for each quantity in values (quantity, ...)."""
    flat = values.reshape(len(values), -1)
    count, scores = flat.shape[1], np.empty(flat.shape)
    # Tied ranks average to a whole number or a half, so these are all the scores that there can be.
    by_half_rank = special.ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4))
    for own, result in zip(flat, scores, strict=True):
        order = own.argsort()
        ordered, is_edge = own[order], np.ones(count + 1, dtype=bool)
        is_edge[1:-1] = ordered[1:] != ordered[:-1]
        edges = is_edge.nonzero()[0]  # Of the runs of equal values.
        result[order] = by_half_rank[edges[:-1] + edges[1:] - 1].repeat(edges[1:] - edges[:-1])
    return scores.reshape(values.shape)


def _halves(draws: Array) -> Array:
    """Each chain of draws (quantity, chain, draw) as two, so that a drift shows as disagreement."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _variances(draws: Array) -> tuple[Array, Array]:
    """Of draws (quantity, chain, draw): the variance within a chain, and that of the posterior."""
    count, within = draws.shape[2], draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (count - 1) / count + draws.mean(axis=2).var(axis=1, ddof=1)


def _ess(draws: Array) -> Array:
    """The ESS for the mean of draws (quantity, chain, draw), by Geyer's monotone sequence."""
    quantities, chains, count = draws.shape
    padded, (within, whole) = fft.next_fast_len(2 * count, real=True), _variances(draws)
    spectrum = fft.rfft(draws - draws.mean(axis=2, keepdims=True), padded)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), padded) / count
    lags = 2 * max((count - 1) // 2, 1)
    correlation = 1 - (within[:, None] - covariance[:, :lags]) / whole[:, None]
    correlation[:, 0] = 1.0
    # Sums over pairs of lags are positive and falling, until noise takes over.
    pairs = correlation[:, ::2] + correlation[:, 1::2]
    counted = np.logical_and.accumulate(pairs > 0, axis=1)
    counted[:, -1] = False
    time = 2 * np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=counted) - 1
    end = np.arange(quantities), counted.sum(axis=1)
    last = correlation[:, ::2][end]
    time += np.where((last > 0) | (pairs[end] >= 0), last, 0.0)
    return chains * count / np.maximum(time, 1 / math.log10(chains * count))


def ess_and_rhat(draws: Array) -> Mixing:
    """The ESS and R-hat of draws (quantity, chain, draw)."""
    ess, rhat = np.full((2, len(draws)), np.nan)
    varies = np.ptp(draws, axis=(1, 2)) > 1e-9 * np.abs(draws).max(axis=(1, 2))
    if varies.any() and draws.shape[2] >= LEAST_DRAWS:
        halves = _halves(draws[varies])
        folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
        scores = _scores(np.concatenate([halves, folded]))
        with np.errstate(divide="ignore", invalid="ignore"):
            ess[varies] = _ess(scores[: len(halves)])
            if draws.shape[1] > 1:
                within, whole = _variances(scores)
                rhat[varies] = np.sqrt(whole / within).reshape(2, -1).max(axis=0)
    return Mixing(ess, rhat)


def kept_ess(draws: Array, kept: Array) -> float:
    """The least bulk ESS of those draws (quantity, chain, draw) that are kept (chain, draw).

    A mean over the kept draws has the error of the whole chains' mean with zeros for the others.
    So a few long visits to a tail count as few draws, which a share of the whole ESS would miss.
    """
    least = float(kept.sum())
    for values in draws:
        if np.ptp(values[kept]) > 1e-9 * np.abs(values[kept]).max():
            scores = np.zeros(kept.shape)
            scores[kept] = normal_scores(values[kept])
            least = min(least, float(kept.mean() * _ess(_halves(scores[None]))[0]))
    return least


def interval_error(draws: Array) -> float:
    """The larger Monte Carlo error of the 2.5% and 97.5% quantiles of draws (chain, draw)."""
    from arviz_stats.base import array_stats  # Slow to import, and the loop does not need it.

    return max(float(array_stats.mcse(draws, method="quantile", prob=p)) for p in (0.025, 0.975))


def check(draws: Array, diverged: Array, max_rhat: float) -> Convergence:
    """Check the draws (quantity, chain, draw) of the quantities that advice rests on."""
    mixing = ess_and_rhat(draws)
    divergent = float(diverged.mean())
    if np.isnan(mixing.ess).all() or np.isnan(mixing.rhat).all():
        return Convergence(problem="the chains did not move", ess=0.0, divergent=divergent)
    ess, rhat = float(np.nanmin(mixing.ess)), float(np.nanmax(mixing.rhat))
    return verdict(ess, rhat, divergent, max_rhat)


def verdict(ess: float, rhat: float, divergent: float, max_rhat: float) -> Convergence:
    """Whether the least ESS, the largest R-hat and the share of divergences will do."""
    problems = []
    if not rhat <= max_rhat:
        problems.append(f"R-hat is {rhat:.3f}, above {max_rhat}")
    if not ess >= LEAST_ESS:
        problems.append(f"the effective sample size is {ess:.0f}, below {LEAST_ESS}")
    if divergent >= MOST_DIVERGENT:
        problems.append(f"{divergent:.1%} of transitions diverged")
    return Convergence(problem="; ".join(problems), ess=ess, rhat=rhat, divergent=divergent)
