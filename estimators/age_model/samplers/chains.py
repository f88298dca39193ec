"""Hamiltonian Monte Carlo for an age-structured model of many unknowns."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from estimators.age_model.kernels.arrays import LANES
from estimators.age_model.posterior import AgePosterior
from estimators.age_model.samplers.draws import AgeDraws
from estimators.age_model.samplers.judging import Screened, judge
from estimators.age_model.samplers.jumps import Jumps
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
LATER_GROWTH = 1.5  # Of long chains between checks, which cost far less than needless draws.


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
    jumps = Jumps(posterior, found, rng)
    sampler = Sampler(_transitions(jumps), blocks(found.starts), np.ones(posterior.size), rng)
    factor: Array = np.linalg.cholesky(found.covariance)
    sampler.factor, sampler.inverse_factor, sampler.step_size = factor, np.linalg.inv(factor), 0.3
    sampler.duration, sampler.most_steps = QUARTER_TURN, WARM_STEPS
    sampler.sample(SETTLING, gain=2.0)
    if posterior.deviation_columns.start > FEW or sampler.step_size < SHORT_STEP:
        for count, sampler.most_steps in WINDOWS:
            _adapt(sampler, jumps, count)
    check = partial(judge, posterior, found.spine, options)
    # A strict R-hat needs an ESS of its own, and it is better to go on than to start again.
    needed = LANES / max(options.max_rhat - 1, STRICTEST)
    patience = max(needed / max(options.ess, LEAST_ESS), 1.0)
    for attempt in ATTEMPTS[1:] if options.retry else ATTEMPTS[:2]:
        sampler.acceptance, sampler.most_steps = attempt.acceptance, attempt.most_steps
        if attempt.window:
            _adapt(sampler, jumps, attempt.window)
        sampler.sample(15, gain=1.5)
        least = max(DRAWS_PER_ESS * options.ess / LANES, 80)
        last = sampler.sample_until(check, options.ess, LANES, least, patience, LATER_GROWTH)
        drawn = last.judged(posterior, options) if isinstance(last, Screened) else last
        if drawn.convergence.converged:
            break
    if not len(drawn.chosen):
        raise FitError("no draw that fits the data can take the recorded catch")
    if drawn.convergence.converged:
        return drawn
    problem = drawn.convergence.problem + _likely_cause(posterior, found, drawn.points)
    return drawn._replace(convergence=replace(drawn.convergence, problem=problem))


def _adapt(sampler: Sampler, jumps: Jumps, count: int) -> None:
    """Learn the metric, which unknowns slide, and the length of a trajectory."""
    positions = sampler.adapt(count, dense=True)
    jumps.choose_sliding(rows(positions), sampler.factor @ sampler.factor.T)
    widest = _widest_sd(sampler.inverse_factor @ positions)
    sampler.duration = float(np.clip(QUARTER_TURN * widest, QUARTER_TURN, sampler.duration))


def _widest_sd(draws: Array) -> float:
    """The SD of draws (draw, block, unknown, lane) in their widest direction.

    Among many unknowns, some direction seems wide by chance. So half the chains choose the
    direction and the others measure it, and then they change places.
    """
    one, other = (np.atleast_2d(np.cov(rows(half).T)) for half in np.split(draws, 2, axis=-1))
    first, second = (np.linalg.eigh(own).eigenvectors[:, -1] for own in (one, other))
    return float(np.sqrt((first @ other @ first + second @ one @ second) / 2))


def _likely_cause(posterior: AgePosterior, found: Survey, points: Array) -> str:
    """Clauses on the unknown that the chains most disagree about, and on any rival modes."""
    means = points.reshape(LANES, -1, posterior.size).mean(axis=1)
    column = int((means.var(axis=0) / (points.var(axis=0) + 1e-300)).argmax())
    values = dict.fromkeys(f"{own:.2g}" for own in posterior.values(found.modes)[:, column])
    rivals = f", which rival modes put near {' and '.join(values)}" * (len(values) > 1)
    return f"; the chains differ most in {posterior.names[column]}{rivals}"


def _transitions(jumps: Jumps) -> Transitions:
    """Compiled transitions. After warm-up, any jumps come between them."""
    from estimators.age_model.samplers import spine_kernel  # Numba is slow to load.

    posterior, found = jumps.posterior, jumps.found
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

        if schedule.gain or not jumps.interval:
            return run(start, slice(None))
        for first in range(0, len(noise.durations), jumps.interval):
            part = slice(first, first + jumps.interval)
            run(blocks(jumps.made(rows(start))), part)
            start = trace.positions[part][-1]
        return schedule.step_size

    return transitions
