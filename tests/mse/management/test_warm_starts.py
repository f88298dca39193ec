"""`FitOptions.previous` is the procedure's own last converged estimate, and no other."""

from dataclasses import replace

import pytest
import xarray as xr

import mse
from estimators import Convergence, FitWarning
from mse.analyses.evaluation import experiment
from mse.management.rules import HockeyStick
from tests.helpers import Survey, production, table


class Noting(Survey):
    """Notes the last data year of each fit and of its `previous`. Some fits do not converge."""

    def __init__(self, failing=()):
        super().__init__()
        self.failing, self.seen = failing, []

    def fit(self, data, options):
        year, previous = int(data.years[-1]), options.previous
        self.seen.append((year, previous and int(previous.data.years[-1])))
        problem = "stuck" * ((year, options.retry) in self.failing)
        return replace(super().fit(data, options), convergence=Convergence(problem=problem))


class Leaning(Survey):
    """Its answer depends on `previous`, as none should, so that a wrong one changes results."""

    def fit(self, data, options):
        estimate = super().fit(data, options)
        start = options.previous.biomass[0, -1] if options.previous else 1000
        return replace(estimate, biomass=estimate.biomass * (start / 1000) ** 0.3)


def procedure(estimator, target=0.8, **limits):
    return mse.Procedure(rule=HockeyStick(target=target), estimator=estimator, **limits)


def test_a_fit_is_offered_the_last_that_converged_and_a_retry_is_offered_none():
    estimator = Noting(failing=[(2012, False), (2015, False), (2015, True)])
    scenario = production({"simulation.years": 12})
    with pytest.warns(FitWarning, match="failed in 2 cycles"):
        mse.run(scenario, procedures={"own": procedure(estimator)}, workers=1)
    one = [(2009, None), (2012, 2009), (2012, None), (2015, 2012), (2015, None), (2018, 2012)]
    assert estimator.seen == 2 * one


def test_advice_starts_from_nothing():
    estimator = Noting()
    scenario = production({"data.indices": table(real=1.0), "data.se": 0.1, "observation": None})
    mse.advise(scenario, procedure=procedure(estimator))
    assert estimator.seen and all(previous is None for _, previous in estimator.seen)


def test_warm_starts_do_not_leak_between_replicates_or_procedures(monkeypatch):
    scenario, estimator = production({"operating_model.process_sd": 0.1}), Leaning()
    own = {"own": procedure(estimator)}
    others = {"a": procedure(estimator, 0.3), "b": procedure(estimator, interval=2)}
    cold = mse.run(scenario, procedures={"own": procedure(Survey())}, replicates=12, workers=1)
    together = mse.run(scenario, procedures=others | own, replicates=12, workers=1)
    monkeypatch.setattr(experiment, "MOST_PER_BATCH", 1)
    alone = mse.run(scenario, procedures=own, replicates=12, workers=1)
    xr.testing.assert_equal(alone.tac, together.tac.sel(procedure=["own"]))
    assert (alone.tac != cold.tac).any("year").all()
