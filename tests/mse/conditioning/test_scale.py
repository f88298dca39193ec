"""Scale stated as unfished biomass, MSY or status: the stated prior is the only one."""

import numpy as np
import pytest
from scipy import stats

import mse
from mse.assembly.operating_model import build_model
from mse.conditioning.draws import condition
from mse.conditioning.from_priors import prior_draws
from mse.conditioning.pool import fill_pool
from operating_models.common.errors import InputError, InputWarning
from operating_models.stock.at_age import unfished_cells
from tests.helpers import YEARS, lognormal, production, run, shark, table
from tests.mse.conditioning.test_lengths import MIDDLE, M, with_lengths
from tests.sampled_stock import normal
from tests.stated_scale import WITH_INDEX, brute_force, log_moments, outcomes, stated, uniform

OM = "operating_model"
NOISY = {f"{OM}.recruitment.sd": 0.4}
FISHED = {f"{OM}.initial_f": lognormal(0.03, 0.6)}
FIXED = {"msy": 380.0, "current_sb_sbmsy": 1.2, "current_depletion": 0.45}


def reported(results, key):
    """A stated quantity, as the results give it."""
    if key == "msy":
        return results.msy.values
    if key == "current_sb_sbmsy":
        return results.history_sb_sbmsy.values[..., -1]
    return (results.history_sb[..., -1] / results.sb0).values


def pooled(scenario):
    built = build_model(scenario)
    pool, record = fill_pool(built.fitter(), np.random.default_rng(1))
    return outcomes(built.model.history, pool), record.conditioning_ess


SETTINGS = {
    "recruitment": NOISY | FISHED,
    "given deviations": {f"{OM}.deviations": table(deviation=0.3 * np.sin(YEARS))},
    "own biology": NOISY | {f"{OM}.{M}": lognormal(1, 0.1)},
    "numbers": {
        "data": {"catch": table(longline=300.0, gillnet=9.0), "mean_weight": {"gillnet": 8}},
        f"{OM}.initial_catch": 100.0,
    },
    "a new regime": {
        f"{OM}.regime": {"year": 2000, "recruitment": 0.9, "shift_reference_points": True}
    },
    "fitted": WITH_INDEX | FISHED,
    "fitted under own biology": WITH_INDEX | FISHED | {f"{OM}.{M}": lognormal(1, 0.1)},
}


@pytest.mark.parametrize("key", FIXED)
@pytest.mark.parametrize("changes", SETTINGS.values(), ids=SETTINGS)
def test_every_replicate_has_a_fixed_value(key, changes):
    results = run(stated(key, FIXED[key], changes | {"simulation.years": 1}))
    np.testing.assert_allclose(reported(results, key), FIXED[key], rtol=1e-4)


def test_unfished_biomass_is_that_of_each_replicates_own_biology():
    scenario = stated("unfished_biomass", 9000, {f"{OM}.{M}": lognormal(1, 0.1)})
    built = build_model(scenario)
    draws = condition(built, 1, range(4))
    assert np.ptp(draws["r0"]) > 10
    for row in range(4):
        model = built.model.with_values(draws["values"][row])
        own = {key: values[[row]] for key, values in draws.items()}
        assert model.history.start(own, np.zeros(1)).population.biomass == pytest.approx(9000)


@pytest.mark.parametrize(
    ("key", "prior", "expected"),
    [
        ("msy", lognormal(600, 0.3), stats.lognorm(0.3, scale=600)),
        ("current_sb_sbmsy", lognormal(1, 0.25), stats.lognorm(0.25, scale=1)),
        # Many pasts end below 1 even with no catch.
        ("current_depletion", uniform(0.6, 1.1), stats.uniform(0.6, 0.5)),
    ],
)
def test_with_no_data_the_draws_follow_the_stated_prior(key, prior, expected):
    built = build_model(stated(key, prior, NOISY))
    found = outcomes(built.model.history, prior_draws(built, 1500, np.random.default_rng(1)))
    assert found["feasible"].mean() > 0.99
    assert stats.kstest(found[key], expected.cdf).pvalue > 0.001


def test_an_index_that_says_nothing_leaves_the_stated_prior():
    changes = WITH_INDEX | NOISY | {"data.se": 4.9, f"{OM}.conditioning_ess": 1500}
    found, ess = pooled(stated("current_depletion", uniform(0.3, 1.1), changes))
    distance = stats.kstest(found["current_depletion"], stats.uniform(0.3, 0.8).cdf).statistic
    assert ess >= 1500 and distance < 1.95 / np.sqrt(ess)  # Kolmogorov's limit, at 0.1%.


@pytest.mark.parametrize(
    ("key", "prior", "changes", "count"),
    [
        ("msy", lognormal(400, 0.3), {}, 200),
        ("msy", uniform(250, 450), NOISY, 1000),
        ("msy", 380, NOISY, 1000),
        ("current_sb_sbmsy", lognormal(1, 0.3), FISHED, 1000),
        ("current_depletion", 0.6, NOISY, 2000),
        ("current_depletion", uniform(0.1, 0.7), NOISY | {f"{OM}.depletion": [0.3, 0.5]}, 3000),
    ],
)
def test_the_posterior_is_the_stated_prior_times_the_likelihood(key, prior, changes, count):
    scenario = stated(key, prior, WITH_INDEX | changes)
    (found, ess), (expected, weights) = pooled(scenario), brute_force(scenario, count)
    error = 3.5 * np.sqrt(1 / ess + weights @ weights * bool(changes))
    assert ess >= 500
    for name in ("r0", "msy", "current_depletion"):
        (mean, sd), (true_mean, true_sd) = (
            log_moments(found[name]),
            log_moments(expected[name], weights),
        )
        assert mean == pytest.approx(true_mean, abs=error * true_sd + 1e-4), name
        assert sd == pytest.approx(true_sd, abs=error * true_sd + 1e-4), name


