"""`mse assess`: fit an estimator to the real data, with diagnostics and sensitivity runs."""

import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from estimators.aspm import diagnostics as aspm_diagnostics
from estimators.aspm.estimator import AspmEstimate
from estimators.aspm.posterior import AspmPosterior
from estimators.protocol import Estimate, Estimator, FitWarning
from mse.analyses.assessment import modes, refits
from mse.analyses.assessment.fitting import (
    POOLED_DRAWS,
    PlannedFit,
    pooling_weights,
    record_cautions,
    summarise_cell,
    verdict,
)
from mse.analyses.assessment.planning import AssessmentPlan, prepare_assessment
from mse.analyses.assessment.tables import default_basis, describe_fit, stock_name
from mse.assembly.plugins import Paths
from mse.assembly.procedures import life_history_table
from mse.commands.common import open_scenario
from mse.execution.cluster import Executor
from mse.execution.ordered import run_in_order
from mse.reports import outputs
from mse.results.fits import as_group
from mse.results.provenance import provenance
from mse.scenario.loading import Scenario, ScenarioLike
from mse.storage.fingerprint import fingerprint
from mse.storage.folder import Out, claim
from operating_models.common.errors import InputError, warn
from operating_models.common.random_streams import stream
from operating_models.dynamics.population import Basis

Task = Callable[[], tuple[str, refits.Rows]]
LEAST_PEELED_YEARS = 3
REFIT_SECONDS = 0.4


def assess(
    scenario: ScenarioLike,
    *,
    estimator: str | Estimator | None = None,
    diagnostics: bool = True,
    seed: int | None = None,
    out: Out = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    plugins: Paths = (),
    progress: bool = False,
) -> xr.DataTree:
    """Fit an estimator to the real data, and to each cell of a grid that touches it.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
    estimator : str or Estimator, optional
        One of the scenario's, or your own. Default: the scenario's first.
    diagnostics : bool
        Set false to skip the peels, hindcasts, profile and jitter.
    seed, out, overwrite, workers, scheduler, plugins, progress
        As for `run`.

    Returns
    -------
    xarray.DataTree
        The contents of `fit.nc`: ArviZ's groups, and tables that `fit_table` reads.
        `attrs["converged"]` is 0 if it has not converged, or if no cell of its grid has, and a
        `FitWarning` says why. Rival modes, and draws that sit on a limit, each get a `FitWarning`
        and a line of `attrs["cautions"]`.

    Examples
    --------
    >>> fit = assess("np-blue", diagnostics=False)
    >>> print(fit.attrs["converged"], fit.posterior["b_bmsy"].median().values.round(1) > 1)
    1 True
    """
    scenario = open_scenario(scenario, seed)
    settings, assessed = scenario.settings, prepare_assessment(scenario, estimator, plugins)
    require_basis(scenario, assessed)
    written, cells = runs_of(scenario, assessed)
    identity = assessed.identity(scenario, "assess", settings.assessment, diagnostics)
    with (
        Executor(workers, scheduler) as executor,
        claim(out, identity, outputs.NAMES["assess"], overwrite) as folder,
    ):
        with threadpool_limits(1):
            estimate = written.fit()
            basis = default_basis(estimate, settings.assessment.fishing_measure)
            attributes = provenance(scenario, "assess", basis)
            groups, tables = describe_fit(
                estimate, stream(settings.seed, "details"), attributes["catch_unit"]
            )
        tasks = _diagnostic_tasks(scenario, assessed, estimate) if diagnostics else []
        if assessed.has_grid:
            tasks += [partial(summarise_cell, cell, basis) for cell in cells]
        found = _gather(tasks, executor, assessed, progress)
        executor.close()
        state, problems = estimate.convergence, [row["problem"] for row in found.get("grid", [])]
        attributes |= verdict(state.problem, assessed.cells, problems)
        of_cells = [row.setdefault("cautions", "") for row in found.get("grid", [])]
        attributes["cautions"] = record_cautions(estimate.cautions(), assessed.cells, of_cells)
        if rivals := estimate.modes():
            tables |= modes.mode_tables(estimate, rivals, basis)
        if "grid" in found:
            tables["grid"], groups["grid_draws"] = _grid_results(found.pop("grid"), assessed)
        tables |= _diagnostic_tables(found, tables["trajectory"])
        if settings.life_history:
            tables["life_history"] = life_history_table(scenario)
        attributes |= {
            "estimator": assessed.name,
            "ess": state.ess,
            "rhat": state.rhat,
            "divergent": state.divergent,
            "stock_variable": stock_name(estimate),
            "last_year": int(assessed.data.years[-1]),
        }
        groups |= {name: as_group(table) for name, table in tables.items()}
        fit = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})
        if folder:
            with folder.saving(fit):
                outputs.save(fit, folder)
    return fit


