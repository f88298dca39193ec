"""Measures under a TAC: effort limits, allocation and carry-over, and the limiting cases of all."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mse.measures import (
    Allocation,
    CarryOver,
    EffortLimit,
    GearChange,
    LiveRelease,
    RetentionBan,
    SizeLimit,
)
from operating_models import Effort
from operating_models.dynamics.trajectory import (
    CAPTURE_RATE,
    DEAD,
    FISH_LANDED,
    FISH_RELEASED,
    LANDED,
    SB,
    SHORTFALL,
)
from operating_models.stock.at_age import IN_WEIGHT
from operating_models.truth.managed_stock import ManagedStock
from tests.helpers import production, replicate, shark, table

RATES = {"at_vessel_mortality": 0.2, "post_release_mortality": 0.25}
MESSY = {
    "format": 2,
    "data.catch": table(longline=30.0, gillnet=10.0, coastal=2.0),
    "implementation": RATES
    | {
        "sd": 0.2,
        "overshoot": 0.1,
        "effort_floor": {"longline": 0.7},
        "effort_ceiling": 1.5,
        "effort_trend": 0.02,
        "discard_rate": {"longline": 0.3},
        "outside_tac": ["coastal"],
    },
    "observation.reported_fraction": {"gillnet": 0.8},
    "observation.discards_reported": 0.5,
}
AGED = {
    "operating_model.r0": 25,
    "operating_model.recruitment.sd": 0.3,
    "operating_model.fleets.coastal": "gillnet",
    "operating_model.catchability.longline": {"value": 1, "from": {"2005": 1.2, "2015": 1.5}},
    "data.mean_weight": {"gillnet": 5.0},
    "data.catch": table(longline=30.0, gillnet=2.0, coastal=2.0),
}
BY_LENGTH = {
    "implementation.discard_rate": None,
    "operating_model.discards.longline": {
        "retention": {"type": "logistic", "length_50": 150, "width": 30},
        "mortality": 0.4,
        "at_vessel": 0.2,
        "reported": 0.5,
    },
}
STOCKS = {
    "production": lambda: production(MESSY),
    "ages": lambda: shark(MESSY).changed(AGED),
    "discards by length": lambda: shark(MESSY).changed(AGED).changed(BY_LENGTH),
    "format 1": lambda: shark(MESSY).changed(AGED | {"format": 1}),
}


def managed(own, advice, measures=(), years=9):
    stock = ManagedStock(own)
    stock.advance(advice, years, measures)
    return stock


def annual(stock, *columns):
    return np.concatenate(stock.annual[1:])[:, columns]


def by_fleet(stock, column):
    return np.concatenate(stock.fleets)[..., column]


def landings(stock):
    return by_fleet(stock, FISH_LANDED + IN_WEIGHT)


def assert_alike(one, other):
    columns = SB, DEAD, LANDED
    np.testing.assert_allclose(annual(one, *columns), annual(other, *columns), rtol=2e-5)
    np.testing.assert_allclose(
        by_fleet(one, CAPTURE_RATE), by_fleet(other, CAPTURE_RATE), rtol=2e-5
    )
    np.testing.assert_allclose(one.observations().catch, other.observations().catch, rtol=2e-5)
    for points in zip(*(own.references(own.model.future) for own in (one, other)), strict=True):
        np.testing.assert_allclose(*points, rtol=1e-4)


@pytest.mark.parametrize("kind", STOCKS)
@pytest.mark.parametrize("advice", [0.0, 15.0, 60.0, Effort(0.5), Effort(1.2, retain=False)])
def test_measures_that_nobody_obeys_or_that_ask_nothing_change_nothing(kind, advice):
    own = replicate(STOCKS[kind]())
    ignored = [
        RetentionBan(compliance=0),
        LiveRelease(compliance=0),
        EffortLimit(limit=0, compliance=0),
    ]
    empty = [
        GearChange(catchability=1, compliance=0.3),
        CarryOver(most=0, payback=0, compliance=0.6),
    ]
    if kind != "production":
        empty.append(SizeLimit(minimum=0.1, maximum=900))
    for measures in (ignored, empty):
        assert_alike(managed(own, advice, measures), managed(own, advice))


# In format 1 that rule binds even the fleets outside the TAC.
@pytest.mark.parametrize("kind", [kind for kind in STOCKS if kind != "format 1"])
def test_a_ban_on_every_fleet_is_the_retention_ban_rule_whatever_the_tac(kind):
    own = replicate(STOCKS[kind]())
    rule = managed(own, Effort(0.9, retain=False))
    for advice in (0.0, 50.0, Effort(1.0)):
        assert_alike(managed(own, advice, [RetentionBan(effort=0.9)]), rule)


@pytest.mark.parametrize("kind", STOCKS)
def test_live_release_kills_what_a_ban_does_and_lands_within_the_tac(kind):
    own = replicate(STOCKS[kind]())
    ban = managed(own, 50.0, [RetentionBan()])
    wide, tight = (managed(own, tac, [LiveRelease()]) for tac in (500.0, 1.0))
    for stock in (wide, tight):
        np.testing.assert_allclose(annual(stock, DEAD), annual(ban, DEAD), rtol=1e-9)
    assert (landings(tight)[:, :2] < landings(wide)[:, :2]).all()


def test_a_banned_fleet_keeps_its_effort_and_the_others_keep_their_shares():
    own = replicate(shark({"implementation": RATES}))
    stock = managed(own, 200.0, [RetentionBan(fleets=["longline"], compliance=0.8)])
    np.testing.assert_allclose(landings(stock), [[0.2 * 150, 50]] * 9, rtol=1e-5)
    # Those who break the ban fish for their quota, on top of the others' bycatch.
    obeying = [year.rates[0, CAPTURE_RATE] for year in stock.measured.values()]
    np.testing.assert_allclose(obeying, 0.8 * own.baseline_effort[0])
    assert (by_fleet(stock, CAPTURE_RATE)[:, 0] > obeying).all()
    assert not annual(stock, SHORTFALL).any()


def test_a_fleet_outside_the_tac_is_bound_only_if_named():
    own = replicate(STOCKS["ages"]())
    assert landings(managed(own, 20.0, [RetentionBan()]))[:, 2].all()
    assert not landings(managed(own, 20.0, [RetentionBan(fleets=["coastal"])]))[:, 2].any()
    stock = managed(own, 20.0, [RetentionBan(fleets=["coastal"], effort=0.25)])
    np.testing.assert_allclose(by_fleet(stock, CAPTURE_RATE)[:, 2], 0.25 * own.effort[:, 2])


def test_an_effort_limit_that_undoes_a_floor_leaves_nothing_to_discard():
    floored = replicate(shark({"format": 2, "implementation": RATES | {"effort_floor": 1}}))
    free = replicate(shark({"format": 2}))
    assert_alike(
        managed(floored, Effort(0.5), [EffortLimit(limit=0.5)]), managed(free, Effort(0.5))
    )


def test_the_true_stock_gives_the_same_catch_at_fmsy_after_a_limit_as_after_the_same_effort():
    own = replicate(shark({"format": 2}))
    limited, advised = (
        managed(own, Effort(1.0), [EffortLimit(limit=0.1)], years=3),
        managed(own, Effort(0.1), years=3),
    )
    np.testing.assert_allclose(
        *(one.truth().deaths_at("F", np.ones(1)) for one in (limited, advised))
    )


def test_a_size_limit_adds_nothing_to_a_ban():
    own, limit = replicate(STOCKS["ages"]()), SizeLimit(minimum=200, discard_mortality=0.1)
    assert_alike(managed(own, 9.0, [RetentionBan(), limit]), managed(own, 9.0, [RetentionBan()]))


def test_reported_discards_under_a_size_limit_come_out_of_the_tac():
    own = replicate(shark({"implementation": RATES}))
    stock = managed(own, 200.0, [SizeLimit(minimum=150)])
    np.testing.assert_allclose(annual(stock, DEAD), 200, rtol=1e-5)
    assert (annual(stock, LANDED) < 170).all()
    hidden = replicate(shark({"implementation": RATES, "observation.discards_reported": 0}))
    stock = managed(hidden, 50.0, [SizeLimit(minimum=110)])
    np.testing.assert_allclose(annual(stock, LANDED), 50, rtol=1e-5)
    lived = by_fleet(stock, FISH_RELEASED + IN_WEIGHT).sum(axis=1)
    assert lived.all()  # Of the fish released, 0.2 + 0.8 x 0.25 die.
    np.testing.assert_allclose(annual(stock, DEAD)[:, 0], 50 + lived * 0.4 / 0.6, rtol=1e-5)


def test_a_size_limit_that_leaves_nothing_to_keep_is_a_ban_and_not_a_race():
    own = replicate(shark({"implementation": RATES, "observation.discards_reported": 0}))
    limit, ban = (managed(own, 400.0, [one]) for one in (SizeLimit(minimum=900), RetentionBan()))
    assert_alike(limit, ban)


def test_an_effort_limit_overrides_a_floor_and_a_trend_for_those_who_obey():
    fleets = RATES | {"effort_floor": 0.9, "effort_trend": 0.05}
    own = replicate(shark({"implementation": fleets}))
    stock = managed(own, 0.0, [EffortLimit(limit={"gillnet": 0.5}, compliance=0.7)])
    floor = 0.9 * 1.05 ** np.arange(1, 10)
    expected = np.column_stack([floor, 0.7 * 0.5 + 0.3 * floor])
    np.testing.assert_allclose(by_fleet(stock, CAPTURE_RATE) / own.baseline_effort, expected)


def test_an_effort_limit_has_its_own_mean_unbiased_error():
    own = replicate(production({"simulation.years": 300, "implementation.overshoot": 0.1}))
    stock = managed(own, 1e4, [EffortLimit(limit=0.5, sd=0.3)], years=300)
    error = by_fleet(stock, CAPTURE_RATE)[:, 0] / (0.55 * own.baseline_effort)
    assert error.mean() == pytest.approx(1, abs=4 * 0.3 / 300**0.5)
    assert np.log(error).std() == pytest.approx(0.3, abs=4 * 0.3 / 600**0.5)


def test_an_allocation_is_the_operating_models_shares_and_cheats_keep_the_larger():
    shares = {"longline": 1, "gillnet": 3}
    own = replicate(shark())
    stated = managed(replicate(shark({"implementation.shares": shares})), 200.0)
    assert_alike(managed(own, 200.0, [Allocation(shares=shares)]), stated)
    stock = managed(own, 200.0, [Allocation(shares=shares, compliance=0.6)])
    np.testing.assert_allclose(landings(stock), [[0.6 * 50 + 0.4 * 150, 150]] * 9, rtol=1e-5)


@pytest.mark.parametrize(
    ("overshoot", "measure", "expected"),
    [
        # Half the quota is used: 20 of 40, then of 40 + the cap of 10.
        (-0.5, CarryOver(most=0.25), [20, 25, 25]),
        (-0.1, CarryOver(most=0.25), [36, 0.9 * 44, 0.9 * 44.4]),
        (0.2, CarryOver(most=0.25), [48, 1.2 * 32, 1.2 * 33.6]),
        (0.2, CarryOver(most=0.25, payback=1.25), [48, 1.2 * 30, 1.2 * 32.5]),
        (0.2, CarryOver(most=0.25, payback=0), [48, 48, 48]),
        (0.2, CarryOver(most=0.25, compliance=0), [48, 48, 48]),
        # A debt of 60 closes the next year, and 20 of it is left for the one after.
        (1.5, CarryOver(most=0.25), [100, 0, 50]),
    ],
)
def test_carry_over_follows_the_ledger_across_cycles(overshoot, measure, expected):
    stock = ManagedStock(replicate(production({"implementation.overshoot": overshoot})))
    for years in (2, 1):
        stock.advance(40.0, years, [measure])
    np.testing.assert_allclose(annual(stock, LANDED)[:, 0], expected, atol=1e-9)


def test_with_full_payback_the_reported_catch_adds_up_to_the_tacs():
    own = replicate(
        shark(
            {
                "format": 2,
                "implementation.sd": 0.2,
                "observation.reported_fraction": 0.8,
                "data.mean_weight": {"gillnet": 5.0},
                "data.catch": table(longline=300.0, gillnet=20.0),
            }
        )
    )
    stock = managed(own, 200.0, [CarryOver(most=1)])
    reported = stock.observations().total_catch[-9:].sum()
    assert reported + stock.measured[2019].balances.sum() == pytest.approx(9 * 200, rel=1e-6)


@given(
    tac=st.floats(0, 200),
    minimum=st.floats(50, 300),
    compliance=st.lists(st.floats(0, 1), min_size=4, max_size=4),
)
def test_any_mixture_accounts_for_every_fish(tac, minimum, compliance):
    measures = [
        SizeLimit(minimum=minimum, compliance=compliance[0]),
        LiveRelease(fleets=["gillnet"], compliance=compliance[1]),
        EffortLimit(limit=0.8, compliance=compliance[2]),
        CarryOver(most=0.2, compliance=compliance[3]),
    ]
    stock = managed(replicate(STOCKS["discards by length"]()), tac, measures, years=2)
    fates = np.concatenate(stock.fleets)[..., FISH_LANDED:]
    assert np.isfinite(annual(stock, SB, DEAD, LANDED, SHORTFALL)).all() and (fates > -1e-9).all()
    assert (fates[..., :2] <= fates[..., 2:4] + 1e-9).all()  # What is landed was killed.
    np.testing.assert_allclose(fates[..., 3].sum(axis=1), annual(stock, DEAD)[:, 0])
