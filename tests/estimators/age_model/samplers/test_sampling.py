"""Draws from hard posteriors, against quadrature on the operating model's own dynamics."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import special

from estimators import FitError
from estimators.age_model.samplers import chains
from estimators.age_model.samplers.jumps import Jumps
from estimators.age_model.samplers.sampling import sample
from estimators.age_model.samplers.survey import survey
from estimators.sampling.hmc import Sampler, blocks
from mse.assembly.procedures import ProcedureBuilder
from operating_models.dynamics.trajectory import SB
from tests.estimators.age_model.reference import replayed
from tests.estimators.aspm.test_estimator import simulated
from tests.helpers import lognormal, mako_as_run, options, table

LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
WIDE_START = {
    "estimators.aspm.initial_f": {"dist": "uniform", "low": 0, "high": 0.3},
    "estimators.aspm.r0": {"dist": "log-uniform", "low": 500, "high": 50_000},
}
# Deviations so small leave the posterior as it is without them, but send it to the chains.
SLIGHT = {"estimators.aspm.recruitment_deviations": True, "estimators.aspm.recruitment.sd": 1e-5}


def middles(count):
    return (np.arange(count) + 0.5) / count


def assert_has_quantiles(draws, ess, values, weight):
    """The draws' quantiles lie at the right levels of the weighted values, within 4 SEs."""
    distinct, which = np.unique(values, return_inverse=True)
    mass = np.bincount(which, weight)
    found = np.interp(np.quantile(draws, LEVELS), distinct, mass.cumsum() - mass / 2)
    np.testing.assert_array_less(np.abs(found - LEVELS), 4 * np.sqrt(LEVELS * (1 - LEVELS) / ess))


def aspm_of(scenario):
    return ProcedureBuilder().estimator(scenario, "aspm")


@cache
def mako_by_quadrature():
    """R0, initial F, the last SB/SBmsy and their weights. No stock survives an F above 0.17."""
    scenario = mako_as_run(WIDE_START)
    # Each row is staggered, and the steps in F shrink towards the narrow ridge beside that limit.
    level = (np.arange(200) + (0.618 * np.arange(60))[:, None] % 1).ravel() / 200
    r0, f = 500 * 100 ** middles(60).repeat(200), 0.17 * (1 - level**2)
    seen = replayed(aspm_of(scenario), scenario.data, r0, f)
    weight = special.softmax(seen.log_likelihood) * level
    kept = np.flatnonzero(weight > 1e-9)
    path, population = seen.replay.path.select(kept), seen.replay.population.select(kept)
    population.set_references(seen.history.fleet_pattern(path))
    status = path.annual[:, -1, SB] / population.references.sbmsy
    return r0[kept], f[kept], status, weight[kept] / weight[kept].sum()


@pytest.mark.parametrize(("more", "ess"), [({}, 4000), (SLIGHT, 400)], ids=["grid", "chains"])
def test_mako_under_a_wide_prior_on_initial_f_agrees_with_quadrature(more, ess):
    """The posterior is a funnel that bends through a right angle."""
    scenario = mako_as_run(WIDE_START | more)
    fit = aspm_of(scenario).fit(scenario.data, options(ess=ess, max_rhat=1.05))
    assert fit.convergence.converged
    *exact, weight = mako_by_quadrature()
    found = *fit.posterior.values(fit.points).T[:2], fit.stock_ratio[:, -2]
    for draws, values in zip(found, exact, strict=True):
        assert_has_quantiles(draws, ess, values, weight)


def test_a_loose_initial_catch_that_is_pressed_against_msy_agrees_with_quadrature():
    start = {"operating_model.initial_catch": 300, "operating_model.r0": 200, "observation.sd": 0.3}
    _, data, aspm = simulated(
        start, initial_catch=700, initial_catch_sd=0.6, r0=lognormal(150, 0.5)
    )
    levels = np.column_stack([middles(15_000), (0.6180339887 * np.arange(1, 15_001)) % 1])
    r0, catch = aspm.r0.quantile(levels[:, 0]), aspm.initial_fishing(special.ndtri(levels[:, 1]))
    seen = replayed(aspm, data, r0, catch).log_likelihood
    assert np.isinf(seen).mean() > 0.3
    fit = aspm.fit(data, options())
    for draws, values in zip(fit.posterior.values(fit.points).T, (r0, catch), strict=True):
        assert_has_quantiles(draws, fit.convergence.ess, values, special.softmax(seen))


