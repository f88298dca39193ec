"""The convergence check that every MCMC fit goes through."""

from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.protocol import Convergence
from operating_models.common.settings import Array

LEAST_ESS = 400
NEARLY_ALL = 0.9  # Chains that keep this share of their draws keep as much of their ESS.
MOST_DIVERGENT = 0.01  # As a share of the transitions.


class Mixing(NamedTuple):
    """How well the chains have mixed. Both are (quantity,), and NaN for a constant."""

    ess: Array  # Bulk effective sample size.
    rhat: Array  # Rank-normalised R-hat.


def normal_scores(values: Array) -> Array:
    """Blom's scores of the ranks, with ties averaged."""
    _, which, counts = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[which].reshape(values.shape)


def ess_and_rhat(draws: Array) -> Mixing:
    """The ESS and R-hat of draws (quantity, chain, draw)."""
    from arviz_stats.base import array_stats  # Slow to import, and only MCMC needs it.

    ess, rhat = np.full((2, len(draws)), np.nan)
    varies = np.ptp(draws, axis=(1, 2)) > 1e-9 * np.abs(draws).max(axis=(1, 2))
    if varies.any():
        # ArviZ's own rank methods would sort three times, slowly, and double the cost of a check.
        half = draws.shape[2] // 2
        even = np.concatenate([draws[varies, :, :half], draws[varies, :, -half:]], axis=2)
        folded = np.abs(even - np.median(even, axis=(1, 2), keepdims=True))
        scores = np.array([normal_scores(own) for own in (*even, *folded)])
        with np.errstate(divide="ignore", invalid="ignore"):
            ess[varies] = array_stats.ess(scores[: len(even)], method="mean")
            rhat[varies] = array_stats.rhat(scores, method="split").reshape(2, -1).max(axis=0)
    return Mixing(ess, rhat)


def kept_ess(draws: Array, kept: Array) -> float:
    """The least bulk ESS of those draws (quantity, chain, draw) that are kept (chain, draw).

    A mean over the kept draws has the error of the whole chains' mean with zeros for the others.
    So a few long visits to a tail count as few draws, which a share of the whole ESS would miss.
    """
    from arviz_stats.base import array_stats

    least = float(kept.sum())
    for values in draws:
        if np.ptp(values[kept]) > 1e-9 * np.abs(values[kept]).max():
            scores = np.zeros(kept.shape)
            scores[kept] = normal_scores(values[kept])
            least = min(least, float(kept.mean() * array_stats.ess(scores, method="mean")))
    return least


def interval_error(draws: Array) -> float:
    """The larger Monte Carlo error of the 2.5% and 97.5% quantiles of draws (chain, draw)."""
    from arviz_stats.base import array_stats

    return max(float(array_stats.mcse(draws, method="quantile", prob=p)) for p in (0.025, 0.975))


def check(draws: Array, diverged: Array, max_rhat: float) -> Convergence:
    """Check the draws (quantity, chain, draw) of the quantities that advice rests on."""
    mixing = ess_and_rhat(draws)
    divergent = float(diverged.mean())
    if np.isnan(mixing.ess).all() or np.isnan(mixing.rhat).all():
        return Convergence(problem="the chains did not move", ess=0.0, divergent=divergent)
    ess, rhat = float(np.nanmin(mixing.ess)), float(np.nanmax(mixing.rhat))
    problems = []
    if not rhat <= max_rhat:
        problems.append(f"R-hat is {rhat:.3f}, above {max_rhat}")
    if not ess >= LEAST_ESS:
        problems.append(f"the effective sample size is {ess:.0f}, below {LEAST_ESS}")
    if divergent >= MOST_DIVERGENT:
        problems.append(f"{divergent:.1%} of transitions diverged")
    return Convergence(problem="; ".join(problems), ess=ess, rhat=rhat, divergent=divergent)
