"""Euler-Lotka against the demographic check for Indian Ocean blue shark (Geng and Zhu 2017)."""

import numpy as np
import pytest
from scipy import stats

import mse
from estimators import SPM, LifeHistory, demography
from mse.assembly.procedures import ProcedureBuilder
from operating_models import Observations
from tests.helpers import lognormal, options

BLUE = {"linf": 258, "k": 0.161, "t0": -0.89, "age_at_maturity": 6, "litter_line": [-91.97, 0.611]}
UNCERTAIN = BLUE | {
    "age_at_maturity": {"dist": "uniform", "low": 4, "high": 7},
    "k": lognormal(0.161, 0.05),
    "breeding_cycle": [1, 2],
    "mortality": ["then", "hoenig", "jensen-k"],
}


@pytest.mark.parametrize(
    ("method", "cycle", "r", "generation", "bmsy_k"),
    [
        ("then", 1, 0.220, 9.0, 0.505),
        ("then", 2, 0.145, 9.4, 0.575),
        ("jensen-maturity", 1, 0.239, 9.0, 0.489),
        ("jensen-k", 2, 0.198, 9.4, 0.516),
        ("hoenig", 1, 0.320, 9.0, 0.434),
        ("chen-watanabe", 1, 0.107, 10.6, 0.608),
    ],
)
def test_known_values(method, cycle, r, generation, bmsy_k):
    found = demography(LifeHistory(**BLUE, mortality=[method], breeding_cycle=cycle, draws=10))
    assert found.r[0] == pytest.approx(r, abs=0.001)
    assert found.generation_time[0] == pytest.approx(generation, abs=0.05)
    assert found.bmsy_k[0] == pytest.approx(bmsy_k, abs=0.002)


def test_a_single_litter_has_an_analytic_rate_and_steepness():
    life = BLUE | {"litter_line": None, "litter_size": 20, "max_age": 7, "mortality": 0.1}
    found, daughters = demography(LifeHistory(**life)), 10 * np.exp(-0.7)
    assert found.r[0] == pytest.approx(np.log(daughters) / 7)
    assert found.steepness[0] == pytest.approx(daughters / (4 + daughters))


def test_a_scenario_gets_the_joint_prior_with_its_correlation():
    spm = {"type": "spm", "r": "life-history", "m": "life-history", "K": 1, "process_sd": 0.1}
    scenario = mse.load_scenario({"life_history": UNCERTAIN, "estimators": {"spm": spm}})
    made, draws = (
        ProcedureBuilder().estimator(scenario, "spm"),
        demography(LifeHistory(**UNCERTAIN)),
    )
    scores = stats.norm.ppf(stats.rankdata([draws.r, draws.m], axis=1) / (len(draws.r) + 1))
    assert made.correlation == pytest.approx(np.corrcoef(scores)[0, 1], abs=1e-3)
    assert made.correlation < -0.7
    assert made.r.median == pytest.approx(np.median(draws.r), rel=0.05)


def test_the_prior_that_is_sampled_has_the_quantiles_of_skewed_draws():
    def between(low, high):
        return {"dist": "uniform", "low": low, "high": high}

    mako = {"linf": 300, "k": 0.1, "t0": -2, "breeding_cycle": [2, 3]} | {
        "age_at_maturity": between(16, 21),
        "max_age": between(29, 38),
        "litter_size": between(10, 15),
        "mortality": between(0.06, 0.13),
    }
    draws = demography(LifeHistory(**mako))
    spm = SPM(K=1000, process_sd=0, prior_only=True, **draws.joint_prior())
    unfished = Observations.from_arrays([1, 2], catch=[1e-6] * 2, indices=[1, 1], se=0.1)
    fit = spm.fit(unfished, options(ess=20_000))
    levels = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
    for sampled in (fit.parameters, fit.details(np.random.default_rng(1)).prior_draws):
        r, m, error = sampled["r"], sampled["m"], 4 * np.sqrt(levels * (1 - levels) / 4000)
        for own, wanted in ((r, draws.r), (m, draws.m), (r / m, draws.r / draws.m)):
            below = (own[:, None] < np.quantile(wanted, levels)).mean(axis=0)
            assert (np.abs(below - levels) < error).all()
    assert np.quantile(fit.msy / fit.bmsy, 0.975) == pytest.approx(0.050, abs=0.002)


def test_a_stock_that_cannot_grow_is_refused():
    with pytest.raises(mse.InputError, match="no draw gives a stock that can grow"):
        demography(LifeHistory(**BLUE, mortality=1.5))
