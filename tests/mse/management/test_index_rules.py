"""Weighted indices and the stepped rule, against values worked by hand."""

import numpy as np
import pytest

import mse
from mse.rules import IndexRatio, IndexSlope, IndexSteps, IndexTarget
from operating_models import Observations
from tests.helpers import YEARS, production, run, table

BANDS = {"edges": [0.5, 0.75, 1.15], "tacs": [10, 30, 40, 60]}
STEPS = {"rule": "index-steps", "bands": BANDS}
TIME = np.arange(20)


def situation(*indices, se=0.1):
    """A first cycle, with data for 1991 to 2010."""
    data = Observations.from_arrays(YEARS, catch=[50] * 20, indices=np.array(indices).T, se=se)
    return mse.Situation(
        year=2011, first_year=2011, previous_tac=100, initial_tac=100, observe=lambda: data
    )


def stepped(level, scale=1.0):
    """An index that is at `scale` until 2000, and then at `level` times that."""
    return scale * np.where(YEARS > 2000, level, 1.0)


def two_indices(procedure, changes=None, a=None, b=None):
    real = table(a=stepped(1.3) if a is None else a, b=stepped(0.6, 900) if b is None else b)
    tables = {
        "data.indices": real,
        "data.se": 0.1,
        "observation": {"sd": 0.1},
        "operating_model.fit_indices": False,
        "procedures": {"own": procedure},
    }
    return production(tables).changed(changes or {})


@pytest.mark.parametrize("kind", [IndexTarget, IndexRatio, IndexSlope])
def test_weights_give_a_weighted_geometric_mean_whatever_the_scales(kind):
    indices = np.exp(0.05 * TIME), 1e4 * np.exp(-0.1 * TIME), np.exp(TIME)
    first, second = (kind().advise(situation(own)) for own in indices[:2])
    rule = kind(weights={"index1": 3, "index2": 1})
    assert rule.advise(situation(*indices)) == pytest.approx(first**0.75 * second**0.25)
    equal = kind(weights={"index1": 2, "index2": 2, "index3": 0})
    assert equal.advise(situation(*indices)) == pytest.approx(
        kind().advise(situation(*indices[:2]))
    )


def test_inverse_variances_are_those_of_the_reference_years():
    se = np.column_stack([stepped(9, 0.1), stepped(1, 0.2)])
    rule = IndexTarget(weights="inverse-variance", reference_end=2000)
    tac = rule.advise(situation(stepped(1.3), stepped(0.6), se=se))
    assert tac == pytest.approx(100 * 1.3**0.8 * 0.6**0.2)


@pytest.mark.parametrize(
    ("level", "tac"), [(0.1, 10), (0.4999, 10), (0.5, 30), (0.75, 40), (1.1499, 40), (1.15, 60)]
)
def test_a_signal_on_an_edge_is_in_the_band_above_on_any_scale(level, tac):
    rule = IndexSteps(bands=BANDS, reference_end=2000, multiple=2)
    for scale in np.geomspace(1e-3, 1e3, 50):
        assert rule.advise(situation(stepped(level, scale), stepped(level, 0.7))) == 2 * tac


@pytest.mark.parametrize(
    "gone", [[2010], [2009], [2009, 2010], range(2008, 2011), range(2004, 2011)]
)
def test_missing_years_do_not_move_a_linked_signal(gone):
    stock = 0.9**TIME
    a, b = stock * stepped(3), stock * stepped(0.6, 900)
    whole, holed = situation(a, b), situation(a, np.where(np.isin(YEARS, gone), np.nan, b))
    own = {"reference_end": 2000, "weights": {"index1": 1, "index2": 2}}
    tac = IndexTarget(**own).advise(whole)
    assert IndexTarget(**own, missing="link").advise(holed) == pytest.approx(tac)
    assert IndexTarget(**own).advise(holed) != pytest.approx(tac, rel=1e-3)
    assert "signal of index2, linked to the others" in holed.steps


def test_an_index_that_ended_before_the_reference_years_did_is_not_linked():
    old = np.where(YEARS > 1995, np.nan, 1.0 + TIME)
    rule = IndexTarget(reference_end=2000, missing="link")
    assert rule.advise(situation(stepped(1.3), old)) == pytest.approx(130)


def test_with_no_recent_index_the_rule_fails():
    with pytest.raises(mse.InputError, match="no index has enough"):
        IndexSteps(bands=BANDS, reference_end=2000).advise(situation(stepped(np.nan)))


def test_in_the_loop_the_band_follows_the_true_stock_from_a_fixed_reference():
    scenario = production({"observation.sd": 0, "simulation.years": 30})
    bands = {"edges": [0.8, 0.9], "tacs": [5, 40, 80]}
    results = run(scenario, STEPS | {"bands": bands, "interval": 1}).isel(replicate=0)
    biomass = np.append(1000 * results.history_index, results.biomass)
    signal = np.array([biomass[n - 4 : n - 1].mean() for n in range(20, 50)]) / biomass[9:19].mean()
    expected = np.select([signal < 0.8, signal < 0.9], [5, 40], 80)
    np.testing.assert_array_equal(results.tac, expected)
    assert set(expected) == {5, 40, 80}


