"""Rules, advice and projections when gear changes by year or differs by fleet."""

import numpy as np
import pytest

import mse
from estimators import FitWarning
from operating_models import Effort
from tests.changing_stock import EVERYTHING, OM, by_year, format_2
from tests.helpers import (
    lognormal,
    production,
    replicate,
    run,
    shark,
    table,
)

FUTURE_GEAR = {
    f"{OM}.selectivity.longline.length_50": by_year(140, y2006=150, y2015=100),
    f"{OM}.catchability.gillnet": by_year(1, y2013=2),
}


@pytest.mark.filterwarnings("ignore:.*mix of fleets")
@pytest.mark.parametrize("mix", ["yearly", "fixed"])
def test_a_yardstick_at_fmsy_stays_there_when_the_gear_changes(mix):
    scenario = format_2(FUTURE_GEAR | {f"{OM}.reference_mix": mix})
    results = run(scenario, {"rule": "constant-f", "multiple": 0.9})
    np.testing.assert_allclose(results.f_fmsy, 0.9, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.*mix of fleets")
@pytest.mark.parametrize(("basis", "ratio"), [("F", "f_fmsy"), ("1-SPR", "intensity_ratio")])
@pytest.mark.parametrize("changes", [FUTURE_GEAR, EVERYTHING])
def test_perfect_information_meets_its_target(changes, basis, ratio):
    rule = {"rule": "hockey-stick", "estimator": "perfect", "target": 0.7, "interval": 1}
    results = run(format_2(changes), rule | {"basis": basis, "threshold": 0.1, "limit": 0.0})
    np.testing.assert_allclose(results[ratio], 0.7, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:.*mix of fleets")
def test_each_projected_year_is_judged_by_its_own_gear():
    one_fleet = {"data.catch": table(longline=300.0)}
    curve = f"{OM}.selectivity.longline.length_50"
    results = run(format_2(one_fleet | {curve: by_year(140, y2015=100)})).isel(replicate=0)
    before, after = (run(format_2(one_fleet | {curve: own})).sbmsy[0] for own in (140, 100))
    # SB is counted before the year's fishing, so the new gear's SBmsy holds from the year after.
    expected = np.where(results.year <= 2015, before, after)
    np.testing.assert_allclose(results.sb / results.sb_sbmsy, expected, rtol=1e-6)


def test_twice_the_catchability_is_twice_the_effort():
    class Steady:
        def __init__(self, multiple):
            self.multiple = multiple

        def advise(self, situation):
            return Effort(self.multiple)

    def catch(changes, multiple):
        procedures = {"only": mse.Procedure(rule=Steady(multiple))}
        return mse.run(format_2(changes), procedures=procedures, workers=1).catch

    doubled = dict.fromkeys(["longline", "gillnet"], by_year(1, y2011=2))
    np.testing.assert_allclose(catch({f"{OM}.catchability": doubled}, 1), catch({}, 2), rtol=1e-6)


SMALLER_FISH = {
    "data.catch": table(longline=400.0),
    f"{OM}.selectivity.longline": {
        "type": "logistic",
        "length_50": by_year(140, y2013=80),
        "width": 30,
    },
    "estimators.aspm": {"type": "aspm", "r0": lognormal(200, 1e-4)},
}


@pytest.mark.filterwarnings("ignore:.*mix of fleets")
def test_an_aspm_advises_by_the_fmsy_of_the_gear_then_in_use():
    rule = {"rule": "hockey-stick", "estimator": "aspm", "interval": 1, "data_lag": 0}
    scenario = format_2(SMALLER_FISH | {"simulation": {"years": 4, "replicates": 1}})
    results = run(scenario, rule | {"limit": 0.01, "threshold": 0.02})
    np.testing.assert_allclose(results.f_fmsy, 1, rtol=2e-3)


def with_real_index(changes):
    index = replicate(shark(changes)).past.abundance[0, :, 0]
    real = {"data.indices": table(survey=index), "data.se": 0.1, "observation.simulated": None}
    return format_2(changes | real)


@pytest.mark.filterwarnings("ignore:.*mix of fleets")
def test_a_projection_is_judged_as_the_same_operating_model_is():
    strategies = {"years": 9, "catches": [500], "msy_multiples": [1], "median_msy_multiples": [1]}
    scenario = with_real_index(SMALLER_FISH).changed({"projection": strategies})
    projected = mse.project(scenario, workers=1).isel(cell=0).median("draw")
    catch, own_msy, median_msy = (projected.isel(strategy=n) for n in range(3))
    truth = run(scenario, {"rule": "constant-catch", "catch": 500}).isel(replicate=0)
    for name in ("sb_sbmsy", "f_fmsy"):
        np.testing.assert_allclose(catch[name], truth[name], rtol=1e-3)
    at_fmsy = run(scenario, {"rule": "constant-f", "reference": "msy"}).isel(replicate=0)
    np.testing.assert_allclose(own_msy.catch, at_fmsy.catch, rtol=1e-3)
    assert (median_msy.f_fmsy[2:] > 1.2).all()  # The old gear's Fmsy is too much for the new.


def test_a_projection_does_not_chase_a_catch_that_cannot_be_kept():
    ban = {"retention": by_year(1, y2011=1e-4), "mortality": 0.2, "reported": 0}
    changes = {key: SMALLER_FISH[key] for key in ("data.catch", "estimators.aspm")}
    scenario = with_real_index(changes | {f"{OM}.discards.longline": ban})
    with pytest.warns(FitWarning, match="falls to under half"):
        projected = mse.project(scenario.changed({"projection": {"years": 9, "catches": [400]}}))
    truth = run(scenario).catch[0]
    np.testing.assert_allclose(projected.catch[0, 0].median("draw"), truth, rtol=2e-3)


@pytest.mark.parametrize("rule", ["constant-catch", "constant-f"])
@pytest.mark.parametrize("mix", ["yearly", "fixed"])
@pytest.mark.parametrize("male", [0.0, 1.0])
def test_gear_that_kills_no_female_is_judged_by_the_past_reference_points(male, mix, rule):
    ends = by_year(1.0, y2014={"type": "by-sex", "female": 0.0, "male": male})
    changes = {
        "data.catch": table(longline=400.0),
        f"{OM}.discards.longline": {"retention": ends, "mortality": 0.0},
        f"{OM}.reference_mix": mix,
        "implementation.effort_ceiling": 5,
    }
    results = run(format_2(changes), {"rule": rule})
    np.testing.assert_allclose(results.sb / results.sb_sbmsy / results.sbmsy, 1, rtol=1e-6)
    assert np.isfinite(results.f_fmsy).all() and np.isfinite(results.intensity_ratio).all()


@pytest.mark.parametrize("stock", [shark, production])
def test_a_tac_is_shared_by_recorded_catch_whichever_fleet_misreports(stock):
    changes = {
        "format": 2,
        "data.catch": table(longline=30.0, gillnet=10.0),
        f"{OM}.catch_multiplier": {"gillnet": 3},
        "observation.reported_fraction": {"gillnet": 1 / 3},
    }
    results = run(stock(changes))
    np.testing.assert_allclose(results.catch, 60, rtol=1e-5)
    np.testing.assert_allclose(results.reported_catch, 40, rtol=1e-5)
