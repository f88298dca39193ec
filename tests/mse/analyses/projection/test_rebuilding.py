"""The catch that meets a rebuilding objective, against arithmetic and against the matrix."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import mse
from estimators import Estimate
from estimators.protocol import FitError, FitWarning
from mse.analyses.projection.goals import goals_of
from mse.analyses.projection.rebuilding import solve
from mse.analyses.projection.responses import Response
from mse.reports.outputs import page_of
from tests.helpers import table

STARTS = np.linspace(150, 450, 1000)


class Schaefer:
    """Draws of a stock with K = 1000 and no process error. The index scales where they start."""

    def __init__(self, starts=STARTS, r=0.2):
        self.starts, self.r = np.atleast_1d(starts), r

    def fit(self, data, options):
        if data.indices[0, 0] > 100:
            raise FitError("no fit")
        biomass = np.outer(self.starts * data.indices[0, 0], np.ones(len(data.years) + 1))
        return Estimate(data=data, biomass=biomass, msy=250 * self.r, bmsy=500)


def stock(changes=None, **objective):
    indices = table(cpue=1.0, high=1.5, broken=200.0)
    tables = {
        "data": {"catch": table(fleet=40.0), "indices": indices, "se": 0.1},
        "projection": {"catches": [0]},
        "objectives": {"rebuild": {"statistic": "pgk", "at_least": 0.6, "by": 2030} | objective},
    }
    scenario = mse.load_scenario(tables)
    only = {"file": scenario.settings.data.indices.file, "columns": ["cpue"]}
    return scenario.changed({"data.indices": only}).changed(changes or {})


def after(biomass, catches, r=0.2):
    for catch in catches:
        biomass = np.maximum(biomass + r * biomass * (1 - biomass / 1000) - catch, 1)
    return biomass


def answer(results):
    return page_of(results).answer[0]


@pytest.mark.parametrize(
    ("interim", "objective"),
    [
        ([35, 10], {}),
        ([], {"statistic": "p_not_overfished"}),
        ([], {"statistic": "low", "at_least": None, "at_most": 0.4}),
    ],
)
def test_it_is_the_catch_that_just_rebuilds_the_deciding_draw(interim, objective):
    changes = {
        "projection.interim_catch": interim,
        "statistics.low": {"variable": "sb_sbmsy", "below": 1},
    }
    scenario = stock(changes).changed({f"objectives.rebuild.{k}": v for k, v in objective.items()})
    results = mse.project(scenario, estimator=Schaefer())
    years = 19 - len(interim)
    expected = brentq(lambda c: after(STARTS[400], interim + [c] * years) - 500, 0, 50)
    catch = results.rebuilding_catch.item()
    assert expected * (1 - 1e-3) < catch <= expected * (1 + 1e-5)
    assert results.year[-1] == 2030
    np.testing.assert_allclose(results.catch[0, -1, -1], interim + [catch] * (years + 1))
    assert results.rebuilding_se.item() == pytest.approx((0.6 * 0.4 / 1000) ** 0.5, rel=0.01)
    assert "worsening" not in answer(results)


def test_green_also_needs_the_last_years_fishing_to_be_low_enough():
    results = mse.project(stock(by=2015), estimator=Schaefer(900.0))
    expected = brentq(lambda c: c / after(900, [c] * 4) - 0.1, 0, 150)
    assert results.rebuilding_catch.item() == pytest.approx(expected, rel=1e-3)
    assert "single draw" in answer(results) and results.year[-1] == 2020


def test_cells_are_pooled_by_weight_without_failures_or_robustness_tests():
    levels = {
        name: {"weight": weight, "set": {"data.indices.columns": [name]}}
        for name, weight in (("cpue", 3), ("high", 1), ("broken", 1))
    }
    grid = {
        "axes": {"index": {"levels": levels}},
        "robustness": {"test": {"set": {"data.indices.columns": ["high"]}}},
    }
    with pytest.warns(FitWarning, match="broken"):
        results = mse.project(stock({"grid": grid}), estimator=Schaefer(), workers=1)

    def chance(catch):
        return [0.75, 0.25] @ (after(np.outer([1, 1.5], STARTS), [catch] * 19) >= 500).mean(axis=1)

    expected = brentq(lambda catch: chance(catch) - 0.6 + 1e-9, 0, 50)
    assert results.rebuilding_catch.item() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("estimator", "year"), [("spm", 2036), ("aspm", 2019)])
def test_the_solved_catch_gives_the_level_when_it_is_listed(estimator, year):
    plan = {"years": year - 2017, "interim_catch": [3000], "catches": [2000]}
    plain = mse.load_scenario("np-mako", {"projection": plan, "grid": None})
    objective = {"statistic": "pgk", "at_least": 0.7, "by": year}
    solved = mse.project(plain.changed({"objectives.rebuild": objective}), estimator=estimator)
    catch = solved.rebuilding_catch.item()
    more = {"projection.catches": [2000, catch, 1.002 * catch]}
    listed = mse.project(plain.changed(more), estimator=estimator)
    np.testing.assert_array_equal(listed.biomass[:, :2], solved.biomass)
    green = listed.kobe_probability.sel(year=year, quadrant="green").values
    assert green[2] < 0.7 <= green[1] == solved.rebuilding_probability.item()
    assert "still worsening" in answer(solved)


def test_an_objective_out_of_reach_gives_the_first_year_that_is_not():
    results = mse.project(stock(by=2014), estimator=Schaefer())
    first = 2011 + next(n for n in range(50) if after(STARTS[400], [0] * n) >= 500)
    assert results.rebuilding_outcome.item() == "unreachable" and results.sizes["strategy"] == 1
    at_zero = (after(STARTS, [0] * 3) >= 500).mean()
    assert results.rebuilding_probability_at_zero.item() == pytest.approx(at_zero)
    assert f"no catch from 2011, the probability is {at_zero:.2f}" in answer(results)
    assert f"first met in {first}" in answer(results)
    assert "any later year to 2130" in answer(mse.project(stock(), estimator=Schaefer(r=0.001)))


def test_an_objective_that_the_catch_cannot_touch_sets_no_limit():
    results = mse.project(stock(statistic="p_not_overfished", by=2011), estimator=Schaefer(800.0))
    assert np.isnan(results.rebuilding_catch.item()) and "sets no limit" in answer(results)


def test_a_stock_that_overshoots_fails_at_small_catches_too():
    scenario = stock(statistic="p_not_overfished", by=2013)
    results = mse.project(scenario, estimator=Schaefer(680.0, r=2.9))
    least = brentq(lambda catch: after(680, [catch] * 2, r=2.9) - 500, 0, 400)
    assert results.rebuilding_met_from.item() == pytest.approx(least, rel=1e-3)
    assert "NOT met by catches below" in answer(results)


def responses(switches):
    switches = np.reshape(switches, (len(switches), -1))
    return [Response(np.ones((len(switches), 1), bool), switches, 1e3, len(switches))]


def test_a_large_catch_that_passes_again_is_not_the_answer():
    switches = np.column_stack([np.arange(1.0, 101), np.full(100, 500.0)])
    (found,) = solve(goals_of(stock()), [responses(switches)], np.ones(1))
    assert (found.catch, found.met_again_from) == (41, 500)


@pytest.mark.parametrize("shared", [False, True])
def test_the_interval_covers_the_true_catch_whether_or_not_cells_share_their_errors(shared):
    rng, goals, true, covered = np.random.default_rng(1), goals_of(stock()), norm(100, 10), []
    for _ in range(400):
        draws = true.rvs((1 if shared else 4, 500), random_state=rng) + np.zeros((4, 1))
        (found,) = solve(goals, [responses(own) for own in draws], np.array([0.4, 0.3, 0.2, 0.1]))
        covered.append(found.lower <= true.isf(0.6) <= found.upper)
    assert np.mean(covered) == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 400))


def test_draws_that_collapse_are_reported_and_the_report_is_rebuilt_from_the_file():
    name = "<b>/plan"
    scenario = stock({"objectives": {name: {"statistic": "pgk", "at_least": 0.6, "by": 2030}}})
    results = mse.project(scenario, estimator=Schaefer(), out="out")
    row = pd.read_csv("out/rebuilding.csv").iloc[0]
    assert row.p_shortfall == pytest.approx((after(STARTS, [row.catch] * 19) < row.catch).mean())
    assert row.p_shortfall > 0 and row.mean_deaths < row.catch and "cannot give" in answer(results)
    assert row.strategy in set(pd.read_csv("out/kobe.csv").strategy)
    mse.report("out", out="again")
    for file in ("rebuilding.csv", "report.html"):
        assert Path("again", file).read_bytes() == Path("out", file).read_bytes()
    assert name not in Path("out/report.html").read_text(encoding="utf-8")
    with pytest.raises(mse.InputError, match="overwrite"):
        mse.project(stock(at_least=0.7), estimator=Schaefer(), out="out")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"projection.years": 10}, "ends in 2020. Raise projection.years to 20"),
        ({"projection.interim_years": 20}, "strategies start in 2031"),
        ({"objectives.rebuild.by": 2700}, "to 2310 at most"),
        ({"objectives.rebuild.by": 20}, "calendar year"),
        ({"objectives.rebuild.years": [1, 5]}, "only one of years and by"),
        ({"objectives.rebuild.statistic": "limit_risk"}, "in one year.*give years"),
    ],
)
def test_a_year_or_statistic_that_cannot_be_judged_is_refused(changes, message):
    with pytest.raises(mse.InputError, match=message):
        mse.project(stock(changes), estimator=Schaefer())


def test_a_status_that_is_not_projected_is_left_to_tune():
    changes = {"statistics.pgk": {"variable": "sb_sb0", "at_least": 0.3}}
    with pytest.warns(mse.InputWarning, match="Use tune"):
        assert "rebuilding_catch" not in mse.project(stock(changes), estimator=Schaefer())
