"""No setting is dropped in silence. The stocks have data for 1991 to 2010, and run to 2019."""

import numpy as np
import pytest

import mse
from mse.assembly.operating_model import build_model
from tests.helpers import Survey, lognormal, production, shark, table

OM, OBS, IMP, OWN = "operating_model.", "observation.", "implementation.", "procedures.steady."
REAL = {"data.indices": table(cpue=1.0), "data.se": 0.1, "observation": {"sd": 0.1}}
ENDED = {"data.indices": table(cpue=1.0, old=[1.0] * 10 + [np.nan] * 10)}
PRIOR = {OM + "depletion_prior": {"year": 2005, "prior": lognormal(0.3, 0.1)}}
ASPM = {"estimators.aspm": {"type": "aspm", "r0": lognormal(200, 0.5)}, OWN + "estimator": "aspm"}
CURVE = {"type": "logistic", "length_50": 100, "length_95": 120}
DEVIATIONS = {OM + "deviations": table(deviation=0.1), OM + "recruitment.sd": 0.3}
DEATHS = {IMP + "at_vessel_mortality": 0.3}
LIFE = {"linf": 258, "k": 0.16, "t0": -0.9, "age_at_maturity": 6, "litter_size": 30, "draws": 10}
SPM = {"type": "spm", "r": 0.2, "K": lognormal(1000, 0.5), "process_sd": 0.05}
PERFECT = {OWN + "rule": "hockey-stick", OWN + "estimator": "perfect"}

ABSOLUTE = {"estimators.spm": SPM | {"q_priors": {"cpue": 1.0}}}
PERCENT = {"year": 2005, "prior": lognormal(40, 0.2)}

