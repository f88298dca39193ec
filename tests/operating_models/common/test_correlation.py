"""Correlation matrices: as given, as estimated, and as they come out."""

import numpy as np
import pytest

from operating_models.common.correlation import (
    correlate,
    correlation_matrix,
    repaired,
    residual_correlations,
)
from operating_models.common.errors import InputError

NAMES = ("a", "b", "c")


def test_scores_get_the_stated_covariance():
    matrix = correlation_matrix({"a": {"b": 0.6}, "c": {"a": -0.3}}, NAMES, "key")
    root = correlate(np.eye(3), matrix)
    np.testing.assert_allclose(
        root.T @ root, [[1, 0.6, -0.3], [0.6, 1, 0], [-0.3, 0, 1]], atol=1e-12
    )


def test_the_limits_are_one_shared_error_and_errors_that_cancel():
    scores = np.random.default_rng(1).standard_normal((5, 3))
    same, opposed = (correlate(scores, correlation_matrix(own, NAMES, "key")) for own in (1, -0.5))
    np.testing.assert_allclose(same, np.tile(scores.sum(axis=1) / np.sqrt(3), (3, 1)).T)
    np.testing.assert_allclose(opposed.sum(axis=1), 0, atol=1e-12)
    assert correlate(scores, correlation_matrix(0, NAMES, "key")) is scores


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (-0.6, "least for every pair is -0.5"),
        ({"a": {"b": 0.9, "c": 0.9}}, "left out, which count as 0"),
        ({"a": {"a": 0.5}}, "paired with itself"),
        ({"a": {"b": 0.5}, "b": {"a": 0.4}}, "two values"),
        ({"a": {"d": 0.5}}, "there is no 'd'"),
    ],
)
def test_what_is_impossible_is_refused(value, words):
    with pytest.raises(InputError, match=words):
        correlation_matrix(value, NAMES, "key")


@pytest.mark.parametrize(("years", "expected"), [(0, 0), (3, 0), (7, 0.5), (39, 0.9)])
def test_few_shared_years_count_for_little(years, expected):
    first = np.sin(np.arange(50.0))
    second = np.where(np.arange(50) < years, -3 * first, np.nan)
    assert residual_correlations(np.column_stack([first, second]))[0, 1] == pytest.approx(-expected)


def test_repair_changes_only_what_is_impossible():
    possible = correlation_matrix(0.4, NAMES, "key")
    np.testing.assert_allclose(repaired(possible), possible)
    np.testing.assert_allclose(repaired(1.9 * np.eye(3) - 0.9), 1.5 * np.eye(3) - 0.5)
