"""Exact draws from the age-structured production model's posterior, by importance sampling.

The proposal is usually so close that weighting its draws is enough. Where precise indices bend the
posterior of recruitment deviations, the weights degenerate, and `chains` takes over.
"""

import math

import numpy as np
from scipy import special

from estimators.aspm.chains import run_chains
from estimators.aspm.draws import AspmDraws, watched_quantities
from estimators.aspm.posterior import AspmPosterior
from estimators.aspm.proposal import Proposal, stratified_points
from estimators.protocol import Convergence, FitError, FitOptions
from estimators.sampling import convergence
from operating_models.common.settings import Array

LEAST_EFFICIENCY = 0.15  # Effective draws for each proposal, below which chains do better.
MOST_PROPOSALS = 8  # For each effective draw aimed at.


def sample(posterior: AspmPosterior, options: FitOptions) -> AspmDraws:
    """Draw until the effective sample size is reached, or say that it was not."""
    proposal, rng, ess = Proposal(posterior), options.rng, options.ess
    least = 2 * math.ceil(ess / 8 if posterior.size == 1 else 750)
    count = least = least * (4 if options.retry else 1)
    while True:
        fits, log_weight = proposal.weigh(stratified_points(count, posterior.size, rng))
        rejected = int(np.isinf(log_weight).sum())
        if rejected == count:
            raise FitError(
                f"none of {count} draws can take the recorded catch. Allow a larger r0, or "
                "check the units of catch, weight and r0"
            )
        weight = special.softmax(log_weight)
        achieved, kish = _effective_size(weight, watched_quantities(fits)), 1 / (weight @ weight)
        if kish < LEAST_EFFICIENCY * count and posterior.estimate_deviations:
            return run_chains(proposal, options)
        if kish < LEAST_EFFICIENCY * count and not posterior.needs_optimising:
            # At the brink of collapse even a tight initial catch matters.
            posterior.needs_optimising = True
            proposal, count = Proposal(posterior), least
        elif achieved >= ess or count >= MOST_PROPOSALS * ess:
            break
        else:
            count = 2 * math.ceil(count * np.clip(0.65 * ess / achieved, 0.75, 2))
    kept = max(ess, min(count, 2 * ess))
    chosen = np.searchsorted(np.cumsum(weight), (np.arange(kept) + rng.random()) / kept)
    chosen = np.minimum(chosen, np.flatnonzero(weight)[-1])
    problem = f"the effective sample size is {achieved:.0f}, below {convergence.LEAST_ESS}"
    state = Convergence(
        problem=problem * (achieved < min(ess, convergence.LEAST_ESS)), ess=min(achieved, kept)
    )
    return AspmDraws(fits, chosen, count, rejected, state)


def _effective_size(weight: Array, watched: Array) -> float:
    """How many independent draws would estimate scale, status and fishing as well.

    Draws are stratified in R0, and the variance of a stratified mean is estimated, on the high
    side, from neighbouring pairs. The result is capped at eight times Kish's, to guard the tails.
    """
    size = 8 / (weight @ weight)
    for values in watched:
        centred = values - weight @ values
        influence = weight * centred
        error = ((influence[::2] - influence[1::2]) ** 2).sum()
        if np.ptp(values[weight > 0]) > 1e-9:
            size = min(size, influence @ centred / max(error, 1e-300))
    return float(size)
