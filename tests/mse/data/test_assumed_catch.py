"""Index values that are newer than the catch: used with a stated catch, or loudly left out."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mse
from mse.__main__ import main
from mse.assembly.operating_model import build_model
from tests.helpers import YEARS, Survey, production, table, write

LONGER = np.arange(1991, 2013)
FALLEN = [0.9] * 20 + [0.6, 0.3]
RATIO = {"rule": "index-ratio"}
quiet = pytest.mark.filterwarnings("ignore::mse.InputWarning")


def stock(assumed=None, changes=None):
    """Catch of 45 to 2010, and a survey that falls by two thirds in the next two years."""
    real = {
        "data.indices": table(LONGER, survey=FALLEN),
        "data.se": 0.1,
        "observation": {"sd": 0.1},
        "procedures": {"ratio": RATIO},
    }
    stated = {} if assumed is None else {"data.assumed_catch": assumed}
    return production(real | stated | (changes or {}))


def tac(advice):
    return advice.query("section == 'advice'").set_index("step").value.to_dict()


@pytest.mark.parametrize(
    ("stated", "expected"),
    [("last", [[20, 3], [20, 3]]), (100, [[60, 4], [60, 4]]), ([50, 0], [[30, 2], [0, 0]])],
)
def test_a_total_is_shared_by_weight_and_returned_to_each_fleets_unit(stated, expected):
    # Over the last three years, 90 t against 6 thousand fish of 10 kg: shares of 60% and 40%.
    catch = table(weighed=[500.0] * 17 + [40, 30, 20], counted=[0.0] * 17 + [1, 2, 3])
    scenario = stock(stated, {"data.catch": catch, "data.mean_weight": {"counted": 10}})
    with pytest.warns(mse.InputWarning, match="catch after 2010 is assumed.*against 50 t in 2010"):
        data = scenario.data
    np.testing.assert_allclose(data.catch[-2:], expected)
    assert data.assumed_years == (2011, 2012) and data.until(2011).assumed_years == (2011,)
    assert data.indices[-1, 0] == 0.3 and data.se[-1, 0] == 0.1


@quiet
def test_a_closure_leaves_the_shares_of_the_last_fishing():
    catch = table(a=[30.0] * 16 + [0] * 4, b=[10.0] * 16 + [0] * 4)
    np.testing.assert_allclose(stock(8, {"data.catch": catch}).data.catch[-1], [6, 2])


@quiet
def test_the_models_get_what_they_would_if_the_catch_were_in_the_table():
    written = stock(None, {"data.catch": table(LONGER, fleet=[45.0] * 20 + [90, 22.5])})
    assert stock([90, 22.5]).data.digest() == written.data.digest()


def test_without_the_key_the_warning_has_the_values_the_fall_and_the_line():
    message = (
        r"'survey': 2011, 2012 left out.* 0.6 in 2011 \(-33%\), 0.3 in 2012 \(-67%\), "
        r'against 0.9 in 2010.*assumed_catch = "last" under \[data\]'
    )
    with pytest.warns(mse.InputWarning, match=message):
        assert stock().data.years[-1] == 2010


@pytest.mark.parametrize(
    ("stated", "changes", "message"),
    [
        ([1, 2, 3], {}, "lists 3, but .* are 2011, 2012"),
        ("same", {}, "assumed_catch: 'same' is not allowed"),
        (-1, {}, "assumed_catch: .*greater than or equal to 0"),
        (1, {"data.indices": table([2010, 2101], survey=1.0)}, "mistyped year"),
        (1, {"data.catch": None, "data.effort": table(fleet=1.0)}, "goes with catch"),
    ],
)
def test_refusals(stated, changes, message):
    with pytest.raises(mse.InputError, match=message):
        _ = stock(stated, changes).series


def test_data_years_limits_the_assumption():
    with pytest.warns(mse.InputWarning, match="run to 2011$"):
        assert stock(5, {"data.years": [1995, 2011]}).data.assumed_years == (2011,)
    with pytest.warns(mse.InputWarning, match="no effect, as data.years ends in 2010"):
        assert stock(5, {"data.years": [1995, 2010]}).data.assumed_years == ()


@quiet
def test_the_fall_reaches_an_index_rule_and_the_assumption_is_not_the_tac_in_force():
    assert tac(mse.advise(stock())) == {"TAC for 2012 to 2014": pytest.approx(45)}
    advice = mse.advise(stock(900))
    assert tac(advice) == {"TAC for 2014 to 2016": pytest.approx(45 * 0.45 / 0.9)}
    assert advice.query("section == 'assumed'").value.tolist() == pytest.approx([900, 900])
    assert "alert" not in set(advice.section)


@quiet
def test_the_fall_reaches_a_model_based_rule():
    rule = mse.rules.HockeyStick(basis="H", limit=0, threshold=0)
    procedure = mse.Procedure(rule=rule, estimator=Survey(), data_lag=0)
    assert tac(mse.advise(stock("last"), procedure=procedure)) == {
        "TAC for 2013 to 2015": pytest.approx(0.1 * 1000 / 3)
    }


@pytest.mark.parametrize(
    ("stated", "changes", "options", "words"),
    [
        (None, {}, [], 'add the line assumed_catch = "last"'),
        (
            45,
            {},
            ["--year", "2013"],
            "give --year 2014, or use a procedure tested with data_lag = 0",
        ),
        (None, {"data.years": [1991, 2010]}, [], "end data.years in 2012"),
    ],
)
@quiet
def test_unused_values_are_an_alert_beside_the_tac(stated, changes, options, words, capsys):
    scenario = stock(stated, changes)
    _ = scenario.data
    with pytest.raises(SystemExit) as stop:
        main(["advise", str(write(scenario)), "--out", "out", *options])
    assert stop.value.code == 0 and words in capsys.readouterr().out
    alert = pd.read_csv("out/advice.csv", index_col="step").loc["index survey in 2012 is not used"]
    assert alert.section == "alert" and alert.value == 0.3 and words in alert.note
    assert "0.3 in 2012" in Path("out/report.html").read_text()


@quiet
def test_an_index_that_the_assumed_years_push_out_of_a_rule_is_an_alert():
    both = table(LONGER, survey=FALLEN, cpue=[1.0] * 20 + [np.nan] * 2)
    advice = mse.advise(stock(45, {"data.indices": both}))
    assert advice.query("section == 'alert'").step.tolist() == ["index cpue is not used"]


@quiet
def test_an_assumed_catch_is_no_exceptional_circumstance_but_the_survey_is():
    results = mse.run(stock(), replicates=20, workers=1)
    notes = mse.advise(stock(900), results=results, current_tac=45).set_index("step").note
    assert notes["catch in 2011"] == "assumed, so not checked"
    assert notes["index survey in 2012"] == "outside the simulated range"


@quiet
def test_a_run_starts_after_the_assumed_years_from_the_recorded_catch():
    scenario = stock(10, {"procedures": {"steady": {"rule": "constant-catch"}}})
    results = mse.run(scenario, workers=1, out="run")
    assert results.year[0] == 2013 and (results.tac == 45).all()
    np.testing.assert_allclose(results.history_catch[0, 0, -3:], [45, 10, 10])
    assert "10 t in 2012" in mse.open_results("run").attrs["assumed_catch"]
    known = {"data.catch": table(LONGER, fleet=[45.0] * 20 + [90] * 2), "data.assumed_catch": None}
    advice = mse.advise(scenario.changed(known), results="run")
    assert advice.set_index("step").note["catch in 2012"] == "the earlier run assumed 10"
    assert tac(advice) == {"TAC for 2014 to 2016": 45}  # The constant catch that was tested.


@quiet
def test_an_index_that_kept_up_with_the_catch_continues_and_grid_cells_end_together():
    both = table(np.arange(1991, 2014), survey=1.0, cpue=[1.0] * 20 + [np.nan] * 3)
    axis = {"key": "data.indices.columns", "values": [["survey"], ["cpue"]]}
    scenario = stock([1, 2, 3], {"data.indices": both, "grid.axes.index": axis})
    scenario = scenario.changed({"procedures": {"steady": {"rule": "constant-catch"}}})
    assert build_model(scenario).model.observation_model.sampled[-1].all()
    assert mse.run(scenario, workers=1).year[0] == 2014


def test_check_says_what_was_assumed_and_where_the_interim_falls():
    spm = {"type": "spm", "r": 0.2, "K": 1000, "process_sd": 0.05}
    scenario = stock(30, {"estimators.spm": spm, "projection.interim_catch": [40, 40]})
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        tables = mse.check(scenario)
    assert any("covers 2013, 2014 and strategies start in 2015" in str(w.message) for w in said)
    assert "30 t in 2011" in tables["contents"].set_index("part").holds["assumed catch"]
    assert tables["catch"].assumed.tolist() == [False] * len(YEARS) + [True] * 2
