"""The test for exceptional circumstances keeps its false-alarm rate, and says what it can tell."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mse
from estimators.protocol import FitWarning
from mse.__main__ import main
from mse.analyses.advice.alarm import judge
from mse.analyses.advice.envelope import fill_gaps
from mse.analyses.advice.exceptional import OUTSIDE, TOO_FEW, VERDICT, WITHIN
from mse.analyses.advice.new_data import NewValue
from operating_models.fishery.implementation import Effort
from tests.helpers import ROOT, YEARS, production, table, write

quiet = pytest.mark.filterwarnings("ignore::mse.InputWarning")


def outcome(catch, indices, weights=None, rate=0.05):
    """Test the last row of catch (row, year) and of indices (row, year, index) on the others."""
    series = {"catch": catch} | {
        f"index {n}": own for n, own in enumerate(np.moveaxis(indices, 2, 0))
    }
    values = [
        NewValue(name, year, own[-1], own[:-1])
        for name, rows in series.items()
        for year, own in enumerate(rows.T)
    ]
    count = len(catch) - 1
    return judge(values, np.full(count, 1 / count) if weights is None else weights, 100, rate)


def fired(found):
    return any(own.outside for own in found.findings)


def awkward(rng, count, years):
    """Catches with closures, and heavy-tailed indices that share a random walk and may crash."""
    walk = rng.normal(0, 0.1, (count, years, 1)).cumsum(axis=1)
    walk[rng.random(count) < 0.02, years // 2 :] = -60
    catch = rng.lognormal(4.6, 0.1, (count, years)) * (walk[..., 0] > -0.4)
    return catch, np.exp(walk + [0.1, 0.3] * rng.standard_t(4, (count, years, 2)))


@pytest.mark.parametrize(
    ("years", "count", "rate", "alarms"),
    [(1, 40, 0.05, 2), (3, 20, 0.05, 1), (6, 60, 0.05, 3), (6, 59, 0.05, 2), (3, 50, 0.2, 10)],
)
def test_of_replicates_that_each_play_the_real_data_the_stated_share_fire(
    years, count, rate, alarms
):
    catch, indices = awkward(np.random.default_rng(years), count, years)
    found = [
        outcome(np.roll(catch, turn, axis=0), np.roll(indices, turn, axis=0), rate=rate)
        for turn in range(count)
    ]
    assert sum(map(fired, found)) == alarms
    for own in found:
        assert fired(own) == (own.p_value <= rate + 1e-9)
        for _, value, lower, upper, outside in own.findings:
            assert outside == (not lower <= value <= upper)


def test_one_lognormal_value_has_the_textbook_range():
    index = np.exp(0.1 * stats.norm.ppf(np.arange(1, 4000) / 4000))[:, None, None]
    found = outcome(np.full((4000, 1), 100.0), np.append(index, [[[1.0]]], axis=0)).findings
    assert found[0][2:4] == pytest.approx((95, 105))
    assert np.log(found[1][2:4]) == pytest.approx([-0.196, 0.196], abs=0.002)


def test_the_rate_holds_with_unequal_weights_and_gaps_in_the_replicates():
    rng, trials, alarms = np.random.default_rng(1), 400, 0
    weights = np.repeat([0.8, 0.2], 30) / 30
    for _ in range(trials):
        second = np.append(np.arange(60) >= 30, rng.random() < 0.2)[:, None, None]
        logs = rng.normal(0, 0.1, (61, 1, 1)) + rng.normal(0, 0.1, (61, 3, 2)) * (1 + second)
        logs[:-1][rng.random((60, 3, 2)) < 0.3] = np.nan
        alarms += fired(outcome(np.full((61, 3), 100.0), np.exp(logs), weights, rate=0.2))
    assert stats.binomtest(alarms, trials, 0.2).pvalue > 0.01


def test_filled_gaps_keep_the_spread_and_the_correlation():
    rng, covariance = np.random.default_rng(1), np.array([[1, 1.6], [1.6, 4]])
    rows = rng.multivariate_normal([5, 9], covariance, 4000)
    rows[:2000, 1] = np.nan
    filled = fill_gaps(rows, np.full(4000, 1 / 4000), rng)
    np.testing.assert_allclose(np.cov(filled[:2000].T), covariance, rtol=0.1)


def test_one_closure_in_a_small_run_does_not_hide_a_collapse():
    rng = np.random.default_rng(1)
    catch, indices = rng.lognormal(4.6, 0.03, (26, 3)), rng.lognormal(0, 0.1, (26, 3, 1))
    catch[0, 1:] = 0
    indices[-1] *= 0.5
    assert fired(outcome(catch, indices))


def stock(catch=(), cpue=(), changes=None):
    """A stock at equilibrium, whose index has independent errors of 0.1; and its new data."""
    years = 1991 + np.arange(len(YEARS) + len(catch))
    data = {
        "data.catch": table(years, fleet=[45.0] * 20 + [*catch]),
        "data.indices": table(years, cpue=[1.0] * 20 + [*cpue]),
        "data.se": 0.1,
        "observation": {"sd": 0.1, "autocorrelation": 0},
        "operating_model.initial_depletion": 0.5 + 0.025**0.5,
    }
    return production(data | (changes or {}))


@pytest.fixture(scope="module")
def results():
    return mse.run(stock(), replicates=200, workers=1)


def advise(results, catch, cpue, **more):
    advice = mse.advise(stock(catch, cpue), results=results, current_tac=45, **more)
    return advice.set_index("step")


def test_an_all_clear_states_its_rate_everywhere(results, capsys):
    scenario = str(write(stock([45] * 3, [1.1, 0.9, 1])))
    results.to_netcdf("results.nc", engine="h5netcdf")
    with pytest.raises(SystemExit) as stop:
        main(
            [
                "advise",
                scenario,
                "--results=.",
                "--false-alarm-rate=0.025",
                "--out=out",
                "--current-tac=45",
            ]
        )
    assert stop.value.code == 0
    table = pd.read_csv("out/advice.csv", index_col="step")
    assert table.value[["false-alarm rate", VERDICT]].tolist() == [0.025, 0]
    assert table.note["procedure"] == "steady"
    page, terminal = Path("out/report.html").read_text(), capsys.readouterr().out
    assert "procedure steady" in page and "procedure steady" in terminal
    for text in (table.note[VERDICT], page, terminal):
        assert "none found, at a false-alarm rate of 2.5%" in text


def test_a_sustained_fall_is_flagged_though_no_single_value_is(results):
    with pytest.warns(mse.InputWarning, match="mean of index cpue from 2011 to 2016$"):
        advice = advise(results, [45] * 6, [0.84] * 6, out="out")
    assert advice.query("section == 'check'").note.tolist() == [WITHIN] * 12 + [OUTSIDE]
    assert advice.value["mean of index cpue from 2011 to 2016"] == pytest.approx(0.84)
    assert advice.value[VERDICT] == 1 and advice.value["p-value"] <= 0.05
    assert "circumstances, at a false-alarm rate of 5%" in Path("out/report.html").read_text()


@quiet
def test_the_least_fall_is_where_the_alarm_starts(results):
    fall = advise(results, [45] * 3, [1] * 3).value["least fall in the indices that is flagged"]
    for margin, alarm in ((-0.02, 0), (0.02, 1)):
        assert advise(results, [45] * 3, [1 - fall - margin] * 3).value[VERDICT] == alarm


@quiet
@pytest.mark.parametrize("replicates", [2, 200])
@pytest.mark.parametrize(("catch", "note"), [(46.5, WITHIN), (48, OUTSIDE), (0, OUTSIDE)])
def test_an_exact_catch_may_be_five_percent_out(results, replicates, catch, note):
    advice = advise(results.isel(replicate=slice(replicates)), [catch], [1])
    assert advice.note["catch in 2011"] == note
    assert (advice.value[VERDICT] == 1) == (note == OUTSIDE)


@quiet
@pytest.mark.parametrize(("catch", "alarm"), [(0, 0), (0.2, 0), (5, 1)])
def test_a_closure_allows_a_trace_of_catch(results, catch, alarm):
    closed = results.assign(reported_catch=0 * results.reported_catch)
    assert advise(closed, [catch], [1]).value[VERDICT] == alarm


@pytest.mark.parametrize(
    ("count", "rate", "needed"), [(1, 0.05, 19), (18, 0.05, 19), (50, 0.01, 99)]
)
def test_a_run_that_is_too_small_gives_no_all_clear(results, count, rate, needed):
    small = results.isel(replicate=slice(count))
    with pytest.warns(mse.InputWarning, match=f"inconclusive.*at least {needed} replicates"):
        advice = advise(small, [45], [0.1], false_alarm_rate=rate, out="out")
    assert np.isnan(advice.value[VERDICT]) and advice.note["index cpue in 2011"] == TOO_FEW
    assert f"at least {needed} replicates" in Path("out/report.html").read_text()
    with pytest.warns(mse.InputWarning, match="possible exceptional"):
        advise(results.isel(replicate=slice(needed)), [45], [0.1], false_alarm_rate=rate)


def test_a_run_in_which_the_stock_often_crashes_gives_no_all_clear(results):
    crashes = results.observed_index.where(results.replicate % 5 > 0, 1e-30)
    with (
        pytest.warns(mse.InputWarning, match="0.05 in 2011 is far from the other values"),
        pytest.warns(mse.InputWarning, match="inconclusive: the simulations vary so much"),
    ):
        advice = advise(results.assign(observed_index=crashes), [45], [0.05])
    assert np.isnan(advice.value[VERDICT])


def test_each_replicate_is_put_on_the_real_indexs_scale(results):
    scales = np.exp(results.replicate % 2 - 0.5)
    scaled = results.assign({n: results[n] * scales for n in ("observed_index", "history_index")})
    pd.testing.assert_frame_equal(advise(scaled, [45], [1]), advise(results, [45], [1]))


@quiet
def test_no_new_data_is_no_all_clear(results):
    verdict = advise(results, [], []).loc[VERDICT]
    assert np.isnan(verdict.value) and verdict.note.startswith("not checked")


@quiet
def test_stored_results_are_weighted_and_their_robustness_tests_left_out():
    stored = ROOT / "tests/stored/format-1"
    catch, cpue = (pd.read_csv(stored / f"{name}.csv") for name in ("catch", "cpue"))
    for own in (catch, cpue):
        own.loc[len(own)] = [own.year.max() + 1, *own.iloc[-1, 1:]]
    scenario = mse.load_scenario(
        stored / "scenario.toml", {"data.catch": catch, "data.indices": cpue}
    )
    advice = mse.advise(
        scenario, procedure="steady (multiple=1)", results=stored / "results.nc"
    ).set_index("step")
    assert advice.value["effective replicates"] == pytest.approx(2 / (4 / 9 + 1 / 9))
    assert "at least 11 replicates of each operating model, and has 2" in advice.note[VERDICT]


@pytest.mark.parametrize("rate", [0, 1, 5, -0.1, np.nan, "5%", None])
def test_the_rate_must_be_a_probability(rate):
    with pytest.raises(mse.InputError, match="false-alarm rate must be above 0 and below 1"):
        mse.advise(stock(), false_alarm_rate=rate)


class Advises:
    def __init__(self, advice):
        self.advice = advice

    def advise(self, situation):
        return self.advice()


def test_effort_at_fmsy_is_refused_but_recent_effort_is_not():
    with pytest.raises(mse.InputError, match="Fmsy, which only a simulation knows"):
        mse.advise(
            stock(), procedure=mse.Procedure(rule=Advises(lambda: Effort(0.9, "msy"))), out="out"
        )
    assert not Path("out/advice.csv").exists()
    advice = mse.advise(
        stock(), procedure=mse.Procedure(rule=Advises(lambda: Effort(0.9))), out="out"
    )
    assert advice.note.iloc[-1] == "effort at 0.9 x recent"


def test_a_rule_that_raises_has_its_failure_shown():
    with pytest.warns(FitWarning, match="ZeroDivisionError"):
        mse.advise(stock(), procedure=mse.Procedure(rule=Advises(lambda: 1 / 0)), out="out")
    for name in ("advice.csv", "report.html"):
        assert "ZeroDivisionError: division by zero" in Path("out", name).read_text()
