"""The warm-up schedule for the surplus production model, and sampling until convergence."""

import math
from dataclasses import dataclass

import numpy as np

from estimators import convergence
from estimators.hmc import DIVERGENCE, Sampler, rows
from estimators.protocol import Convergence, FitOptions
from estimators.spm_kernel import SHAPE, K, R
from estimators.spm_posterior import SpmPosterior, blocks
from operating_models.lanes_kernel import WIDTH
from operating_models.production import bmsy_k, shape_from_bmsy_k
from operating_models.settings import Array

# Each attempt's acceptance rate, most leapfrog steps, and length of warm-up relative to the first.
ATTEMPTS = ((0.9, 64, 1), (0.96, 160, 2), (0.985, 384, 4), (0.995, 768, 6))
MOST_DRAWS = 25  # Sampling stops at this many draws for each effective draw aimed at.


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
    for attempt in ATTEMPTS[1:] if options.retry else ATTEMPTS[:-1]:
        sampler = _warm_up(posterior, options.rng, *attempt)
        result = _extend(posterior, sampler, options)
        if result.convergence.converged:
            break
    return result


def _warm_up(
    posterior: SpmPosterior, rng: np.random.Generator, acceptance: float, steps: int, length: int
) -> Sampler:
    chains = math.ceil(posterior.settings.chains / WIDTH) * WIDTH
    start = posterior.guide(posterior.starting_points(chains, rng))
    scale = np.where(np.arange(posterior.size) < posterior.model.first_state, 0.1, 0.5)
    sampler = Sampler(posterior.model, blocks(start), scale, rng)
    sampler.most_steps = 10 * length
    for _ in range(2):
        sampler.adapt(10 * length, dense=False)
        _rescue_stragglers(posterior, sampler)
    for _ in range(2):
        draws = sampler.adapt(20 * length, dense=True)
        recent = posterior.guide(rows(draws.positions[4 * length :]))
        sampler.model, sampler.position = posterior.model, blocks(recent[-chains:])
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


def _extend(posterior: SpmPosterior, sampler: Sampler, options: FitOptions) -> Sample:
    settings = posterior.settings
    aim = max(options.ess, convergence.LEAST_ESS)
    wanted = max(settings.draws or 0, math.ceil(2.2 * aim / settings.chains), 100)
    most = max(wanted, MOST_DRAWS * aim // settings.chains)
    positions, errors, count = [], [], 0
    while True:
        while count < wanted:  # In pieces, to bound the memory for momenta and gradients.
            draws = sampler.sample(min(wanted - count, 500))
            positions.append(draws.positions)
            errors.append(draws.energy_errors)
            count += len(draws.positions)
        result = _collect(posterior, np.concatenate(positions), np.concatenate(errors), options)
        state = result.convergence
        hopeless = state.divergent >= convergence.MOST_DIVERGENT or not state.rhat < 1.3
        if (state.converged and state.ess >= aim) or hopeless or count >= most:
            return result
        wanted = min(math.ceil(count * np.clip(1.1 * aim / state.ess, 1.3, 4.0)), most)


def _collect(posterior: SpmPosterior, positions: Array, errors: Array, options: FitOptions) -> Sample:
    model, chains, count = posterior.model, posterior.settings.chains, len(positions)
    by_chain = np.arange(errors.size).reshape(count, -1).T[:chains].ravel()
    seen = posterior.evaluate(positions)
    values, states = seen.log_parameters[by_chain], seen.states[by_chain]
    catch = model.catch[None]
    if model.catch_sd:
        catch = catch * np.exp(model.catch_sd * rows(positions[..., model.first_catch :, :])[by_chain])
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
    diverged = errors.ravel()[by_chain] > DIVERGENCE
    state = convergence.check(np.reshape(watched, (4, chains, count)), diverged, options.max_rhat)
    return Sample(values, states, states - seen.expected[by_chain], catch, m, diverged, state)
