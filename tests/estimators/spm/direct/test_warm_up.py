"""Chains in direct coordinates, against chains in others."""

import numpy as np
import pytest

from benchmarks.hard_stocks.stocks import stock
from estimators import SPM
from estimators.protocol import LAST_CATCH_YEAR
from estimators.spm import chains
from operating_models import Observations
from tests.estimators.spm.test_hard_stocks import LOOP, fitted, opened
from tests.helpers import lognormal, options


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("np-blue", {}),
        ("np-mako", {}),
        ("np-mako", {"estimators.spm.catch_sd": 0.1, "estimators.spm.chains": 12}),
    ],
)
def test_direct_and_guided_chains_agree_in_the_middle_and_the_tails(name, changes, monkeypatch):
    spm, data = opened(name, changes)
    direct = spm.fit(data, options())
    monkeypatch.setattr(chains, "can_go_direct", lambda model: False)
    guided = spm.fit(data, options())
    assert not np.array_equal(direct.b0, guided.b0)
    levels = np.array([0.025, 0.5, 0.975])
    error = np.sqrt(levels * (1 - levels) * 2 / (0.6 * 4000))  # Tails have less than the bulk ESS.
    for ours, theirs in zip(watched(direct), watched(guided), strict=True):
        below = (ours[:, None] < np.quantile(theirs, levels)).mean(axis=0)
        assert (np.abs(below - levels) < 4 * error).all()


def watched(fit):
    return fit.b0, fit.parameters["r"], fit.stock_ratio[:, 0], fit.stock_ratio[:, LAST_CATCH_YEAR]


def test_they_are_kept_for_an_ordinary_stock_and_given_up_on_a_thin_ridge(monkeypatch):
    kept, warm_up = [], chains.warm_up_directly

    def recorded(*arguments):
        kept.append(warm_up(*arguments))
        return kept[-1]

    monkeypatch.setattr(chains, "warm_up_directly", recorded)
    spm, data = opened("np-blue")
    assert spm.fit(data, options(**LOOP)).convergence.converged
    assert kept.pop() is not None
    thin = stock("small-process-error", 2)
    assert SPM(**thin.settings).fit(thin.observations, options(**LOOP)).convergence.converged
    assert None in kept


@pytest.mark.parametrize("index", [[1, np.nan], [np.nan, 1], [1, 0.9]])
@pytest.mark.parametrize("fixed", [{}, {"r": 0.2, "K": 1000}])
def test_the_least_of_data_will_do(index, fixed):
    data = Observations.from_arrays([2000, 2001], catch=[50, 0], indices=index, se=0.1)
    spm = SPM(**{"r": lognormal(0.2, 0.4), "K": lognormal(1000, 0.4)} | fixed, process_sd=0.05)
    assert spm.fit(data, options(**LOOP)).convergence.converged


def test_a_fit_is_the_same_whatever_came_before():
    spm, data = opened("np-blue")
    alone = spm.fit(data, options(**LOOP))
    for previous in (alone, fitted("two-modes-1", **LOOP), "not an estimate"):
        np.testing.assert_array_equal(
            spm.fit(data, options(**LOOP, previous=previous)).biomass, alone.biomass
        )
