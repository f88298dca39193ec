"""The sampler against calibration, quadrature, known priors and changes of unit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mse
from estimators import SPM, FitError
from operating_models import Observations
from tests.estimators.spm import calibration
from tests.helpers import lognormal, options

INDEX = [1.0, 0.93, 0.95, 0.8, 0.77, 0.79, 0.66, 0.68, 0.6, 0.62]


def data(catch=60.0):
    return Observations.from_arrays(range(2000, 2010), catch=[catch] * 10, indices=INDEX, se=0.1)


@pytest.mark.parametrize(("process_sd", "known"), [(0.01, False), (0.08, False), (0.08, True)])
def test_simulation_based_calibration(process_sd, known):
    table = pd.DataFrame([calibration.ranks(seed, process_sd, known) for seed in range(80)])
    assert table.pop("converged").all()
    for name, ranks in table.items():
        assert stats.kstest(ranks, "uniform").pvalue > 0.001, name


def test_the_observation_error_model_agrees_with_quadrature():
    fit = SPM(r=lognormal(0.2, 0.4), K=lognormal(900, 0.4), process_sd=0).fit(data(), options())
    scores = np.linspace(-5, 5, 500)
    a, b = np.meshgrid(scores, scores)
    k, r, biomass = 900 * np.exp(0.4 * a), 0.2 * np.exp(0.4 * b), []
    for _ in range(10):
        last = biomass[-1] if biomass else None
        biomass.append(
            k if last is None else np.maximum(last + r * last * (1 - last / k) - 60, 1e-9)
        )
    residuals = np.log(np.reshape(INDEX, (-1, 1, 1)) / biomass)
    weight = np.exp(-0.5 * (a**2 + b**2 + 10 * residuals.var(axis=0) / 0.01))
    for name, values in (("K", np.log(k)), ("r", np.log(r))):
        mean = np.average(values, weights=weight)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=weight))
        draws = np.log(fit.parameters[name])
        assert draws.mean() == pytest.approx(mean, abs=4 * sd / np.sqrt(4000))
        assert draws.std() == pytest.approx(sd, rel=0.05)


@pytest.mark.parametrize(
    ("prior", "known"),
    [
        (
            {"dist": "lognormal", "median": 0.3, "cv": 0.4},
            stats.lognorm(np.log(1.16) ** 0.5, 0, 0.3),
        ),
        (lognormal(0.3, 0.5) | {"low": 0.3}, None),
        ({"dist": "uniform", "low": 0.1, "high": 0.6}, stats.uniform(0.1, 0.5)),
        ({"dist": "log-uniform", "low": 0.1, "high": 0.6}, stats.loguniform(0.1, 0.6)),
        ({"dist": "beta", "mean": 0.5, "cv": 1 / 3}, stats.beta(4, 4)),
        ({"dist": "inverse-gamma", "shape": 9, "scale": 2}, stats.invgamma(9, scale=2)),
        ({"dist": "normal", "mean": 0.2, "sd": 0.1, "high": 0.3}, stats.truncnorm(-2, 1, 0.2, 0.1)),
    ],
)
def test_a_prior_only_run_returns_the_prior(prior, known):
    spm = SPM(r=prior, K=1000, process_sd=0, prior_only=True)
    draws = spm.fit(data(1e-6), options()).parameters["r"]
    cdf = known.cdf if known else lambda x: stats.halfnorm.cdf(np.log(x / 0.3), scale=0.5)
    assert stats.kstest(draws, cdf).statistic < 2 / np.sqrt(4000)
    np.testing.assert_allclose(cdf(spm.r.quantile(np.array([0.1, 0.7]))), [0.1, 0.7])


def test_a_joint_prior_keeps_its_correlation():
    priors = {"r": lognormal(0.2, 0.2), "m": lognormal(1.5, 0.2), "correlation": -0.8}
    fit = SPM(K=1000, process_sd=0, prior_only=True, **priors).fit(data(1e-6), options())
    logs = np.log([fit.parameters["r"], fit.parameters["m"]])
    assert np.corrcoef(logs)[0, 1] == pytest.approx(-0.8, abs=0.025)


def test_a_tight_depletion_prior_sets_that_years_depletion():
    prior = {"year": 2006, "prior": lognormal(0.5, 0.005)}
    spm = SPM(r=lognormal(0.2, 0.4), K=lognormal(900, 0.4), process_sd=0.05, depletion_prior=prior)
    fit = spm.fit(data(), options())
    assert np.median(fit.biomass[:, 6] / fit.b0) == pytest.approx(0.5, rel=0.005)


def test_a_uniform_prior_on_q_weights_the_posterior_by_q():
    priors = {"r": lognormal(0.2, 0.4), "K": lognormal(900, 0.4), "process_sd": 0.05}
    flat, uniform = (SPM(q=q, **priors).fit(data(), options()) for q in ("log-uniform", "uniform"))
    q = flat.details(np.random.default_rng(1)).parameters["q[index1]"]
    assert np.log(uniform.b0).mean() == pytest.approx(
        np.average(np.log(flat.b0), weights=q), abs=0.02
    )
    assert np.log(uniform.b0).mean() < np.log(flat.b0).mean() - 0.03


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_the_answer_does_not_depend_on_the_unit_of_catch(factor):
    def fit(scale):
        prior = {"dist": "uniform", "low": 100 * scale, "high": 5000 * scale}
        spm = SPM(r=lognormal(0.2, 0.4), K=prior, process_sd=0.05, q="uniform")
        found = spm.fit(data(60 * scale), options(ess=20_000))
        return np.median([found.msy / scale, found.b0 / scale, found.stock_ratio[:, -1]], axis=1)

    np.testing.assert_allclose(fit(factor), fit(1), rtol=0.02)


def test_a_catch_that_no_stock_can_take_names_the_unit():
    spm = SPM(r=lognormal(0.2, 0.1), K=lognormal(1, 0.1), process_sd=0)
    with pytest.raises(FitError, match="catch's unit"):
        spm.fit(data(), options())


def test_an_index_without_any_variance_is_refused():
    exact = Observations.from_arrays([1, 2], catch=[1, 1], indices=[1, 1], se=0)
    with pytest.raises(mse.InputError, match="no error variance"):
        SPM(r=0.2, K=lognormal(100, 1), process_sd=0.1).check(exact)
