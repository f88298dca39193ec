"""Stocks on which chains from prior draws go wrong, against answers found in other ways."""

import numpy as np
import pytest

import mse
from benchmarks.hard_stocks.__main__ import stored_answers
from benchmarks.hard_stocks.stocks import KINDS, stock
from estimators import SPM
from estimators.protocol import LAST_CATCH_YEAR
from estimators.spm import chains, mixture
from estimators.spm.chains import Attempt
from estimators.spm.kernels.parameter_rows import K
from estimators.spm.posterior import SpmPosterior
from estimators.spm.search import Peak, find_peaks
from mse.assembly.procedures import ProcedureBuilder
from mse.management.assessment import assess_once
from operating_models import Observations
from tests.helpers import HARD_STOCKS, lognormal, options, shared

LOOP = {"ess": 400, "max_rhat": 1.05}


def opened(path, changes=None):
    scenario = mse.load_scenario(path, changes)
    return ProcedureBuilder().estimator(scenario, "spm"), scenario.data


def fitted(name, seed=1, changes=None, **aims):
    spm, data = opened(HARD_STOCKS / name, changes)
    return spm.fit(data, options(seed, **aims))


def healthy(fit):
    return (fit.stock_ratio[:, LAST_CATCH_YEAR] >= 1).mean()


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(("number", "expected"), [(1, 0.036), (2, 0.10), (3, 0.08), (4, 0.01)])
def test_each_mode_gets_its_weight(number, expected, seed):
    """The weights are from bridge sampling on a separately written density."""
    fit = fitted(f"two-modes-{number}", seed, **LOOP)
    assert fit.convergence.converged
    assert healthy(fit) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_the_benchmarks_first_stocks_agree_with_its_reference(kind):
    for number in range(2):
        invented, answer = stock(kind, number), stored_answers()[kind, number]
        assert invented.digest == answer["digest"]
        estimate = assess_once(SPM(**invented.settings), invented.observations, 1).estimate
        assert healthy(estimate) == pytest.approx(answer["p_healthy"], abs=0.1)


def test_rival_modes_are_named_for_the_indices_that_they_follow():
    fit = fitted("two-modes-2")
    assert fit.convergence.ess >= 4000
    depleted, large = fit.modes()
    assert (depleted.label, large.label) == ("following falling", "following rising")
    assert (
        fit.stock_ratio[depleted.draws, LAST_CATCH_YEAR].mean()
        < 1
        < fit.stock_ratio[large.draws, LAST_CATCH_YEAR].mean()
    )
    assert "the indices disagree: following falling gives" in fit.cautions()[0]


def test_a_single_mode_that_is_cut_in_two_is_put_together_again():
    spm, data = opened("np-mako")
    posterior, rng = SpmPosterior(spm, data), np.random.default_rng(1)
    (peak,) = find_peaks(posterior, rng)
    halves = [
        Peak(0.0, peak.parameters, peak.parameter_sd, features, peak.feature_sd)
        for features in peak.features + np.outer([-0.5, 1.0], peak.feature_sd)
    ]
    joined, whole = mixture.sample_modes(posterior, halves, options()), spm.fit(data, options())
    assert joined.convergence.converged
    assert len(set(joined.mode)) == 1
    levels = np.array([0.1, 0.5, 0.9])
    below = np.exp(joined.log_parameters[:, [K]]) < np.quantile(whole.b0, levels)
    np.testing.assert_allclose(below.mean(axis=0), levels, atol=0.04)


def test_a_catch_only_fit_agrees_with_importance_sampling():
    fit = fitted("catch-only")
    assert fit.convergence.converged
    levels = [0.5, 0.025, 0.975]
    np.testing.assert_allclose(np.quantile(fit.b0, levels), [193_600, 82_300, 817_600], rtol=0.1)
    assert np.median(fit.msy) == pytest.approx(5437, rel=0.04)
    np.testing.assert_allclose(
        np.quantile(fit.stock_ratio[:, LAST_CATCH_YEAR], levels), [1.71, 0.43, 2.36], atol=0.1
    )


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("name", ["collapse", "fast-stock"])
def test_collapsed_and_fast_stocks_converge(name, seed):
    assert fitted(name, seed).convergence.converged


