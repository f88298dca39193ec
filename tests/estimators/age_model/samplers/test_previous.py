"""Fits at the loop's ESS that start from an earlier estimate, against quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import mse
from estimators import Estimate
from estimators.age_model.samplers.grids.strata import effective_size, graded_strata
from tests.estimators.age_model.reference import replayed
from tests.estimators.age_model.samplers.test_sampling import (
    aspm_of,
    assert_has_quantiles,
    two_stocks,
)
from tests.helpers import lognormal, options


def test_whatever_came_before_both_rival_modes_get_their_weight():
    aspm, data, log_r0, weight = two_stocks()
    large, small = (aspm.model_copy(update={"r0": own}) for own in _far_priors(aspm))
    earlier = [
        None,
        aspm.fit(data.until(2017), options(ess=400)),
        large.fit(data, options(ess=400)),
        small.fit(replace(data, catch=data.catch / 20), options(ess=400)),
        Estimate(data=data, biomass=np.ones(51), msy=1, bmsy=1),
    ]
    for seed, previous in enumerate(earlier):
        fit = aspm.fit(data, options(seed, ess=400, previous=previous))
        assert fit.convergence.ess >= 400
        assert_has_quantiles(np.log(fit.final.r0), 400, log_r0, weight)


def _far_priors(aspm):
    return [type(aspm.r0)(**lognormal(median, 0.05)) for median in (30_000, 100)]


def test_a_catch_that_destroys_every_earlier_draw_moves_the_posterior_past_them():
    aspm, data, log_r0, _ = two_stocks()
    previous, catch = aspm.fit(data.until(2017), options(ess=400)), data.catch.copy()
    catch[-3:] *= 400
    data = replace(data, catch=catch)
    log_r0 = log_r0 + 2
    density = aspm.r0.log_density(log_r0) + replayed(aspm, data, np.exp(log_r0)).log_likelihood
    fit = aspm.fit(data, options(ess=400, previous=previous))
    assert fit.final.r0.min() > np.quantile(previous.final.r0, 0.9)
    assert_has_quantiles(np.log(fit.final.r0), 400, log_r0, special.softmax(density))


def test_a_peak_thinner_than_the_initial_catch_moves_it_agrees_with_quadrature():
    scenario = mse.load_scenario("np-blue")
    data, aspm = scenario.data.until(2014), aspm_of(scenario)
    previous = aspm.fit(data, options(ess=400))
    brink = replayed(aspm, data, previous.final.r0.min(keepdims=True), aspm.initial_catch).replay
    indices = np.where(np.isnan(data.indices), np.nan, brink.path.abundance[0])
    data = replace(data, indices=indices, se=data.se / 4)
    fit = aspm.fit(data, options(ess=400, previous=previous))
    r0, catch = fit.posterior.values(fit.points).T
    assert np.corrcoef(r0, catch)[0, 1] > 0.5 and abs(fit.points[:, 1].mean()) < 1
    levels = (np.arange(4000)[:, None] * [1 / 4000, 0.6180339887]) % 1
    log_r0 = np.log(r0).mean() + np.log(r0).std() * (14 * levels[:, 0] - 6)
    score = 8 * levels[:, 1] - 4
    seen = replayed(aspm, data, np.exp(log_r0), aspm.initial_fishing(score)).log_likelihood
    weight = special.softmax(aspm.r0.log_density(log_r0) - score**2 / 2 + seen)
    assert_has_quantiles(np.log(r0), 400, log_r0, weight)
    assert_has_quantiles(catch, 400, aspm.initial_fishing(score), weight)


@pytest.mark.parametrize(
    "quantity",
    [lambda x, y: x + y, lambda x, y: x + 40 * (x > 2.5), lambda x, y: np.exp(x / 2 + y / 3)],
    ids=["linear", "small far mode", "skewed"],
)
def test_graded_draws_are_worth_the_ess_that_they_claim(quantity):
    rng, means, claimed = np.random.default_rng(1), [], []
    for _ in range(400):
        levels, widths = graded_strata(64, 2, rng)
        (x, y), weight = special.ndtri(levels.T), widths / widths.sum()
        means.append(weight @ quantity(x, y))
        claimed.append(effective_size(weight, quantity(x, y)[None], y))
    exact = quantity(*rng.standard_normal((2, 1_000_000)))
    assert exact.var() / np.mean((means - exact.mean()) ** 2) > np.mean(claimed)
