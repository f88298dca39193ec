"""Monte Carlo errors and bounds, against exact results and the spread over repeats."""

import numpy as np
import pytest
from scipy import optimize, stats

from mse.results import monte_carlo
from mse.results.monte_carlo import Design


@pytest.mark.parametrize("summary", ["mean", "median"])
def test_standard_errors_match_the_spread_over_repeats(summary):
    rng, design = np.random.default_rng(1), Design(np.array([0.7, 0.3]))
    found = [getattr(design, summary)(rng.normal([[0], [1]], 1, (2, 100))) for _ in range(1000)]
    spread = np.std([each.value for each in found])
    assert np.mean([design.error(each.influence) for each in found]) == pytest.approx(spread, 0.1)


@pytest.mark.parametrize(
    ("design", "size"),
    [
        (Design(np.full(18, 1 / 18)), 90),
        (Design(np.full(18, 1 / 18), sampled=True), 18),
        (Design(np.eye(18)[0]), 5),
        (Design(np.full(18, 1 / 18), pool_sizes=5.0), 45),
    ],
)
def test_with_equal_weights_the_bound_on_a_zero_count_is_clopper_and_pearsons(design, size):
    exact = stats.binomtest(0, size, alternative="less").proportion_ci().high
    assert design.unseen_bound(np.ones((18, 5), dtype=bool)) == pytest.approx(exact)


@pytest.mark.parametrize("seed", range(5))
def test_with_unequal_weights_it_is_the_most_risk_that_could_have_gone_unseen(seed):
    rng = np.random.default_rng(seed)
    weights, replicates = rng.dirichlet(np.ones(4)), rng.integers(2, 30)
    unseen = {"type": "ineq", "fun": lambda risks: replicates * np.log1p(-risks).sum() + np.log(20)}
    worst = optimize.minimize(
        lambda risks: -weights @ risks, np.zeros(4), bounds=[(0, 0.99)] * 4, constraints=unseen
    )
    found = Design(weights).unseen_bound(np.ones((4, replicates), dtype=bool))
    assert found == pytest.approx(-worst.fun, abs=1e-4)


@pytest.mark.parametrize(("summary", "sampled"), [("mean", 0), ("median", 0), ("median", 1)])
def test_procedures_that_differ_only_by_slight_noise_are_seldom_told_apart(
    summary, sampled, monkeypatch
):
    monkeypatch.setattr(monte_carlo, "RESAMPLES", 60)
    rng, design = np.random.default_rng(1), Design(np.full(18, 1 / 18), sampled)
    alarms = found = 0
    for _ in range(100):
        shared = rng.normal(size=(18, 5))
        values = [shared + shift + rng.normal(0, 0.01, shared.shape) for shift in (0, 0, 0.1)]
        gaps = design.paired_differences([getattr(design, summary)(own) for own in values])
        alarms, found = alarms + gaps.is_significant[0, 1], found + gaps.is_significant[0, 2]
    assert alarms <= stats.binom.ppf(0.99, 100, 0.05) and found == 100
