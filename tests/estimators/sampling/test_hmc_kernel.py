"""The compiled sampler on a density that is not the production model's."""

import math
from functools import partial

import numpy as np

from estimators.sampling.hmc import Sampler, blocks, rows
from estimators.sampling.hmc_kernel import transitions_for
from operating_models.compiler.decorators import kernel, subroutine
from operating_models.compiler.lanes_kernel import load, spread, store

SD = np.array([0.5, 1.0, 2.0])


@subroutine
def normal_density(sd, position, gradient):
    density = spread(0.0)
    for i in range(len(sd)):
        score = load(position, i) / sd[i]
        density -= 0.5 * score * score
        store(gradient, i, -score / sd[i])
    return density


normal_transitions = transitions_for(normal_density)


def entry_point(sd, start, covariance, schedule, noise, trace):
    return normal_transitions(sd, start, covariance, schedule, noise, trace)


def positions(transitions, count):
    start = blocks(np.zeros((16, len(SD))))
    sampler = Sampler(transitions, start, SD, np.random.default_rng(1))
    sampler.step_size = 0.5
    return rows(sampler.draw(count).positions)


def array_transitions(log_density, start, covariance, schedule, noise, trace):
    """The kernel's transitions in plain NumPy, with a row for each chain."""
    step_size, lanes = schedule.step_size, start.shape[2]
    position, covariance = rows(start), covariance[: start.shape[1]]
    density, gradient = log_density(position)
    for n, duration in enumerate(noise.durations):
        step, first = step_size * noise.jitter[n].reshape(-1, 1), rows(noise.momenta[n])
        trial, momentum, proposed, slope = position, first, density, gradient
        with np.errstate(all="ignore"):  # A divergence is rejected below, whatever it overflows.
            for _ in range(min(math.ceil(duration / step_size), schedule.most_steps)):
                momentum = momentum + 0.5 * step * slope
                trial = trial + step * (momentum @ covariance)
                lost = ~(np.abs(trial) < 50).all(axis=1, keepdims=True)
                proposed, slope = log_density(np.where(lost, position, trial))
                momentum = np.where(lost, np.nan, momentum + 0.5 * step * slope)
            kinetic_gain = 0.5 * ((momentum + first) @ covariance * (momentum - first)).sum(axis=1)
            error = np.nan_to_num(kinetic_gain + density - proposed, nan=np.inf, neginf=np.inf)
        accepted = error < -noise.log_uniform[n].ravel()
        density = np.where(accepted, proposed, density)
        position, gradient = np.where(accepted[:, None], [trial, slope], [position, gradient])
        trace.positions[n], trace.gradients[n] = blocks(position, lanes), blocks(gradient, lanes)
        trace.energy_errors[n] = error.reshape(-1, lanes)
        excess = np.exp(-error.clip(0)).mean() - schedule.acceptance
        step_size *= math.exp(schedule.gain * excess / math.sqrt(n + 1))
    return step_size


def test_any_compiled_density_is_sampled_as_in_numpy_and_is_kept_on_disk():
    def plain_density(x):
        return -0.5 * ((x / SD) ** 2).sum(axis=1), -x / SD**2

    compiled = positions(partial(kernel(entry_point), SD), 500)
    np.testing.assert_allclose(compiled.std(axis=0), SD, rtol=0.05)
    plain = positions(partial(array_transitions, plain_density), 500)
    np.testing.assert_allclose(compiled, plain, atol=1e-9)

    as_in_a_new_process = kernel(entry_point)
    np.testing.assert_array_equal(positions(partial(as_in_a_new_process, SD), 500), compiled)
    assert as_in_a_new_process.stats.cache_hits