REFUSED = [
    (
        production,
        REAL | {OM + "q_priors.cpue": 0.002, OM + "process_sd": 0.1, OBS + "hyperstability": 0.8},
        "q_priors takes 'cpue' to be proportional",
    ),
    (
        production,
        {"estimators.spm": SPM | {"q_priors": {"survey": 1.0}}, OWN + "estimator": "spm"},
        "a simulated index is only relative",
    ),
    (production, REAL | {"estimators.spm": SPM | {"depletion_prior": PERCENT}}, "write 0.4"),
    (shark, {OM + "regime": {"year": 5, "recruitment": 0.5}}, "year 5 of the projection is 2015"),
    (production, PRIOR, "depletion_prior would be ignored.*no real indices"),
    (production, PRIOR | REAL | {OM + "fit_indices": False}, "ignored.*fit_indices is false"),
    (production, PRIOR | {"data": {"effort": table(fleet=0.1)}}, "ignored.*from effort"),
    (
        production,
        PRIOR | REAL | {OM + "process_sd": 0.1, OM + "depletion_prior.year": 2012},
        "needs catch to 2011",
    ),
    (shark, DEVIATIONS | {OM + "bias_ramp": {"years": [1, 2, 3, 4], "most": 1}}, "lies outside"),
    (shark, DEVIATIONS | {OM + "bias_ramp": {"years": [4, 2, 3, 4], "most": 1}}, "out of order"),
    (shark, ASPM | {"estimators.aspm.fleets.longlin": "gillnet"}, "fleets names 'longlin'"),
    (shark, ASPM | {"estimators.aspm.selectivity.gilnet": CURVE}, "mean 'gillnet'"),
    (shark, ASPM | {"estimators.aspm.indices.survy": {"unit": "numbers"}}, "mean 'survey'"),
    (shark, {OBS + "creep": 0.02, OBS + "creep_start": 3}, "creep_start is 3.*calendar year"),
    (shark, {OBS + "missing_years": [2, 3]}, "missing_years is 2.*calendar year"),
    (shark, {OWN + "rule": "index-target", OWN + "reference_end": 1990}, "index has no value"),
    (shark, {"statistics.s": {"variable": "sb_sbmsy", "over_years": "wait"}}, "nothing to wait"),
    (shark, {"tuning.procedure": "stedy"}, "no procedure 'stedy'"),
    (shark, {"tuning.objective": "pkg"}, "tuning.objective"),
]
WARNED = [
    (production, REAL | ABSOLUTE, "a biomass of about 1 t, but the catch"),
    (production, REAL | ABSOLUTE | {"data.indices": table(cpue=8e5)}, "in the catch's unit"),
    (
        production,
        REAL | {"estimators.spm": SPM | {"catch_cv": {"1990": 0.1, "2100": 0.5}}},
        "in 2100",
    ),
    (shark, {OM + "regime": {"year": 2020, "recruitment": 0.5}}, "regime.year is 2020, after"),
    (shark, {OBS + "creep": 0.02, OBS + "creep_start": 2020}, "creep_start is 2020, after"),
    (shark, {OBS + "simulated.survey": 2020}, "after the projection ends"),
    (shark, {OBS + "last_year.survey": 1990}, "after its observation.last_year"),
    (shark, {"grid.robustness.t.set": {"procedures.stedy.multiple": 2}}, "mean 'steady'"),
    (shark, ASPM | {"grid.robustness.t.set": {"estimators.apsm.fixed_sd": 1}}, "mean 'aspm'"),
    (shark, {"simtest.effort": 2}, "simtest.effort has no effect"),
    (
        production,
        REAL | ENDED | {OWN + "rule": "index-ratio", OWN + "index": "old"},
        "not continue",
    ),
    (shark, {OM + "regime.year": 2015}, "nothing changes then"),
    (
        shark,
        {"statistics.low": {"variable": "sb_sbmsy", "below": 0.5, "over_years": "worst-year"}},
        "takes the best year",
    ),
    (shark, {OM + "regime": {"year": 1980, "mortality": 0.9}}, "before the history"),
    (shark, {OM + "catch_multiplier": [{"years": [2005, 2019], "multiplier": 2}]}, "only on the"),
    (shark, {OM + "conditioning_ess": 900}, "conditioning_ess has no effect"),
    (shark, {OM + "fixed_sd": 0.2}, "fixed_sd has no effect"),
    (production, {OM + "depletion_bounds": [0.5, 1]}, "depletion_bounds has no effect"),
    (shark, {OM + "initial_fleets": {"gillnet": 1}}, "starts unfished"),
    (shark, {OM + "initial_catch_sd": 0.3}, "no initial_catch"),
    (shark, {OM + "recruitment.autocorrelation": 0.5}, "sd is 0"),
    (shark, {OM + "fleets.gillnet": "longline"}, "selectivity.gillnet has no effect"),
    (shark, {OM + "biology.male": None, OM + "selectivity.gillnet.male_scale": 2}, "one sex"),
    (shark, {OM + "biology.male.mortality": {"0": 0.3, "15": 0.2, "20": 0.1}}, "from age 20"),
    (shark, {OM + "biology.maturity": {"at_age": [0] + [1] * 15, "slope": 1}}, "slope has no"),
    (shark, DEVIATIONS | {OM + "deviations": table(range(1991, 2012), d=0.1)}, "not used for 2011"),
    (shark, ASPM | {"estimators.aspm.reference_years": [2021, 2025]}, "2015 to 2019 are used"),
    (shark, ASPM | {"estimators.aspm.initial_catch_sd": 0.3}, "aspm.initial_catch_sd has no"),
    (production, {"observation": {"hyperstability": 0.5}}, "there is no index"),
    (shark, {OBS + "creep_start": 2012}, "creep is 0"),
    (shark, {OBS + "continuing": []}, "does not stop 'survey'"),
    (shark, {OBS + "last_year.survey": 2030}, "projection ends in 2019"),
    (production, REAL | {OBS + "last_year.cpue": 2008}, "2009, 2010 are still used"),
    (production, REAL | {OBS + "missing_years": [2005, 2012, 2020]}, "no effect in 2005, 2020,"),
    (production, REAL | ENDED | {OBS + "last_year.old": 2015}, "'old', as that index does not"),
    (production, REAL | ENDED | {OBS + "creep": {"old": 0.02}}, "creep has no effect on 'old'"),
    (production, REAL | ENDED | {OBS + "sd": {"old": 0.2}}, "sd has no effect on 'old'"),
    (shark, DEATHS, "no fleet ever discards"),
    (shark, {OBS + "discards_reported": 0}, "no fleet ever discards"),
    (shark, DEATHS | {IMP + "discard_rate": 1}, "no fleet under the TAC"),
    (shark, {IMP + "outside_tac": ["gillnet"], IMP + "overshoot.gillnet": 0.2}, "outside the TAC"),
    (
        shark,
        DEATHS
        | {"data.catch": table(longline=300.0, gillnet=[9.0] + [0] * 19)}
        | {IMP + "effort_floor.gillnet": 1},
        "did not fish in 2001 to 2010",
    ),
    (shark, {OWN + "rule": "constant-f", OWN + "max_tac": 9}, "max_tac has no effect"),
    (shark, PERFECT | {OWN + "limits_above": 1}, "no limit on change"),
    (shark, PERFECT | {OWN + "quantile": 0.3}, "quantile has no effect"),
    (shark, PERFECT | {OWN + "data_lag": 3}, "does not delay"),
    (shark, {OWN + "rule": "index-target", OWN + "reference_end": 2012}, "moves as data arrive"),
    (shark, {OWN + "rule": "index-ratio", OWN + "earlier_years": 18}, "reaches back to 1990"),
    (production, {"statistics.s.variable": "intensity_ratio"}, "no SPR"),
    (shark, {"objectives.o": {"statistic": "limit_risk", "at_most": 1}}, "cannot be failed"),
    (
        shark,
        {"objectives.o": {"statistic": "tac_step", "at_most": 0.2, "years": [2, 3]}},
        "no change of TAC",
    ),
    (shark, {"grid.robustness.t": {}}, "changes nothing"),
    (shark, {"grid.robustness.t.set": {OBS + "sd": 0.1}}, "tests nothing"),
    (
        shark,
        {
            "grid.design": "one-at-a-time",
            "grid.axes.a.levels": {"usual": {"weight": 3}, "noisy": {"set": {OBS + "sd": 0.3}}},
        },
        "usual.weight has no effect",
    ),
    (production, {"life_history": LIFE | {"mortality": 0.2}, "estimators.s": SPM}, "sets no prior"),
    (production, {"life_history": LIFE | {"mortality": 0.2, "weight_a": 1}}, "weight_a has no"),
    (production, {"data.weighting.added_se": 0.1}, "no data.indices"),
    (
        production,
        REAL
        | {"data.indices": table(range(2005, 2011), i=1.0), "data.weighting.loess_floor": True},
        "needs 7 values, and it has 6",
    ),
]


