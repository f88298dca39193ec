"""Length diagnostics against worked values, other implementations and simulated samples."""

import numpy as np
import pytest
from scipy import stats

from estimators.diagnostics import length_statistics

LENGTHS = np.arange(60.0, 260, 10)
SHARES = stats.norm.pdf(LENGTHS, [[150], [130]], 35)
SHARES /= SHARES.sum()


def samples(count, fish, seed=1):
    """Observed and expected shares of multinomial samples."""
    drawn = np.random.default_rng(seed).multinomial(fish, SHARES.ravel(), count) / fish
    return drawn.reshape(count, *SHARES.shape), np.broadcast_to(SHARES, (count, *SHARES.shape))


def test_pearson_residuals_of_a_true_model_have_a_variance_of_one():
    residuals = length_statistics.pearson_residuals(*samples(500, 400), np.full(500, 400))
    assert residuals.mean() == pytest.approx(0, abs=0.02)
    assert residuals.var() == pytest.approx(1, abs=0.05)


def test_a_mean_length_residual_is_the_z_test_of_the_fish():
    fish = np.array([10, 10, 20, 30, 30, 30, 30, 30])
    observed, expected = np.array([[[2, 0, 1], [0, 1, 4]]]) / 8, np.full((1, 2, 3), 1 / 6)
    found = length_statistics.mean_length_residuals(
        observed, expected, np.array([8]), np.array([10, 20, 30])
    )
    assert found == pytest.approx((fish.mean() - 20) / (np.std([10, 20, 30]) / np.sqrt(8)))


def test_the_francis_multiplier_finds_the_true_sample_size_and_its_interval_covers_it():
    # Each sample claims 200 fish, and is worth 50.
    residuals = length_statistics.mean_length_residuals(
        *samples(6000, 50), np.full(6000, 200), LENGTHS
    )
    assert length_statistics.francis_multiplier(residuals)[0] == pytest.approx(0.25, rel=0.06)
    _, lower, upper = np.transpose(
        [length_statistics.francis_multiplier(own) for own in residuals.reshape(-1, 6)]
    )
    assert ((lower < 0.25) & (upper > 0.25)).mean() == pytest.approx(0.95, abs=0.025)
    assert np.isnan(length_statistics.francis_multiplier(residuals[:1])).all()


def test_the_overall_gap_sees_a_wrong_sex_ratio_that_mean_length_misses():
    (observed, expected), sizes = samples(20, 30), np.full(20, 30)
    limit = length_statistics.overall_gap_limit(sizes)
    assert limit == pytest.approx(stats.kstwo.isf(0.05, 600), rel=0.01)
    assert length_statistics.overall_gap(observed, expected, sizes) < limit
    skewed = expected.sum(axis=1, keepdims=True) * np.array([[0.8], [0.2]])
    means = length_statistics.mean_length_residuals(skewed, expected, sizes, LENGTHS)
    np.testing.assert_allclose(means, 0, atol=1e-9)
    assert length_statistics.overall_gap(skewed, expected, sizes) > 0.29
