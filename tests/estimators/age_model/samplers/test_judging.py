"""The check of long chains, on draws that are known to mix well or badly."""

import numpy as np

from estimators.age_model.samplers.judging import Screened
from estimators.age_model.samplers.spine import Spine
from tests.helpers import options

SIZE = 80


def screened(positions):
    diverged = np.zeros(positions[:, :, 0].shape)
    return Screened.of(Spine.straight(SIZE), options(ess=400), positions, diverged)


def test_many_unknowns_that_mix_well_do_not_fail_by_chance_once_thinned():
    for seed in range(5):
        found = screened(np.random.default_rng(seed).standard_normal((400, 1, SIZE, 8)))
        assert found.convergence.converged and found.convergence.rhat < 1.006
        assert found.kept.shape == (SIZE, 8, 150) and 800 < found.convergence.ess < 1400


def test_one_chain_astray_in_one_unknown_is_seen_in_level_or_in_spread():
    for shift, scale in ((0.8, 1.0), (0.0, 0.4)):
        positions = np.random.default_rng(1).standard_normal((400, 1, SIZE, 8))
        positions[:, 0, 57, 3] = shift + scale * positions[:, 0, 57, 3]
        found = screened(positions)
        assert 57 in found.suspects and "R-hat" in found.convergence.problem
