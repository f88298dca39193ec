"""The compiled sampler on a density that is not the production model's."""

from functools import partial

import numpy as np

from estimators.sampling.hmc import Sampler, array_transitions, blocks, rows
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
