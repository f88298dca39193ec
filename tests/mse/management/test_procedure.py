"""The management cycle: schedule, data lag, limits and fallbacks."""

import numpy as np
import pytest

import mse
from estimators import Convergence, Estimate, FitWarning
from mse.management.rules import HockeyStick
from operating_models import Effort
from tests.helpers import Survey, production, run, shark


class Script:
    """A rule that advises from a list, and notes what it was shown."""

    def __init__(self, *tacs):
        self.tacs, self.seen = tacs, []

    def advise(self, situation):
        self.seen.append(situation)
        return self.tacs[(len(self.seen) - 1) % len(self.tacs)]


def manage(**procedure):
    procedures = {"own": mse.Procedure(**procedure)}
    return run(production(), procedures=procedures, replicates=1).isel(replicate=0)


@pytest.mark.parametrize(
    ("limits", "advised", "tacs"),
    [
        ({"max_increase": 0.2, "max_decrease": 0.1}, (90, 0, 50), (54, 48.6, 50)),
        ({"min_change": 0.1}, (47, 50, 46), (45, 50, 50)),
        ({"min_change": 0.3, "max_decrease": 0.2}, (0, 30, 0), (36, 36, 28.8)),
        ({"max_tac": 48, "min_tac": 10, "max_decrease": 0.9}, (60, 0, 20), (48, 10, 20)),
        ({"max_increase": 0.1}, (0, 30, 90), (0, 30, 33)),
        ({"max_increase": 0.1, "initial_tac": 20}, (90, 90, 90), (22, 24.2, 26.62)),
        ({"max_decrease": 0.1, "limits_above": 2, "estimator": "perfect"}, (5, 1, 1), (5, 1, 1)),
    ],
)
def test_limits(limits, advised, tacs):
    results = manage(rule=Script(*advised), **limits)
    np.testing.assert_allclose(results.tac, np.repeat(tacs, 3))
    np.testing.assert_allclose(results.catch, results.tac)
    np.testing.assert_allclose(results.recommended_tac, advised)


def test_a_rule_sees_only_the_data_before_the_lag():
    class Lagged:
        def advise(self, situation):
            return float(situation.year - situation.data.years[-1])

    results = manage(rule=Lagged(), interval=4, data_lag=2)
    assert (results.tac == 3).all()
    assert results.cycle_year.values.tolist() == [2011, 2015, 2019]


def test_an_exact_estimator_carried_through_the_lag_equals_perfect_information():
    scenario, rule = production({"observation.sd": 0}), HockeyStick(basis="H", target=0.9)

    class Exact(Survey):
        def fit(self, data, options):
            biomass = super().fit(data, options).biomass[0]
            last = biomass[-2]
            biomass[-1] = last + 0.2 * last * (1 - last / 1000) - data.total_catch[-1]
            return Estimate(data=data, biomass=biomass, msy=50, bmsy=500)

    procedures = {
        "exact": mse.Procedure(rule=rule, estimator=Exact(), data_lag=2),
        "perfect": mse.Procedure(rule=rule, estimator="perfect"),
    }
    tac = mse.run(scenario, procedures=procedures, workers=1).tac
    np.testing.assert_allclose(tac.sel(procedure="exact"), tac.sel(procedure="perfect"), 1e-6)


class Fragile(Survey):
    def fit(self, data, options):
        if data.years[-1] == 2012:
            raise ZeroDivisionError("no luck")
        if data.years[-1] == 2015 and not options.retry:
            stuck = Convergence(problem="stuck")
            return Estimate(data=data, biomass=[1] * 26, msy=1, bmsy=1, convergence=stuck)
        return super().fit(data, options)


def test_an_estimator_that_raises_costs_a_recorded_fallback_and_not_the_run():
    with pytest.warns(FitWarning, match="ZeroDivisionError: no luck"):
        results = manage(rule=Script(30, 20), estimator=Fragile())
    assert results.tac.values.tolist() == [30] * 6 + [20] * 3
    assert results.fallback.values.tolist() == [False, True, False]
    assert results.retried.values.tolist() == [False, True, True]
    assert results.reason[results.fallback_reason[1]] == "ZeroDivisionError: no luck"


@pytest.mark.parametrize("advice", [np.nan, -1, np.inf, None, "many"])
def test_nonsense_from_a_rule_is_a_recorded_fallback(advice):
    with pytest.warns(FitWarning, match="rule: "):
        results = manage(rule=Script(advice))
    assert results.fallback.all() and (results.tac == 45).all()


def test_a_failure_leaves_a_closed_fishery_closed():
    with pytest.warns(FitWarning):
        results = manage(rule=Script(5, Effort(0), np.nan))
    np.testing.assert_allclose(results.catch, [5] * 3 + [0] * 6)


def test_an_estimator_without_spr_is_scored_on_f_but_against_the_scenarios_quadrant():
    own = {"own": mse.Procedure(rule=Script(400), estimator=Survey(), data_lag=0)}
    results = run(shark({"simulation.fishing_measure": "1-SPR"}), procedures=own)
    truth = results.truth.sel(quantity="fishing_ratio", cycle=2)
    np.testing.assert_allclose(truth, results.f_fmsy.sel(year=2013))
    year = results.sel(year=2013)
    assert (
        results.true_quadrant[:, 1] == (year.sb_sbmsy < 1) + 2 * (year.intensity_ratio > 1)
    ).all()
