"""Bycatch and implementation error, against arithmetic that can be done by hand."""

import numpy as np
import pytest

import mse
from tests.helpers import production, run, shark, table

DEATHS = {"at_vessel_mortality": 0.2, "post_release_mortality": 0.17}
LETHALITY = 0.2 + 0.8 * 0.17
CLOSED = {"rule": "constant-catch", "catch": 0}


def effort(multiple):
    return {"rule": "constant-f", "reference": "recent", "multiple": multiple}


@pytest.mark.parametrize("stock", [shark, production])
def test_with_a_tac_of_zero_and_continued_effort_sharks_still_die(stock):
    closed = run(stock({"implementation": {"effort_floor": 0.8} | DEATHS}), CLOSED)
    assert (closed.landings == 0).all() and (closed.dead_discards > 0).all()
    if stock is shark:  # There, a lower lethality is exactly a lower F.
        np.testing.assert_allclose(closed.catch, run(stock(), effort(0.8 * LETHALITY)).catch)
    else:
        recent = (45 / closed.history_sb[:, -10:]).mean("history_year")
        np.testing.assert_allclose(closed.catch / closed.sb / recent, 0.8 * LETHALITY)


def test_a_retention_ban_kills_the_share_of_captures_that_dies():
    ban = run(shark({"implementation": DEATHS}), {"rule": "retention-ban"})
    np.testing.assert_allclose(ban.dead_discards, run(shark(), effort(LETHALITY)).catch)
    assert (ban.landings == 0).all() and (ban.tac == 0).all()


def test_no_fishing_ignores_the_effort_floor():
    results = run(shark({"implementation": {"effort_floor": 1} | DEATHS}), {"rule": "no-fishing"})
    assert (results.catch == 0).all()


def test_reported_dead_discards_come_out_of_the_tac():
    results = run(shark({"implementation": {"discard_rate": 0.25} | DEATHS}))
    np.testing.assert_allclose(results.catch, 400, rtol=1e-5)
    np.testing.assert_allclose(results.dead_discards / results.landings, LETHALITY / 3)


def test_a_fleet_that_keeps_nothing_goes_on_killing():
    settings = {"discard_rate": {"gillnet": 1}} | DEATHS
    assert run(shark({"implementation": settings})).dead_discards[0, 0] == pytest.approx(100, 0.05)


def test_the_share_of_a_fleet_outside_the_tac_is_not_passed_on():
    results = run(shark({"implementation.outside_tac": ["gillnet"]}))
    assert results.catch[0, 0] == pytest.approx(400, rel=0.01)


def test_unreported_dead_discards_come_on_top_of_the_tac():
    hidden = {"observation.discards_reported": 0}
    results = run(shark({"implementation": {"discard_rate": 0.25} | DEATHS} | hidden))
    np.testing.assert_allclose(results.landings, 400, rtol=1e-5)
    np.testing.assert_allclose(results.dead_discards, 400 / 3 * LETHALITY, rtol=1e-5)


def test_shares_and_overshoot_set_each_fleets_landings():
    settings = {"shares": {"longline": 1, "gillnet": 3}, "overshoot": {"gillnet": 0.2}}
    results = run(shark({"format": 2, "implementation": settings}))
    np.testing.assert_allclose(results.landings, 100 + 300 * 1.2, rtol=1e-5)


def test_implementation_error_is_unbiased():
    results = run(
        shark({"implementation.sd": 0.2, "data.catch": table(longline=100.0)}), replicates=400
    )
    assert results.landings.mean() == pytest.approx(100, rel=0.014)
    assert np.log(results.landings).std() == pytest.approx(0.2, abs=0.01)


def test_fleets_outside_the_tac_keep_their_effort():
    outside = run(shark({"implementation.outside_tac": ["longline", "gillnet"]}), CLOSED)
    np.testing.assert_allclose(outside.catch, run(shark(), effort(1)).catch)


def test_a_ceiling_on_effort_leaves_a_shortfall():
    capped = run(
        shark({"implementation.effort_ceiling": 1.5}), {"rule": "constant-catch", "catch": 5000}
    )
    np.testing.assert_allclose(capped.catch, run(shark(), effort(1.5)).catch)
    np.testing.assert_allclose(capped.landings + capped.shortfall, 5000)


def test_discards_are_never_assumed_to_live():
    with pytest.raises(mse.InputError, match="how many discards die"):
        run(shark({"implementation.effort_floor": 0.5}))
    with pytest.raises(mse.InputError, match="how many discards die"):
        run(shark(), {"rule": "retention-ban"})
    with pytest.raises(mse.InputError, match="how many discards die in fleet 'gillnet'"):
        run(shark({"implementation.at_vessel_mortality.longline": 0.5}), {"rule": "retention-ban"})
