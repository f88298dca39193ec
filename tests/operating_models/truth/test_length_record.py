"""Simulated lengths: what they are expected to be, when they are taken, and who sees them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import mse
from mse.assembly.operating_model import build_model
from mse.conditioning.draws import condition
from operating_models.common.errors import InputError
from operating_models.fishery.implementation import Effort
from operating_models.fishery.lengths import LengthSeries
from operating_models.truth import length_record
from operating_models.truth.managed_stock import ManagedStock
from operating_models.truth.replicate import Replicate
from tests.helpers import BIOLOGY, production, replicate, run, shark, table

SAMPLING = {"sample_size": 50, "bins": [60, 240, 20]}
EDGES = np.arange(60.0, 241, 20)
LENGTHS = np.arange(10.0, 400, 2) + 1
RETENTION = {"type": "logistic", "length_50": 160, "width": 30}


@pytest.fixture
def no_noise(monkeypatch):
    monkeypatch.setattr(length_record, "sampled_shares", lambda expected, *_: expected)


def sampled(sources, changes=None):
    tables = {name: SAMPLING | own for name, own in sources.items()}
    return shark({"observation.lengths": tables} | (changes or {}))


def lengths_after(scenario, *advice):
    stock = ManagedStock(replicate(scenario))
    for own in advice:
        stock.advance(own, 1)
    return stock.observations().lengths


def logistic(middle, width):
    return special.expit(np.log(19) * (LENGTHS - middle) / width)


def by_hand(alive, time, at_length):
    """Fish (sex, bin), from numbers (sex, age) and the test stock's growth."""
    fish = []
    for numbers, sex in zip(alive, (BIOLOGY["female"], BIOLOGY["male"]), strict=True):
        mean = sex["linf"] * (1 - np.exp(-sex["k"] * (np.arange(16) + time + 1)))[:, None]
        below = stats.norm.cdf([-np.inf, *(LENGTHS[:-1] + 1), np.inf], mean, 0.1 * mean)
        weights = numbers @ np.diff(below) * at_length
        fish.append(np.histogram(LENGTHS, [0, *EDGES[1:], 999], weights=weights)[0])
    return np.array(fish)


@pytest.mark.usefixtures("no_noise")
def test_expected_lengths_match_a_calculation_by_hand():
    """After a past regime, with noisy M and recruits, a new gear, and a TAC that forces release."""
    parts = [SAMPLING | {"part": own, "sexes": "joint"} for own in ("all", "retained", "discarded")]
    scenario = shark(
        {
            "observation.lengths": {"longline": parts, "survey": SAMPLING | {"sexes": "male"}},
            "operating_model.biology.length_bins": [10, 398, 2],
            "operating_model.recruitment.sd": 0.4,
            "operating_model.mortality_sd": 0.2,
            "operating_model.initial_f": 0.05,
            "operating_model.regime": {"year": 2005, "mortality": 1.2, "recruitment": 0.8},
            "operating_model.selectivity.longline.length_50": {"value": 140, "from": {"2012": 120}},
            "operating_model.discards.longline": {"retention": RETENTION, "mortality": 0.3},
            "operating_model.indices.survey.timing": 0.25,
            "implementation.effort_floor": {"longline": 1.0},
        }
    )
    stock = ManagedStock(replicate(scenario))
    stock.advance(100.0, 2)
    stock.observations()
    # The kernel's own numbers at both ends of a year give its Z, but for the two oldest ages.
    start = stock.population.state[0, :32].reshape(2, 16).copy()
    stock.advance(100.0, 1)
    end = stock.population.state[0, :32].reshape(2, 16)
    z = np.log(start[:, :-2] / end[:, 1:-1])
    capture, landing = stock.fleets[-1][0, 0, :2]
    assert 0 < landing < 0.9 * capture
    z = np.column_stack([z, np.log(start[:, -2:].sum(axis=1) / end[:, -1])[:, None].repeat(2, 1)])

    captured = by_hand(start * (1 - np.exp(-z)) / z, 0.5, logistic(120, 60))
    kept = by_hand(start * (1 - np.exp(-z)) / z, 0.5, logistic(120, 60) * logistic(160, 30))
    survey = by_hand(start * np.exp(-0.25 * z), 0.25, logistic(120, 60))[1:]
    expected = captured, kept, capture * captured - landing * kept, survey
    for series, fish in zip(stock.observations().lengths, expected, strict=True):
        assert series.years.tolist() == [2011, 2012, 2013]
        np.testing.assert_allclose(series.shares[-1], fish / fish.sum(), atol=1e-6)