def runs_of(scenario: Scenario, assessed: AssessmentPlan) -> tuple[PlannedFit, list[PlannedFit]]:
    """The fit of the scenario as written, and that of each cell. A cell may be that same fit."""
    seed, measure = scenario.settings.seed, scenario.settings.assessment.fishing_measure
    written = fingerprint(assessed.estimator, assessed.data.digest())
    return PlannedFit(assessed.estimator, assessed.data, seed, measure), [
        PlannedFit(
            own, data, seed, measure, not cell.changes or fingerprint(own, data.digest()) == written
        )
        for cell, (own, data) in zip(assessed.cells, assessed.variants, strict=True)
    ]


def require_basis(scenario: Scenario, assessed: AssessmentPlan) -> None:
    """Refuse 1-SPR from an estimator that cannot give it."""
    basis: Basis | None = scenario.settings.assessment.fishing_measure
    if basis == "1-SPR" and not getattr(assessed.estimator, "age_structured", False):
        raise InputError(
            f"{scenario.source}: assessment.fishing_measure: "
            "1-SPR needs an age-structured estimator"
        )


def _diagnostic_tasks(
    scenario: Scenario, assessed: AssessmentPlan, estimate: Estimate
) -> list[Task]:
    settings, data, seed = scenario.settings.assessment, assessed.data, scenario.settings.seed
    peels = range(1, min(settings.peels, len(data.years) - LEAST_PEELED_YEARS) + 1)
    given = settings.model_fields_set
    if "peels" in given and len(peels) < settings.peels:
        warn(f"assessment.peels is {settings.peels}, but the data allow only {len(peels)}")
    if "jitters" in given and settings.jitters and not isinstance(estimate, AspmEstimate):
        warn("assessment.jitters has no effect, as only the ASPM has jittered starts")
    tasks: list[Task] = [
        partial(analysis, assessed.estimator, data, seed, years)
        for analysis in (refits.peel, refits.hindcast)
        for years in peels
    ]
    if isinstance(estimate, AspmEstimate) and np.ptp(estimate.final.r0) > 0:
        tasks.append(partial(_profile, estimate.posterior, estimate.final.r0))
        tasks.append(partial(_jitters, estimate.posterior, settings.jitters, seed))
    return tasks


def _profile(posterior: AspmPosterior, r0: np.ndarray) -> tuple[str, refits.Rows]:
    return "profile", aspm_diagnostics.r0_profile(posterior, r0).to_dict("records")


def _jitters(posterior: AspmPosterior, count: int, seed: int) -> tuple[str, refits.Rows]:
    return "jitter", [
        aspm_diagnostics.jitter(posterior, n + 1, stream(seed, "jitter", n)) for n in range(count)
    ]


def _gather(
    tasks: list[Task], executor: Executor, assessed: AssessmentPlan, progress: bool
) -> dict[str, refits.Rows]:
    """The tasks' rows by table."""
    found: dict[str, refits.Rows] = defaultdict(list)
    for name, rows in run_in_order(
        tasks,
        executor,
        seconds_each=REFIT_SECONDS,
        estimators=[own for own, _ in assessed.variants] + [assessed.estimator],
        progress=progress,
        label="Refitting",
    ):
        found[name] += rows
    return {name: rows for name, rows in found.items() if rows}


def _diagnostic_tables(
    found: dict[str, refits.Rows], trajectory: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    tables = {name: pd.DataFrame(rows) for name, rows in found.items()}
    if "retrospective" in tables:
        tables["mohns_rho"] = refits.mohns_rho(tables["retrospective"], trajectory)
    if "hindcast" in tables:
        tables["mase"] = refits.mase(tables["hindcast"])
    if "failed_refits" in tables:
        message = (
            f"{len(tables['failed_refits'])} diagnostic refits failed, "
            "and are left out of Mohn's rho and MASE; the first: "
            + ", ".join(map(str, tables["failed_refits"].iloc[0]))
        )
        warnings.warn(message, FitWarning, stacklevel=3)
    return tables


def _grid_results(rows: refits.Rows, assessed: AssessmentPlan) -> tuple[pd.DataFrame, xr.Dataset]:
    """The comparison table, and draws to pool. A failed cell keeps its row but has no weight."""
    missing = np.full((POOLED_DRAWS, 2), np.nan)
    draws = np.array([row.pop("draws", missing) for row in rows])
    table = pd.DataFrame(rows)
    weight = pooling_weights(assessed.cells, table.problem.tolist())
    names = [cell.name for cell in assessed.cells]
    levels = pd.DataFrame([cell.levels for cell in assessed.cells]).fillna("").add_prefix("level_")
    labels = pd.DataFrame({"cell": names, "weight": weight})
    table = pd.concat([labels, levels, table.drop(columns="problem"), table.problem], axis=1)
    pooled = xr.Dataset(
        {
            "stock_ratio": (("cell", "draw"), draws[..., 0]),
            "fishing_ratio": (("cell", "draw"), draws[..., 1]),
        },
        coords={"cell": names, "weight": ("cell", weight)},
    )
    return table, pooled
