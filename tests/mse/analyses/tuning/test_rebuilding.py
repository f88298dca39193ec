"""Tuning for a rebuilding objective, against the Schaefer equation."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import lognorm

import mse
from estimators.protocol import FitWarning
from tests.helpers import lognormal, production, table

PAST = [130.0] * 7 + [30.0] * 3
DISCARDS = {"at_vessel_mortality": 0.5, "post_release_mortality": 0.2}  # So 60% of them die.
QUICK = {"tolerance": 0.1, "max_replicates": 30, "workers": 1}


def depleted(changes=None, past=PAST):
    tables = {
        "data.catch": table(range(2001, 2011), fleet=past),
        "observation.simulated.survey": 2001,
        "procedures.steady.catch": 30,
        "objectives.rebuild": {"statistic": "pgk", "at_least": 0.6, "by": 2018},
    }
    return production(tables).changed(changes or {})


def path(catches, r=0.2):
    biomass = [1000.0]
    for catch in catches:
        biomass.append(biomass[-1] + r * biomass[-1] * (1 - biomass[-1] / 1000) - catch)
    return np.array(biomass)


def rebuilding_catch(past=PAST, r=0.2):
    """What leaves the stock at Bmsy at the start of 2018."""
    return brentq(lambda catch: path(past + [catch] * 7, r)[-1] - 500, 0, 50)


def deaths_with_floor(tac, floor):
    """In each year to 2018, where what the least effort captures beyond the TAC is discarded."""
    rate, deaths = floor * np.mean(PAST / path(PAST)[:-1]), []
    for _ in range(8):
        deaths.append(tac + 0.6 * max(rate * path(PAST + deaths)[-1] - tac, 0))
    return deaths


def tuned_without_noise(scenario, **more):
    with pytest.warns(FitWarning, match="jumps past the level"):
        return mse.tune(scenario, **QUICK, **more)


def test_with_no_bycatch_total_mortality_is_the_catch_that_rebuilds_the_deciding_stock():
    past = [120.0] * 7 + [30.0] * 3
    scenario = depleted({"operating_model.r": lognormal(0.2, 0.05)}, past)
    trials = mse.tune(scenario, precision=0.05, out="out", workers=1)
    tuned = pd.read_csv("out/tuning.csv").iloc[-2]
    assert tuned.total_mortality == pytest.approx(30 * tuned.value) == tuned.landings
    assert (tuned.mortality_period, tuned.dead_discards) == ("2011-2018", 0)
    limits = [tuned.total_mortality_lower, tuned.total_mortality_upper]
    assert limits == pytest.approx([30 * tuned.lower, 30 * tuned.upper])
    r = lognorm(0.05, scale=0.2).isf(0.6 + np.array([3, -3]) * tuned.se)
    assert rebuilding_catch(past, r[0]) < tuned.total_mortality < rebuilding_catch(past, r[1])
    assert (
        f"Total mortality in 2011-2018 averages {30 * tuned.value:.4g}"
        in trials.attrs["summary"][1]
    )

    adopted = mse.load_scenario("out/tuned.toml")
    assert adopted.raw["objectives"] == scenario.raw["objectives"]
    results = mse.run(adopted, workers=1)
    green = results.kobe_probability.sel(quadrant="green", year=2018).item()
    assert mse.scorecard(results).rebuild_value[0] == pytest.approx(green) == tuned.achieved


def test_an_overshoot_lowers_the_tac_but_not_the_mortality_that_is_allowed():
    green = {"statistic": "p_not_overfished", "at_least": 0.6}
    changes = {"implementation.overshoot": 0.25, "objectives": {"green": green | {"years": [1, 9]}}}
    changes["procedures.steady.catch"] = 2  # As after a ban: the default bounds must move up.
    tuned = tuned_without_noise(depleted(changes), by=2018, out="out").iloc[-2]
    assert tuned.total_mortality == pytest.approx(rebuilding_catch(), rel=1e-3)
    assert tuned.tac == pytest.approx(rebuilding_catch() / 1.25, rel=1e-3)
    assert mse.load_scenario("out/tuned.toml").raw["objectives"]["green"] == green | {"by": 2018}


def test_dead_discards_come_out_of_the_tac():
    tuned = tuned_without_noise(depleted({"implementation": DISCARDS | {"effort_floor": 0.6}}))
    tac = brentq(lambda tac: path(PAST + deaths_with_floor(tac, 0.6))[-2] - 500, 0, 50)
    total = np.mean(deaths_with_floor(tac, 0.6))
    found = tuned[["tac", "landings", "dead_discards", "total_mortality"]].iloc[-2]
    assert found.tolist() == pytest.approx([tac, tac, total - tac, total], rel=2e-3)


def test_default_bounds_move_down_for_a_rule_that_must_cut_deeper():
    rule = {"rule": "index-ratio", "gain": 0, "interval": 10, "initial_tac": 200}
    tuned = tuned_without_noise(depleted({"procedures.steady": rule})).iloc[-2]
    assert 200 * tuned.value == pytest.approx(rebuilding_catch(), rel=2e-3)


def test_bounds_that_were_given_do_not_move():
    with pytest.raises(mse.TuningError, match="at most 15 t a year.*Widen the bounds"):
        mse.tune(depleted(), bounds=[0, 0.5], **QUICK)


def test_bycatch_that_prevents_it_is_named_with_its_amount():
    scenario = depleted({"implementation": DISCARDS | {"effort_floor": 1}})
    deaths = np.mean(deaths_with_floor(0, 1))
    message = f"Bycatch alone prevents it.*kill {deaths:.4g} t a year: 0 t landed"
    with pytest.raises(mse.TuningError, match=message) as caught:
        mse.tune(scenario, **QUICK)
    assert caught.value.trials.dead_discards[0] == pytest.approx(deaths)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objectives.rebuild.by": 2012}, "Even no deaths at all give 0"),
        ({"procedures.steady.min_tac": 45}, "A TAC of zero would meet it"),
    ],
)
def test_bycatch_is_not_blamed_for_too_little_time_or_a_limit(changes, message):
    scenario = depleted({"implementation": DISCARDS | {"effort_floor": 0.1}} | changes)
    with pytest.raises(mse.TuningError, match=message):
        mse.tune(scenario, **QUICK)


@pytest.mark.parametrize("command", [mse.run, mse.tune])
@pytest.mark.parametrize(("year", "remedy"), [(2070, "simulation.years to 60"), (2010, "a later")])
def test_a_year_outside_the_projection_is_refused(command, year, remedy):
    with pytest.raises(mse.InputError, match=f"rebuild: {year} lies outside.*2019.*{remedy}"):
        command(depleted({"objectives.rebuild.by": year}))
