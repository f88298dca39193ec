"""Bans, size limits and gear changes, against a calculation at length that shares no code."""

import numpy as np
import pytest
from scipy import optimize, stats

import mse
from mse.measures import GearChange, LiveRelease, RetentionBan, SizeLimit
from operating_models import Effort
from operating_models.dynamics.trajectory import DEAD, LANDED, SB, SPR
from operating_models.truth.managed_stock import ManagedStock
from tests.helpers import BIOLOGY, production, replicate, shark, table

AT_VESSEL, POST_RELEASE = 0.2, 0.25
DYING = AT_VESSEL + (1 - AT_VESSEL) * POST_RELEASE
RATES = {"at_vessel_mortality": AT_VESSEL, "post_release_mortality": POST_RELEASE}
AGES, EDGES = np.arange(16.0), np.arange(10.0, 401, 2)
LENGTHS = EDGES + 1
SEXES = [BIOLOGY[sex] | {"length_cv": 0.1} for sex in ("female", "male")]
WEIGHTS = 5e-6 * LENGTHS**3


def one_fleet(changes=None):
    biology = BIOLOGY | {"female": SEXES[0], "male": SEXES[1], "length_bins": [10, 400, 2]}
    own = {
        "format": 2,
        "data.catch": table(longline=400.0),
        "operating_model.biology": biology,
        "implementation": RATES,
        "simulation.years": 150,
    }
    return shark(own).changed(changes or {})


def logistic(middle, width):
    return 1 / (1 + 19 ** ((middle - LENGTHS) / width))


GEAR = logistic(140, 40)


def length_key(sex, time):
    mean = sex["linf"] * (1 - np.exp(-sex["k"] * (AGES + time - sex["t0"])))[:, None]
    return np.diff(stats.norm.cdf(EDGES[1:], mean, 0.1 * mean), prepend=0, append=1)


def per_recruit(rate, killed, kept):
    """Pups, dead weight and landed weight, from shares (sex, length) of a unit of effort."""
    pups = dead = landed = 0.0
    shape = (2, len(LENGTHS))
    for sex, dies, keeps in zip(
        SEXES, np.broadcast_to(killed, shape), np.broadcast_to(kept, shape), strict=True
    ):
        key = length_key(sex, 0.5)
        z = sex["mortality"] + rate * key @ dies
        alive = 0.5 * np.exp(z - z.cumsum())
        alive[-1] /= 1 - np.exp(-z[-1])
        mean = alive * (1 - np.exp(-z)) / z
        dead += rate * mean @ key @ (dies * WEIGHTS)
        landed += rate * mean @ key @ (keeps * WEIGHTS)
        if sex is SEXES[0]:
            mature = length_key(sex, 0) @ (1 / (1 + np.exp(-0.1 * (LENGTHS - 170))))
            pups = 20 * alive @ (mature * (AGES >= 3))
    return np.array([pups, dead, landed])


def equilibrium(rate, killed, kept):
    """The same for the whole stock, with an R0 of 200 and a steepness of 0.5."""
    each, unfished = per_recruit(rate, killed, kept), per_recruit(0, killed, kept)[0]
    return each * max(200 * (2 - 0.5 * unfished / each[0]) / 1.5, 0)


