"""Measures in procedures: how they are written, switched, reported and advised."""

import json
import re

import numpy as np
import pytest

import mse
from estimators.protocol import FitWarning
from mse.measures import EffortLimit, RetentionBan, SizeLimit
from mse.rules import HockeyStick, NoTac
from tests.helpers import YEARS, Survey, production, run, shark, table

RATES = {"at_vessel_mortality": 0.2, "post_release_mortality": 0.25}
BAN = {"type": "retention-ban"}


def bycatch(stock=shark, **changes):
    return stock({"format": 2, "implementation": RATES}).changed(changes)


def with_measures(rule="no-tac", estimator=None, interval=3, **measures):
    return {"rule": rule, "estimator": estimator, "interval": interval, "measures": measures}


def test_a_ban_as_a_measure_gives_the_results_of_the_rule():
    scenario = bycatch(**{"operating_model.recruitment.sd": 0.3, "implementation.sd": 0.1})
    rule, measure = (
        run(scenario, own) for own in ({"rule": "retention-ban"}, with_measures(ban=BAN))
    )
    for name in ("sb_sbmsy", "f_fmsy", "catch", "landings", "captures", "effort", "tac"):
        np.testing.assert_allclose(measure[name], rule[name], rtol=1e-6, err_msg=name)
    np.testing.assert_allclose(rule.catch, 0.4 * rule.captures)
    assert (measure.measures_in_force == 1).all() and not rule.measures_in_force.any()


def schaefer_with_trigger(start, harvest, below, lifted_at, years):
    biomass, is_on, path = start, False, []
    for _ in range(years):
        is_on = biomass / 500 < (lifted_at if is_on else below)
        path.append((biomass, is_on))
        biomass *= 1 + 0.2 * (1 - biomass / 1000) - harvest * (0.4 if is_on else 1)
    return np.transpose(path)


@pytest.mark.parametrize("lifted_at", [None, 1.1])
def test_status_switches_a_measure_on_and_off(lifted_at):
    scenario = bycatch(production, **{"simulation.years": 40})
    ban = BAN | {"status_below": 0.9, "lifted_at": lifted_at}
    procedure = with_measures(estimator="perfect", interval=1, ban=ban) | {"effort": 2.2}
    results = run(scenario, procedure).isel(replicate=0)
    start, harvest = results.biomass.item(0), (results.captures / results.biomass).item(0)
    biomass, is_on = schaefer_with_trigger(start, harvest, 0.9, lifted_at or 0.9, 40)
    assert np.count_nonzero(np.diff(is_on)) >= 3
    np.testing.assert_array_equal(results.measures_in_force, is_on)
    np.testing.assert_allclose(results.biomass, biomass)
    np.testing.assert_array_equal(results.tac == 0, is_on)


def test_a_rules_tac_goes_on_from_where_it_was_once_a_ban_is_lifted():
    ban = BAN | {"status_below": 1.5}
    procedure = with_measures("constant-catch", "perfect", 1, ban=ban) | {"max_increase": 0.1}
    tac = run(bycatch(production), procedure).tac.values
    assert set(tac.ravel()) == {0, 45} and tac[0, 0] == 0


class FailsLater(Survey):
    def fit(self, data, options):
        if data.years[-1] > 2012:
            raise ValueError("no fit")
        return super().fit(data, options)


@pytest.mark.filterwarnings("ignore:.*failed in", "ignore:.*fell back")
def test_measures_stay_as_they_were_when_a_fit_fails():
    measures = {
        "low": RetentionBan(status_below=2),
        "never": EffortLimit(limit=0, status_below=0.1),
    }
    procedure = mse.Procedure(rule=NoTac(), estimator=FailsLater(), measures=measures)
    results = run(bycatch(production), procedures={"mine": procedure})
    assert results.fallback.values[0].tolist() == [False, False, True]
    assert (results.measures_in_force == 1).all() and not results.landings.any()
    np.testing.assert_allclose(results.effort, 1)


@pytest.mark.filterwarnings("ignore:.*SBmsy as low as", "ignore:.*to fill the TAC")
@pytest.mark.parametrize("basis", ["F", "H", "1-SPR"])
def test_perfect_information_meets_its_target_under_measures(basis):
    measures = {
        "size": {"type": "size-limit", "minimum": 150, "compliance": 0.8},
        "gear": {"type": "gear-change", "fleets": ["gillnet"], "catchability": 0.5},
    }
    procedure = with_measures("hockey-stick", "perfect", 1, **measures)
    scenario = bycatch(**{"observation.discards_reported": 0.3, "simulation.years": 3})
    results = run(scenario, procedure | {"basis": basis, "target": 0.6})
    ratio = {"F": "f_fmsy", "H": "h_hmsy", "1-SPR": "intensity_ratio"}[basis]
    np.testing.assert_allclose(results[ratio], 0.6, rtol=1e-4)