@pytest.mark.usefixtures("no_noise")
@pytest.mark.parametrize("by_effort", [False, True])
def test_the_past_leads_into_the_future_under_a_replicates_own_gear(by_effort):
    """An equilibrium gives the same lengths in every year, whichever year's rates are used."""
    prior = {"dist": "uniform", "low": 110, "high": 150}
    changes = {
        "data": {"effort": table(longline=0.1)} if by_effort else {"catch": table(longline=1e-6)},
        "operating_model.initial_f": 0.1 if by_effort else 0.0,
        "operating_model.selectivity.longline.length_50": prior,
        "operating_model.biology.length_bins": [10, 398, 2],
    }
    truth = replicate(sampled({"longline": {"first_year": 1991}}, changes), 3)
    stock = ManagedStock(truth)
    stock.advance(Effort(1.0), 2)
    middle = truth.model.history.settings.selectivity["longline"].length_50
    numbers = truth.population.state[0, :32].reshape(2, 16)
    z = truth.population.stock.mortality + 0.1 * by_effort * truth.population.stock.selectivity[0]
    z = z[:32].reshape(2, 16)
    fish = by_hand(numbers * (1 - np.exp(-z)) / z, 0.5, logistic(middle, 180 - middle)).sum(axis=0)
    (series,) = stock.observations().lengths
    assert middle != 130
    np.testing.assert_allclose(series.shares[:, 0], np.tile(fish / fish.sum(), (22, 1)), atol=1e-6)


def test_there_is_no_sample_where_there_are_no_such_fish():
    parts = [SAMPLING | {"part": own} for own in ("all", "retained", "discarded")]
    changes = {
        "observation.lengths": {"longline": parts, "survey": SAMPLING},
        "implementation.at_vessel_mortality": 0.2,
    }
    found = lengths_after(shark(changes), 300.0, 0.0, Effort(1.0, retain=False))
    assert [series.years.tolist() for series in found] == [
        [2011, 2013],
        [2011],
        [2013],
        [2011, 2012, 2013],
    ]


def test_routine_discards_can_be_sampled_in_the_past():
    changes = {"implementation": {"discard_rate": {"longline": 0.3}, "at_vessel_mortality": 0.2}}
    own = {"part": "discarded", "first_year": 2004, "interval": 3, "last_year": 2012}
    (series,) = lengths_after(sampled({"longline": own, "gillnet": own}, changes), 300.0, 300.0)
    assert (series.source, series.years.tolist()) == ("longline", [2004, 2007, 2010])


def test_more_years_or_sources_only_add_samples():
    (short,) = lengths_after(sampled({"longline": {"first_year": 2005}}), 300.0)
    more = sampled({"gillnet": {}, "longline": {"first_year": 2000}}, {"simulation.years": 20})
    longer = lengths_after(more, 300.0, 300.0)[1]
    np.testing.assert_array_equal(longer.shares[5:-1], short.shares)
    assert len({own.tobytes() for own in longer.shares}) == len(longer.years)


def with_real(changes=None, *, resimulate=False):
    """The lengths in 2012, where the longline's real ones are current and the gillnet's not."""
    scenario = shark(changes)
    counts = np.ones((7, 2, len(EDGES)))
    years, sizes = [2003, 2004, 2005, 2006, 2007, 2008, 2008], [90, 1, 2, 3, 4, 1, 1.5]
    longline = LengthSeries.from_counts(
        "longline", edges=EDGES, years=years, counts=counts, sizes=sizes, sexes="joint"
    )
    longline = replace(longline, part="retained", timing=np.full(7, 0.3))
    gillnet = LengthSeries.from_counts("gillnet", edges=[50, 100], years=[2007], counts=[[1, 2]])
    unconditioned = build_model(shark())
    model = unconditioned.model
    real = replace(model.observation_model.real, lengths=(longline, gillnet))
    observed = replace(model.observation_model, real=real)
    observed = observed.with_lengths(scenario.settings.observation, model.history)
    model = replace(model, observation_model=observed)
    draw = condition(unconditioned, 1, [0])
    stock = ManagedStock(Replicate(model, draw, 1, 0, resimulate=resimulate))
    stock.advance(300.0, 2)
    return stock.observations().lengths


