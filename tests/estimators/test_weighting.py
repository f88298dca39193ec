"""Index weighting against published tables."""

import numpy as np
import pandas as pd
import pytest

import mse
from estimators.weighting import loess_rmse
from tests.helpers import shared


def weighted(**weighting):
    data = mse.load_scenario("np-blue", {"data.weighting": weighting}).data
    return np.where(np.isfinite(data.indices), data.se, np.nan)


def test_a_cv_becomes_a_log_sd_and_an_added_se_is_a_plain_sum():
    scenario = mse.load_scenario(
        "np-blue", {"data.cv": 0.5, "data.weighting.added_se": {"JPL": 0.1}}
    )
    np.testing.assert_allclose(scenario.data.se.max(axis=0), [0.47238, 0.57238], atol=1e-5)


def test_a_minimum_mean_raises_only_what_is_below_it_and_keeps_the_pattern():
    plain, raised = weighted(), weighted(min_mean_se={"JPE": 0.3, "JPL": 0.001})
    assert np.nanmean(raised[:, 0]) == pytest.approx(0.3)
    assert np.nanstd(raised[:, 0] - plain[:, 0]) < 1e-12
    np.testing.assert_array_equal(raised[:, 1], plain[:, 1])


def test_loess_passes_through_a_quadratic():
    x = np.arange(20.0)
    assert loess_rmse(x, 0.1 * x**2 - x) < 1e-9


def test_the_loess_floor_matches_the_north_atlantic_paper():
    """The indices are a later copy of the paper's, so they agree only to about 0.01."""
    printed = pd.read_csv(shared("papers/na_blue/published_table1_index_sd.csv"))
    changes = {"data.se": 0, "data.weighting.loess_floor": True}
    data = mse.load_scenario(shared("cases/na-blue"), changes).data
    rmse = printed.filter(like="loess").iloc[:, 0]
    np.testing.assert_allclose(data.se.max(axis=0), rmse, atol=0.015)
