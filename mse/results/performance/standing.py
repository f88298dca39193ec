"""Which procedures of a run are candidates: those that could be adopted, and that really ran."""

import json

import numpy as np
import xarray as xr

from estimators.protocol import FitError
from mse.results.failures import commonest_failures
from mse.results.kobe import model_weights
from operating_models.common.settings import Array

# Shares of a procedure's cycles that fell back, leaving the TAC unchanged.
MATERIAL_FALLBACKS = 0.01  # From this share, a report mentions it beside the verdict.
MOST_FAILED = 0.5  # From this share, the procedure counts as untested.


def yardsticks(results: xr.Dataset) -> Array:
    """Which procedures are only for comparison: they know the truth, or set F exactly."""
    described = map(json.loads, results.procedure_settings.values)
    by_settings = np.array(
        [
            own.get("estimator") == "perfect" or own["rule"] in ("constant-f", "no-fishing")
            for own in described
        ]
    )
    if "needed_truth" not in results:  # Release 1.0.0 did not record what a plug-in asked for.
        return by_settings
    return by_settings | (results.needed_truth.values > 0).any(axis=(0, 2))


def untested(results: xr.Dataset) -> Array:
    """Which procedures, or estimators of a simtest, failed too often for a verdict on them.

    That is in half their cycles, or in every cycle on one of the pooled operating models. Their
    outcomes are then those of an unchanged TAC.
    """
    failed = results.fallback.values.mean(axis=2)  # (om, procedure), and cycle in a run.
    if "cycle" in results.dims:
        failed = failed.sum(axis=2) / np.isfinite(results.cycle_year.values).sum(axis=1)
    weights = model_weights(results)
    return (weights @ failed >= MOST_FAILED) | (failed[weights > 0] == 1).any(axis=0)


def require_tested(results: xr.Dataset) -> None:
    """Raise if any procedure or estimator is untested, naming its commonest failure."""
    names = results[results.fallback.dims[1]].values[untested(results)]
    if not len(names):
        return
    reasons = commonest_failures(results)
    listed = "; ".join(f"'{name}', mostly with {reasons[name]}" for name in names)
    hint = ". Add --debug for the traceback" * ("tracebacks" in results.attrs)
    raise FitError(f"these failed too often to be judged: {listed}{hint}")
