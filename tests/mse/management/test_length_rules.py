"""Length rules against values worked by hand, and on a stock that has no index."""

from dataclasses import replace

import numpy as np
import pytest

import mse
from estimators.protocol import FitWarning
from mse.management.rules import MatureShare, MeanLength
from operating_models import Observations
from operating_models.fishery.lengths import LengthSeries
from operating_models.truth import length_record
from operating_models.truth.managed_stock import ManagedStock
from tests.helpers import lognormal, replicate, run, shark, table

EDGES = [100, 150, 200]
SAMPLING = {"sample_size": 400, "bins": [60, 260, 10], "first_year": 1991}


def series(source, years, counts, **more):
    return LengthSeries.from_counts(source, edges=EDGES, years=years, counts=counts, **more)


# Its mean is 175 in 2005, and (30 x 150 + 10 x 175) / 40 in the last three years.
LONGLINE = series("LL", [2005, 2010, 2011], [[10, 20, 10], [15, 15, 0], [5, 0, 5]])


def situation(*lengths, previous=100):
    data = Observations.from_arrays(range(2000, 2012), catch=[200] * 12, indices=[1] * 12, se=1)
    data = replace(data, lengths=lengths)
    return mse.Situation(
        year=2012, first_year=2012, previous_tac=previous, initial_tac=100, observe=lambda: data
    )


@pytest.mark.parametrize(
    ("rule", "ratio"),
    [
        (MeanLength(reference_end=2008), (156.25 / 175) ** 3),
        (MeanLength(reference_end=2008, recent_years=1), 1),
        (MeanLength(reference_years=3, target=1.25, gain=1), 0.8),
        (MeanLength(source="LL", reference=150, gain=2), (156.25 / 150) ** 2),
        (MeanLength(gain=0), 1),
        (MatureShare(maturity_length=200, reference_end=2008), (5 / 40) / 0.25),
        (MatureShare(maturity_length=160, source="LL", reference=0.5), (0.8 * 15 + 5) / 40 / 0.5),
    ],
)
def test_by_hand(rule, ratio):
    assert rule.advise(situation(LONGLINE)) == pytest.approx(100 * ratio)


def test_each_series_is_held_to_its_own_reference():
    """Small fish from a new or a growing programme must not look like a fall in size."""
    steady = series("GN", [2005, 2011], [[9, 1, 0], [900, 100, 0]])
    new, discards = series("PS", [2011], [[50, 0, 0]]), replace(LONGLINE, part="discarded")
    rule, now = MeanLength(reference_end=2008, gain=1), situation(LONGLINE, steady, new, discards)
    assert rule.advise(now) == pytest.approx(100 * (40 * 156.25 + 130_000) / (40 * 175 + 130_000))
    assert now.steps["target mean length of GN"] == pytest.approx(130)
    assert not any("PS" in step or "discarded" in step for step in now.steps)


def test_one_sex_is_taken_from_a_joint_sample():
    joint = series("LL", [2011], [[[1, 0, 3], [9, 0, 0]]], sexes="joint")
    rule = MatureShare(maturity_length=200, source="LL", reference=0.5, sex="female")
    assert rule.advise(situation(joint, LONGLINE)) == pytest.approx(150)


def test_the_fishery_is_never_locked_shut_in_silence():
    old, young = LONGLINE.select([0]), series("LL", [2005, 2011], [[1, 1, 1], [1, 0, 0]])
    assert MatureShare(maturity_length=200).advise(situation(young)) == 10
    assert MeanLength().advise(situation(old, previous=0)) == 10
    with pytest.raises(mse.InputError, match="no lengths have both recent samples"):
        MeanLength().advise(situation(old))
    with pytest.raises(mse.InputError, match="the fishery is closed"):
        MeanLength(sentinel=0).advise(situation(LONGLINE, previous=0))


def without_index(changes=None):
    tables = {"observation": {"lengths": {"longline": SAMPLING}}, "operating_model.indices": None}
    return shark(tables | (changes or {}))


