"""Harvest rules against values worked by hand, and against the equilibria that they aim for."""

import numpy as np
import pytest

import mse
import mse.rules
from estimators import Estimate
from mse.management.rules import RULES, HockeyStick, IndexRatio, IndexSlope, IndexTarget
from operating_models import Observations
from tests.helpers import run, shark

INDEX = np.exp(0.05 * np.arange(12))
DATA = Observations.from_arrays(range(2000, 2012), catch=[50] * 12, indices=INDEX, se=0.1)


def situation(*biomass):
    estimate = Estimate(data=DATA, biomass=np.outer(biomass or [500], [1] * 13), msy=50, bmsy=500)
    return mse.Situation(
        year=2012,
        first_year=2012,
        previous_tac=100,
        initial_tac=100,
        observe=lambda: DATA,
        population=estimate.population(),
    )


@pytest.mark.parametrize(
    ("rule", "biomass", "tac"),
    [
        ({"basis": "H", "target": 0.8}, 600, 0.08 * 600),
        ({"basis": "H", "target": 0.8}, 350, 0.04 * 350),
        ({"basis": "H", "minimum": 0.1}, 100, 0.01 * 100),
        ({"basis": "F", "target": 0.8}, 600, 600 * (1 - 0.9**0.8)),
        ({"basis": "H", "target": 0.05, "relative": False}, 600, 30),
        ({"basis": "H", "reference": "unfished", "limit": 0.1, "threshold": 0.4}, 250, 0.05 * 250),
    ],
)
def test_the_hockey_stick(rule, biomass, tac):
    assert HockeyStick(**rule).advise(situation(biomass)) == pytest.approx(tac)


def test_the_rule_acts_on_each_draw_before_the_quantile():
    rule = HockeyStick(basis="H", quantile=0.25)
    assert rule.advise(situation(100, 350, 600, 700, 800)) == pytest.approx(0.05 * 350)


@pytest.mark.parametrize(
    ("rule", "ratio"),
    [
        (IndexSlope(gain=2), np.exp(0.1)),
        (IndexRatio(), INDEX[-2:].mean() / INDEX[-5:-2].mean()),
        (IndexTarget(target=1.2, multiple=0.9), 0.9 * INDEX[-3:].mean() / INDEX[-10:].mean() / 1.2),
    ],
)
def test_index_rules(rule, ratio):
    assert rule.advise(situation()) == pytest.approx(100 * ratio)


PERFECT = {"rule": "hockey-stick", "estimator": "perfect", "interval": 1}


@pytest.mark.parametrize(
    ("basis", "variable"), [("H", "h_hmsy"), ("F", "f_fmsy"), ("1-SPR", "intensity_ratio")]
)
def test_with_perfect_information_each_basis_hits_its_target(basis, variable):
    changes = {"data.catch.columns": ["longline"], "operating_model.recruitment.sd": 0.3}
    scenario = shark()
    scenario = scenario.changed(
        {"data.catch": {"file": scenario.settings.data.catch.file}}
    ).changed(changes)
    results = run(scenario, PERFECT | {"basis": basis, "target": 0.7, "threshold": 0.5})
    np.testing.assert_allclose(results[variable], 0.7, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:.*the prior puts unfished biomass")  # It is huge on purpose.
def test_dynamic_b0_does_not_blame_fishing_for_poor_recruitment():
    regime = {"year": 1995, "recruitment": 0.6, "shift_reference_points": False}
    scenario = shark({"operating_model.regime": regime, "operating_model.r0": 20_000})
    ramp = PERFECT | {"limit": 0.9, "threshold": 0.9}
    assert (run(scenario, ramp | {"reference": "unfished"}).tac[:, 0] == 0).all()
    assert (run(scenario, ramp | {"reference": "dynamic-unfished"}).tac[:, 0] > 0).all()


@pytest.mark.parametrize("name", RULES)
def test_a_rule_is_public_and_has_no_key_that_its_procedure_would_take_instead(name):
    assert RULES[name].__name__ in mse.rules.__all__
    assert not RULES[name].model_fields.keys() & mse.Procedure.model_fields.keys()
