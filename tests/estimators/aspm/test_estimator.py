"""The age-structured production model against simulation, quadrature and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import mse
from estimators import FitError
from estimators.age_model.modes.profiles import jitter, r0_profile
from mse.analyses.assessment.age_model.optima import profile_range
from mse.assembly.procedures import ProcedureBuilder
from operating_models.fishery.lengths import LengthSeries
from operating_models.truth.managed_stock import ManagedStock
from tests.estimators.age_model.reference import replayed
from tests.helpers import LOW_FECUNDITY, lognormal, options, replicate, shark, table

WIDE = {"dist": "log-uniform", "low": 20, "high": 5000}


def simulated(changes=None, **estimator):
    """The truth, its data, and an ASPM that assumes the same biology."""
    settings = {"type": "aspm", "r0": WIDE} | estimator
    scenario = shark({"operating_model.r0": 150, "estimators.aspm": settings} | (changes or {}))
    truth = replicate(scenario)
    return truth, ManagedStock(truth).observations(), ProcedureBuilder().estimator(scenario, "aspm")


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"operating_model.recruitment": LOW_FECUNDITY},
        {"operating_model.initial_catch": 100, "operating_model.initial_catch_sd": 0},
    ],
)
def test_it_recovers_r0_and_status_under_its_own_assumptions(changes):
    truth, data, aspm = simulated(changes | {"observation.sd": 0.002})
    fit = aspm.fit(data, options())
    assert fit.convergence.converged
    assert np.median(fit.final.r0) == pytest.approx(150, rel=0.01)
    assert np.median(fit.msy) == pytest.approx(truth.initial_references.msy[0], rel=0.01)
    assert np.median(fit.stock_ratio[:, -1]) == pytest.approx(
        truth.population.status("msy")[0], 0.01
    )


def test_in_a_cell_without_a_fleet_it_does_not_inherit_that_fleets_initial_f():
    start = {"longline": 1.0, "gillnet": 0.5}
    cell = {"data.catch": table(longline=300.0), "operating_model.initial_fleets": {"longline": 1}}
    scenario = shark(
        {
            "operating_model.initial_f": 0.02,
            "operating_model.initial_fleets": start,
            "estimators.aspm": {"type": "aspm", "r0": WIDE},
            "grid": {"robustness": {"one": {"set": cell}}},
        }
    )
    variant = scenario.in_cell(scenario.settings.grid.cells(1, ["data"])[-1])
    assert ProcedureBuilder().estimator(variant, "aspm").initial_fleets == {"longline": 1.0}
    assert ProcedureBuilder().estimator(scenario, "aspm").initial_fleets == start


def test_it_recovers_initial_f():
    changes = {"operating_model.initial_f": 0.04, "observation.sd": 0.0002}
    _, data, aspm = simulated(changes, initial_f={"dist": "uniform", "low": 0, "high": 0.1})
    parameters = aspm.fit(data, options()).details(np.random.default_rng(1)).parameters
    assert np.median(parameters["initial_f"]) == pytest.approx(0.04, rel=0.05)
    assert np.median(parameters["r0"]) == pytest.approx(150, rel=0.03)


def test_draws_agree_with_quadrature_where_the_likelihood_is_flat():
    _, data, aspm = simulated({"observation.sd": 0.8})
    log_r0 = np.linspace(np.log(20), np.log(5000), 5000)
    cdf = special.softmax(replayed(aspm, data, np.exp(log_r0)).log_likelihood).cumsum()
    levels = [0.025, 0.25, 0.5, 0.75, 0.975]
    found = np.quantile(np.log(aspm.fit(data, options()).final.r0), levels)
    np.testing.assert_allclose(np.interp(found, log_r0, cdf), levels, atol=0.01)


@pytest.mark.parametrize("seed", range(30))
def test_a_narrow_peak_just_above_collapse_is_found(seed):
    """The stock only just survived a pulse of catch, and the index wanders from it."""
    rng, years = np.random.default_rng(seed), np.arange(1971, 2021)
    pulse = (years - rng.uniform(1980, 2015)) / rng.uniform(2, 8)
    catch = 100 + rng.uniform(300, 900) * np.exp(-(pulse**2) / 2)
    changes = {
        "data.catch": table(years, longline=catch, gillnet=catch / 4),
        "operating_model.r0": 5000,
    }
    _, data, aspm = simulated(changes, r0=lognormal(rng.uniform(100, 1000), 1.0))
    log_r0, step = np.linspace(np.log(20), np.log(20_000), 3000, retstep=True)
    replay = replayed(aspm, data, np.exp(log_r0)).replay
    possible = replay.infeasibility == 0
    index = replay.path.abundance[possible.argmax() + rng.integers(1, 10)]
    index *= np.exp(rng.normal(0, 0.2, (50, 1)) + rng.normal(0, 0.08, (50, 1)).cumsum(axis=0))
    index[: rng.integers(25, 45)] = np.nan
    data = replace(data, indices=index, se=np.full((50, 1), 0.2))
    density = aspm.r0.log_density(log_r0) + replayed(aspm, data, np.exp(log_r0)).log_likelihood
    cdf = special.softmax(density).cumsum()
    median = np.log(np.median(aspm.fit(data, options(seed)).final.r0))
    below, above = np.interp([median - step, median + step], log_r0, cdf)
    assert below < 0.53 and above > 0.47


def test_the_blue_sharks_fit_at_the_brink_agrees_with_quadrature_in_two_dimensions():
    scenario = mse.load_scenario("np-blue")
    data, aspm = scenario.data.until(2014), ProcedureBuilder().estimator(scenario, "aspm")
    axis = np.log(np.linspace(15_300, 16_300, 300))
    log_r0, score = (own.ravel() for own in np.meshgrid(axis, np.linspace(-4, 4, 33)))
    seen = replayed(aspm, data, np.exp(log_r0), aspm.initial_fishing(score)).log_likelihood
    # The steps are even in R0.
    weight = special.softmax(aspm.r0.log_density(log_r0) - score**2 / 2 + seen - log_r0)
    fit = aspm.fit(data, options(ess=8000))
    r0, catch = fit.posterior.values(fit.points).T
    found = np.log(r0), np.log(catch / aspm.initial_catch) / aspm.initial_catch_sd
    for exact, draws in zip((log_r0, score), found, strict=True):
        sd = np.sqrt(np.cov(exact, aweights=weight, ddof=0))
        assert draws.mean() == pytest.approx(weight @ exact, abs=0.08 * sd)
        assert draws.std() == pytest.approx(sd, rel=0.06)


def noisy(sd):
    changes = {"operating_model.recruitment.sd": 0.3, "observation.sd": sd}
    changes |= {"operating_model.recruitment.autocorrelation": 0.4}
    changes |= {"operating_model.initial_catch": 80, "operating_model.initial_catch_sd": 0.2}
    return simulated(changes, r0=lognormal(200, 0.3), recruitment_deviations=True)


def test_the_adjoint_gradient_equals_finite_differences():
    _, data, aspm = noisy(0.1)
    posterior = aspm.posterior(data)
    point = 0.3 * np.random.default_rng(1).standard_normal((1, posterior.size))
    steps = 1e-2 * np.eye(point.size)
    slopes = posterior.evaluate(point + steps).density - posterior.evaluate(point - steps).density
    np.testing.assert_allclose(posterior.evaluate(point).gradient[0], slopes / 2e-2, 2e-3, 2e-3)


def test_chains_agree_with_weighted_draws_from_the_priors_on_recruitment_deviations():
    _, data, aspm = noisy(0.1)
    fit = aspm.fit(data, options(ess=1000))
    scores = np.random.default_rng(1).standard_normal((20_000, 22))
    r0, catch = aspm.r0.at_score(scores[:, 0]), aspm.initial_fishing(scores[:, 1])
    seen = replayed(aspm, data, r0, catch, aspm.recruitment.deviations(scores[:, 2:]))
    weight = special.softmax(seen.log_likelihood)
    assert fit.convergence.converged and fit.chains > 1 and 1 / (weight @ weight) > 2000
    scores[:, 0], scores[:, 1] = np.log(r0), np.log(catch)
    draws = np.column_stack([np.log(fit.posterior.values(fit.points)[:, :2]), fit.points[:, 2:]])
    gaps = (draws.mean(axis=0) - weight @ scores) / draws.std(axis=0)
    assert np.abs(gaps).max() < 4 * np.sqrt(1 / 1000 + 1 / 2000)


def test_the_profile_and_every_jittered_start_find_the_same_r0():
    _, data, aspm = simulated({"observation.sd": 0.02})
    fit = aspm.fit(data, options())
    r0 = profile_range(fit.posterior, fit.peak, fit.final.r0)
    profile = r0_profile(fit.posterior, fit.peak, r0).query("component == 'total'")
    ends = jitter(fit.posterior, fit.peak, 5, np.random.default_rng(1))
    np.testing.assert_allclose(ends.r0, profile.r0[profile.change.idxmin()], rtol=0.01)
    assert ends.r0[0] == pytest.approx(np.median(fit.final.r0), rel=0.02)


def test_it_takes_no_notice_of_lengths():
    _, data, aspm = simulated()
    lengths = LengthSeries.from_counts("longline", edges=[50, 100], years=[2001], counts=[[9, 3]])
    fits = [aspm.fit(own, options()) for own in (data, replace(data, lengths=(lengths,)))]
    np.testing.assert_array_equal(fits[0].biomass, fits[1].biomass)


def test_a_catch_that_no_r0_can_take_is_a_named_failure():
    _, data, aspm = simulated()
    with pytest.raises(FitError, match="can take the recorded catch"):
        aspm.fit(replace(data, catch=1e4 * data.catch), options())


def test_projected_recruitment_follows_on_from_the_last_estimated_deviation():
    noise = {"operating_model.recruitment": {"steepness": 0.5, "sd": 0.3, "autocorrelation": 0.8}}
    _, data, aspm = simulated(noise, recruitment_deviations=True)
    population = aspm.fit(data, options(ess=1000)).population()
    last, newest = population.past[-1].deviations[:, -2:].T
    following = population.process_errors(np.random.default_rng(1).normal(size=(len(last), 1)))[
        :, 0
    ]
    assert np.polyfit(last, newest, 1)[0] == pytest.approx(0.8, abs=0.07)
    assert np.polyfit(last, following, 1)[0] == pytest.approx(0.64, abs=0.09)
    assert np.std(newest - 0.8 * last) == pytest.approx(0.3 * 0.6, rel=0.1)