@pytest.mark.parametrize(("stock", "changes", "message"), REFUSED, ids=[c[2] for c in REFUSED])
def test_a_test_that_would_never_be_made_is_refused(stock, changes, message):
    with pytest.raises(mse.InputError, match=message):
        mse.check(stock(changes))


@pytest.mark.parametrize(("stock", "changes", "message"), WARNED, ids=[c[2] for c in WARNED])
def test_a_harmless_setting_with_no_effect_gets_a_warning(stock, changes, message):
    with pytest.warns(mse.InputWarning, match=message):
        mse.check(stock(changes))


@pytest.mark.parametrize(
    "changes",
    [
        {"format": 2, OM + "regime": {"year": 2019, "mortality": 1.1}},
        {OBS + "creep_start": 2019, "grid.axes.a": {"key": OBS + "creep", "values": [0, 0.02]}},
        DEATHS | {"grid.robustness.floor.set": {IMP + "effort_floor": 1}},
        DEATHS | {"procedures.ban.rule": "retention-ban"},
        ASPM | {OM + "selectivity.wrong": CURVE, "estimators.aspm.fleets.gillnet": "wrong"},
        ASPM
        | {"grid.robustness.t.set": {"estimators.b": SPM | {"K": 20_000}, OWN + "estimator": "b"}},
    ],
)
def test_a_setting_that_acts_somewhere_passes_in_silence(changes):
    mse.check(shark(changes))  # Any warning fails a test.


def test_a_setting_that_is_idle_in_one_cell_alone_is_found():
    changes = {
        OBS + "missing_years": [2012],
        "grid.robustness.t.set": {OBS + "missing_years": [2050]},
    }
    with pytest.warns(mse.InputWarning, match="cell 't': observation.missing_years has no effect"):
        mse.check(shark(changes))


def test_a_new_survey_starts_in_its_year_even_if_listed_as_continuing():
    model = build_model(
        shark({OBS + "simulated.survey": 2015, OBS + "continuing": ["survey"]})
    ).model
    assert model.years[model.observation_model.sampled[:, 0]].tolist() == [
        2015,
        2016,
        2017,
        2018,
        2019,
    ]


def test_simtest_says_when_it_ends_before_a_change_begins():
    with pytest.warns(mse.InputWarning, match="starts in 2011 and simtest ends in 2010"):
        mse.simtest(production({OBS + "creep": 0.05}), estimators={"s": Survey()}, workers=1)


def test_tuning_does_not_undo_a_grid():
    axis = {"key": OWN + "multiple", "values": [1, 2]}
    with pytest.raises(mse.InputError, match="tuned value would be ignored"):
        mse.tune(production({"grid.axes.a": axis}), workers=1)


def needing(year):
    estimator = Survey()
    estimator.last_catch_needed = year
    return estimator


def test_a_prior_that_the_data_lag_hides_is_refused_before_any_work():
    def procedure(year, lag):
        return mse.Procedure(rule=mse.rules.HockeyStick(), estimator=needing(year), data_lag=lag)

    scenario, hidden = production(REAL), "catch to 2010, but with a data lag of 1 .*data_lag = 0"
    with pytest.raises(mse.InputError, match=hidden):
        mse.run(scenario, procedures={"p": procedure(2010, 1)}, workers=1)
    with pytest.raises(mse.InputError, match=hidden):
        mse.advise(scenario, procedure=procedure(2010, 1), year=2011)
    with pytest.raises(mse.InputError, match="catch to 2011.*simtest.years"):
        mse.simtest(scenario, estimators={"s": needing(2011)}, workers=1)
    spm = SPM | {"depletion_prior": {"year": 2011, "prior": lognormal(0.5, 0.2)}}
    own = {"estimators.s": spm, OWN + "rule": "hockey-stick", OWN + "estimator": "s"}
    with pytest.raises(mse.InputError, match=hidden):
        mse.tune(scenario.changed(own), workers=1)
    mse.run(scenario, procedures={"p": procedure(2009, 1), "q": procedure(2010, 0)}, workers=1)
    mse.advise(scenario, procedure=procedure(2010, 1))
