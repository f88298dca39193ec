"""Discards by length in the closed loop, against limiting cases."""

import numpy as np
import pytest

import mse
from tests.helpers import YEARS, lognormal, run, shark, table

LONGLINE = "operating_model.discards.longline"
LARGE_KEPT = {"type": "logistic", "length_50": 170, "width": 20}
ONE_FLEET = {"format": 2, "data.catch": table(longline=300.0)}
BAN = {"rule": "retention-ban"}
COMPARED = "history_sb sb catch landings dead_discards reported_catch shortfall f_fmsy sb_sbmsy msy"

pytestmark = pytest.mark.filterwarnings("ignore:.*mix of fleets")


@pytest.mark.parametrize("reported", [0.0, 0.6])
@pytest.mark.parametrize("in_numbers", [False, True])
@pytest.mark.parametrize(
    "procedure",
    [
        {"rule": "constant-catch", "multiple": 1.3},
        {"rule": "constant-catch", "multiple": 0.2},  # The floor on effort binds.
        BAN,
        {"rule": "hockey-stick", "estimator": "perfect", "target": 0.9},
    ],
)
def test_shares_that_are_level_give_the_results_of_the_plain_rates(procedure, in_numbers, reported):
    common = {"format": 2, "implementation.effort_floor": 0.5, "implementation.sd": 0.1}
    if in_numbers:
        common |= {"data.catch": table(longline=10.0, gillnet=100.0)}
        common |= {"data.mean_weight": {"longline": 30.0}}
    plain = {
        "implementation.discard_rate": {"longline": 0.3},
        "implementation.at_vessel_mortality": {"longline": 0.4, "gillnet": 0.7},
        "observation.discards_reported": {"longline": reported},
    }
    level = {"type": "at-length", "lengths": [0, 400], "values": [0.7, 0.7]}
    curves = {
        LONGLINE: {"retention": level, "mortality": 0.4, "reported": reported},
        "implementation.at_vessel_mortality": {"gillnet": 0.7},
    }
    ours, theirs = (run(shark(common | own), procedure) for own in (curves, plain))
    for name in COMPARED.split():
        np.testing.assert_allclose(ours[name], theirs[name], rtol=2e-5, atol=1e-3, err_msg=name)


def test_each_fate_has_its_own_sizes():
    small_die = {"type": "logistic", "length_50": 140, "width": 20, "small": 1.0, "large": 0.0}
    results = run(shark(ONE_FLEET | {LONGLINE: {"retention": LARGE_KEPT, "mortality": small_die}}))
    assert (results.landings_mean_weight > 5e-6 * 170**3).all()
    assert (results.live_releases_mean_weight > 5e-6 * 140**3).all()
    assert (results.live_releases_mean_weight < 5e-6 * 170**3).all()
    assert (results.dead_discards_mean_weight < 5e-6 * 140**3).all()


def test_under_a_ban_the_stock_is_judged_by_the_sizes_that_then_die():
    """All that the fleet hooks is then released, so deaths follow selectivity alone."""
    keeping = {LONGLINE: {"retention": LARGE_KEPT, "mortality": 0.3}}
    banned = run(shark(ONE_FLEET | keeping), BAN).isel(replicate=0)
    plain = run(shark(ONE_FLEET)).isel(replicate=0)
    np.testing.assert_allclose((banned.sb / banned.sb_sbmsy)[1:], plain.sbmsy, rtol=1e-6)
    assert abs(banned.sbmsy / plain.sbmsy - 1) > 1e-3
    np.testing.assert_allclose(banned.dead_discards / banned.live_releases, 0.3 / 0.7)
    assert (banned.landings == 0).all() and banned.landings_mean_weight.isnull().all()


@pytest.mark.parametrize("nil", [0.0, 1e-5])
def test_a_fleet_that_may_keep_nothing_fishes_on_as_under_a_ban(nil):
    """It must not fish without limit for a share that it can never land."""
    ends = {"value": 1.0, "from": {"2011": nil}}
    ours = run(shark(ONE_FLEET | {LONGLINE: {"retention": ends, "mortality": 0.3, "reported": 0}}))
    ban = run(shark(ONE_FLEET | {"implementation.at_vessel_mortality": 0.3}), BAN)
    np.testing.assert_allclose(ours.catch, ban.catch, rtol=1e-6)


