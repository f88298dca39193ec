"""Advice on real data comes from the code that the loop ran."""

import numpy as np
import pandas as pd
import pytest

import mse
from tests.helpers import YEARS, production, table


@pytest.mark.parametrize("procedure", ["spm-h", "aspm-spr"])
def test_the_advice_is_the_loops_first_tac(procedure):
    changes = {"grid": None, "objectives": None, "simulation.years": 3}
    scenario = mse.load_scenario("np-mako", changes)
    first = mse.run(scenario, procedures=procedure, replicates=1, workers=1).isel(year=0, cycle=0)
    with pytest.warns(mse.InputWarning, match="2016 left out, as a TAC for 2017"):
        mse.advise(scenario, procedure=procedure, year=2017, out="out")
    steps = pd.read_csv("out/advice.csv", index_col="step").value
    assert steps["TAC from the rule"] == pytest.approx(first.recommended_tac.item(), 1e-9)
    assert steps["TAC for 2017 to 2019"] == pytest.approx(first.tac.item(), 1e-9)


def test_new_data_outside_the_simulated_range_are_flagged():
    past = np.exp(-0.02 * np.arange(20) + 0.05 * (-1) ** np.arange(20))
    real = {"data.indices": table(cpue=past), "data.se": 0.1, "observation": None}
    scenario = production(real | {"operating_model.fit_indices": False})
    results = mse.run(scenario, replicates=100, workers=1)
    years = np.append(YEARS, [2011, 2012])
    newer = {
        "data.catch": table(years, fleet=[45.0] * 21 + [80]),
        "data.indices": table(years, cpue=[*past, 0.2, past[-2]]),
    }
    with pytest.warns(mse.InputWarning, match="circumstances: catch in 2012; index cpue in 2011$"):
        advice = mse.advise(scenario.changed(newer), results=results, current_tac=45)
    assert len(advice.query("section == 'check'")) == 4


def test_doubtful_advice_says_so():
    with pytest.warns(mse.InputWarning, match="current TAC is 40 .*Check its unit"):
        advice = mse.advise("np-blue", procedure="aspm-f", current_tac=40)
    assert {"SDNR of JPE", "SDNR of JPL"} <= set(advice.step)
    with pytest.raises(mse.InputError, match="is a family. Choose one of: .*catch=2500"):
        mse.advise("np-mako", procedure="constant-catch")


def test_an_earlier_run_with_other_settings_is_noticed():
    results = mse.run(production(), workers=1)
    newer = {"data.catch": table(np.arange(1991, 2012), fleet=45.0)}
    with pytest.warns(mse.InputWarning, match="'steady' had other settings"):
        mse.advise(production(newer | {"procedures.steady.multiple": 2}), results=results)


def test_a_yardstick_cannot_give_real_advice():
    with pytest.raises(mse.InputError, match="needs the true stock"):
        mse.advise("np-mako", procedure="perfect-f")


def test_later_advice_does_not_start_from_the_catch_before_the_procedure_began():
    real = {"data.indices": table(cpue=1.0), "data.se": 0.1, "observation": None}
    scenario = production(real | {"procedures.steady.rule": "index-ratio"})
    results = mse.run(scenario, workers=1)
    years = np.append(YEARS, [2011, 2012, 2013])
    newer = {
        "data.catch": table(years, fleet=[45.0] * 20 + [30] * 3),
        "data.indices": table(years, cpue=1.0),
    }
    with pytest.warns(mse.InputWarning) as said:
        advice = mse.advise(scenario.changed(newer), results=results)
    assert "--current-tac" in str(said[0].message) and advice.value[0] == 30
