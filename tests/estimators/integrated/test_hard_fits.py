"""Laplace fits with rival modes, loose or stray priors, and stocks at the model's edges."""

from dataclasses import replace

import numpy as np
import pytest

from estimators import FitError
from operating_models.common.errors import InputError
from operating_models.dynamics.trajectory import SB
from tests.changing_stock import OM, by_year
from tests.helpers import LOW_FECUNDITY, lognormal, options
from tests.sampled_stock import normal, sampled, simulated, uniform

WIDE = {"dist": "log-uniform", "low": 10, "high": 1e5}


def fitted(changes=None, number=0, **estimator):
    _, data, model = simulated(changes, number, **{"r0": WIDE} | estimator)
    return model.fit(data, options(ess=1000))


def at_mode(fit):
    return dict(zip(fit.posterior.names, fit.posterior.values(fit.mode), strict=True))


def said(fit):
    return " ".join(fit.cautions())


@pytest.mark.parametrize(("r0", "francis"), [(WIDE, False), (WIDE, True), (uniform(0, 1e5), False)])
def test_rival_modes_get_the_mass_that_quadrature_gives_them(r0, francis):
    _, data, model = simulated(
        r0=r0,
        index_errors={"degrees_of_freedom": 3, "q": {"survey": 1.0}},
        length_errors={"weight": 1e-3, "francis": francis},
    )
    # An absolute index whose years tell in turn of a small stock and a large one.
    posterior = model.posterior(data)
    small, large = posterior.histories(posterior.points(np.array([[200.0], [500.0]]))).abundance
    index = np.where(data.years[:, None] % 2, large, small)
    fit = model.fit(replace(data, indices=index, se=0 * index + 0.1), options(ess=1000))
    points = np.linspace(*posterior.points(np.array([[100.0], [1000.0]])), 1000)
    density = fit.posterior.evaluate(points, gradient=False).density
    exact = np.average(
        posterior.values(points)[:, 0] > 316, weights=np.exp(density - density.max())
    )
    assert 0.3 < exact < 0.7
    assert (fit.final.r0 > 316).mean() == pytest.approx(exact, abs=0.02)
    assert len(fit.modes()) == 2 and "rival modes" in said(fit)


@pytest.mark.parametrize(("true", "high"), [(600, 2e4), (200, 1e9)])
def test_a_flat_prior_on_r0_gives_the_draws_that_one_on_its_log_does(true, high):
    in_logs, plain = (fitted({f"{OM}.r0": true}, r0=own) for own in (WIDE, uniform(1, high)))
    np.testing.assert_allclose(plain.stock_ratio, in_logs.stock_ratio, rtol=0.01)


@pytest.mark.parametrize("theta", [uniform(0, 1e4), {"dist": "exp", "of": uniform(-30, 50)}])
def test_a_loose_prior_on_theta_does_not_lead_the_search_to_rounding_errors(theta):
    fit = fitted(length_errors={"theta": theta})
    found, multinomial = at_mode(fit), at_mode(fitted())
    assert fit.convergence.converged and min(found.values()) > 1
    assert found["r0"] == pytest.approx(multinomial["r0"], rel=0.02)
    beyond = np.append(fit.mode[:-1], -20.0)
    best, at_limit = fit.posterior.evaluate(np.array([fit.mode, beyond]), jacobian=0.0).density
    assert at_limit < best - 1000


def test_the_limits_of_a_flat_prior_on_selectivity_do_not_move_the_initial_f():
    changes = {f"{OM}.initial_f": 0.12, "observation.lengths": {"gillnet": sampled(1e4)}}
    one, other = (
        at_mode(fitted(changes, initial_f=uniform(0, 1), selectivity={"gillnet": {"peak": prior}}))
        for prior in (uniform(80, 120), uniform(10, 110))
    )
    assert one == pytest.approx(other, rel=2e-3)


def test_a_mode_on_the_cap_on_pups_converges_and_is_named():
    recruitment = LOW_FECUNDITY | {"z_frac": 0.9, "sd": 0.6}
    changes = {f"{OM}.recruitment": recruitment, f"{OM}.biology.litter_size": 4, f"{OM}.r0": 300}
    fits = [fitted(changes, number) for number in range(4)]
    assert all(fit.convergence.converged for fit in fits)
    assert any("Every pup survives in" in said(fit) for fit in fits)


def test_a_link_cannot_take_a_share_out_of_its_range():
    def linked(add):
        retention = by_year(0.9, y2000={"like": "base", "add": add})
        discards = {f"{OM}.discards.gillnet": {"retention": 0.9, "mortality": 0.5}}
        return discards, {"gillnet": {"retention": retention}}

    changes, discards = linked(normal(0, 0.3))
    fit = fitted(changes, discards=discards)
    added = fit.posterior.values(fit.points)[:, 1]
    assert -0.9 <= added.min() < -0.5 and 0.09 < added.max() <= 0.1
    changes, discards = linked({"dist": "scaled-beta", "low": -0.4, "high": 2, "strength": 0})
    with pytest.raises((FitError, InputError), match="retention"):
        fitted(changes, discards=discards)


def test_a_beta_prior_on_a_small_number_keeps_its_shape():
    prior = {"dist": "scaled-beta", "low": 0, "high": 1e-4, "mean": 2e-5, "sd": 1e-6}
    fit = fitted(index_errors={"q": {"survey": prior}, "weight": 0})
    q = fit.posterior.values(fit.points)[:, 1]
    assert np.median(q) == pytest.approx(2e-5, rel=0.01)
    assert q.std() == pytest.approx(1e-6, rel=0.1)


def test_it_says_when_depletion_is_far_from_linear_in_r0():
    vague = {f"{OM}.r0": 600, "observation.sd": 0.4, "observation.lengths": {"gillnet": sampled(5)}}
    assert "of unfished, where the model gives" in said(fitted(vague, r0=lognormal(600, 0.7)))


def test_it_says_when_a_prior_in_the_wrong_unit_conflicts_with_the_data():
    fit = fitted(index_errors={"q": {"survey": lognormal(100, 0.5)}})
    assert "priors conflict" in said(fit) and "q[survey]" in said(fit)


def test_an_unknown_that_the_data_barely_push_to_a_limit_is_named():
    gear = {"gillnet": {"descending": uniform(4, 9), "top": uniform(-6, 0)}}
    fit = fitted({"observation.lengths": {"longline": sampled(100)}}, selectivity=gear)
    assert "selectivity.gillnet.descending (9)" in said(fit)


def test_it_says_when_stock_synthesiss_added_spawner_matters():
    _, data, model = simulated(r0=lognormal(3, 3), conventions="stock-synthesis")
    for unit, matters in ((1, False), (1000, True)):
        fit = model.fit(replace(data, catch=data.catch / unit), options(ess=400))
        assert (np.median(fit.annual[:, -1, SB]) < 5) == matters
        assert ("the 0.1 that Stock Synthesis adds" in said(fit)) == matters


def test_a_prior_with_a_quarter_of_the_weight_is_one_with_twice_the_sd():
    light, wide = (
        fitted(biology={"male": {"mortality": lognormal(0.25, sd)}}, weights={"priors": weight})
        for sd, weight in ((0.01, 0.25), (0.02, 1.0))
    )
    draws = [own.posterior.values(own.points) for own in (light, wide)]
    np.testing.assert_allclose(*draws, rtol=1e-3)
    assert light.cautions() == wide.cautions()