def test_bands_make_no_family_but_lists_do():
    one = STEPS | {"multiple": [1, 2]}
    several = STEPS | {"bands": [BANDS, {"edges": [0.1], "tacs": [0, 7]}]}
    scenario = production({"procedures": {"one": one, "several": several}, "observation.sd": 0})
    results = mse.run(scenario, workers=1)
    assert results.tac.isel(om=0, replicate=0, year=0).values.tolist() == [40, 80, 40, 7]


def test_advice_shows_its_working():
    procedure = STEPS | {"weights": {"a": 1, "b": 3}, "reference_end": 2000}
    advice = mse.advise(two_indices(procedure), current_tac=45)
    assert dict(advice[advice.section == "rule"][["step", "value"]].values) == pytest.approx(
        {
            "signal of a": 1.3,
            "weight of a": 0.25,
            "signal of b": 0.6,
            "weight of b": 0.75,
            "index signal": 1.3**0.25 * 0.6**0.75,
            "lower edge of its band": 0.5,
            "upper edge of its band": 0.75,
            "TAC of the band": 30,
            "TAC from the rule": 30,
        }
    )


@pytest.mark.parametrize(
    ("procedure", "words", "tac"),
    [
        (STEPS, "moved as the others have", 40),
        (STEPS | {"missing": "drop"}, "shifts the signal", 60),
        ({"rule": "index-target"}, "shifts the signal", 45 * 1.3),
    ],
)
def test_advice_says_that_an_index_has_ended(procedure, words, tac):
    b = np.where(YEARS > 2005, np.nan, stepped(0.6))
    with pytest.warns(mse.InputWarning, match=f"'b'.*since 2005.*{words}"):
        advice = mse.advise(two_indices(procedure | {"reference_end": 2000}, b=b), current_tac=45)
    assert advice[advice.section == "advice"].value.item() == pytest.approx(tac)


def test_a_tuned_rule_keeps_its_bands_and_its_reference_years():
    changes = {
        "operating_model.process_sd": 0.1,
        "objectives.green": {"statistic": "pgk", "at_least": 0.6},
        "simulation": {"years": 20, "replicates": 20},
    }
    scenario = two_indices(STEPS | {"weights": {"a": 1, "b": 3}}, changes)
    value = mse.tune(scenario, tolerance=0.05, out="out", workers=1).value.iloc[-1]
    years = np.arange(1991, 2031)
    fallen = np.where(years > 2010, 0.6, 1.0)
    newer = {
        "data.catch": table(years, fleet=45.0),
        "data.indices": table(years, a=fallen, b=5 * fallen**1.1),
    }
    advice = mse.advise(mse.load_scenario("out/tuned.toml", newer), current_tac=20)
    assert advice.value.iloc[-1] == pytest.approx(30 * value)


@pytest.mark.parametrize("command", [mse.check, mse.advise])
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"bands": {"edges": [1], "tacs": [5]}}, "1 edges make 2 bands"),
        ({"bands": {"edges": [1, 1], "tacs": [5, 6, 7]}}, "rising order"),
        ({"bands": {"edges": [1], "tacs": [6, 5]}}, "would fall as the index rises"),
        ({"gain": 2}, "has no gain"),
        ({"weights": {"a": 1, "bb": 0}}, "there is no 'bb'"),
        ({"weights": {"a": 0}}, "at least one index"),
        ({"weights": {"a": 1}, "index": "a"}, "only one of index and weights"),
    ],
)
def test_bad_settings_are_refused(command, keys, words):
    with pytest.raises(mse.InputError, match=words):
        command(two_indices(STEPS | keys))


def test_an_index_without_error_has_no_inverse_variance():
    with pytest.raises(mse.InputError, match="has SEs of 0"):
        run(production({"observation.sd": 0}), STEPS | {"weights": "inverse-variance"})


@pytest.mark.parametrize(
    ("procedure", "changes", "words"),
    [
        ({"rule": "index-target"}, {"observation.last_year": {"b": 2013}}, "as if the stock had"),
        (STEPS | {"weights": {"a": 1, "b": 1}}, {"observation.continuing": ["a"]}, "not continue"),
        (STEPS, {"observation.simulated": {"c": 2012}}, "'c' has a value in none of them"),
        (STEPS, {"observation.simulated": {"c": 2008}}, "another stock size"),
    ],
)
def test_a_run_warns_of_an_index_that_comes_or_goes(procedure, changes, words):
    with pytest.warns(mse.InputWarning, match=words):
        run(two_indices(procedure, changes))


@pytest.mark.parametrize("keys", [{"missing": "drop"}, {"weights": {"survey": 2}}])
def test_settings_for_several_indices_get_a_warning_with_one(keys):
    with pytest.warns(mse.InputWarning, match="has no effect.*only one index"):
        run(production(), STEPS | keys)
