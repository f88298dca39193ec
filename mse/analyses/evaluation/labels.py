"""What an experiment's results record beside the numbers."""

import json

import xarray as xr
from pydantic import BaseModel

from mse.analyses.evaluation.experiment import ExperimentPlan
from mse.analyses.provenance import stamp
from mse.data.assumed_catch import assumed_totals
from mse.management.procedure import Procedure
from mse.management.rules import RULES
from mse.results.kobe import kobe_probability
from mse.scenario.loading import Scenario


def _label(results: xr.Dataset, scenario: Scenario, command: str) -> xr.Dataset:
    """Add the attributes that statistics and reports rely on."""
    grid = scenario.settings.grid
    results.attrs["sampled_grid"] = int(grid.sample is not None and grid.sample < grid.combinations)
    if assumed := assumed_totals(scenario.series):  # For `advise`, once the real catch is known.
        results.attrs["assumed_catch_by_year"] = json.dumps(assumed)
    return stamp(results, scenario, command, scenario.settings.simulation.fishing_measure)


def label_run(results: xr.Dataset, scenario: Scenario, plan: ExperimentPlan) -> xr.Dataset:
    """Add attributes, each procedure's settings, and the Kobe probabilities."""
    results = _label(results, scenario, "run")
    described = [
        describe_procedure(own) for own in plan.subjects.values() if isinstance(own, Procedure)
    ]
    results.coords["procedure_settings"] = (
        "procedure",
        described,
        {"long_name": "Settings, as JSON"},
    )
    interim, data = scenario.settings.interim, scenario.settings.data
    if interim and data and data.catch:  # For `advise`, once the real catch is known.
        results.attrs["interim_catch_by_year"] = json.dumps(interim.totals(scenario.series))
    results.attrs["fleets"] = plan.fleets.as_json()
    results["kobe_probability"] = kobe_probability(results)
    return results


def label_simtest(results: xr.Dataset, scenario: Scenario) -> xr.Dataset:
    """Keep each estimator's one assessment, drop what belongs to management, and add attributes."""
    results = results.drop_dims("year").drop_vars("recommended_tac").isel(cycle=0, drop=True)
    return _label(results.rename(procedure="estimator"), scenario, "simtest")


def label_condition(results: xr.Dataset, scenario: Scenario) -> xr.Dataset:
    """Add attributes to results that hold only the past."""
    return _label(results, scenario, "condition")


def describe_procedure(procedure: Procedure) -> str:
    """Its settings, as JSON."""
    rule, estimator = procedure.rule, procedure.estimator
    kinds = {kind: name for name, kind in RULES.items()}
    settings = {"rule": kinds.get(type(rule), type(rule).__name__)}
    if estimator is not None:
        settings["estimator"] = (
            estimator if isinstance(estimator, str) else type(estimator).__name__
        )
    own = rule.model_dump(exclude_none=True) if isinstance(rule, BaseModel) else {}
    left_out = {"rule", "estimator", *["measures"] * (not procedure.measures)}
    return json.dumps(
        settings | own | procedure.model_dump(exclude=left_out, exclude_none=True),
        default=str,
    )
