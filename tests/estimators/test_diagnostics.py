"""Diagnostics against enumeration, printed limits and analytic results."""

import itertools

import numpy as np
import pytest
from scipy import stats

from estimators import diagnostics


def test_the_runs_test_equals_a_count_of_all_arrangements():
    residuals = np.array([1, 1, 1, -1, -1, 1, 1, -1, -1, -1.0])
    runs = [
        1 + np.count_nonzero(np.diff(np.isin(range(10), places)))
        for places in itertools.combinations(range(10), 5)
    ]
    assert diagnostics.runs_test(residuals) == pytest.approx(np.mean(np.array(runs) <= 4))


def test_the_sdnr_limit_is_the_printed_one():
    assert diagnostics.sdnr_limit(12) == pytest.approx(1.337, abs=5e-4)


def test_geweke_is_standard_normal_unless_chains_drift():
    rng = np.random.default_rng(1)
    scores = [diagnostics.geweke(rng.standard_normal((4, 400))) for _ in range(200)]
    assert np.std(scores) == pytest.approx(1, abs=0.2)
    assert diagnostics.geweke(rng.standard_normal((4, 400)) + np.linspace(1, 0, 400)) > 4


def test_information_criteria_match_exact_leave_one_out_for_a_normal_mean():
    rng, count = np.random.default_rng(1), 40
    values = rng.standard_normal(count)
    means = rng.normal(values.mean(), count**-0.5, (20_000, 1)) + np.zeros(count)
    found = diagnostics.information_criteria(diagnostics.IndexFit(values, means, 0 * means + 1))
    others = (values.sum() - values) / (count - 1)
    exact = -2 * stats.norm.logpdf(values, others, np.sqrt(count / (count - 1))).sum()
    assert found["loo"] == pytest.approx(exact, abs=0.1)
    assert found["waic"] == pytest.approx(exact, abs=0.1)
    assert found["dic"] == pytest.approx(
        2 - 2 * stats.norm.logpdf(values, values.mean()).sum(), abs=0.1
    )
