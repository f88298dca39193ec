"""Length samples have the mean and the spread of their distribution."""

import numpy as np
import pytest
from scipy import stats

from operating_models.fishery.length_noise import sampled_shares

SHARES = np.array([0.0, 0.2, 0.5, 0.3, 0.0])
DRAWS = 2500


def samples(size, theta):
    rng = np.random.default_rng(1)
    return np.array([sampled_shares(SHARES, size, theta, rng) for _ in range(DRAWS)])


@pytest.mark.parametrize(
    ("size", "theta", "effective"),
    [
        (40, None, 40),
        (1.5, None, 1.5),
        (0.02, 3.0, 1),
        (60, 0.1, 7 / 1.1),
        (2.4, 2.0, 5.8 / 3),
        (1e6, None, 1e6),
        (1e6, 1e-4, 101 / 1.0001),
    ],
)
def test_mean_and_variance(size, theta, effective):
    drawn, variance = samples(size, theta), SHARES * (1 - SHARES) / effective
    np.testing.assert_allclose(drawn.sum(axis=1), 1)
    for values, expected in ((drawn, SHARES), ((drawn - SHARES) ** 2, variance)):
        error = np.abs(values.mean(axis=0) - expected)
        assert (error <= 4 * values.std(axis=0) / DRAWS**0.5).all()


def test_a_bin_of_a_dirichlet_multinomial_is_beta_binomial():
    counts = np.bincount((samples(8, 0.5)[:, 3] * 8).round().astype(int))
    expected = DRAWS * stats.betabinom(8, 4 * 0.3, 4 * 0.7).pmf(range(9))
    assert stats.chisquare(counts, expected).pvalue > 0.001


def test_similar_stocks_meet_the_same_noise():
    other = np.array([0.0, 0.21, 0.5, 0.29, 0.0])
    errors = [
        [sampled_shares(own, 50, 0.5, np.random.default_rng(n))[1] for n in range(200)]
        for own in (SHARES, other)
    ]
    assert np.corrcoef(errors)[0, 1] > 0.9