def test_current_real_series_go_on_as_they_were():
    longline, gillnet = with_real()
    assert (longline.sexes, longline.part, gillnet.years.tolist()) == ("joint", "retained", [2007])
    assert longline.years[-3:].tolist() == [2008, 2011, 2012]
    np.testing.assert_allclose(longline.sizes[-2:], 2.5)
    np.testing.assert_allclose(longline.timing, 0.3)
    np.testing.assert_array_equal(longline.shares[:7], 0.05)


def test_real_series_can_be_stopped_resumed_and_resimulated():
    assert [own.years[-1] for own in with_real({"observation.lengths": False})] == [2008, 2007]
    changed = with_real({"observation.lengths": {"longline": False, "gillnet": {"sample_size": 9}}})
    assert [(own.years[-1], own.sizes[-1]) for own in changed] == [(2008, 1.5), (2012, 9)]
    for real, simulated in zip(with_real(), with_real(resimulate=True), strict=True):
        np.testing.assert_array_equal(real.years, simulated.years)
        np.testing.assert_array_equal(real.sizes, simulated.sizes)
        assert not np.allclose(real.shares[0], simulated.shares[0]) or real.source == "gillnet"
    with pytest.raises(InputError, match="it has real lengths, so first_year must be after"):
        with_real({"observation.lengths.longline.first_year": 2009})


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ({"longlines": {}}, "no fleet.*Did you mean 'longline'"),
        ({"longline": {"bins": [600, 2400, 200]}}, "unit of the growth curve"),
        ({"longline": {"bins": [0.6, 2.4, 0.2]}}, "unit of the growth curve"),
        ({"longline": {"bins": [60, 240, 50]}}, "longline: bins is .first lower edge"),
        ({"longline": {"first_year": 10}}, "first_year is before the history"),
    ],
)
def test_sampling_that_cannot_be_is_refused(sources, message):
    with pytest.raises(InputError, match=message):
        build_model(sampled(sources))


def test_lengths_need_bins_and_an_age_structured_stock():
    with pytest.raises(InputError, match="give sample_size and bins"):
        build_model(shark({"observation.lengths.longline.sample_size": 5}))
    with pytest.raises(InputError, match="production operating model has no lengths"):
        build_model(production({"observation.lengths.fleet": SAMPLING}))


class Vandal:
    """A plug-in rule that notes the lengths that it sees, and then wipes them."""

    seen = []  # noqa: RUF012

    def advise(self, situation):
        (series,) = situation.data.lengths
        Vandal.seen.append(
            (situation.year, series.years[-1], series.shares.copy(), series.edges[1])
        )
        for own in (series, *situation.observe().lengths):
            own.shares[:] = own.edges[:] = own.sizes[:] = 0
        return 300.0


def test_plugins_see_lengths_after_the_lag_and_cannot_spoil_them():
    procedures = {name: mse.Procedure(rule=Vandal(), data_lag=2) for name in "ab"}
    scenario = sampled({"longline": {"first_year": 2000}}, {"procedures": None})
    Vandal.seen.clear()
    run(scenario, procedures=procedures, replicates=1)
    assert [own[:2] for own in Vandal.seen] == [(2011, 2008), (2014, 2011), (2017, 2014)] * 2
    assert {own[3] for own in Vandal.seen} == {80}
    np.testing.assert_array_equal(Vandal.seen[2][2], Vandal.seen[5][2])
    np.testing.assert_allclose(Vandal.seen[5][2].sum(axis=2), 1)
