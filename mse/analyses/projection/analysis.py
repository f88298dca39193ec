"""A whole projection: fit and project every cell, then pool them into the Kobe II matrix."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypedDict, TypeVar

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from mse.analyses.assessment.fitting import PlannedFit
from mse.analyses.assessment.grid import pooling_weights
from mse.analyses.assessment.planning import AssessmentPlan
from mse.analyses.assessment.verdict import record_cautions, record_convergence
from mse.analyses.projection import process_error
from mse.analyses.projection.cells import (
    CellOutcome,
    CellProjection,
    cell_msy_rates,
    cell_problem,
    project_cell,
    project_fit,
    projected_only,
)
from mse.analyses.projection.dataset import pooled_probability, projection_dataset
from mse.analyses.projection.forecast import Forecast
from mse.analyses.projection.goals import Goal
from mse.analyses.projection.planning import ProjectionPlan
from mse.analyses.projection.rebuilding import Solution, record_solutions, rows_of, solve
from mse.analyses.projection.responses import cell_responses, responses_of
from mse.analyses.projection.strategies import Strategy
from mse.execution.cluster import Executor
from mse.execution.ordered import run_in_order
from mse.results.monte_carlo import weighted_quantile
from mse.scenario.schema import ProjectionSettings
from operating_models.common.errors import warn

FIT_SECONDS = 1.0  # A rough cost, by which the executor decides whether to start workers.
T = TypeVar("T")


class FitFindings(NamedTuple):
    """What must be reported about the fit of the scenario as written."""

    problem: str
    cautions: list[str]


class Assumptions(TypedDict, total=False):
    """The attributes of the results that make the notes under the matrix."""

    median_msy_rate: float
    not_applied: str  # Why the autocorrelation that was asked for had no effect.


def run_projection(plan: ProjectionPlan, executor: Executor, progress: bool) -> xr.Dataset:
    """The contents of `projection.nc`. The executor is closed once the last cell is projected."""
    assessment = plan.assessment
    # The verdict is that of `assess`, so it needs the scenario as written even if no cell is that.
    is_a_cell = any(fit.as_written for fit in assessment.cell_fits)
    written = None if is_a_cell else _findings_of_fit(assessment.written_fit)

    project = _project_grid if assessment.has_grid else _project_one_fit
    solutions, outcomes = project(plan, executor, progress)
    executor.close()

    strategies = [*plan.strategies, *rows_of(solutions)]
    results = projection_dataset(replace(plan, strategies=strategies), outcomes)
    _record_verdict(
        results, assessment, written or _findings_of_cell(assessment, outcomes), outcomes
    )
    if results.weight.any():
        results.attrs |= _record_assumptions(plan.settings, projected_only(outcomes))
    results["kobe_probability"] = pooled_probability(results)
    if solutions and results.weight.any():
        record_solutions(results, solutions)
    return results


def _project_grid(
    plan: ProjectionPlan, executor: Executor, progress: bool
) -> tuple[list[Solution], list[CellOutcome]]:
    """A rate or a catch that all cells share is found first, which takes another fit of each."""
    assessment, median_rate, solutions = plan.assessment, None, []
    if plan.settings.median_msy_multiples:
        median_rate = _pooled_msy_rate(assessment, executor, progress)
    if plan.goals:
        survey = partial(cell_responses, settings=plan.settings, goals=plan.goals, draws=plan.draws)
        cells = _in_each_cell(survey, assessment, executor, progress, "Solving")
        weights = pooling_weights(assessment.cells, [cell.problem for cell in cells])
        solutions = solve(plan.goals, [cell.by_goal for cell in cells], weights, plan.samples_grid)
    task = partial(
        project_cell,
        settings=plan.settings,
        strategies=[*plan.strategies, *rows_of(solutions)],
        draws=plan.draws,
        median_rate=median_rate,
    )
    return solutions, _in_each_cell(task, assessment, executor, progress, "Projecting")


def _project_one_fit(
    plan: ProjectionPlan, executor: Executor, progress: bool
) -> tuple[list[Solution], list[CellOutcome]]:
    """With no grid, one fit serves both to solve and to project."""
    task = partial(
        _solve_and_project,
        settings=plan.settings,
        strategies=plan.strategies,
        goals=plan.goals,
        draws=plan.draws,
    )
    ((solutions, outcome),) = _in_each_cell(task, plan.assessment, executor, progress, "Projecting")
    return solutions, [outcome]


def _solve_and_project(
    planned: PlannedFit,
    settings: ProjectionSettings,
    strategies: list[Strategy],
    goals: list[Goal],
    draws: int,
) -> tuple[list[Solution], CellProjection]:
    forecast = Forecast(planned, planned.fit(), settings)
    solutions = solve(goals, [responses_of(forecast, goals, draws)], np.ones(1))
    return solutions, project_fit(forecast, [*strategies, *rows_of(solutions)], draws, None)


def _in_each_cell(
    task: Callable[[PlannedFit], T],
    assessment: AssessmentPlan,
    executor: Executor,
    progress: bool,
    label: str,
) -> list[T]:
    fits = assessment.cell_fits
    return run_in_order(
        [partial(task, fit) for fit in fits],
        executor,
        seconds_each=FIT_SECONDS,
        estimators=[fit.estimator for fit in fits],
        progress=progress and len(fits) > 1,
        label=label,
    )


def _pooled_msy_rate(
    assessment: AssessmentPlan, executor: Executor, progress: bool
) -> float | None:
    """One rate for all cells, since managers cannot know which is true. None if all have failed.

    It is needed before any cell can be projected. A large grid's fits cannot all be held in
    memory, so each cell is fitted twice, with the same draws: for this rate, and then to project.
    """
    cells = _in_each_cell(cell_msy_rates, assessment, executor, progress, "Fitting")
    rates = np.array([cell.rates for cell in cells])
    by_cell = pooling_weights(assessment.cells, [cell.problem for cell in cells])
    weights = np.repeat(by_cell, rates.shape[1])
    return float(weighted_quantile(rates.ravel(), weights, 0.5)) if weights.any() else None


def _findings_of_fit(written: PlannedFit) -> FitFindings:
    with threadpool_limits(1):
        estimate = written.fit()
    return FitFindings(estimate.convergence.problem, estimate.cautions())


def _findings_of_cell(assessment: AssessmentPlan, outcomes: list[CellOutcome]) -> FitFindings:
    """Those of the first cell that is the scenario as written."""
    cell = outcomes[[fit.as_written for fit in assessment.cell_fits].index(True)]
    assert isinstance(cell, CellProjection)  # Its failure would have been raised.
    return FitFindings(cell.problem, cell.cautions)


def _record_verdict(
    results: xr.Dataset,
    assessment: AssessmentPlan,
    written: FitFindings,
    outcomes: list[CellOutcome],
) -> None:
    """Warn of failures and cautions, and add them to the attributes."""
    grid = outcomes if assessment.has_grid else []
    problems = [cell_problem(cell) for cell in grid]
    cautions = ["" if isinstance(cell, str) else ". ".join(cell.cautions) for cell in grid]
    results.attrs |= record_convergence(written.problem, assessment.cells, problems)
    results.attrs["cautions"] = record_cautions(written.cautions, assessment.cells, cautions)


def _record_assumptions(settings: ProjectionSettings, cells: list[CellProjection]) -> Assumptions:
    """Also warns if the autocorrelation had no effect."""
    assumptions = Assumptions()
    if settings.median_msy_multiples:
        assumptions["median_msy_rate"] = cells[0].median_rate
    if reasons := [own for cell in cells if (own := cell.autocorrelation.not_applied)]:
        where = f" in {len(reasons)} of {len(cells)} grid cells" * (len(reasons) < len(cells))
        message = f"{process_error.KEY} is not applied{where}: {reasons[0]}"
        assumptions["not_applied"] = message
        warn(message)
    return assumptions
