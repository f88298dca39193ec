"""A whole assessment: the main fit, then its diagnostics and sensitivity runs."""

from collections.abc import Callable
from functools import partial

import xarray as xr
from threadpoolctl import threadpool_limits

from mse.analyses.assessment.age_model.main_fit import method_of
from mse.analyses.assessment.description import describe_fit
from mse.analyses.assessment.diagnostics import diagnostic_tables, diagnostic_tasks
from mse.analyses.assessment.draws import default_basis, stock_name
from mse.analyses.assessment.grid import CellSummary, grid_draws, grid_table, summarise_cell
from mse.analyses.assessment.modes import mode_tables
from mse.analyses.assessment.planning import AssessmentPlan
from mse.analyses.assessment.refits import TableRows
from mse.analyses.assessment.verdict import record_cautions, record_convergence
from mse.analyses.provenance import provenance
from mse.assembly.life_history import life_history_table
from mse.execution.cluster import Executor
from mse.execution.ordered import run_in_order
from mse.results.fits import as_group
from operating_models.common.random_streams import stream

REFIT_SECONDS = 0.4  # A rough cost, by which the executor decides whether to start workers.


def run_assessment(
    plan: AssessmentPlan, executor: Executor, *, diagnostics: bool, progress: bool
) -> xr.DataTree:
    """The contents of `fit.nc`. The executor is closed once the last fit is made."""
    scenario, settings = plan.scenario, plan.scenario.settings
    with threadpool_limits(1):
        estimate = plan.written_fit.fit()
        basis = default_basis(estimate, settings.assessment.fishing_measure)
        attributes = provenance(scenario, "assess", basis)
        groups, tables = describe_fit(
            estimate, stream(settings.seed, "details"), attributes["catch_unit"]
        )

    tasks: list[Callable[[], list[TableRows] | CellSummary]] = []
    if diagnostics:
        tasks += diagnostic_tasks(plan.written_fit, estimate, settings.assessment)
    if plan.has_grid:
        tasks += [partial(summarise_cell, fit, basis) for fit in plan.cell_fits]
    refits = run_in_order(
        tasks,
        executor,
        seconds_each=REFIT_SECONDS,
        estimators=[fit.estimator for fit in (*plan.cell_fits, plan.written_fit)],
        progress=progress,
        label="Refitting",
    )
    executor.close()
    summaries = [own for own in refits if isinstance(own, CellSummary)]
    diagnostic_rows = [rows for own in refits if isinstance(own, list) for rows in own]

    convergence = estimate.convergence
    attributes |= record_convergence(
        convergence.problem, plan.cells, [own.problem for own in summaries]
    )
    attributes["cautions"] = record_cautions(
        estimate.cautions(), plan.cells, [own.cautions for own in summaries]
    )
    attributes |= {
        "estimator": plan.estimator_name,
        "ess": convergence.ess,
        "rhat": convergence.rhat,
        "divergent": convergence.divergent,
        "stock_variable": stock_name(estimate),
        "last_year": plan.last_year,
        **method_of(estimate),
    }

    if modes := estimate.modes():
        tables |= mode_tables(estimate, modes, basis)
    if plan.has_grid:
        tables["grid"] = grid_table(plan.cells, summaries)
        groups["grid_draws"] = grid_draws(plan.cells, summaries)
    tables |= diagnostic_tables(diagnostic_rows, tables["trajectory"])
    if settings.life_history:
        tables["life_history"] = life_history_table(scenario)
    groups |= {name: as_group(table) for name, table in tables.items()}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})