@pytest.mark.filterwarnings("ignore:.*holds words and no numbers")
@pytest.mark.parametrize("name", ["cod-6a", "chile-congrio"])
def test_real_hard_stocks_converge(name):
    spm, data = opened(shared(f"field/{name}"))
    assert spm.fit(data, options()).convergence.converged


def test_a_peak_at_the_brink_of_collapse_has_the_weight_that_quadrature_gives():
    catch, index = np.full(30, 60.0), np.exp(-0.035 * np.arange(30))
    index[:18] = np.nan
    data = Observations.from_arrays(range(1991, 2021), catch=catch, indices=index, se=0.12)
    fit = SPM(r=lognormal(0.2, 0.3), K=lognormal(2500, 0.6), process_sd=0).fit(data, options())

    r = 0.2 * np.exp(0.3 * np.linspace(-4.5, 4.5, 91))[:, None]
    k = np.geomspace(300, 60_000, 20_000)
    path = [np.ones((len(r), len(k)))]
    for removed in catch:
        path.append(np.maximum(path[-1] * (1 + r * (1 - path[-1])) - removed / k, 1e-9))
    residuals = np.log(index[18:, None, None] / path[18:30])
    log_weight = -0.5 * (np.log(r / 0.2) / 0.3) ** 2 - 0.5 * (np.log(k / 2500) / 0.6) ** 2
    log_weight -= 6 * residuals.var(axis=0) / 0.12**2
    log_weight -= 500 * np.log(np.minimum(path[30] / 0.02, 1)) ** 2
    expected = np.average(path[29] >= 0.5, weights=np.exp(log_weight))
    assert 0.1 < expected < 0.9
    assert fit.convergence.converged
    assert healthy(fit) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("q", ["uniform", "log-uniform"])
def test_an_inverse_gamma_needs_no_upper_limit(q):
    vague = {"dist": "inverse-gamma", "shape": 0.001, "scale": 0.001}
    spm, data = opened("np-mako")
    fits = [
        SPM(**dict(spm) | {"q": q, "extra_variance": prior}).fit(data, options())
        for prior in (vague, vague | {"high": 1.0})
    ]
    assert fits[0].convergence.converged
    assert np.median(fits[0].b0) == pytest.approx(np.median(fits[1].b0), rel=0.06)


def test_a_fit_that_fails_names_the_cause_and_the_remedy(monkeypatch):
    monkeypatch.setattr(chains, "attempts", lambda *_: [Attempt("guided", 0.5, 8, 1)])
    problem = fitted("fast-stock", **LOOP).convergence.problem
    assert "Likely cause: r reaches past 2" in problem
    assert "high = 1.5" in problem
    assert "Likely cause: the chains disagree" in fitted("collapse", **LOOP).convergence.problem


def test_a_stock_pinned_at_the_lower_bound_is_flagged():
    depletion = np.geomspace(1, 0.004, 26)
    catch = 1000 * (depletion[:-1] * (1.2 - 0.2 * depletion[:-1]) - depletion[1:])
    data = Observations.from_arrays(range(25), catch=catch, indices=depletion[:-1], se=0.2)
    priors = {"r": lognormal(0.2, 0.2), "K": lognormal(1000, 0.3), "process_sd": 0.05}
    (caution,) = SPM(**priors).fit(data, options(**LOOP)).cautions()
    assert "lower bound of depletion_bounds, 0.02" in caution
    assert not SPM(**priors, depletion_bounds=[0.001, 1.3]).fit(data, options(**LOOP)).cautions()


@pytest.mark.parametrize(
    ("limits", "flagged"), [({"high": 5e5}, "high"), ({"low": 1.5e6}, "low"), ({"high": 1e7}, "")]
)
def test_a_prior_limit_is_flagged_only_where_the_data_press_on_it(limits, flagged):
    spm, data = opened("np-blue", {f"estimators.spm.K.{key}": own for key, own in limits.items()})
    said = " ".join(spm.fit(data, options(**LOOP)).cautions())
    assert f"K sit at its prior's limit, {flagged} =" in said if flagged else not said