@pytest.mark.parametrize(
    ("rule", "target"),
    [
        ({"rule": "mean-length", "gain": 4}, 0.985),
        ({"rule": "mean-length", "gain": 4}, 1.005),
        ({"rule": "mature-share", "maturity_length": 170}, 0.93),
    ],
)
def test_it_steers_a_stock_to_its_target(monkeypatch, rule, target):
    monkeypatch.setattr(length_record, "sampled_shares", lambda expected, *_: expected)
    scenario = without_index({"simulation.years": 240})
    results = run(scenario, rule | {"target": target}, replicates=1)
    # The TAC's change is the signal to the power of the gain.
    signal = (results.tac[0, 3::3].values / results.tac[0, :-3:3].values) ** (
        1 / rule.get("gain", 1)
    )
    assert abs(signal[-1] - 1) < 0.1 * abs(target - 1)
    assert results.tac[0, -1] > 100  # Far above the sentinel, which would hold it still too.
    assert not results.fallback.any()


def test_sampling_lengths_changes_nothing_for_a_procedure_that_has_no_use_for_them():
    changes = {
        "estimators.aspm": {"type": "aspm", "r0": lognormal(200, 0.5)},
        "procedures.fitted": {"rule": "hockey-stick", "estimator": "aspm"},
        "operating_model.recruitment.sd": 0.2,
        "simulation": {"years": 4, "replicates": 1},
    }
    more = {"observation.lengths.longline": SAMPLING, "procedures.steady.rule": "mean-length"}
    plain, sampled = (run(shark(changes | own), procedures="fitted") for own in ({}, more))
    np.testing.assert_array_equal(plain.tac, sampled.tac)
    np.testing.assert_array_equal(plain.estimate, sampled.estimate)


def with_real_lengths(changes=None):
    """The stock with no index, and with lengths that its own operating model gave as data."""
    (own,) = ManagedStock(replicate(without_index())).observations().lengths
    counts = {f"{edge:g}": 400 * own.shares[:, 0, n] for n, edge in enumerate(own.edges)}
    tables = {
        "data.lengths": table(fleet="longline", **counts).round(),
        "observation": None,
        "procedures.steady": {"rule": "mean-length", "target": 1.01, "reference_end": 2005},
    }
    return without_index(tables | (changes or {}))


def test_advice_from_real_lengths_is_the_loops_first_tac():
    scenario = with_real_lengths()
    with pytest.warns(mse.InputWarning, match="2010 left out"):
        advice = mse.advise(scenario, year=2011).set_index("step").value
    assert advice["TAC for 2011 to 2013"] == pytest.approx(400 * advice["length signal"] ** 3)
    assert advice["TAC for 2011 to 2013"] == pytest.approx(run(scenario).tac[0, 0])


@pytest.mark.filterwarnings("ignore:The normal approximation is poor")
def test_an_integrated_fit_gives_advice_with_no_index():
    changes = {
        "estimators.fit": {"type": "integrated", "r0": lognormal(300, 0.5)},
        "procedures.steady": {"rule": "hockey-stick", "estimator": "fit"},
    }
    advice = mse.advise(with_real_lengths(changes)).set_index("step")
    truth = replicate(without_index()).initial_references.msy[0]
    assert advice.lower["MSY"] < truth < advice.upper["MSY"]


def test_a_run_warns_if_its_stock_could_not_have_given_the_real_lengths():
    scenario = with_real_lengths({"operating_model.selectivity.longline.length_50": 110})
    with pytest.warns(FitWarning, match="lengths jump when simulation starts"):
        assert (run(scenario).length_jump < -0.03).all()


def test_real_sizes_that_a_fit_discounts_are_not_simulated_at_face_value_in_silence():
    fit = {"type": "integrated", "r0": lognormal(200, 0.5), "length_errors": {"francis": True}}
    scenario = with_real_lengths({"estimators.fit": fit, "procedures.steady.estimator": "fit"})
    with pytest.warns(mse.InputWarning, match="may then be more precise than real ones"):
        mse.check(scenario)
    mse.check(scenario.changed({"observation.lengths.longline.theta": 0.2}))