@pytest.mark.parametrize(
    "measure",
    [BAN, BAN | {"compliance": 0.95}, {"type": "effort-limit", "limit": 0.1, "compliance": 0.9}],
)
def test_perfect_information_does_not_raise_the_tac_to_undo_a_restraint(measure):
    scenario = bycatch(**{"data.catch": table(longline=400.0)})
    results = run(scenario, with_measures("hockey-stick", "perfect", own=measure))
    plain = scenario.changed({"implementation": None})
    first = run(plain, {"rule": "hockey-stick", "estimator": "perfect"}).tac.item(0)
    np.testing.assert_allclose(results.recommended_tac[:, 0], first, rtol=1e-4)
    # The stock grows a little, and with it the catch at Fmsy.
    assert (results.recommended_tac < 1.3 * first).all() and (results.f_fmsy < 0.3).all()


class Recorder(Survey):
    """It keeps the data of each cycle, for `advise` to be given the same."""

    seen: list = []  # noqa: RUF012

    def fit(self, data, options):
        self.seen.append(data)
        return super().fit(data, options)


@pytest.mark.parametrize("fleets", [None, ["fleet"]])
@pytest.mark.parametrize("limit", [0.4, 0.8])  # At the second, the rule's own TAC is 0 too.
def test_advice_under_a_ban_is_that_of_the_loop(fleets, limit):
    Recorder.seen.clear()
    procedure = mse.Procedure(
        rule=HockeyStick(basis="H", limit=limit),
        estimator=Recorder(350),
        data_lag=2,
        max_increase=0.2,
        measures={"ban": RetentionBan(fleets=fleets, status_below=0.8, lifted_at=2)},
    )
    scenario = bycatch(production)
    results = run(scenario, procedures={"mine": procedure}, replicates=1).isel(replicate=0)
    assert not results.tac.any()
    data = Recorder.seen[1]
    real = {
        "data.catch": table(data.years, fleet=data.total_catch),
        "data.indices": table(data.years, cpue=data.indices[:, 0]),
    }
    advice = mse.advise(
        scenario.changed(real),
        procedure=procedure,
        current_tac=results.recommended_tac.item(0) or None,
        in_force="ban",
    ).set_index("step")
    assert advice.value["catch assumed in 2013"] == pytest.approx(results.catch.item(0))
    assert advice.value["TAC from the rule"] == pytest.approx(results.recommended_tac.item(1))
    assert advice.value["ban"] == 1 and advice.value["TAC for 2014 to 2016"] == 0


def test_tune_refuses_to_put_one_number_in_place_of_a_table():
    limit = {"type": "effort-limit", "limit": {"gillnet": 0.5}}
    scenario = bycatch(procedures={"cap": with_measures(hooks=limit)})
    with pytest.raises(mse.InputError, match="such as measures.hooks.limit.gillnet"):
        mse.tune(scenario, parameter="measures.hooks.limit", bounds=(0, 1))


class Alternate:
    """A plug-in with no state of its own, whose size limit holds in every other cycle."""

    def __init__(self, fleet="longline"):
        self.fleet = fleet

    def advise(self, situation):
        if situation.previous_measures:
            return 300
        return mse.Advice(300, measures=[SizeLimit(minimum=170, fleets=[self.fleet])])


def test_a_plug_in_rule_can_return_measures():
    results = run(bycatch(), procedures={"mine": mse.Procedure(rule=Alternate())})
    is_on = np.repeat([True, False, True], 3)
    np.testing.assert_array_equal(results.measures_in_force[0], is_on)
    np.testing.assert_array_equal(results.dead_discards[0] > 1e-6, is_on)
    np.testing.assert_allclose(results.reported_catch, 300, rtol=1e-5)


def test_a_plug_ins_impossible_measure_is_a_recorded_failure():
    with pytest.warns(FitWarning, match="there is no 'longlines'"):
        results = run(bycatch(), procedures={"mine": mse.Procedure(rule=Alternate("longlines"))})
    assert results.fallback.all()


def test_a_list_in_a_measure_makes_a_family_but_its_fleets_do_not():
    limit = {"type": "effort-limit", "limit": [0.5, 0.8], "fleets": ["longline", "gillnet"]}
    results = mse.run(bycatch(procedures={"cap": with_measures(hooks=limit)}), workers=1)
    assert list(results.procedure) == ["cap (hooks.limit=0.5)", "cap (hooks.limit=0.8)"]
    np.testing.assert_allclose(results.effort.mean(["om", "replicate", "year"]), [0.5, 0.8])
    assert json.loads(results.procedure_settings.item(1))["measures"]["hooks"]["limit"] == 0.8


def test_tune_solves_for_a_number_of_a_measure():
    limit = {"type": "effort-limit", "limit": 1}
    scenario = bycatch(production, procedures={"cap": with_measures(hooks=limit)})
    scenario = scenario.changed({"statistics.end": {"variable": "effort", "over_years": "last"}})
    trials = mse.tune(
        scenario,
        parameter="measures.hooks.limit",
        bounds=(0.1, 1),
        objective="end",
        level=0.6,
        workers=1,
        out="tuned",
    )
    assert trials.value.iloc[-1] == pytest.approx(0.6, abs=0.01)
    tuned = mse.load_scenario("tuned/tuned.toml").settings.procedures["cap"]
    assert tuned["measures"]["hooks"]["limit"] == trials.value.iloc[-1]


