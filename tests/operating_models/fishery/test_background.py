"""Baseline effort, its trend, and errors that fleets share."""

from pathlib import Path

import numpy as np
import pytest

import mse
from estimators.protocol import FitWarning
from tests.helpers import YEARS, production, replicate, run, table

RATES = {"at_vessel_mortality": 0.2, "post_release_mortality": 0.25}
BAN = {"rule": "retention-ban"}
# One fleet leaves the fishery five years before the end, and the other cuts its catch.
CATCH = table(stays=np.where(YEARS > 2005, 15.0, 30.0), leaves=np.where(YEARS > 2005, 0.0, 20.0))


def fallen(**fleets):
    return production({"format": 2, "data.catch": CATCH, "implementation": RATES | fleets})


def past_harvest(results):
    return (results.history_catch / results.history_sb).isel(replicate=0)


def test_a_baseline_far_from_the_latest_effort_is_pointed_out_and_stated():
    with pytest.warns(FitWarning, match=r"2001 to 2010.* 2\.\d+ times .*baseline_years"):
        results = run(fallen(), BAN, out="ban")
    np.testing.assert_allclose(
        results.captures / results.biomass, past_harvest(results)[-10:].mean()
    )
    page = Path("ban/report.html").read_text(encoding="utf-8")
    assert "2001 to 2010" in page and all(f">{own}<" in page for own in ("20%", "25%", "40%"))


def test_baseline_years_and_a_trend_set_the_effort_but_not_the_yardstick():
    scenario = fallen(baseline_years=[2008, 2010], effort_trend={"stays": 0.03})
    results = run(scenario, BAN).isel(replicate=0)
    growth = 1.03 ** np.arange(1, 10)
    harvest = float(past_harvest(results.expand_dims("replicate"))[-3:].mean())
    np.testing.assert_allclose(results.captures / results.biomass, harvest * growth)
    np.testing.assert_allclose(results.effort, growth)

    procedures = {"ban": BAN, "recent": {"rule": "constant-f", "reference": "recent"}}
    results = mse.run(scenario.changed({"procedures": procedures}), workers=1)
    own = results.sel(procedure="recent").isel(om=0)
    np.testing.assert_allclose(own.catch / own.biomass, past_harvest(own)[-10:].mean())


def test_tune_says_so_too_when_that_baseline_puts_an_objective_out_of_reach():
    scenario = fallen(effort_floor=1, at_vessel_mortality=1)
    with pytest.warns(FitWarning, match="baseline effort"), pytest.raises(mse.TuningError):
        mse.tune(
            scenario.changed({"statistics.end": {"variable": "sb_sbmsy", "over_years": "last"}}),
            objective="end",
            level=1.9,
            workers=1,
        )


def test_baseline_years_set_the_default_shares():
    np.testing.assert_allclose(replicate(fallen(baseline_years=[2008, 2010])).tac_shares, [1, 0])
    np.testing.assert_allclose(
        replicate(fallen(baseline_years=[1995, 1999])).tac_shares, [0.6, 0.4]
    )


@pytest.mark.parametrize("correlation", [-0.5, 0.8, {"stays": {"leaves": 0.4}}])
def test_errors_are_correlated_between_fleets_and_keep_their_sd(correlation):
    scenario = fallen(sd=0.3, correlation=correlation).changed({"simulation.years": 300})
    errors = np.log(np.vstack([replicate(scenario, number).excess for number in range(10)]))
    wanted = 0.4 if isinstance(correlation, dict) else correlation
    assert np.corrcoef(errors.T)[0, 1] == pytest.approx(wanted, abs=4 * (1 - wanted**2) / 3000**0.5)
    np.testing.assert_allclose(errors.std(axis=0), 0.3, atol=4 * 0.3 / 6000**0.5)


@pytest.mark.parametrize(
    ("fleets", "message"),
    [
        ({"baseline_years": [2008, 2012]}, "must lie within 1991 to 2010"),
        ({"effort_trend": 2}, "effort_trend.*write 0.02"),
        ({"baseline_years": [2008, 2009, 2010]}, "just the two ends"),
        ({"correlation": {"stays": {"leafs": 0.5}}}, "Did you mean 'leaves'"),
    ],
)
def test_bad_settings_are_refused(fleets, message):
    with pytest.raises(mse.InputError, match=message):
        mse.check(fallen(**fleets))


@pytest.mark.parametrize("key", ["effort_trend", "correlation"])
def test_settings_with_no_effect_get_a_warning(key):
    with pytest.warns(mse.InputWarning, match=f"implementation.{key} has no effect"):
        mse.check(fallen().changed({"implementation": {key: 0.1}}))
