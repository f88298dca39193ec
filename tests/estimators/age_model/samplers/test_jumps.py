"""The moves between transitions, and the tuning beside them, on densities that are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from estimators.age_model.layout.unknowns import Unknown
from estimators.age_model.samplers.chains import _widest_sd
from estimators.age_model.samplers.jumps import Jumps
from estimators.age_model.samplers.spine import Spine
from estimators.age_model.samplers.survey import Survey

# A round body, and a thin arm along the first of a curve's two numbers. R0 leads.
BODY = stats.multivariate_normal([0, 0, 0], np.eye(3))
ARM = stats.multivariate_normal([0, -5, 0.5], np.diag([1, 9, 0.01]))
IN_ARM, CHAINS = 0.2, 4000


def jumps(seed):
    def weigh(points):
        parts = np.log(1 - IN_ARM) + BODY.logpdf(points), np.log(IN_ARM) + ARM.logpdf(points)
        return SimpleNamespace(density=np.logaddexp(*parts))

    gear = [Unknown(key, None, place=("selectivity", "own", key)) for key in ("descending", "last")]
    unknowns = SimpleNamespace(members=[Unknown("r0", None), *gear])
    found = Survey(Spine.straight(3), np.zeros((8, 3)), np.eye(3), None, np.zeros((1, 3)))
    posterior = SimpleNamespace(weigh=weigh, unknowns=unknowns)
    return Jumps(posterior, found, np.random.default_rng(seed))


@pytest.mark.parametrize("start", [(0, 0, 0), (0, -9, 0.5)])
def test_slides_give_a_thin_arm_its_mass_from_either_end(start):
    moves, positions = jumps(1), np.tile(np.array(start, float), (CHAINS, 1))
    moves.sliding = {1: 1.5, 2: 0.5}
    for _ in range(200):
        positions = moves.made(positions)

    def below(x):
        return (1 - IN_ARM) * stats.norm.cdf(x) + IN_ARM * stats.norm.cdf(x, -5, 3)

    assert stats.kstest(positions[:, 1], below).pvalue > 0.001
    assert not positions[:, 0].any()


def test_only_gear_that_the_metric_fits_badly_slides():
    moves = jumps(2)
    draws = moves.rng.standard_normal((CHAINS, 3))
    moves.choose_sliding(draws, np.eye(3))
    assert not moves.sliding and not moves.interval
    moves.choose_sliding(draws * [3, 1, 2], np.eye(3))
    assert moves.sliding == {2: pytest.approx(2, rel=0.05)} and moves.interval == 1


@pytest.mark.parametrize("sd", [1, 4])
def test_the_widest_direction_is_not_one_that_seems_so_by_chance(sd):
    """With 70 unknowns and 400 draws, the largest eigenvalue alone would give an SD of 1.4."""
    draws = np.random.default_rng(3).standard_normal((50, 1, 70, 8))
    draws[:, :, 5] *= sd
    assert _widest_sd(draws) == pytest.approx(sd, rel=0.15)
