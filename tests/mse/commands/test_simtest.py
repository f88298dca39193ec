"""Simulation tests where the right answer is known."""

import numpy as np
import pandas as pd
import pytest

import mse
from estimators import Estimate, FitWarning
from tests.helpers import lognormal, production, table

PRIORS = {"r": lognormal(0.3, 0.25), "K": lognormal(1200, 0.2), "process_sd": 0.05}
PRIORS |= {"depletion_bounds": [1e-4, 10]}


def self_test(changes=None):
    tables = {
        "operating_model": {"type": "surplus-production"} | PRIORS,
        "estimators.spm": {"type": "spm"} | PRIORS,
        "simulation.fishing_measure": "H",
    }
    return production(tables | (changes or {}))


def test_a_self_test_has_nominal_coverage_and_no_bias():
    mse.simtest(self_test(), replicates=200, workers=1, out="out")
    rows = pd.read_csv("out/simtest.csv")
    assert (abs(rows.coverage - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 200)).all()
    assert (rows.median_error.abs() < 3 * rows.median_error_se).all()
    assert (rows.failure_rate == 0).all()


def test_under_hyperstability_the_spm_is_optimistic_about_a_declining_stock():
    declining = {"data.catch": table(fleet=85.0), "operating_model.depletion": [0.15, 0.45]}
    axis = {"key": "observation.hyperstability", "values": [1.0, 0.4]}
    results = mse.simtest(self_test(declining | {"grid.axes.beta": axis}), replicates=20, workers=1)
    rows = mse.accuracy(results).query("quantity == 'sb_sbmsy'").set_index("om")
    honest, stable = rows.loc["beta=1.0"], rows.loc["beta=0.4"]
    assert stable.median_error > honest.median_error + 0.3
    assert stable.false_green > honest.false_green + 0.3


def test_the_confusion_matrix_and_failure_rate_of_a_blind_optimist():
    class Optimist:
        def fit(self, data, options):
            if data.total_catch[0] < 10:
                raise RuntimeError("too little catch")
            return Estimate(data=data, biomass=[1000] * 21, msy=100, bmsy=500)

    axis = {"key": "data.catch", "values": [table(fleet=c) for c in (5.0, 30.0, 65.0)]}
    with pytest.warns(FitWarning, match="too little catch"):
        results = mse.simtest(production({"grid.axes.catch": axis}), estimators={"x": Optimist()})
    pooled = mse.accuracy(results).iloc[0]
    assert (pooled.failure_rate, pooled.false_green) == pytest.approx((1 / 3, 0.5))
    cells = mse.confusion(results).query("om == 'all' and share > 0")
    assert cells[["estimated", "true", "share"]].values.tolist() == [
        ["green", "green", 0.5],
        ["green", "red", 0.5],
    ]
