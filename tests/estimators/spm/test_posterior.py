"""The hand-written density and gradient, against finite differences and a plain rewrite."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from estimators import SPM
from estimators.sampling.hmc import blocks
from estimators.spm.kernels.arrays import EVERYWHERE, Limits, Region
from estimators.spm.kernels.parameter_rows import K, R
from estimators.spm.posterior import SpmPosterior
from operating_models import Observations
from operating_models.common.priors import Empirical
from tests.helpers import lognormal

RNG = np.random.default_rng(1)
INDICES = np.exp(-0.03 * np.arange(12)[:, None] + 0.1 * RNG.standard_normal((12, 3)))
INDICES[:3], INDICES[5:8, 1] = np.nan, np.nan
DATA = Observations.from_arrays(range(2000, 2012), catch=[50] * 12, indices=INDICES, se=0.15)
BASE = {"r": lognormal(0.25, 0.3), "K": lognormal(1000, 0.3), "process_sd": 0.05}
VARIANCE = {"dist": "inverse-gamma", "shape": 4, "scale": 0.01}
MODELS = {
    "schaefer": {},
    "fox": {"m": 1.0, "q": "uniform"},
    "shape across fox": {"m": lognormal(1.0, 0.3), "correlation": -0.6},
    "bmsy_k": {"bmsy_k": {"dist": "beta", "mean": 0.45, "cv": 0.1}},
    "no process error": {"process_sd": 0, "K": {"dist": "uniform", "low": 700, "high": 3000}},
    "process sd": {"process_sd": {"dist": "log-uniform", "low": 0.01, "high": 0.2}},
    "jabba": {
        "process_sd": None,
        "process_variance": VARIANCE,
        "process_start": "first-index",
        "extra_variance": VARIANCE | {"high": 1.0},
        "catch_sd": 0.1,
        "initial_depletion": {"dist": "beta", "mean": 0.7, "cv": 0.2},
    },
    "shared": {
        "extra_variance": VARIANCE,
        "shared_q": [["index1", "index3"]],
        "shared_variance": [["index2", "index3"]],
    },
    "depletion": {
        "r": {"dist": "normal", "mean": 0.25, "sd": 0.05},
        "depletion_prior": {"year": 2008, "prior": lognormal(0.5, 0.2)},
        "depletion_bounds": [0.7, 0.9],
    },
    "prior only": {"prior_only": True},
    "plim": {"plim": 0.45, "initial_depletion": lognormal(0.4, 0.1), "K": lognormal(4000, 0.1)},
    "catch error by year": {"catch_cv": {2000: 0.3, 2005: 0.0, 2008: 0.1}},
    "absolute surveys": {
        "q_priors": {"index1": lognormal(0.001, 0.3), "index3": 0.001},
        "extra_variance": VARIANCE,
    },
    "status": {
        "m": lognormal(1.5, 0.2),
        "catch_sd": 0.1,
        "status_priors": [
            {"quantity": name, "year": year, "prior": lognormal(0.8, 0.2)}
            for name, year in (("b_bmsy", 2012), ("h_hmsy", 2011), ("f_fmsy", 2004))
        ],
    },
    "empirical": {
        "r": Empirical.of(RNG.uniform(0.1, 0.4, 500)).model_copy(update={"high": 0.35}),
        "m": Empirical.of(RNG.gamma(20, 0.1, 500)),
        "correlation": -0.9,
    },
}


def scattered(settings):
    posterior = SpmPosterior(SPM(**BASE | settings), DATA)
    rng = np.random.default_rng(2)
    points = posterior.starting_points(8, rng)
    return posterior, posterior.guide(points + 0.1 * rng.standard_normal(points.shape))


@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_equals_finite_differences(name):
    assert_gradient(*scattered(MODELS[name]))


def test_the_regions_add_up_to_the_posterior():
    posterior, points = scattered(MODELS["jabba"])
    whole = posterior.evaluate(blocks(points))
    # A copy is in C order. Any other would have the kernel compiled again.
    features = np.hstack([whole.log_parameters, whole.states])[:3].copy()
    parts = []
    for number in range(3):
        posterior.region = Region(number, features, 0 * features + 2, np.arange(3.0))
        parts.append(posterior.evaluate(blocks(points)).density)
        assert_gradient(posterior, points)
    np.testing.assert_allclose(special.logsumexp(parts, axis=0), whole.density)


@pytest.mark.parametrize("process_sd", [0, 0.02])
def test_cliff_coordinates_keep_the_density_and_have_its_gradient(process_sd):
    posterior = SpmPosterior(SPM(**BASE | {"process_sd": process_sd, "catch_sd": 0.1}), DATA)
    rng = np.random.default_rng(3)
    points = posterior.starting_points(8, rng) + 0.3 * rng.standard_normal((8, posterior.size))
    points[:, K] = np.linspace(-5, 1, 8)
    posterior.region = EVERYWHERE._replace(from_cliff=True, cliff_range=Limits(0.0, 12.0))
    assert_gradient(posterior, points)
    evaluated, plain = posterior.evaluate(blocks(points)), points.copy()
    posterior.region, plain[:, K] = EVERYWHERE, evaluated.log_parameters[:, K]
    jacobian = special.log_expit(points[:, K])
    np.testing.assert_allclose(
        posterior.evaluate(blocks(plain)).density + jacobian, evaluated.density
    )
    plain[:, K] -= np.logaddexp(0, points[:, K])
    np.testing.assert_allclose(
        np.exp(posterior.evaluate(blocks(plain)).expected.min(axis=1)), 0.001, rtol=1e-3
    )


def assert_gradient(posterior, points):
    up, down = (
        [posterior.evaluate(blocks(points + step)).density for step in steps]
        for steps in np.multiply.outer([1e-5, -1e-5], np.eye(posterior.size))
    )
    np.testing.assert_allclose(
        posterior.evaluate(blocks(points)).gradient,
        np.subtract(up, down).T / 2e-5,
        rtol=1e-4,
        atol=1e-4,
    )


@pytest.mark.parametrize("q", ["uniform", "log-uniform"])
def test_the_density_is_the_models_with_q_integrated_numerically(q):
    posterior, points = scattered({"m": 1.4, "q": q})
    evaluated = posterior.evaluate(blocks(points))

    def plain(log_k, log_r, states):
        k, r, p = np.exp(log_k), np.exp(log_r), np.exp(states[:-1])
        expected = np.append(1.0, p + r / 0.4 * p * (1 - p**0.4) - 50 / k)
        total = stats.norm.logpdf(states, np.log(expected), 0.05).sum()
        total += stats.norm.logpdf([log_k, log_r], np.log([1000, 0.25]), 0.3).sum()
        for index in np.log(INDICES / (k * p[:, None])).T:
            log_q = np.nanmean(index) + np.linspace(-1, 1, 2001)
            logs = np.nansum(stats.norm.logpdf(index, log_q[:, None], 0.15), axis=1)
            total += np.log(integrate.trapezoid(np.exp(logs + (q == "uniform") * log_q), log_q))
        return total

    expected = [
        plain(row[K], row[R], x)
        for row, x in zip(evaluated.log_parameters, evaluated.states, strict=True)
    ]
    assert np.ptp(evaluated.density - expected) < 1e-8  # They may differ only by a constant.