def test_fleets_that_race_to_fill_a_tac_are_pointed_out():
    gear = {"type": "gear-change", "catchability": 0.4}
    with pytest.warns(FitWarning, match=r"'only' .* up to 2\.\d times the baseline"):
        run(bycatch(), with_measures("constant-catch", gear=gear))


def test_fixed_reference_points_that_a_measure_outdates_are_pointed_out():
    gear = {"type": "gear-change", "selectivity": "gillnet"}
    scenario = bycatch(**{"format": 1, "data.catch": table(longline=400.0)})
    with pytest.warns(FitWarning, match="reference points are fixed"):
        run(scenario, with_measures(gear=gear))


@pytest.mark.parametrize(
    ("procedure", "message"),
    [
        (with_measures(x={"type": "size-limit", "minimum": 1.8}), "Check the unit"),
        (with_measures(x={"type": "size-limit", "minimum": 1800}), "acts as a retention ban"),
        (with_measures(x=BAN | {"compliance": 0}), "its compliance is 0"),
        (with_measures(x={"type": "allocation", "shares": {"gillnet": 1}}), "sets no TAC"),
        (with_measures("constant-catch", x={"type": "carry-over", "most": 0.2}), "just their"),
        (with_measures(x={"type": "gear-change", "at_vessel_mortality": 0.1}), "act only on fish"),
    ],
)
def test_a_measure_that_would_not_do_what_it_seems_to_gets_a_warning(procedure, message):
    with pytest.warns(mse.InputWarning, match=f"procedures.p.measures.x .*{message}"):
        mse.check(bycatch(procedures={"p": procedure}))


@pytest.mark.parametrize(
    ("procedure", "message"),
    [
        (with_measures(x={"type": "gear-change", "at_vessel_mortality": 0.1}), "has no effect"),
        (
            with_measures("constant-catch", x={"type": "allocation", "shares": {"gillnet": 0.6}}),
            "add up to 0.6",
        ),
        ({"rule": "index-steps", "bands": {"edges": [1], "tacs": [0.2, 0.4]}}, "Check its unit"),
    ],
)
def test_likely_slips_get_a_warning_beside_an_effort_floor(procedure, message):
    with pytest.warns(mse.InputWarning, match=message):
        mse.check(bycatch(procedures={"p": procedure}, **{"implementation.effort_floor": 0.8}))


@pytest.mark.parametrize(
    ("procedure", "message"),
    [
        ({"rule": "index-steps", "bands": {"edges": [80], "tacs": [1, 2]}}, "write 0.8"),
        ({"measures": {"x": BAN}}, 'add rule = "no-tac"'),
        ({"rule": "no-tac", "measures": [BAN]}, "give each measure a table and a name"),
        ({"rule": "no-tac", "measures": BAN}, "give each measure a table and a name"),
        (with_measures(x={"type": "size-limits"}), "size-limit"),
        (with_measures(x={"type": "size-limit", "min": 100}), "unknown key 'min'"),
        (with_measures(x={"type": "size-limit", "minimum": 9, "maximum": 8}), "above minimum"),
        (with_measures(x=BAN | {"compliance": 80}), "compliance"),
        (with_measures(x=BAN | {"status_below": 1}), "needs an estimator"),
        (with_measures(x=BAN | {"fleets": ["gilnet"]}), "measures.x: fleets: there is no 'gilnet'"),
        (with_measures(x={"type": "effort-limit", "limit": 80}), "looks like a percentage"),
        (
            with_measures("constant-catch", **{n: {"type": "carry-over", "most": 1} for n in "ab"}),
            "two measures of type 'carry-over'",
        ),
    ],
)
def test_a_measure_that_is_written_wrongly_is_refused(procedure, message):
    with pytest.raises(mse.InputError, match=re.escape(message)):
        mse.check(bycatch(procedures={"p": procedure}))


@pytest.mark.parametrize(
    ("status", "value", "note"),
    [(0.7, 1, "in force"), (0.9, np.nan, "it stays if already"), (1.2, 0, "not in force")],
)
def test_advice_says_which_measures_are_in_force(status, value, note):
    scenario = bycatch(production, **{"data.indices": table(cpue=np.ones(len(YEARS)))})
    measures = {"ban": RetentionBan(status_below=0.8, lifted_at=1)}
    procedure = mse.Procedure(
        rule=NoTac(), estimator=Survey(500 * status), data_lag=0, measures=measures
    )
    advice = mse.advise(scenario, procedure=procedure, out="advice")
    (row,) = advice[advice.section == "measure"].itertuples()
    np.testing.assert_equal(row.value, value)
    assert row.note.startswith(note)


def test_advice_with_no_tac_does_not_fall_back_on_one():
    years = np.arange(1991, 2016)
    real = {"data.catch": table(years, fleet=45.0), "data.indices": table(years, cpue=1.0)}
    procedure = mse.Procedure(rule=NoTac(), estimator=FailsLater())
    with pytest.warns(FitWarning, match="the procedure failed"):
        advice = mse.advise(bycatch(production, **real), procedure=procedure)
    assert advice.value[advice.section == "advice"].isna().all()
