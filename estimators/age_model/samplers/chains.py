"""Hamiltonian Monte Carlo for an age-structured model of many unknowns."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from estimators.age_model.kernels.arrays import LANES
from estimators.age_model.posterior import AgePosterior
from estimators.age_model.samplers.draws import AgeDraws
from estimators.age_model.samplers.judging import Screened, judge
from estimators.age_model.samplers.survey import Survey, survey
from estimators.protocol import FitError, FitOptions
from estimators.sampling.convergence import LEAST_ESS
from estimators.sampling.hmc import Noise, Sampler, Schedule, Trace, Transitions, blocks, rows
from operating_models.common.settings import Array

QUARTER_TURN = 1.5  # The length of a trajectory that suits a normal, in its SDs.
SETTLING, WARM_STEPS = 12, 10  # The first transitions, and the most leapfrog steps in each.
# The survey's metric is kept if there are few unknowns besides the deviations, and steps are long.
FEW, SHORT_STEP = 2, 0.25
WINDOWS = ((25, 12), (40, 24), (60, 32))  # Otherwise it is learnt: transitions, and most steps.
DRAWS_PER_ESS = 1.6  # Draws made for each effective draw aimed at, before the first check.
STRICTEST = 0.005  # Chains wait no longer for an R-hat that must be nearer 1 than this.
JUMP_EVERY = 3  # Transitions.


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
            _adapt(sampler, count)
    check = partial(judge, posterior, found.spine, options)
    # A strict R-hat needs an ESS of its own, and it is better to go on than to start again.
    needed = LANES / max(options.max_rhat - 1, STRICTEST)
    patience = max(needed / max(options.ess, LEAST_ESS), 1.0)
    for attempt in ATTEMPTS[1:] if options.retry else ATTEMPTS[:2]:
        sampler.acceptance, sampler.most_steps = attempt.acceptance, attempt.most_steps
        if attempt.window:
            _adapt(sampler, attempt.window)
        sampler.sample(15, gain=1.5)
        least = max(DRAWS_PER_ESS * options.ess / LANES, 80)
        last = sampler.sample_until(check, options.ess, LANES, least, patience)
        drawn = last.judged(posterior, options) if isinstance(last, Screened) else last
        if drawn.convergence.converged:
            break
    if not len(drawn.chosen):
        raise FitError("no draw that fits the data can take the recorded catch")
    if drawn.convergence.converged:
        return drawn
    problem = drawn.convergence.problem + _likely_cause(posterior, found, drawn.points)
    return drawn._replace(convergence=replace(drawn.convergence, problem=problem))


def _adapt(sampler: Sampler, count: int) -> None:
    """Learn the metric, and the length of a trajectory.

    That length follows the widest direction of the window's draws. Among many unknowns, some
    direction seems wide by chance, by a factor that Marchenko and Pastur's law gives.
    """
    sampler.adapt(count, dense=True)
    by_chance = 1 + np.sqrt(len(sampler.factor) / (LANES * count))
    sampler.duration = max(float(sampler.duration / by_chance), QUARTER_TURN)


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