def test_a_prior_on_unfished_biomass_is_the_same_as_one_on_r0():
    stock = build_model(shark()).model.history.stock
    biomass = 200 * unfished_cells(stock) @ stock.weight
    by_r0 = shark(WITH_INDEX | {f"{OM}.r0": uniform(100, 400)})
    by_biomass = stated("unfished_biomass", uniform(biomass / 2, 2 * biomass), WITH_INDEX)
    np.testing.assert_allclose(pooled(by_biomass)[0]["r0"], pooled(by_r0)[0]["r0"], rtol=1e-5)


@pytest.mark.parametrize(("key", "value"), [("unfished_biomass", 7000.0), ("msy", 420.0)])
def test_a_fixed_size_holds_where_lengths_estimate_m_and_gear(key, value):
    keys = {"r0": None, key: value, M: lognormal(1, 0.1), MIDDLE: normal(140, 10)}
    built = build_model(with_lengths(keys, {f"{OM}.length_errors.size_multiplier": 0.003}))
    draws = condition(built, 1, range(3))
    assert draws["conditioning_ess"][0] >= 500 and np.ptp(draws["r0"]) > 1
    for row in range(3):
        history = built.model.with_values(draws["values"][row]).history
        own = {name: values[[row]] for name, values in draws.items()}
        biomass = history.start(own, np.zeros(1)).population.biomass
        found = outcomes(history, own) | {"unfished_biomass": biomass}
        assert found[key] == pytest.approx(value, rel=1e-4)


def test_draws_too_small_for_the_catch_are_rejected_and_counted():
    with pytest.warns(InputWarning, match="msy has about .* of its prior too low"):
        results = run(stated("msy", uniform(50, 450), {"simulation.years": 1}), replicates=100)
    r0 = np.geomspace(30, 300, 300)
    draws = {"r0": r0, "initial": 0 * r0, "deviations": np.zeros((300, 20))}
    sizes = outcomes(build_model(shark()).model.history, draws)
    least = sizes["msy"][sizes["feasible"]].min()
    assert stats.kstest(results.msy, stats.uniform(least, 450 - least).cdf).pvalue > 0.001
    rejected = results.draws_rejected.sum() / results.draws_proposed.sum()
    assert rejected == pytest.approx((least - 50) / 400, abs=0.12)


def test_a_grid_keeps_the_stated_value_and_may_vary_it():
    axes = {
        "status": {"key": f"{OM}.current_sb_sbmsy", "values": [0.8, 1.5]},
        "steepness": {"key": f"{OM}.recruitment.steepness", "values": [0.4, 0.7]},
    }
    scenario = stated("current_sb_sbmsy", 1, {"grid.axes": axes, "simulation.years": 1})
    results = mse.run(scenario, workers=1, replicates=1)
    status = reported(results, "current_sb_sbmsy").ravel()
    np.testing.assert_allclose(np.sort(status), [0.8, 0.8, 1.5, 1.5], rtol=1e-5)
    assert len(np.unique(results.sb0)) == 4


def test_a_history_from_effort_takes_an_msy_but_no_status():
    effort = {"data": {"effort": table(longline=0.05, gillnet=0.02)}}
    np.testing.assert_allclose(run(stated("msy", 3e7, effort | NOISY)).msy, 3e7, rtol=1e-5)
    with pytest.raises(InputError, match="status does not depend on the stock's size"):
        mse.check(stated("current_depletion", 0.5, effort))


@pytest.mark.parametrize(
    ("key", "value", "changes", "message"),
    [
        ("current_depletion", 45, {}, "hardly ends above 1.00 in 2010"),
        ("current_sb_sbmsy", lognormal(6, 0.1), WITH_INDEX | NOISY, "is about 6, but however"),
        ("current_depletion", 1e-4, {}, "smallest stocks that can take the recorded catch"),
        ("msy", 34, {}, "msy is 34, but the smallest stocks"),
        ("current_depletion", 45, {f"{OM}.{M}": lognormal(1, 0.1)}, "not a percentage"),
        ("msy", 400, {f"{OM}.r0": 200}, "only one of r0 and msy"),
        ("msy", {"dist": "beta", "mean": 0.5, "cv": 0.1}, {}, "not a share"),
        ("r0", None, {}, "scale is missing"),
    ],
)
def test_a_scale_that_cannot_be_is_refused(key, value, changes, message):
    with pytest.raises(InputError, match=message):
        mse.check(stated(key, value, changes))


def test_a_production_model_is_pointed_to_its_own_keys():
    with pytest.raises(InputError, match="K is unfished biomass.*status_priors"):
        production({f"{OM}.msy": 50})


@pytest.mark.parametrize(
    ("key", "prior", "message"),
    [
        ("current_depletion", uniform(0.5, 1.5), "has 50% of its prior above 1.00,"),
        ("msy", lognormal(4e5, 0.2), "Check that msy is in the catch's unit"),
        ("unfished_biomass", lognormal(7e6, 0.2), "unfished_biomass is in the catch's unit"),
    ],
)
def test_a_doubtful_prior_gets_a_warning(key, prior, message):
    with pytest.warns(InputWarning, match=message):
        mse.check(stated(key, prior))


@pytest.mark.parametrize("key", FIXED)
def test_check_gives_the_unfished_biomass_that_the_scale_implies(key):
    results = run(shark())
    expected = mse.check(shark())["prior_unfished_biomass"]["median"].item()
    found = mse.check(stated(key, reported(results, key)[0]))["prior_unfished_biomass"]
    np.testing.assert_allclose(found[["median", "lower", "upper"]], expected, rtol=1e-4)
