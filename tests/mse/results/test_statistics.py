"""Performance statistics on outcomes small enough to count by hand."""

import numpy as np
import pytest

import mse
from estimators import FitWarning
from mse.results.comparison import dominators
from mse.results.kobe import iotc_table, quadrant
from mse.results.monte_carlo import Design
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


@pytest.mark.parametrize("summary", ["mean", "median"])
def test_standard_errors_match_the_spread_over_repeats(summary):
    rng, design = np.random.default_rng(1), Design(np.array([0.7, 0.3]))
    found = [getattr(design, summary)(rng.normal([[0], [1]], 1, (2, 100))) for _ in range(1000)]
    spread = np.std([each.value for each in found])
    assert np.mean([design.error(each.influence) for each in found]) == pytest.approx(spread, 0.1)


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


def test_dominance_ignores_ties_and_yardsticks():
    scores = np.array([[1, 1], [1, 2], [1, 2], [3, 0], [9, 9]])
    assert dominators(scores, np.arange(5) == 4) == [1, None, None, None, None]


def test_a_procedure_that_always_fails_never_meets_the_objectives():
    class Broken:
        def advise(self, situation):
            raise AttributeError("no such thing")

    scenario = production({"objectives.green": {"statistic": "pgk", "at_least": 0.5}})
    with pytest.warns(FitWarning, match="no such thing"):
        results = mse.run(scenario, procedures={"own": mse.Procedure(rule=Broken())}, workers=1)
    card = mse.scorecard(results)
    assert card.green_met.item() and not card.meets_all.item()


@pytest.mark.parametrize("table", [mse.scorecard, mse.differences, mse.by_axis, mse.performance])
def test_a_projection_is_refused_where_a_run_is_needed(table):
    with pytest.raises(mse.InputError, match="need the results of run"):
        table(mse.open_results(ROOT / "tests/stored/format-1/projection.nc"))
