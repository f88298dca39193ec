"""Tuning against an analytic answer, and its output as the next command's input."""

from pathlib import Path

import numpy as np
import pytest

import mse
from tests.helpers import production, table

NOISY = {"operating_model.process_sd": 0.05, "simulation.years": 30, "simulation.replicates": 100}


def test_it_finds_the_harvest_rate_that_holds_a_schaefer_stock_at_a_given_size():
    changes = {
        "procedures.steady": {"rule": "hockey-stick", "estimator": "perfect", "basis": "H"},
        "statistics.size": {"variable": "sb_sbmsy"},
        "simulation.years": 150,
    }
    aim = {"objective": "size", "level": 1.3, "years": [141, 150], "tolerance": 0.001}
    assert mse.tune(production(changes), **aim).value.iloc[-1] == pytest.approx(0.7, abs=0.002)


def test_the_tuned_scenario_runs_from_anywhere_and_gives_the_tuned_result():
    trials = mse.tune(production(NOISY), years=[11, 30], out="out", workers=1)
    tuned, fresh = trials.iloc[-2], trials.iloc[-1]
    assert 0.6 <= tuned.achieved <= 0.61
    assert fresh.achieved != tuned.achieved and abs(fresh.achieved - 0.6) < 4 * fresh.se
    Path("out").rename("moved")
    results = mse.run("moved/tuned.toml", workers=1)
    green = results.kobe_probability.sel(quadrant="green", year=slice(2021, 2040)).mean()
    assert green == pytest.approx(tuned.achieved)


@pytest.mark.parametrize("rule", ["index-target", "constant-catch"])
def test_newer_data_do_not_move_the_baseline_of_a_tuned_rule(rule):
    real = {"data.indices": table(cpue=np.linspace(1.2, 0.9, 20)), "data.se": 0.1}
    changes = {"observation": {"sd": 0.1}, "procedures.steady.rule": rule}
    scenario = production(NOISY | real | changes | {"operating_model.fit_indices": False})
    value = mse.tune(scenario, tolerance=0.05, out="out", workers=1).value.iloc[-1]
    years = np.arange(1991, 2016)
    newer = {
        "data.catch": table(years, fleet=[45.0] * 20 + [20.0] * 5),
        "data.indices": table(years, cpue=[1.0] * 20 + [0.5] * 5),
    }
    advice = mse.advise(mse.load_scenario("out/tuned.toml", newer), current_tac=20)
    expected = 20 * 0.5 / value if rule == "index-target" else 45 * value
    assert advice.value.iloc[-1] == pytest.approx(expected)


def test_a_family_names_the_member_that_is_tuned():
    scenario = production(NOISY | {"procedures.steady.catch": [40, 50]})
    with pytest.warns(mse.InputWarning, match=r"first member is tuned: 'steady \(catch=40\)'"):
        mse.tune(scenario, tolerance=0.1, workers=1)


def test_it_says_so_when_bycatch_puts_the_objective_out_of_reach():
    floor = {"implementation": {"effort_floor": 3, "at_vessel_mortality": 0.9}}
    with pytest.raises(mse.TuningError, match="cannot be reached.*bycatch"):
        mse.tune(production(NOISY | floor), out="out", workers=1)
    assert Path("out/tuning.csv").exists() and not Path("out/tuned.toml").exists()