SLOT = np.array([(LENGTHS > 160) & (LENGTHS < 220), LENGTHS > 130]) * 1.0
SLOT_LIMIT = {"minimum": {"female": 160, "male": 130}, "maximum": {"female": 220}}
FRAIL = {"type": "at-length", "lengths": [80, 200], "values": [0.9, 0.1]}
FRAIL_AT_LENGTH = np.interp(LENGTHS, [80, 200], [0.9, 0.1])
NURSERY = {"type": "logistic", "length_50": 150, "width": 20, "small": 0.1}
CASES = {
    "ban": ([RetentionBan()], GEAR * DYING, 0 * GEAR),
    "ban, half obeyed": ([RetentionBan(compliance=0.5)], GEAR * (1 + DYING) / 2, GEAR / 2),
    "live release": ([LiveRelease()], GEAR * DYING, GEAR * AT_VESSEL),
    "slot by sex": ([SizeLimit(**SLOT_LIMIT)], GEAR * (SLOT + (1 - SLOT) * DYING), GEAR * SLOT),
    "slot, with mortality at length": (
        [SizeLimit(**SLOT_LIMIT, discard_mortality=FRAIL)],
        GEAR * (SLOT + (1 - SLOT) * FRAIL_AT_LENGTH),
        GEAR * SLOT,
    ),
    "a limit within a bin": (
        [SizeLimit(minimum=160.5)],
        GEAR * (DYING + (1 - DYING) * np.clip((LENGTHS + 1 - 160.5) / 2, 0, 1)),
        GEAR * np.clip((LENGTHS + 1 - 160.5) / 2, 0, 1),
    ),
    "catchability": ([GearChange(catchability=0.6)], 0.6 * GEAR, 0.6 * GEAR),
    "nursery": (
        [GearChange(catchability=NURSERY)],
        *[GEAR * (0.1 + 0.9 * logistic(150, 20))] * 2,
    ),
    "selectivity": (
        [GearChange(selectivity={"type": "logistic", "length_50": 190, "width": 15})],
        *[logistic(190, 15)] * 2,
    ),
    # 60% obey both, 30% only change their gear, and 10% do neither.
    "nested compliance": (
        [
            GearChange(catchability=0.5, at_vessel_mortality=0.1, compliance=0.9),
            LiveRelease(compliance=0.6),
        ],
        GEAR * (0.6 * 0.5 * (0.1 + 0.9 * POST_RELEASE) + 0.3 * 0.5 + 0.1),
        GEAR * (0.6 * 0.5 * 0.1 + 0.3 * 0.5 + 0.1),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_measure_leads_to_the_equilibrium_and_the_msy_of_a_per_recruit_calculation(case):
    measures, killed, kept = CASES[case]
    stock = ManagedStock(replicate(one_fleet()))
    stock.advance(Effort(1.0), 150, measures)
    rate, last = stock.replicate.baseline_effort[0], stock.annual[-1][-1]
    np.testing.assert_allclose(last[[SB, DEAD, LANDED]], equilibrium(rate, killed, kept), rtol=1e-4)
    spr = per_recruit(rate, killed, kept)[0] / per_recruit(0, killed, kept)[0]
    assert last[SPR] == pytest.approx(spr, rel=1e-9)

    rates = np.geomspace(0.01, 20, 60)
    start = rates[np.argmax([equilibrium(own, killed, kept)[1] for own in rates])]
    best = optimize.minimize_scalar(
        lambda own: -equilibrium(own, killed, kept)[1], bounds=(start / 1.2, start * 1.2)
    )
    points = stock.references(stock.model.future[-1:])
    assert points.msy[0] == pytest.approx(-best.fun, rel=1e-6)
    assert points.sbmsy[0] == pytest.approx(equilibrium(best.x, killed, kept)[0], rel=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"implementation.discard_rate": 0.3},
        {
            "implementation": None,
            "operating_model.discards.longline": {
                "retention": 0.7,
                "mortality": DYING,
                "at_vessel": AT_VESSEL,
            },
        },
    ],
    ids=["by rate", "by length"],
)
def test_measures_act_on_top_of_routine_discards(changes):
    stock = ManagedStock(replicate(one_fleet(changes)))
    measures = [SizeLimit(**SLOT_LIMIT), GearChange(post_release_mortality=0.05)]
    stock.advance(Effort(1.0), 150, measures)
    kept, dying = 0.7 * SLOT, AT_VESSEL + (1 - AT_VESSEL) * 0.05
    expected = equilibrium(
        stock.replicate.baseline_effort[0], GEAR * (kept + (1 - kept) * dying), GEAR * kept
    )
    np.testing.assert_allclose(stock.annual[-1][-1, [SB, DEAD, LANDED]], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("measures", "killed", "kept"),
    [
        ([RetentionBan(compliance=0.75)], 0.25 + 0.75 * DYING, 0.25),
        ([LiveRelease()], DYING, AT_VESSEL),
        ([GearChange(catchability=0.5), RetentionBan(effort=0.8)], 0.4 * DYING, 0),
    ],
)
def test_a_schaefer_stock_settles_where_its_deaths_put_it(measures, killed, kept):
    stock = ManagedStock(replicate(production({"implementation": RATES, "simulation.years": 150})))
    stock.advance(Effort(1.0), 150, measures)
    harvest = stock.replicate.baseline_effort[0]
    biomass = 1000 * (1 - harvest * killed / 0.2)
    expected = biomass * np.array([1, harvest * killed, harvest * kept])
    np.testing.assert_allclose(stock.annual[-1][-1, [SB, DEAD, LANDED]], expected, rtol=1e-6)


