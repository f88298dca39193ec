"""The mako example's priors are the ones that its SOURCES.md derives."""

import numpy as np
import pytest

import mse
from benchmarks.drivers import priors
from benchmarks.drivers.experiments import EXPERIMENTS
from mse.assembly.operating_model import build_model


@pytest.fixture(scope="module")
def mako():
    return mse.load_scenario("np-mako")


def test_the_priors_follow_from_life_history_and_catch_whatever_the_true_size(mako):
    other_truth = mako.changed({"operating_model.r0.median": 7000})
    for key, expected in priors.medians(other_truth).items():
        estimator, parameter = key.split(".")
        written = mako.raw["estimators"][estimator][parameter]["median"]
        assert written == pytest.approx(expected, rel=0.01), key


def test_the_growth_rate_is_that_of_a_leslie_matrix(mako):
    stock, steepness = build_model(mako).model.history.stock, 0.317
    survival, mature = np.exp(-0.128), stock.spawning[: stock.ages]
    ageing = np.diag(np.full(stock.ages - 1, survival), -1)
    ageing[-1, -1] = survival
    # Beverton-Holt's slope at the origin, in female recruits for each mature female.
    slope = 0.5 * 4 * steepness / (1 - steepness) / stock.unfished_spawning
    ageing[0] = slope * mature @ ageing
    growth = np.abs(np.linalg.eigvals(ageing)).max()
    assert priors.growth_rate(mako, steepness) == pytest.approx(np.log(growth), rel=1e-6)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_experiment_changes_its_scenario(name):
    scenario = mse.load_scenario(name)
    for series in EXPERIMENTS[name](scenario):
        for label, changes in series.changes.items():
            assert scenario.changed(changes).raw != scenario.raw, label
