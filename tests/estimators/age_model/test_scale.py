"""An estimator's scale, stated as unfished biomass or MSY."""

import numpy as np
import pytest
from pydantic import TypeAdapter

import mse
from mse.assembly.procedures import ProcedureBuilder
from operating_models.common.errors import InputError
from operating_models.common.priors import Empirical, Parameter, quantile, rescaled
from tests.helpers import lognormal, options, shark, table
from tests.stated_scale import WITH_INDEX, brute_force, log_moments, stated, uniform

ONE_FLEET = {"data.catch": table(longline=400.0)}


def fitted(own, changes=None, ess=1000):
    scenario = shark(WITH_INDEX | {"estimators.own": own} | (changes or {}))
    return ProcedureBuilder().estimator(scenario, "own").fit(scenario.data, options(ess=ess))


@pytest.mark.parametrize(
    "prior",
    [
        3.0,
        lognormal(3, 0.5) | {"high": 5},
        uniform(0, 5),
        {"dist": "log-uniform", "low": 1, "high": 5},
        {"dist": "inverse-gamma", "shape": 3, "scale": 2},
        {"dist": "normal", "mean": 3, "sd": 2, "low": 1},
        {"dist": "normal", "mean": 3, "cv": 0.4},
        Empirical.of(np.arange(1.0, 99)),
    ],
)
def test_a_rescaled_prior_has_rescaled_quantiles(prior):
    prior, levels = TypeAdapter(Parameter).validate_python(prior), np.array([0.01, 0.4, 0.99])
    np.testing.assert_allclose(quantile(rescaled(prior, 7), levels), 7 * quantile(prior, levels))


@pytest.mark.parametrize("changes", [{}, ONE_FLEET], ids=["two gears", "one gear"])
@pytest.mark.parametrize("own", [{"type": "aspm"}, {"type": "integrated", "method": "mcmc"}])
def test_the_posterior_is_the_prior_on_msy_times_the_likelihood(own, changes):
    prior = uniform(250, 900)
    estimate = fitted(own | {"msy": prior}, changes)
    expected, weights = brute_force(stated("msy", prior, WITH_INDEX | changes), 200)
    assert estimate.convergence.converged and estimate.convergence.ess >= 1000
    assert estimate.msy.min() >= 250 and estimate.msy.max() <= 900
    mean, sd = log_moments(expected["msy"], weights)
    assert log_moments(estimate.msy) == pytest.approx((mean, sd), abs=3.5 * sd / np.sqrt(1000))


def test_the_normal_approximation_takes_unfished_biomass():
    by_r0 = fitted({"type": "integrated", "r0": lognormal(200, 0.4)})
    per_recruit = by_r0.biomass[0, 0] / by_r0.final.r0[0]  # It starts unfished.
    estimate = fitted({"type": "integrated", "unfished_biomass": lognormal(200 * per_recruit, 0.4)})
    np.testing.assert_allclose(estimate.msy, by_r0.msy, rtol=1e-3)
    details = estimate.details(np.random.default_rng(1))
    np.testing.assert_allclose(details.parameters["unfished_biomass"], estimate.biomass[:, 0], 1e-3)


@pytest.mark.parametrize("changes", [{}, ONE_FLEET], ids=["two gears", "one gear"])
def test_a_limit_that_holds_the_draws_back_is_named_as_it_was_stated(changes):
    (sentence,) = fitted({"type": "aspm", "msy": uniform(200, 300)}, changes).limits_reached()
    assert "draws of msy sit at its prior's limit, high = 300" in sentence


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"type": "aspm"}, "scale is missing"),  # That of the operating model is not inherited.
        ({"type": "integrated"}, "scale is missing"),
        ({"type": "aspm", "current_depletion": 0.5}, "only for an operating model"),
        ({"type": "integrated", "current_sb_sbmsy": 1}, "only for an operating model"),
        ({"type": "integrated", "msy": lognormal(400, 0.3)}, 'Use method = "mcmc"'),
        ({"type": "aspm", "msy": 400}, "a fixed msy does not fix R0"),
    ],
)
def test_a_scale_that_a_fit_cannot_take_exactly_is_refused(own, message):
    with pytest.raises(InputError, match=message):
        mse.check(stated("msy", lognormal(400, 0.2), WITH_INDEX | {"estimators.own": own}))
