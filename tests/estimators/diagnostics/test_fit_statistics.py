"""Diagnostics against enumeration, printed limits and analytic results."""

import itertools

import numpy as np
import pytest
from scipy import stats

from estimators.diagnostics import fit_statistics


def test_the_runs_test_equals_a_count_of_all_arrangements():
    residuals = np.array([1, 1, 1, -1, -1, 1, 1, -1, -1, -1.0])
    runs = [
        1 + np.count_nonzero(np.diff(np.isin(range(10), places)))
        for places in itertools.combinations(range(10), 5)
    ]
    assert fit_statistics.runs_test(residuals) == pytest.approx(np.mean(np.array(runs) <= 4))


def test_the_sdnr_limit_is_the_printed_one():
    assert fit_statistics.sdnr_limit(12) == pytest.approx(1.337, abs=5e-4)


@pytest.mark.parametrize("count", [1, 2, 5, 6, 9])
def test_residuals_of_one_sign_have_the_chance_that_coins_agree(count):
    agree = np.mean([len(set(own)) == 1 for own in itertools.product("HT", repeat=count)])
    assert (
        fit_statistics.runs_test(np.ones(count))
        == fit_statistics.runs_test(-np.ones(count))
        == agree
    )
    assert fit_statistics.runs_test_can_fail(np.ones(count)) == (count >= 6)


def test_the_runs_test_knows_when_no_order_could_fail():
    assert not fit_statistics.runs_test_can_fail(np.array([1, -1, 1, -1, 1, -1, 1.0]))  # 2 in 35.
    assert fit_statistics.runs_test_can_fail(np.array([1, -1] * 4))  # 2 in 70.


@pytest.mark.parametrize(("count", "others"), [(12, 0), (2, 0), (5, 5), (1, 9), (2, 3)])
def test_chance_exceeds_the_sdnr_limit_one_time_in_twenty(count, others):
    rng = np.random.default_rng(1)
    sd = rng.uniform(0.1, 0.5, count + others)
    errors = sd * rng.standard_normal((20_000, len(sd)))
    standardised = (errors - np.average(errors, axis=1, weights=sd**-2)[:, None]) / sd
    share = (sd[:count] ** -2).sum() / (sd**-2).sum()
    found = np.array([fit_statistics.sdnr(own[:count], share) for own in standardised])
    assert (found**2).mean() == pytest.approx(1, abs=0.03)
    assert (found > fit_statistics.sdnr_limit(count, share)).mean() == pytest.approx(
        0.05, abs=0.005
    )


def test_a_single_value_with_its_own_q_has_no_sdnr_and_a_missing_residual_fails():
    assert np.isnan([fit_statistics.sdnr(np.array([0.01])), fit_statistics.sdnr_limit(1)]).all()
    assert fit_statistics.sdnr(np.array([0.1, np.nan, 0.1])) > fit_statistics.sdnr_limit(3)


def test_q_costs_an_index_its_share_of_what_is_known_of_it():
    first, second = np.random.default_rng(1).standard_normal((2, 500))
    log_q = np.column_stack([first, first, second, 0 * first])
    fit = fit_statistics.IndexFit(np.zeros(4), log_q, 0 * log_q + [0.1, 0.2, 0.1, 0.1], log_q)
    assert [fit.q_share(np.arange(4) == n) for n in range(4)] == pytest.approx([0.8, 0.2, 1, 0])


def test_geweke_is_standard_normal_unless_chains_drift():
    rng = np.random.default_rng(1)
    scores = [fit_statistics.geweke(rng.standard_normal((4, 400))) for _ in range(200)]
    assert np.std(scores) == pytest.approx(1, abs=0.2)
    assert fit_statistics.geweke(rng.standard_normal((4, 400)) + np.linspace(1, 0, 400)) > 4


def test_information_criteria_match_exact_leave_one_out_for_a_normal_mean():
    rng, count = np.random.default_rng(1), 40
    values = rng.standard_normal(count)
    means = rng.normal(values.mean(), count**-0.5, (20_000, 1)) + np.zeros(count)
    found = fit_statistics.information_criteria(
        fit_statistics.IndexFit(values, means, 0 * means + 1)
    )
    others = (values.sum() - values) / (count - 1)
    exact = -2 * stats.norm.logpdf(values, others, np.sqrt(count / (count - 1))).sum()
    assert found["loo"] == pytest.approx(exact, abs=0.1)
    assert found["waic"] == pytest.approx(exact, abs=0.1)
    assert found["dic"] == pytest.approx(
        2 - 2 * stats.norm.logpdf(values, values.mean()).sum(), abs=0.1
    )


def test_criteria_survive_a_likelihood_that_has_no_tail():
    constant = np.zeros((200, 3))
    found = fit_statistics.information_criteria(
        fit_statistics.IndexFit(np.ones(3), constant, constant + 1)
    )
    assert found["dic"] == pytest.approx(-6 * stats.norm.logpdf(1))
    assert found["pareto_k_above_0.7"] == 3


def test_errors_of_students_t_have_its_density_and_tails():
    freedom, rng = np.array([3.0, np.inf]), np.random.default_rng(1)
    sd = np.full((20_000, 2), 0.2)
    fit = fit_statistics.IndexFit(np.array([0.9, 0.3]), 0 * sd, sd, freedom=freedom)
    expected = [stats.t.logpdf(0.9, 3, scale=0.2), stats.norm.logpdf(0.3, scale=0.2)]
    np.testing.assert_allclose(fit.log_likelihood()[0], expected)
    for errors, own in zip(fit.predictions(rng).T / 0.2, freedom, strict=True):
        scores = fit_statistics.normal_scores(errors, own)
        assert fit_statistics.sdnr(scores) == pytest.approx(1, abs=0.02)