def test_an_aspm_advises_in_what_the_catch_data_count():
    changes = {
        LONGLINE: {"retention": LARGE_KEPT, "mortality": 0.8, "reported": 0},
        "estimators.aspm": {"type": "aspm", "r0": lognormal(300, 0.5)},
        "observation.sd": 0.001,
        "simulation": {"years": 2, "replicates": 1},
    }
    rule = {"rule": "hockey-stick", "estimator": "aspm", "target": 0.8, "interval": 1}
    for basis, ratio in (("F", "f_fmsy"), ("H", "h_hmsy")):
        results = run(shark(ONE_FLEET | changes), rule | {"basis": basis, "threshold": 0.5})
        assert (results.dead_discards > 0.1 * results.landings).all()
        np.testing.assert_allclose(results[ratio], 0.8, rtol=0.02)


def test_a_history_of_effort_reports_what_the_catch_data_count():
    changes = {
        "data": {"effort": table(longline=0.05, gillnet=0.01)},
        LONGLINE: {"retention": 0.5, "mortality": 0.5, "reported": 0},
    }
    plain = {
        "data": {"effort": table(longline=0.75 * 0.05, gillnet=0.01)},  # Here it is that of deaths.
        "implementation": {"discard_rate": {"longline": 0.5}, "at_vessel_mortality": 0.5},
        "observation.discards_reported": {"longline": 0.0},
    }
    ours, theirs = run(shark(changes)), run(shark(plain))
    np.testing.assert_allclose(ours.history_catch, theirs.history_catch, rtol=1e-6)
    np.testing.assert_allclose(ours.initial_tac, theirs.initial_tac, rtol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({LONGLINE: {"retention": 0.5}}, r"longline\.mortality: this key is required"),
        ({LONGLINE: {"retention": 50, "mortality": 1}}, r"longline\.retention: .*less than"),
        ({LONGLINE: {"retention": 0, "mortality": 1, "reported": 0}}, "nothing in 1991"),
        ({"operating_model.discards.trawl": {"mortality": 1}}, "there is no 'trawl'"),
        (
            {LONGLINE: {"mortality": 1}, "implementation.at_vessel_mortality": {"longline": 0.2}},
            "Remove one of the two",
        ),
        ({LONGLINE: {"mortality": 1}, "procedures.ban": BAN}, "die in fleet 'gillnet'"),
        (
            {
                LONGLINE: {"retention": {"value": 1.0, "from": {"2015": 0.0}}, "mortality": 1},
                "operating_model.indices.survey.retention": "longline",
            },
            "keeps none in .*2015 to 2019",
        ),
    ],
)
def test_discards_that_cannot_be_right_are_refused_by_name(changes, message):
    with pytest.raises(mse.InputError, match=message):
        mse.check(shark(changes))


@pytest.mark.parametrize(
    ("retention", "changes", "message"),
    [
        (LARGE_KEPT | {"length_50": 1700}, {}, "unit of its lengths"),
        ({"value": 1.0, "from": {"2012": 0.2}}, {}, "fish much harder"),
        (LARGE_KEPT | {"male_shift": 9}, {"operating_model.biology.male": None}, "has one sex"),
        (0.5, {"observation.discards_reported": 0.5, "implementation.effort_floor": 1}, "its own"),
        (
            {"value": 1.0, "from": {"2009": 0.0}},
            {"data.catch": table(longline=300.0 * (YEARS < 2009)), f"{LONGLINE}.reported": 0},
            "dead discards are left out",
        ),
    ],
)
def test_discards_that_would_mislead_get_a_warning(retention, changes, message):
    given = {LONGLINE: {"retention": retention, "mortality": 0.5}}
    with pytest.warns(mse.InputWarning, match=message):
        mse.check(shark(ONE_FLEET | given | changes))
