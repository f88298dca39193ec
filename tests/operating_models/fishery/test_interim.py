"""Years of stated catch between the data and the start of management."""

import numpy as np
import pytest
import xarray as xr

import mse
from estimators.protocol import FitWarning
from mse.rules import HockeyStick
from operating_models.truth.managed_stock import ManagedStock
from tests.helpers import YEARS, Survey, lognormal, production, replicate, run, shark, table

INTERIM = {"years": [2011, 2014], "catch": [60, 50, 40, 20]}
INDEX = table(cpue=np.linspace(1, 0.7, len(YEARS)))
REAL = {
    "data.indices": {"file": INDEX},
    "observation": {"sd": 0.1},
    "operating_model.fit_indices": False,
    "interim": INTERIM,
}


def schaefer(biomass, catches):
    for catch in catches:
        biomass += 0.2 * biomass * (1 - biomass / 1000) - catch
    return biomass


def test_interim_years_are_a_constant_catch_that_started_earlier():
    noisy = shark({"format": 2, "operating_model.recruitment.sd": 0.4})
    procedure = {"rule": "constant-catch", "catch": 250}
    whole = run(noisy.changed({"simulation.years": 13}), procedure)
    later = run(noisy.changed({"interim": {"years": [2011, 2014], "catch": 250}}), procedure)
    assert later.year.values.tolist() == [*range(2015, 2024)] and later.history_year[-1] == 2010
    for name in ("sb_sbmsy", "f_fmsy", "catch", "observed_index", "dynamic_sb0", "captures"):
        np.testing.assert_allclose(later[name], whole[name].sel(year=later.year), rtol=1e-5)
    for name in ("sb_sbmsy", "f_fmsy", "catch"):
        np.testing.assert_allclose(later[f"interim_{name}"], whole[name][:, :4], rtol=1e-5)


def test_the_stated_catch_is_what_is_reported_whatever_the_fleets_settings():
    scenario = shark(
        {
            "format": 2,
            "data.catch": table(longline=300.0, gillnet=20.0),
            "data.mean_weight": {"gillnet": 5.0},
            "implementation": {
                "sd": 0.3,
                "overshoot": 0.2,
                "effort_floor": 1,
                "discard_rate": {"longline": 0.5, "gillnet": 1},
                "at_vessel_mortality": 0.4,
            },
            "observation.catch_sd": 0.3,
            "observation.reported_fraction": 0.8,
            "observation.discards_reported": 0.5,
            "interim": {"years": [2011, 2012], "catch": {"longline": [120, 60], "gillnet": 50}},
        }
    )
    stock = ManagedStock(replicate(scenario))
    stock.fish_interim()
    np.testing.assert_allclose(stock.observations().catch[-2:], [[120, 10], [60, 10]], rtol=1e-5)
    # The longline kills 0.7 of its captures and records 0.6, of which it reports 80%.
    _, _, deaths, exposed, _ = stock.fleets[0][:, 0].T
    np.testing.assert_allclose(deaths * exposed, np.array([120, 60]) / 0.8 * 7 / 6, rtol=1e-5)


class Spy(Survey):
    seen: list = []  # noqa: RUF012

    def fit(self, data, options):
        self.seen.append(data)
        return super().fit(data, options)


@pytest.mark.parametrize(("observed", "first"), [(True, 2013), (False, 2010)])
def test_the_first_cycle_has_the_interim_data_only_if_they_are_observed(observed, first):
    Spy.seen.clear()
    scenario = production(REAL).changed({"interim.observed": observed})
    procedure = mse.Procedure(rule=HockeyStick(), estimator=Spy())
    results = run(scenario, procedures={"mine": procedure}, replicates=1)
    assert [data.years[-1] for data in Spy.seen] == [first, 2016, 2019]
    np.testing.assert_allclose(Spy.seen[-1].total_catch[20:24], INTERIM["catch"])
    assert np.isfinite(Spy.seen[-1].indices).all()
    assert results.initial_tac.item() == pytest.approx(50)


def test_advice_carries_the_estimate_through_the_interim_as_the_loop_does():
    scenario = production(REAL).changed({"interim.observed": False})
    procedure = mse.Procedure(rule=HockeyStick(basis="H", threshold=0.4), estimator=Survey())
    advice = mse.advise(scenario, procedure=procedure).set_index("step").value
    expected = 0.1 * schaefer(700, INTERIM["catch"])
    assert advice["TAC for 2015 to 2017"] == pytest.approx(expected)
    assert advice["TAC in force"] == pytest.approx(50)
    np.testing.assert_allclose(run(scenario, procedures={"mine": procedure}).tac[:, 0], expected)


