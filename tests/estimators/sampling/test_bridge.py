"""Bridge sampling against integrals that are known."""

import numpy as np
import pytest
from scipy import special

from estimators.sampling import bridge
from estimators.sampling.hmc import Sampler

SIZE, SHAPE = 20, 6.0


def log_density(x):
    """The logs of independent gamma variables, which are skewed."""
    return (SHAPE * x - np.exp(x)).sum(axis=-1)


def test_the_mass_is_unbiased_and_its_error_is_honest():
    scores = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        x = np.log(rng.gamma(SHAPE, size=(100, 8, SIZE)))
        sampler = Sampler(None, None, np.ones(SIZE), rng)
        draws = bridge.EvaluatedDraws(x, SHAPE - np.exp(x), log_density(x))
        mass = bridge.log_mass(sampler, draws, log_density)
        assert mass.error < 0.05
        scores.append((mass.log - SIZE * special.gammaln(SHAPE)) / mass.error)
    assert abs(np.mean(scores)) < 4 / np.sqrt(60)
    assert np.std(scores) == pytest.approx(1, abs=0.3)


def test_densities_that_do_not_overlap_give_a_large_error():
    rng = np.random.default_rng(1)
    assert bridge.bridge(rng.normal(200, 20, (8, 100)), rng.normal(-200, 20, 800)).error > 0.7
