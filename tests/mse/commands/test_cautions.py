"""Every command that rests on a fit tells of its rival modes and of the limits that it sits on."""

import html
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import mse
from estimators import FitWarning
from tests.helpers import HARD_STOCKS, mako_as_run

STOCK = HARD_STOCKS / "two-modes-2"
DISAGREE = "the indices disagree: following falling gives B/Bmsy 0.[45].*following rising gives"
RULE = {"procedures.rule": {"estimator": "spm", "rule": "hockey-stick", "basis": "H"}}


def page():
    return Path("out/report.html").read_text(encoding="utf-8")


def test_assess_shows_each_mode():
    with pytest.warns(FitWarning, match=DISAGREE):
        fit = mse.assess(STOCK, diagnostics=False, out="out")
    modes = pd.read_csv("out/modes.csv")
    assert modes["mode"].tolist() == ["following falling", "following rising"]
    assert modes.probability.tolist() == pytest.approx([0.9, 0.1], abs=0.02)
    assert modes.p_green.tolist() == pytest.approx([0, 1], abs=0.02)
    assert "Caution: the indices disagree" in page()
    assert len(mse.plots.plot_modes(fit).get_legend().texts) == 2


@pytest.mark.parametrize("seed", [1, 2])
def test_project_weighs_the_modes_and_gives_a_matrix_for_each(seed):
    with pytest.warns(FitWarning, match="the indices disagree"):
        mse.project(HARD_STOCKS / "two-modes-1", seed=seed, out="out")
    row = "year == 2030 and strategy == '1 x catch (3000 t)'"
    assert pd.read_csv("out/kobe.csv").query(row).p_green.item() == pytest.approx(0.036, abs=0.015)
    by_mode = pd.read_csv("out/kobe_by_mode.csv").query(row)
    assert by_mode.p_green.tolist() == pytest.approx([0, 1], abs=0.06)
    assert mse.open_results("out").attrs["cautions"].startswith("the indices disagree")


@pytest.mark.parametrize("command", [mse.assess, mse.project])
def test_a_grid_says_how_many_of_its_cells_need_caution(command):
    axis = {"key": "data.indices.columns", "values": [["falling"], ["falling", "rising"]]}
    changes = {"data.indices": {"file": "cpue.csv", "columns": ["falling"]}, "assessment.peels": 0}
    with pytest.warns(FitWarning, match=f"1 of 2 grid cells need caution.*{DISAGREE}"):
        command(mse.load_scenario(STOCK, changes | {"grid.axes.set": axis}), workers=1)


def test_advice_shows_each_mode():
    with pytest.warns(FitWarning, match=DISAGREE):
        advice = mse.advise(mse.load_scenario(STOCK, RULE), out="out").set_index("step")
    assert advice.value["B/Bmsy, following falling"] < 1 < advice.value["B/Bmsy, following rising"]
    assert "Caution: the indices disagree" in page()


def test_conditioning_and_the_loop_weigh_the_modes_and_record_them():
    spm = tomllib.loads((STOCK / "scenario.toml").read_text())["estimators"]["spm"]
    model = {"operating_model": spm | {"type": "surplus-production"}, "simulation.years": 1}
    scenario = mse.load_scenario(STOCK, RULE | model | {"procedures.rule.data_lag": 0})
    with pytest.warns(FitWarning, match="rival") as caught:
        results = mse.run(scenario, replicates=200, workers=1, out="out")
    assert any("rival pasts" in str(own.message) for own in caught)
    assert "100% of the fits of 'rule' had rival modes" in html.unescape(page())
    healthy = (results.history_sb_sbmsy.isel(history_year=-1) >= 1).mean()
    assert float(healthy) == pytest.approx(0.1, abs=0.07)
    assert float(results.rival_probability.mean()) == pytest.approx(0.1, abs=0.02)


def test_the_age_structured_model_flags_a_limit_too():
    prior = {"dist": "log-uniform", "low": 300, "high": 1400}
    scenario = mako_as_run({"estimators.aspm.r0": prior})
    with pytest.warns(FitWarning, match="r0 sit at its prior's limit, high = 1400"):
        mse.assess(scenario, estimator="aspm", diagnostics=False)
