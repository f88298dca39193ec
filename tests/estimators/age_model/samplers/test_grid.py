"""The grid against densities whose mass is known, in shapes that no normal would follow."""

import numpy as np
import pytest
from scipy import special, stats

from estimators.age_model.samplers.grids.grid import build_grid
from estimators.age_model.samplers.grids.lines import ABOVE, BELOW, INFEASIBLE, WITHIN

PLACES = np.linspace(-5, 5, 16)
normal = stats.norm.logpdf


def ridge(x, y):
    return normal(y) + normal(x, np.sin(y) + y / 2, 0.02 * np.exp(y / 2))


def two_peaks(x, y):
    broad = np.log(0.7) + normal(x, 1, 0.8) + normal(y, -1, 0.5)
    return np.logaddexp(broad, np.log(0.3) + normal(x, -2, 0.3) + normal(y, 2, 0.1))


def at_the_brink(x, y):
    """A third of the mass lies within a hundredth of a cliff that moves with y."""
    way = x + 2 - 0.1 * y
    both = [stats.lognorm.logpdf(way, 0.3, scale=own) for own in (0.004, 2.0)]
    return normal(y) + special.logsumexp(both, axis=0, b=np.array([[1 / 3], [2 / 3]]))


def far_from_the_priors(x, y):
    return normal(x, 9, 0.3) + normal(y, -8, 0.3)


def weights(grid, density, size):
    points, log_proposal = grid.draw(np.random.default_rng(1).random((20_000, size)))
    height, side = density(points)
    return np.where(side == WITHIN, np.exp(height - log_proposal), 0.0)


@pytest.mark.parametrize("shape", [ridge, two_peaks, at_the_brink, far_from_the_priors])
def test_weighted_draws_hold_all_of_a_densitys_mass(shape):
    def density(points):
        height = shape(*points.T)
        return height, np.where(np.isfinite(height), WITHIN, INFEASIBLE)

    weight = weights(build_grid(density, PLACES, PLACES), density, 2)
    assert weight.mean() == pytest.approx(1, abs=0.01)
    assert weight.std() < 0.35


def test_a_sliver_of_a_tail_is_found():
    def density(points):
        x = points[:, 0]
        return normal(x), np.select([x < 3, x > 3.001], [BELOW, ABOVE], WITHIN)

    weight = weights(build_grid(density, PLACES, None), density, 1)
    assert weight.mean() == pytest.approx(special.ndtr(3.001) - special.ndtr(3), rel=0.01)
    assert (weight > 0).mean() > 0.95
