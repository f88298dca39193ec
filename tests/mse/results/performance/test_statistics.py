"""Performance statistics on outcomes small enough to count by hand."""

import numpy as np
import pytest

import mse
from mse.results.kobe import iotc_table, quadrant
from tests.helpers import ROOT, production


@pytest.fixture
def results():
    changes = {"simulation.years": 4, "procedures.steady.interval": 2}
    results = mse.run(production(changes), workers=1)
    results.sb_sbmsy[0, 0] = [[0.3, 0.9, 1.0, 1.2], [1.5, 1.1, 0.35, 0.8]]
    results.f_fmsy[0, 0] = [[0.5, 1.2, 1.0, 1.1], [0.2, 0.9, 2.0, 0.5]]
    results.tac[0, 0] = [[10, 10, 15, 15], [10, 10, 0, 0]]
    return results


def test_built_in_statistics(results):
    found = mse.performance(results).set_index("statistic").value
    expected = {
        "pgk": 3 / 8,
        "p_not_overfishing": 5 / 8,
        "p_not_overfished": 4 / 8,
        "limit_risk": 1,
        "limit_risk_worst_year": 0.5,
        "tac_change": 0.75,
        "closed": 2 / 8,
        "years_to_rebuild": 1,
        "landings": 45,
        "failed_fits": 0,
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected)


def test_a_users_own_statistic(results):
    own = {"lowest": mse.Statistic(variable="sb_sbmsy", over_years="min")}
    row = mse.performance(results, own).iloc[-1]
    assert (row.value, row.se) == pytest.approx((0.325, 0.025))


def test_the_joint_probability_is_counted_and_not_multiplied(results):
    last = mse.kobe_table(results).iloc[-1]
    assert (last.p_stock, last.p_fishing, last.p_green) == (0.5, 0.5, 0)
    assert iotc_table(results).query("year == 2013").probability.tolist() == [0.5] * 4
    assert quadrant(np.array([1, 0.9, 1, 0.9]), np.array([1, 1, 1.1, 1.1])).tolist() == [0, 1, 2, 3]


def test_differences_are_paired_and_the_scorecard_applies_the_objectives():
    changes = {
        "operating_model.process_sd": 0.05,
        "procedures": {
            "steady": {"rule": "constant-catch", "catch": [20, 21, 90]},
            "closed": {"rule": "no-fishing"},
        },
        "objectives.green": {"statistic": "pgk", "at_least": 0.6, "years": [4, 9]},
        "objectives.size": {"statistic": "size", "at_least": 0},
        "statistics.size": {"variable": "sb_sbmsy"},
    }
    results = mse.run(production(changes), replicates=100, workers=1)
    means = results.sb_sbmsy[0].mean("year").values
    paired = mse.differences(results).query("statistic == 'size'").iloc[0]
    assert paired.difference == pytest.approx((means[1] - means[0]).mean())
    assert paired.se == pytest.approx((means[1] - means[0]).std(ddof=1) / 10)
    assert paired.se < means[0].std() / 100
    card = mse.scorecard(results)
    assert card.meets_all.tolist() == [True, True, False, True]
    assert card.yardstick.tolist() == [False, False, False, True]


def table_of(results, period):
    return mse.performance(results).query("period == @period").set_index("statistic")


def test_rebuilding_counts_only_replicates_that_start_each_period_overfished():
    results = mse.run(production({"simulation.years": 20}), replicates=4, workers=1)
    results.sb_sbmsy[:] = 1.2
    results.sb_sbmsy[0, 0, 0, :4] = 0.8  # Rebuilds after four years.
    results.sb_sbmsy[0, 0, 1] = 0.8  # Never does.
    results.sb_sbmsy[0, 0, 2, 8:12] = 0.8  # Starts only the second decade overfished.
    names = ["overfished_at_start", "rebuilding_time", "never_rebuilt", "years_to_rebuild"]
    for period, expected in {
        "2011-2030": [0.5, 12, 0.5, 6],
        "2011-2020": [0.5, 7, 0.5, 3.5],
        "2021-2030": [0.5, 6, 0.5, 3],
    }.items():
        assert table_of(results, period).value[names].tolist() == pytest.approx(expected)


def test_one_overfished_replicate_has_no_error_and_none_has_no_value(results):
    one = table_of(results, "2011-2014").loc["rebuilding_time"]
    assert one.value == 2 and np.isnan(one.se)
    results.sb_sbmsy[..., 0] = 1.0
    assert table_of(results, "2011-2014").value[["rebuilding_time", "never_rebuilt"]].isna().all()


def test_the_first_step_of_the_tac_counts():
    own = {"rule": "constant-catch", "catch": 36, "initial_tac": 25}
    results = mse.run(production({"procedures.steady": own}), workers=1)
    found = table_of(results, "2011-2019").value[["largest_tac_step", "tac_step", "tac_change"]]
    assert found.tolist() == pytest.approx([0.44, 0.44 / 3, 0])
    later = results.sel(year=slice(2014, None))
    assert table_of(later, "2014-2019").value["largest_tac_step"] == 0


def test_results_without_the_first_tac_refuse_to_guess_it():
    stored = mse.open_results(ROOT / "tests/stored/format-1/results.nc")
    with pytest.raises(mse.InputError, match="Run the scenario again"):
        mse.performance(stored, {"own": mse.Statistic(variable="tac_step")})


@pytest.mark.parametrize(
    ("statistic", "new"),
    [("years_to_rebuild", "rebuilding_time"), ("tac_change", "tac_step"), ("own", "tac_step")],
)
def test_an_objective_on_a_superseded_statistic_works_and_names_its_successor(statistic, new):
    changes = {
        "statistics.own": {"variable": "tac_change", "over_years": "max"},
        "objectives.o": {"statistic": statistic, "at_most": 0.1},
    }
    with pytest.warns(mse.InputWarning, match=f"Use {new}"):
        assert mse.scorecard(mse.run(production(changes), workers=1)).o_met.item()


@pytest.mark.parametrize("table", [mse.scorecard, mse.differences, mse.by_axis, mse.performance])
def test_a_projection_is_refused_where_a_run_is_needed(table):
    with pytest.raises(mse.InputError, match="need the results of run"):
        table(mse.open_results(ROOT / "tests/stored/format-1/projection.nc"))
