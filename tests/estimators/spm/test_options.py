"""Plim, absolute surveys, catch errors by year and priors on status, against plain simulation."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import mse
from estimators import SPM
from mse.assembly.procedures import ProcedureBuilder
from operating_models import Observations
from operating_models.production.population import ProductionPopulation
from tests.helpers import lognormal, options, table

INDEX = 900 * np.array([1.0, 0.93, 0.95, 0.8, 0.77, 0.79, 0.66, 0.68, 0.6, 0.62])
DATA = Observations.from_arrays(range(2000, 2010), catch=[60] * 10, indices=INDEX, se=0.15)
BASE = {"r": lognormal(0.2, 0.4), "K": lognormal(900, 0.4), "process_sd": 0.05}


def simulated(start=1.0, plim=0.0, catch_sd=0.0):
    """Draws from the prior of `BASE`, weighted by its depletion bounds."""
    rng, count = np.random.default_rng(1), 300_000
    k, r = np.array([[900], [0.2]]) * np.exp(rng.normal(0, 0.4, (2, count)))
    catch = 60 * np.exp(catch_sd * rng.standard_normal((count, 10)))
    p = [start * np.exp(rng.normal(0, 0.05, count))]
    for removed in catch.T:
        growth = r * p[-1] * (1 - p[-1]) * (np.minimum(p[-1] / plim, 1) if plim else 1)
        expected = np.maximum(p[-1] + growth - removed / k, 0.001)
        p.append(expected * np.exp(rng.normal(0, 0.05, count)))
    p = np.transpose(p)
    weight = np.exp(-500 * (np.log(p / p.clip(0.02, 1.3)) ** 2).sum(axis=1))
    harvest = np.minimum(catch / (k[:, None] * p[:, :-1]), 0.999)
    return {"K": k, "r": r[:, None], "p": p, "H": harvest, "catch": catch}, weight


def assert_same(fit, draws, weight):
    assert fit.convergence.converged
    error = np.sqrt(1 / 4000 + (weight**2).sum() / weight.sum() ** 2)
    for found, expected in (
        (fit.b0, draws["K"]),
        (fit.parameters["r"], draws["r"][:, 0]),
        (fit.biomass[:, -1] / fit.b0, draws["p"][:, -1]),
    ):
        assert np.average(expected < np.median(found), weights=weight) == pytest.approx(
            0.5, abs=2 * error
        )


def test_plim_lowers_production_as_simulation_does():
    fit = SPM(**BASE, initial_depletion=0.3, plim=0.45, prior_only=True).fit(DATA, options())
    assert_same(fit, *simulated(start=0.3, plim=0.45))


def test_forecasts_and_the_rate_that_destroys_the_stock_know_of_plim():
    one = np.ones(1)
    stock = ProductionPopulation(1000 * one, 0.2 * one, 2 * one, 0 * one, 100 * one, plim=0.3)
    most = -optimize.minimize_scalar(
        lambda p: -0.2 * (1 - p) * min(p / 0.3, 1), bounds=(0, 1), options={"xatol": 1e-9}
    ).fun
    assert stock.references.fcrash == pytest.approx(-np.log1p(-most))
    stock.take(0.0)
    assert stock.biomass == pytest.approx(100 + 0.2 * 100 * 0.9 / 3)
    fit = SPM(**BASE, plim=0.3).fit(DATA, options(ess=400))
    assert fit.population().plim == 0.3


@pytest.mark.parametrize("q", [1.0, lognormal(0.5, 0.2)])
def test_an_absolute_survey_sets_the_scale(q):
    draws, weight = simulated()
    residuals = np.log(INDEX / (draws["K"][:, None] * draws["p"][:, :-1]))
    mean, variance = (0, 0) if q == 1 else (np.log(0.5), 0.04)
    weight *= stats.multivariate_normal([mean] * 10, 0.15**2 * np.eye(10) + variance).pdf(residuals)
    fit = SPM(**BASE, q_priors={"index1": q}).fit(DATA, options())
    assert_same(fit, draws, weight)
    drawn = fit.details(np.random.default_rng(1)).parameters["q[index1]"]
    assert np.median(drawn * fit.biomass[:, 5]) == pytest.approx(INDEX[4:7].mean(), rel=0.1)


@pytest.mark.parametrize("quantity", ["b_k", "b_bmsy", "h_hmsy", "f_fmsy"])
def test_a_prior_on_status_weights_the_draws_by_its_density(quantity):
    draws, weight = simulated(catch_sd=0.2)
    status = {
        "b_k": draws["p"],
        "b_bmsy": 2 * draws["p"],
        "h_hmsy": draws["H"] / (draws["r"] / 2),
        "f_fmsy": np.log1p(-draws["H"]) / np.log1p(-draws["r"] / 2),
    }[quantity][:, 7]
    prior = {"quantity": quantity, "year": 2007, "prior": lognormal(0.7, 0.15)}
    fit = SPM(**BASE, catch_sd=0.2, prior_only=True, status_priors=[prior]).fit(DATA, options())
    assert_same(fit, draws, weight * stats.norm.pdf(np.log(status / 0.7), scale=0.15))


@pytest.mark.parametrize(
    "settings",
    [
        {"depletion_prior": {"year": 1999}},
        {"depletion_prior": {"year": 2011}},
        {"status_priors": {"year": 2011, "quantity": "b_bmsy"}},
        {"status_priors": {"year": 2010, "quantity": "h_hmsy"}},
    ],
)
def test_a_prior_outside_the_modelled_years_is_refused(settings):
    ((key, prior),) = settings.items()
    prior = prior | {"prior": lognormal(0.5, 0.2)}
    spm = SPM(**BASE, **{key: prior if key == "depletion_prior" else [prior]})
    with pytest.raises(mse.InputError, match=f"{key}.*year {prior['year']} is outside the model"):
        spm.fit(DATA, options())


def test_each_years_catch_has_its_own_error():
    spm = SPM(r=0.2, K=1e6, process_sd=0, prior_only=True, catch_cv={1990: 0.5, 2004: 0, 2007: 0.1})
    spread = np.log(spm.fit(DATA, options()).catch).std(axis=0)
    expected = np.sqrt(np.log1p(np.repeat([0.5, 0, 0.1], [4, 3, 3]) ** 2))
    np.testing.assert_allclose(spread, expected, rtol=0.05, atol=1e-9)


def test_catch_errors_are_read_from_a_file():
    table([2000, 2005], cv=[0.3, 0.1]).to_csv(Path("cv.csv"), index=False)
    scenario = mse.load_scenario(
        {"estimators": {"a": BASE | {"type": "spm", "catch_cv": "cv.csv"}}}
    )
    assert ProcedureBuilder().estimator(scenario, "a").catch_cv == {"2000": 0.3, "2005": 0.1}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"catch_sd": {2003: 0.1}}, "starts in 2003, but the catch starts in 2000"),
        ({"catch_sd": {"early": 0.1}}, "table by year"),
        ({"catch_sd": 0.1, "catch_cv": 0.1}, "only one"),
        ({"q_priors": {"index": 1.0}}, "Did you mean 'index1'"),
        ({"q_priors": {"index1": 1.0}, "prior_only": True}, "no effect"),
        ({"plim": 0.6}, "below Bmsy/K"),
    ],
)
def test_a_setting_that_could_not_act_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        SPM(**BASE | settings).check(DATA)


def test_a_grid_may_leave_out_a_survey_that_has_a_prior():
    tables = {
        "data": {
            "catch": table(DATA.years, fleet=60.0),
            "indices": {"file": table(DATA.years, cpue=INDEX / 900, survey=INDEX)},
            "se": 0.15,
        },
        "estimators": {"spm": BASE | {"type": "spm", "q_priors": {"survey": 1.0}}},
        "grid": {
            "axes": {"set": {"key": "data.indices.columns", "values": [["cpue"], ["survey"]]}}
        },
    }
    with pytest.warns(mse.InputWarning, match="the same but for their scale"):
        grid = mse.fit_table(mse.assess(tables, diagnostics=False, workers=1), "grid")
    relative, absolute = grid.K_upper - grid.K_lower
    assert absolute < relative
