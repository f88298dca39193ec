"""Hamiltonian Monte Carlo for an age-structured model of many unknowns."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from estimators.age_model.kernels.arrays import LANES
from estimators.age_model.posterior import AgePosterior
from estimators.age_model.samplers.draws import AgeDraws
from estimators.age_model.samplers.survey import Survey, survey
from estimators.protocol import FitError, FitOptions
from estimators.sampling import convergence
from estimators.sampling.hmc import Noise, Sampler, Schedule, Trace, Transitions, blocks, rows
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import F

QUARTER_TURN = 1.5  # The length of a trajectory that suits a normal, in its SDs.
SETTLING, WARM_STEPS = 12, 10  # The first transitions, and the most leapfrog steps in each.
# The survey's metric is kept if there are few unknowns besides the deviations, and steps are long.
FEW, SHORT_STEP = 2, 0.25
WINDOWS = ((25, 12), (40, 24), (60, 32))  # Otherwise it is learnt: transitions, and most steps.
DRAWS_PER_ESS = 1.6  # Draws made for each effective draw aimed at, before the first check.
MOST_KEPT = 3  # For each effective draw aimed at. Longer chains are thinned.
JUMP_EVERY = 3  # Transitions.
SUSPECTS = 3  # So many of the unknowns that seem to mix worst are checked in full.


class Attempt(NamedTuple):
    """The sampler's settings for one try. Each is slower and safer than the one before."""

    acceptance: float  # The rate aimed at.
    most_steps: int  # Leapfrog steps in a transition.
    window: int  # More warm-up.


ATTEMPTS = (Attempt(0.85, 48, 0), Attempt(0.95, 128, 80), Attempt(0.985, 256, 120))


def run_chains(posterior: AgePosterior, options: FitOptions) -> AgeDraws:
    """Converged draws, or else the last attempt's with the reason that they are not."""
    rng = options.rng
    found = survey(posterior, rng, harder=options.retry)
    transitions = _transitions(posterior, found, rng)
    sampler = Sampler(transitions, blocks(found.starts), np.ones(posterior.size), rng)
    factor: Array = np.linalg.cholesky(found.covariance)
    sampler.factor, sampler.inverse_factor, sampler.step_size = factor, np.linalg.inv(factor), 0.3
    sampler.duration, sampler.most_steps = QUARTER_TURN, WARM_STEPS
    sampler.sample(SETTLING, gain=2.0)
    if posterior.deviation_columns.start > FEW or sampler.step_size < SHORT_STEP:
        for count, sampler.most_steps in WINDOWS:
            sampler.adapt(count, dense=True)
    judge = partial(_judge, posterior, found, options)
    for attempt in ATTEMPTS[1:] if options.retry else ATTEMPTS[:2]:
        sampler.acceptance, sampler.most_steps = attempt.acceptance, attempt.most_steps
        if attempt.window:
            sampler.adapt(attempt.window, dense=True)
        sampler.sample(15, gain=1.5)
        least = max(DRAWS_PER_ESS * options.ess / LANES, 80)
        drawn = sampler.sample_until(judge, options.ess, LANES, least)
        if drawn.convergence.converged:
            break
    if not len(drawn.chosen):
        raise FitError("no draw that fits the data can take the recorded catch")
    if drawn.convergence.converged:
        return drawn
    problem = drawn.convergence.problem + _likely_cause(posterior, found, drawn.points)
    return drawn._replace(convergence=replace(drawn.convergence, problem=problem))


def _likely_cause(posterior: AgePosterior, found: Survey, points: Array) -> str:
    """Clauses on the unknown that the chains most disagree about, and on any rival modes."""
    means = points.reshape(LANES, -1, posterior.size).mean(axis=1)
    column = int((means.var(axis=0) / (points.var(axis=0) + 1e-300)).argmax())
    values = dict.fromkeys(f"{own:.2g}" for own in posterior.values(found.modes)[:, column])
    rivals = f", which rival modes put near {' and '.join(values)}" * (len(values) > 1)
    return f"; the chains differ most in {posterior.names[column]}{rivals}"


