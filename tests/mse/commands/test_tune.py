"""Tuning against an analytic answer, and its output as the next command's input."""

from pathlib import Path

import pytest

import mse
from tests.helpers import production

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


def test_it_says_so_when_bycatch_puts_the_objective_out_of_reach():
    floor = {"implementation": {"effort_floor": 3, "at_vessel_mortality": 0.9}}
    with pytest.raises(mse.TuningError, match="cannot be reached.*bycatch"):
        mse.tune(production(NOISY | floor), out="out", workers=1)
    assert Path("out/tuning.csv").exists() and not Path("out/tuned.toml").exists()