def test_advice_from_older_data_than_were_tested_says_so():
    with pytest.warns(mse.InputWarning, match="rests on data to 2010.*data to 2013"):
        mse.advise(production(REAL | {"procedures": {"p": {"rule": "index-ratio"}}}))


@pytest.mark.parametrize("observed", [True, False])
def test_an_index_target_rests_on_real_years_in_run_tune_and_advise(observed):
    scenario = production(REAL).changed(
        {
            "interim.observed": observed,
            "procedures": {"p": {"rule": "index-target", "gain": 0.3}},
            "statistics.end": {"variable": "sb_sbmsy", "over_years": "last"},
        }
    )
    pinned = scenario.changed({"procedures.p.reference_end": 2010})
    xr.testing.assert_equal(
        run(scenario).tac.reset_coords(drop=True), run(pinned).tac.reset_coords(drop=True)
    )
    mse.tune(scenario, objective="end", level=1.4, precision=0.05, workers=1, out="tuned")
    assert mse.load_scenario("tuned/tuned.toml").settings.procedures["p"]["reference_end"] == 2010


def test_newer_data_take_the_place_of_interim_years_and_are_checked_against_the_run():
    scenario = production(REAL | {"procedures": {"p": {"rule": "constant-catch"}}})
    results = mse.run(scenario, workers=1, replicates=200)
    years = np.append(YEARS, [2011, 2012])
    newer = scenario.changed(
        {
            "data.catch": table(years, fleet=np.append(np.full(20, 45.0), [60, 80])),
            "data.indices": table(years, cpue=np.append(INDEX.cpue, [0.75, 0.1])),
        }
    )
    with (
        pytest.warns(mse.InputWarning, match="exceptional circumstances: .*index cpue in 2012"),
        pytest.warns(mse.InputWarning, match="catch of 2012 is 80.*interim catch of 50"),
    ):
        advice = mse.advise(newer, results=results).set_index("step").value
    assert advice["TAC in force"] == pytest.approx((60 + 80 + 40) / 3)
    with pytest.warns(mse.InputWarning, match="include 2011.*2012, for which the data's catch"):
        assert run(newer).interim_year.values.tolist() == [2013, 2014]


@pytest.mark.filterwarnings("ignore:.*not used", "ignore:.*--current-tac")
@pytest.mark.parametrize(("last", "first"), [(2013, 2015), (2015, 2015), (2016, 2018)])
def test_advice_keeps_to_the_cycles_that_follow_the_interim(last, first):
    years = np.arange(1991, last + 1)
    scenario = production({"interim": INTERIM, "data.catch": table(years, fleet=45.0)})
    assert f"TAC for {first} to {first + 2}" in mse.advise(scenario).step.values
    if last == 2015:
        with pytest.warns(mse.InputWarning, match="advice for 2017 is not what was tested"):
            mse.advise(scenario, year=2017)


def test_project_takes_the_same_interim_years():
    spm = {"type": "spm", "r": 0.2, "K": lognormal(1000, 0.2), "process_sd": 0, "fixed_sd": 0.2}
    scenario = production(REAL | {"estimators.spm": spm, "projection.catches": [30]})
    own = scenario.changed({"interim": None, "projection.interim_catch": INTERIM["catch"]})
    xr.testing.assert_equal(*(mse.project(each, workers=1) for each in (scenario, own)))


def test_an_interim_catch_that_cannot_be_taken_is_pointed_out():
    scenario = production({"interim": {"years": [2011, 2014], "catch": 400}})
    with pytest.warns(FitWarning, match="100% of the replicates .*interim"):
        run(scenario, {"rule": "no-fishing"})


@pytest.mark.parametrize(
    ("interim", "message"),
    [
        ({"years": [2013, 2014]}, "the data end in 2010. Start them in 2011"),
        ({"years": [2011, 2014], "catch": [1, 2]}, "lists 2 values, but years span 4"),
        ({"years": [2011, 2014], "catch": {"longline": 5}}, "no value for 'gillnet'"),
        ({"years": [1, 4]}, "calendar years"),
    ],
)
def test_bad_interim_years_are_refused(interim, message):
    with pytest.raises(mse.InputError, match=message):
        mse.check(shark({"interim": interim}))


def test_an_interim_catch_in_another_unit_gets_a_warning():
    with pytest.warns(mse.InputWarning, match="interim.catch is 0.4 in 2011.*Check its unit"):
        mse.check(shark({"interim": {"years": [2011, 2012], "catch": 0.4}}))
