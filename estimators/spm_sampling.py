"""The warm-up schedule for the surplus production model, and sampling until convergence."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from estimators import convergence
from estimators.hmc import ATTEMPTS, Sampler, blocks, rows
from estimators.protocol import Convergence, FitOptions
from estimators.spm_kernel import SHAPE, K, R
from estimators.spm_posterior import SpmPosterior
from operating_models.lanes_kernel import WIDTH
from operating_models.production import bmsy_k, shape_from_bmsy_k
from operating_models.settings import Array

MOST_THINNING = 20
MOST_TAIL_WORK = 1.5e8  # Leapfrog steps x dimensions: about two seconds.


@dataclass(frozen=True)
class Sample:
    """Posterior draws with a row for each draw, one chain after another."""

    log_parameters: Array
    states: Array
    process_errors: Array
    catch: Array
    m: Array
    diverged: Array
    convergence: Convergence


def sample(posterior: SpmPosterior, options: FitOptions) -> Sample:
    """Sample until converged, starting again with smaller steps where more draws cannot help."""
    settings = posterior.settings
    for attempt in ATTEMPTS[1:] if options.retry else ATTEMPTS[:-1]:
        sampler = _warm_up(posterior, options.rng, *attempt)
        least = max(settings.draws or 0, 2.9 * options.ess / settings.chains, 100)
        result = sampler.sample_until(
            partial(_collect, posterior, options), options.ess, settings.chains, least
        )
        if result.convergence.converged:
            return _steady_tails(posterior, options, sampler, result)
    return result


def _steady_tails(
    posterior: SpmPosterior, options: FitOptions, sampler: Sampler, result: Sample
) -> Sample:
    """Sample on where K has a long tail, whose end a large bulk ESS still leaves unsteady.

    As many draws are kept as before. Each chain's are taken evenly through their order in K, from
    a random start, so all have the same chance and the kept ones have the long run's quantiles.
    """
    slot, chains = posterior.model.slots[K], posterior.settings.chains
    if options.tail_error is None or slot < 0:
        return result
    log_k = result.log_parameters[:, K].reshape(chains, -1)
    steps = min(sampler.duration / sampler.step_size, sampler.most_steps)
    affordable = MOST_TAIL_WORK / (log_k.size * steps * posterior.size)
    wanted = (convergence.interval_error(log_k) / options.tail_error) ** 2
    thinning = math.floor(min(wanted + 0.5, affordable, MOST_THINNING))
    if thinning < 2:
        return result
    positions, diverged = sampler.draw(thinning * log_k.shape[1])
    order = np.argsort(positions[:, :, slot], axis=0)
    kept = np.sort(order[options.rng.integers(thinning) :: thinning], axis=0)
    return _collect(
        posterior,
        options,
        np.take_along_axis(positions, kept[:, :, None], axis=0),
        np.take_along_axis(diverged, kept, axis=0),
    )


def _warm_up(
    posterior: SpmPosterior, rng: np.random.Generator, acceptance: float, steps: int, length: int
) -> Sampler:
    chains = math.ceil(posterior.settings.chains / WIDTH) * WIDTH
    start = posterior.guide(posterior.starting_points(chains, rng))
    scale = np.where(np.arange(posterior.size) < posterior.model.first_state, 0.1, 0.5)
    sampler = Sampler(posterior.transitions(), blocks(start), scale, rng)
    sampler.most_steps = 10 * length
    for _ in range(2):
        sampler.adapt(10 * length, dense=False)
        _rescue_stragglers(posterior, sampler)
    for _ in range(2):
        draws = sampler.adapt(20 * length, dense=True)
        recent = posterior.guide(rows(draws.positions[4 * length :]))
        sampler.transitions, sampler.position = posterior.transitions(), blocks(recent[-chains:])
        sampler.refit(recent, posterior.evaluate(blocks(recent)).gradient, dense=True)
        _rescue_stragglers(posterior, sampler)
    sampler.acceptance, sampler.most_steps = acceptance, steps
    sampler.adapt(max(50, posterior.size // 2) * length, dense=True)
    sampler.sample(20 * length, gain=1.0)
    return sampler


def _rescue_stragglers(posterior: SpmPosterior, sampler: Sampler) -> None:
    """Restart chains that are still far below the rest, usually on a collapsed trajectory."""
    density = posterior.evaluate(sampler.position).density
    lost = ~(density > np.nanmax(density) - 20 - 6 * math.sqrt(posterior.size))
    if lost.any() and not lost.all():
        positions = rows(sampler.position)
        positions[lost] = positions[sampler.rng.choice(np.flatnonzero(~lost), lost.sum())]
        sampler.position = blocks(positions)


def _collect(
    posterior: SpmPosterior, options: FitOptions, positions: Array, diverged: Array
) -> Sample:
    model, chains, count = posterior.model, posterior.settings.chains, len(positions)
    by_chain = np.arange(diverged.size).reshape(count, -1).T[:chains].ravel()
    seen = posterior.evaluate(positions)
    values, states = seen.log_parameters[by_chain], seen.states[by_chain]
    catch = model.catch[None]
    if model.catch_sd:
        catch = catch * np.exp(
            model.catch_sd * rows(positions[..., model.first_catch :, :])[by_chain]
        )
    m = np.exp(values[:, SHAPE])
    if model.shape_is_bmsy_k:
        m = shape_from_bmsy_k(m if model.slots[SHAPE] >= 0 else m[:1]) + np.zeros(len(m))
    # H/Hmsy per unit of reported catch, so that a last catch of zero does not hide it.
    error = catch[:, -1] / model.catch[-1] if model.catch[-1] else 1.0
    watched = [
        np.exp(values[:, K]),
        np.exp(values[:, R]),
        np.exp(states[:, -2]) / bmsy_k(m),
        error * m * np.exp(-states[:, -2] - values[:, K] - values[:, R]),
    ]
    diverged = diverged.ravel()[by_chain]
    state = convergence.check(np.reshape(watched, (4, chains, count)), diverged, options.max_rhat)
    return Sample(values, states, states - seen.expected[by_chain], catch, m, diverged, state)
