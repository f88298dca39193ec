"""Projections against a published table and against arithmetic."""

import numpy as np
import pandas as pd
import pytest

import mse
from tests.helpers import Survey, shared, table


def test_north_pacific_blue_shark_is_within_7_percent_of_table_7():
    printed = pd.read_csv(shared("papers/np_blue/published_table7_projections.csv"))
    printed = printed.query("case == 'JPE-JPL'").set_index(["scenario", "quantity"])["2024"]
    medians = mse.project("np-blue").sel(year=2024).median(["cell", "draw"])
    for position, name in enumerate(["H_minus20", "H_status_quo", "H_plus20", "Hmsy"]):
        for quantity in ("biomass", "catch"):
            expected = 1000 * printed[name, f"{quantity}_kt"]
            assert medians[quantity][position] == pytest.approx(expected, rel=0.07)


def test_strategies_and_interim_catches_follow_the_production_equation():
    plan = {
        "years": 3,
        "interim_catch": [10, 20],
        "catches": [70],
        "catch_multiples": [2],
        "h_multiples": [0.5],
        "f_multiples": [2],
        "msy_multiples": [1],
    }
    data = {"catch": table(fleet=40.0), "indices": table(cpue=1.0), "se": 0.1}
    results = mse.project({"data": data, "projection": plan}, estimator=Survey(800)).isel(
        cell=0, draw=0
    )
    start = 800
    for catch in (10, 20):
        start += 0.2 * start * (1 - start / 1000) - catch
    np.testing.assert_allclose(results.catch[:, :2], [[10, 20]] * 5)
    np.testing.assert_allclose(results.biomass[:, 2], start, rtol=1e-6)
    expected = [70, 80, 0.025 * start, (1 - 0.95**2) * start, 0.1 * start]
    np.testing.assert_allclose(results.catch[:, 2], expected, rtol=1e-6)


@pytest.mark.parametrize("estimator", ["spm", "aspm"])
def test_more_catch_gives_less_green_draw_by_draw(estimator):
    results = mse.project("np-mako", estimator=estimator, out="out")
    assert (results.sb_sbmsy.diff("strategy") <= 1e-9).all()
    green = pd.read_csv("out/kobe.csv").query("year == 2036").p_green
    assert green.is_monotonic_decreasing and green.iloc[0] > green.iloc[-1]
    assert set(pd.read_csv("out/iotc.csv").year) == {2019, 2026}
