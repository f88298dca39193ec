"""Sampling the surplus production posterior: search for its modes, then sample what was found."""

import math
from dataclasses import replace

import numpy as np

from estimators.protocol import FitError, FitOptions
from estimators.sampling import convergence
from estimators.sampling.hmc import DRAWS_AT_ONCE, Draws, blocks
from estimators.spm.chains import Chains
from estimators.spm.draws import SpmDraws, collect
from estimators.spm.kernels.arrays import EVERYWHERE
from estimators.spm.kernels.parameter_rows import K
from estimators.spm.mixture import sample_modes
from estimators.spm.posterior import SpmPosterior
from estimators.spm.search import MOST_MODES, Peak, find_peaks
from operating_models.common.priors import quantile
from operating_models.compiler.lanes_kernel import WIDTH

MOST_THINNING = 20  # See `_refine_tails`.
MOST_TAIL_WORK = 1.5e8  # Leapfrog steps x dimensions: about two seconds.
CLIFF_COST = 30  # Of a step in cliff coordinates, relative to one in others.
MATTERS = 4.0  # A mode matters if its log mass is within this of the heaviest's.


def sample(posterior: SpmPosterior, options: FitOptions) -> SpmDraws:
    """Converged draws, or else the last attempt's with the reason that they are not."""
    # The search is cheap, so a fit that is to be quoted, or that has failed once, searches harder.
    thorough = options.retry or options.ess > convergence.LEAST_ESS
    peaks = find_peaks(posterior, options.rng, 4 if thorough else 1)
    if not posterior.model.process_power and not _can_survive(posterior, peaks):
        posterior.starting_points(1, options.rng)  # This refuses a catch that no stock survives.
    if not peaks:
        raise FitError(
            "the posterior has no peak; check the priors, and that K is in the catch's unit"
        )
    if len(peaks) == 1:
        chains = Chains(posterior, peaks[0], EVERYWHERE, options)
        while chains.untried:
            chains.attempt(options.ess)
            if chains.sample.convergence.converged:
                return _refine_tails(chains, options)
        return chains.sample
    result = sample_modes(posterior, peaks[:MOST_MODES], options)
    if len(peaks) > MOST_MODES and peaks[MOST_MODES].log_mass > peaks[0].log_mass - MATTERS:
        problem = f"the posterior has more than {MOST_MODES} modes that matter"
        return replace(result, convergence=replace(result.convergence, problem=problem))
    return result


def _can_survive(posterior: SpmPosterior, peaks: list[Peak]) -> bool:
    """Whether the best peak takes the catch with no process error, given the prior's largest K."""
    if not peaks:
        return False
    position = np.zeros((WIDTH, posterior.size))
    position[:, : len(peaks[0].parameters)] = peaks[0].parameters
    if (slot := posterior.model.slots[K]) >= 0:
        largest = quantile(posterior.settings.K, np.array([1 - 1e-6]))
        position[:, slot] = posterior.position_of(K, np.log(largest))
    return bool(np.isfinite(posterior.evaluate(blocks(position)).density[0]))


def _refine_tails(chains: Chains, options: FitOptions) -> SpmDraws:
    """Run longer and thin, if the ends of K's 95% interval are less precise than was asked.

    A long tail leaves them imprecise even with a large bulk ESS. As many draws are kept as before.
    Each chain's are taken evenly through their order in K, from a random start, so all have the
    same chance and the kept ones have the long run's quantiles.
    """
    posterior, sampler, result = chains.posterior, chains.sampler, chains.sample
    if options.tail_error is None or posterior.model.slots[K] < 0:
        return result
    log_k = result.log_parameters[:, K].reshape(posterior.settings.chains, -1)
    steps = min(sampler.duration / sampler.step_size, sampler.most_steps)
    work = log_k.size * steps * posterior.size * (CLIFF_COST if posterior.region.from_cliff else 1)
    wanted = (convergence.interval_error(log_k) / options.tail_error) ** 2
    thinning = math.floor(min(wanted + 0.5, MOST_TAIL_WORK / work, MOST_THINNING))
    if thinning < 2:
        return result
    draws = sampler.draw(thinning * log_k.shape[1])
    parts = np.array_split(draws.positions, math.ceil(len(draws.positions) / DRAWS_AT_ONCE))
    log_k = np.vstack([posterior.evaluate_blocks(own).log_parameters[:, K] for own in parts])
    order = np.argsort(log_k.reshape(draws.diverged.shape), axis=0)
    kept = np.sort(order[options.rng.integers(thinning) :: thinning], axis=0)
    thinned = Draws(
        positions=np.take_along_axis(draws.positions, kept[:, :, None], axis=0),
        diverged=np.take_along_axis(draws.diverged, kept, axis=0),
    )
    return collect(posterior, options.max_rhat, thinned)