def two_stocks(**more):
    """A small stock that recovered from a pulse of catch fits better, but the prior is for more."""
    years = np.arange(1971, 2021)
    catch = 100 + 900 * np.exp(-(((years - 1985) / 4) ** 2) / 2)
    changes = {"data.catch": table(years, longline=catch, gillnet=catch / 4)}
    _, data, aspm = simulated(
        changes | {"operating_model.r0": 5000}, r0=lognormal(3000, 0.57), **more
    )
    log_r0 = np.linspace(np.log(100), np.log(40_000), 4000)
    replay = replayed(aspm, data, np.exp(log_r0)).replay
    index = replay.path.abundance[(replay.infeasibility == 0).argmax() + 30].copy()
    index[:35] = np.nan
    data = replace(data, indices=index, se=np.full((50, 1), 0.15))
    density = aspm.r0.log_density(log_r0) + replayed(aspm, data, np.exp(log_r0)).log_likelihood
    return aspm, data, log_r0, special.softmax(density)


def test_chains_weigh_rival_modes_in_r0():
    aspm, data, log_r0, weight = two_stocks(recruitment_deviations=True, recruitment={"sd": 1e-5})
    peaks = np.flatnonzero((weight[1:-1] > weight[2:]) & (weight[1:-1] > weight[:-2]))[-2:]
    valley = peaks[0] + weight[slice(*peaks)].argmin()
    share = weight[:valley].sum()
    assert 0.1 < share < 0.9 and weight[valley] < 0.2 * weight[peaks].min()
    fit = aspm.fit(data, options(ess=600, max_rhat=1.05))
    assert fit.convergence.converged
    error = np.sqrt(share * (1 - share) / 600)
    assert np.mean(np.log(fit.final.r0) < log_r0[valley]) == pytest.approx(share, abs=4 * error)


def test_chains_that_stay_in_rival_modes_say_so(monkeypatch):
    aspm, data, *_ = two_stocks(recruitment_deviations=True, recruitment={"sd": 1e-5})
    monkeypatch.setattr(chains, "ATTEMPTS", (chains.Attempt(0.9999, 1, 0),))
    monkeypatch.setattr(Jumps, "made", lambda self, positions: positions)
    monkeypatch.setattr(chains, "QUARTER_TURN", 0.01)
    problem = sample(aspm.posterior(data), options(ess=400)).convergence.problem
    assert "R-hat" in problem and "rival modes put near" in problem


def test_short_steps_keep_the_energy_along_a_spine_that_bends_and_narrows():
    """They would not, if the gradient were not that of the density in those coordinates."""
    scenario, rng = mako_as_run(WIDE_START | SLIGHT), np.random.default_rng(1)
    posterior = aspm_of(scenario).posterior(scenario.data)
    found = survey(posterior, rng, harder=False)
    assert np.ptp(found.spine.at(np.array([-2.0, 2.0]))[1][:, 1]) > 1
    transitions = chains._transitions(Jumps(posterior, found, rng))
    sampler = Sampler(transitions, blocks(found.starts), np.sqrt(found.covariance.diagonal()), rng)
    sampler.step_size, sampler.most_steps = 0.01, 60
    assert np.abs(sampler.sample(1).energy_errors).max() < 0.01


def test_a_model_with_nothing_unknown_has_one_history():
    truth, data, aspm = simulated(r0=150)
    fit = aspm.fit(data, options())
    np.testing.assert_allclose(fit.msy, truth.initial_references.msy[0], rtol=1e-4)
    with pytest.raises(FitError, match="can take the recorded catch"):
        aspm.fit(replace(data, catch=100 * data.catch), options())