def _transitions(posterior: AgePosterior, found: Survey, rng: np.random.Generator) -> Transitions:
    """Compiled transitions. Where there are rival modes, jumps in R0 come between them."""
    from estimators.age_model.samplers import spine_kernel  # Numba is slow to load.

    density = spine_kernel.Density.of(posterior)

    def transitions(
        start: Array, covariance: Array, schedule: Schedule, noise: Noise, trace: Trace
    ) -> float:
        def run(start: Array, part: slice) -> float:
            own = Noise(*(each[part] for each in noise)), Trace(*(each[part] for each in trace))
            posterior.to_sample()
            return float(
                spine_kernel.transitions(density, found.spine, start, covariance, schedule, *own)
            )

        if schedule.gain or len(found.modes) == 1 or found.marginal is None:
            return run(start, slice(None))
        for first in range(0, len(noise.durations), JUMP_EVERY):
            part = slice(first, first + JUMP_EVERY)
            run(blocks(_jumped(posterior, found, rows(start), rng)), part)
            start = trace.positions[part][-1]
        return schedule.step_size

    return transitions


def _jumped(
    posterior: AgePosterior, found: Survey, positions: Array, rng: np.random.Generator
) -> Array:
    """One Metropolis-Hastings move along the spine, to anywhere in R0's approximate marginal."""
    marginal, spine, proposed = found.marginal, found.spine, positions.copy()
    assert marginal is not None
    proposed[:, 0] = marginal.draw(rng.random(len(positions)))[0]
    both = np.vstack([positions, proposed])
    density = posterior.weigh(spine.points(both)).density
    levels = np.interp(both[:, 0], marginal.edges, marginal.below)
    density += spine.log_jacobian(both[:, 0]) + np.log(marginal.draw(levels)[1])
    here, there = np.split(density, 2)
    can_return = (positions[:, 0] > marginal.edges[0]) & (positions[:, 0] < marginal.edges[-1])
    moves = can_return & (np.log1p(-rng.random(len(positions))) < there - here)
    return np.where(moves[:, None], proposed, positions)


def _judge(
    posterior: AgePosterior, found: Survey, options: FitOptions, positions: Array, diverged: Array
) -> AgeDraws:
    """The draws so far, and whether scale, status, fishing and the worst unknown have converged."""
    most = MOST_KEPT * max(options.ess, convergence.LEAST_ESS) // LANES
    count = min(len(positions), most)
    kept = positions[np.arange(count) * len(positions) // count, 0]
    points = found.spine.points(kept.transpose(2, 0, 1).reshape(-1, posterior.size))
    histories = posterior.histories(points, rough=True)
    by_chain = points.T.reshape(-1, LANES, count)
    ends = np.reshape([histories.log_depletion, histories.annual[:, -1, F]], (2, LANES, count))
    watched = np.concatenate([ends, by_chain[sorted({0, *_slowest(by_chain)})]])
    state = convergence.check(watched, diverged, options.max_rhat)
    # Draws that alternate about the mean have a larger ESS for it, but not for anything else.
    state = replace(state, ess=min(state.ess, len(points)))
    # The density only penalises a catch that is not taken, so such draws do not count.
    feasible = histories.infeasibility == 0
    if state.converged and not feasible.all():
        ess = state.ess * feasible.mean()
        if 0 < feasible.mean() < convergence.NEARLY_ALL:
            ess = min(state.ess, convergence.kept_ess(watched, feasible.reshape(LANES, count)))
        problem = f"the effective number of draws that can take the catch is only {ess:.0f}"
        problem = problem if ess < convergence.LEAST_ESS else ""
        state = replace(state, ess=max(ess, 1e-3), problem=problem)
    return AgeDraws(points, histories, np.flatnonzero(feasible), state, len(points), chains=LANES)


def _slowest(draws: Array) -> list[int]:
    """Those of the draws (unknown, chain, draw) whose quarter-chains differ most, in two ways."""
    scores = draws[..., : draws.shape[2] // 4 * 4].reshape(len(draws), -1)
    scores = scores.argsort(axis=1).argsort(axis=1) / scores.shape[1] - 0.5
    slowest = []
    for values in (scores, np.abs(scores)):
        spread = values.reshape(len(draws), 4 * LANES, -1).mean(axis=2).var(axis=1)
        slowest += np.argsort(-spread)[:SUSPECTS].tolist()
    return slowest
