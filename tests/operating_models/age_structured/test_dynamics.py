"""The age-structured dynamics against equilibria and bookkeeping identities."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse
from operating_models.dynamics.trajectory import (
    BIOMASS,
    DEAD,
    DEATH_RATE,
    RECRUITS,
    SB,
    SPR,
    catch_controls,
    effort_controls,
)
from tests.helpers import BIOLOGY, LOW_FECUNDITY, production, replicate, run, shark, table

curves = st.one_of(
    st.fixed_dictionaries({"steepness": st.floats(0.3, 0.75)}),
    st.fixed_dictionaries(
        {
            "type": st.just("low-fecundity"),
            "z_frac": st.floats(0.2, 0.8),
            "beta": st.floats(0.7, 3),
        }
    ),
)


def stock(recruitment, mortality=0.2):
    changes = {
        "operating_model.r0": 2000,
        "operating_model.recruitment": recruitment,
        "operating_model.biology.female.mortality": mortality,
    }
    return replicate(shark(changes)).population


def settle(population, f, years=2500):
    rates = population.pattern * f / population.references.recent_f
    controls = effort_controls(np.tile(rates, (1, years, 1)))
    return population.copy().advance(controls, np.zeros((1, years))).annual[0, -1]


@given(curves, st.floats(0.12, 0.2))
def test_fishing_at_fmsy_settles_at_sbmsy_and_yields_msy(recruitment, mortality):
    population = stock(recruitment, mortality)
    points = population.references
    final = settle(population, points.fmsy)
    assert final[SB] == pytest.approx(points.sbmsy[0], rel=1e-6)
    assert final[DEAD] == pytest.approx(points.msy[0], rel=1e-6)
    assert final[DEAD] / final[BIOMASS] == pytest.approx(points.hmsy[0], rel=1e-6)
    spr = final[SPR]
    assert spr == pytest.approx(points.spr_msy[0], rel=1e-6)
    for factor in (0.98, 1.02):
        assert settle(population, factor * points.fmsy)[DEAD] < points.msy[0]


@given(curves)
def test_an_unfished_stock_stays_at_sb0(recruitment):
    population = stock(recruitment)
    np.testing.assert_allclose(population.dynamic_unfished(), population.references.sb0[0], 1e-9)


@pytest.mark.parametrize("recruitment", [{"steepness": 0.5}, LOW_FECUNDITY])
def test_flim_halves_sbmsy_and_fcrash_destroys_the_stock(recruitment):
    population = stock(recruitment)
    points = population.references
    assert settle(population, points.flim)[SB] == pytest.approx(points.sbmsy[0] / 2, 1e-4)
    assert settle(population, 1.03 * points.fcrash, 9000)[SB] < 1e-4 * points.sb0[0]
    assert settle(population, 0.97 * points.fcrash, 9000)[SB] > 5e-3 * points.sb0[0]


@given(st.floats(0, 3e4), st.floats(0, 400), st.floats(-1, 1))
def test_fish_are_conserved_and_the_catch_is_baranovs(weight, number, deviation):
    population = stock({"steepness": 0.5})
    life, before = population.stock, population.state[0].copy()
    path = population.advance(
        catch_controls(np.array([[[weight, number]]])),
        np.array([[deviation]]),
        in_numbers=np.array([False, True]),
    )
    rates = path.fleets[0, 0, :, DEATH_RATE]
    z = life.mortality + rates @ life.selectivity
    mean = before * (1 - np.exp(-z)) / z
    caught, died = rates * (life.selectivity @ mean), life.mortality @ mean
    survivors = population.state[0].sum() - population.state[0, [0, life.ages]].sum()
    assert survivors + caught.sum() + died == pytest.approx(before.sum(), rel=1e-9)
    assert rates[0] * life.catch_weight[0] @ mean == pytest.approx(weight, rel=1e-5, abs=1e-9)
    assert caught[1] == pytest.approx(number, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("scenario", [shark, production])
def test_a_stock_driven_to_collapse_stays_finite_and_records_shortfalls(scenario):
    results = run(scenario({"simulation.years": 90}), {"rule": "constant-catch", "catch": 1e6})
    for name in ("sb_sbmsy", "f_fmsy", "h_hmsy", "catch", "biomass", "observed_index"):
        assert np.isfinite(results[name]).all() and (results[name] >= 0).all()
    assert (results.sb_sbmsy[:, -1] < 0.01).all()
    np.testing.assert_allclose(results.shortfall + results.landings, 1e6, rtol=1e-6)


def test_recruits_never_exceed_pups():
    population = stock(LOW_FECUNDITY)
    population.take(0.0, 10.0)
    born = population.state[0, [0, population.stock.ages]].sum()
    assert born == pytest.approx(population.spawning[0])


def test_a_two_year_cycle_halves_spawning_output():
    yearly, biennial = (
        replicate(shark({"operating_model.biology.breeding_cycle": cycle})) for cycle in (1, 2)
    )
    assert biennial.initial_references.sb0 == pytest.approx(yearly.initial_references.sb0 / 2)


def test_litters_follow_the_mothers_length():
    changes = {"maturity": {"age": 5}, "litter_size": -10, "litter_slope": 0.2}
    scenario = shark({f"operating_model.biology.{key}": value for key, value in changes.items()})
    length = 260 * (1 - np.exp(-0.15 * (8 + 1)))
    assert replicate(scenario).population.stock.spawning[8] == pytest.approx(
        0.2 * length - 10, 1e-4
    )


@pytest.mark.filterwarnings("ignore:.*the prior puts unfished biomass")  # The catch is tiny.
def test_a_gear_that_takes_only_males_leaves_spawning_output_unfished():
    changes = {
        "data.catch": table(longline=30.0),
        "operating_model.selectivity.longline.female_scale": 0,
    }
    results = run(shark(changes))
    np.testing.assert_allclose(results.sb / results.sb0, 1, rtol=1e-9)
    np.testing.assert_allclose(results.catch, 30, rtol=1e-5)


def test_recruitment_deviations_are_unbiased_and_autocorrelated():
    noisy = {"steepness": 0.5, "sd": 0.4, "autocorrelation": 0.6}
    recruitment = shark({"operating_model.recruitment": noisy}).settings.operating_model.recruitment
    logs = recruitment.deviations(np.random.default_rng(1).standard_normal((100_000, 4)))
    np.testing.assert_allclose(np.exp(logs).mean(axis=0), 1, atol=0.006)
    np.testing.assert_allclose(logs.std(axis=0), 0.4, atol=0.004)
    np.testing.assert_allclose(np.corrcoef(logs.T)[0], 0.6 ** np.arange(4), atol=0.012)


def test_noise_in_mortality_is_unbiased_and_acts_on_survival():
    scenario = shark({"operating_model.mortality_sd": 0.3, "simulation.years": 300})
    draws = [replicate(scenario, n) for n in range(20)]
    multipliers = np.array([draw.environment.scaling for draw in draws])
    assert multipliers.mean() == pytest.approx(1, abs=0.016)
    assert np.log(multipliers).std() == pytest.approx(0.3, abs=0.012)
    population, before = draws[0].population, draws[0].population.state[0, 3]
    population.advance(catch_controls(np.zeros((1, 1, 2))), np.zeros((1, 1)), multipliers[0, :1])
    assert population.state[0, 4] == pytest.approx(before * np.exp(-0.2 * multipliers[0, 0]))


@pytest.mark.parametrize(
    ("scenario", "regime"),
    [
        (shark, {"recruitment": 0.7}),
        (shark, {"mortality": 1.2}),
        (production, {"recruitment": 0.5}),
    ],
)
def test_a_regime_shift_settles_at_its_own_reference_points(scenario, regime):
    regime = regime | {"year": 2020, "shift_reference_points": True}
    changes = {"operating_model.regime": regime, "simulation.years": 300}
    results = run(scenario(changes), {"rule": "constant-f"}).isel(replicate=0)
    plain = run(scenario(), {"rule": "constant-f"}).isel(replicate=0)
    np.testing.assert_allclose(results.sb[:9], plain.sb)
    assert results.sb_sbmsy[-1] == pytest.approx(1, abs=1e-3)
    assert results.catch[-1] < 0.9 * results.msy


def test_the_production_model_follows_schaefers_equation():
    results = run(production()).isel(replicate=0)
    biomass = [1000.0]
    for _ in range(28):
        biomass.append(biomass[-1] + 0.2 * biomass[-1] * (1 - biomass[-1] / 1000) - 45)
    np.testing.assert_allclose(np.append(results.history_sb, results.sb), biomass)
    assert (results.msy, results.sbmsy) == pytest.approx((50, 500))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"recruitment.steepness": 0.2}, "must be above 0.2"),
        ({"biology.litter_size": 0.5}, "more recruits than pups"),
        ({"recruitment.steepness": 0.99}, "more recruits than pups at low stock size"),
        ({"r0": 1}, "can take the recorded catch"),
        ({"depletion": [0.01, 0.02]}, "depletion range"),
        ({"biology.female.mortality": [0.2, 0.2]}, "mortality has 2 values"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the prior puts unfished biomass")  # It precedes one refusal.
def test_impossible_stocks_are_refused_with_the_cause(changes, cause):
    with pytest.raises(mse.InputError, match=cause):
        run(shark({f"operating_model.{key}": value for key, value in changes.items()}))


def test_natural_mortality_is_not_counted_as_fishing_intensity():
    results = run(shark({"operating_model.mortality_sd": 0.3}), {"rule": "no-fishing"})
    assert results.sb.std("replicate")[-1] > 0
    np.testing.assert_allclose(results.intensity_ratio, 0, atol=1e-9)


@pytest.mark.parametrize("maturity", [{"age": 0}, {"length": 1e-3}])
def test_mature_biomass_is_the_weight_of_the_females_when_all_are_mature(maturity):
    biology = {"plus_age": 15, "female": BIOLOGY["female"], "maturity": maturity}
    biology |= {"spawning_output": "mature-biomass"}
    truth = replicate(shark({"operating_model.biology": biology}))
    annual, newborn = truth.past.annual[0], truth.model.history.stock.weight[0]
    older = annual[:, BIOMASS] - newborn * annual[:, RECRUITS]
    np.testing.assert_allclose(annual[:, SB], older / 2)