def test_length_samples_show_a_size_limit_and_those_who_break_it():
    sampling = {"sample_size": 1e9, "bins": [10, 390, 10], "first_year": 2011}
    parts = [sampling | {"part": part} for part in ("all", "retained", "discarded")]
    stock = ManagedStock(replicate(one_fleet({"observation.lengths.longline": parts})))
    stock.advance(Effort(1.0), 3, [SizeLimit(minimum=160, compliance=0.8)])
    series = {own.part: own for own in stock.observations().lengths}
    captured, legal = series["all"].shares[-1, 0], series["all"].edges >= 160
    for part, share in (("retained", np.where(legal, 1, 0.2)), ("discarded", ~legal)):
        expected = captured * share / (captured @ share)
        np.testing.assert_allclose(series[part].shares[-1, 0], expected, atol=2e-4)


BY_LENGTH = {"operating_model.discards.longline": {"mortality": 0.3}, "implementation": None}


@pytest.mark.parametrize(
    ("scenario", "measure", "message"),
    [
        (shark, RetentionBan(), "how many discards die in fleet 'longline'"),
        (shark, SizeLimit(minimum=100, fleets=["gillnet"]), "discards die in fleet 'gillnet'"),
        (shark, GearChange(at_vessel_mortality=0.1), "needs the other"),
        (shark, GearChange(selectivity="longlin"), "Did you mean 'longline'"),
        (one_fleet, RetentionBan(fleets=["longlines"]), "Did you mean 'longline'"),
        (
            lambda: shark({"implementation": RATES}),
            RetentionBan(fleets=["longline"], compliance={"gillnet": 0.5}),
            "compliance names 'gillnet', which it does not bind",
        ),
        (lambda: one_fleet(BY_LENGTH), LiveRelease(), "discards.longline.at_vessel"),
        (
            lambda: one_fleet(BY_LENGTH | {"operating_model.discards.longline.at_vessel": 0.4}),
            LiveRelease(),
            "above the mortality that it is a part of",
        ),
        (
            lambda: one_fleet({"implementation.at_vessel_mortality": None}),
            LiveRelease(),
            "implementation.at_vessel_mortality",
        ),
        (
            lambda: one_fleet({"operating_model.biology.male": None}),
            SizeLimit(minimum={"female": 200}),
            "has one sex",
        ),
        (
            one_fleet,
            GearChange(selectivity={"type": "logistic", "length_50": 1500, "width": 10}),
            "catching no fish",
        ),
        (
            lambda: production({"implementation": RATES}),
            SizeLimit(minimum=100),
            "needs an age-structured operating model",
        ),
    ],
)
def test_a_measure_that_the_model_cannot_judge_is_refused(scenario, measure, message):
    with pytest.raises(mse.InputError, match=message):
        ManagedStock(replicate(scenario())).require_suitable([measure])
