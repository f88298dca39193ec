"""`mse project`: the Kobe II strategy matrix from an assessment."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from estimators.protocol import Estimator
from mse.analyses.assessment.fitting import PlannedFit, pooling_weights, record_cautions, verdict
from mse.analyses.assessment.planning import prepare_assessment
from mse.analyses.projection import dataset, process_error
from mse.analyses.projection.cells import Projected, cell_msy_rates, project_cell
from mse.analyses.projection.strategies import interim_catches, strategies_of
from mse.assembly.plugins import Paths
from mse.commands.assess import require_basis, runs_of
from mse.commands.common import open_scenario
from mse.common import limits
from mse.execution.cluster import Executor
from mse.execution.ordered import run_in_order
from mse.reports import outputs
from mse.results.grid_cells import cell_coordinates
from mse.results.monte_carlo import weighted_quantile
from mse.results.provenance import stamp
from mse.scenario.grid import Cell
from mse.scenario.loading import ScenarioLike
from mse.scenario.schema import ProjectionSettings
from mse.storage.folder import Out, claim
from operating_models.common.errors import InputError, warn

DRAWS = 4000
GRID_DRAWS = 1000
FIT_SECONDS = 1.0
T = TypeVar("T")


def project(
    scenario: ScenarioLike,
    *,
    estimator: str | Estimator | None = None,
    seed: int | None = None,
    out: Out = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    plugins: Paths = (),
    progress: bool = False,
) -> xr.Dataset:
    """Project the assessment's draws under the strategies of `[projection]`.

    The fits, and the verdict on them, are those of `assess`. Where a grid touches the assessment,
    every cell is projected, and those that have converged are pooled by weight.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
    estimator : str or Estimator, optional
        Default: the scenario's first.
    seed, out, overwrite, workers, scheduler, plugins, progress
        As for `run`.

    Returns
    -------
    xarray.Dataset
        The contents of `projection.nc`. `kobe_table` gives its matrices.

    Examples
    --------
    >>> project("np-blue").kobe_probability.dims
    ('strategy', 'year', 'quadrant')
    """
    scenario = open_scenario(scenario, seed)
    settings, assessed = scenario.settings, prepare_assessment(scenario, estimator, plugins)
    require_basis(scenario, assessed)
    plan, last = settings.projection, int(assessed.data.years[-1])
    if any(data.years[-1] != last for _, data in assessed.variants):
        raise InputError(
            f"{scenario.source}: to be pooled, the grid's cells must end in the same year"
        )
    interim = len(interim_catches(plan, assessed.data))
    strategies = strategies_of(
        plan, assessed.data, settings.data.catch_unit if settings.data else ""
    )
    draws, years = (
        GRID_DRAWS if assessed.has_grid else DRAWS,
        last + 1 + np.arange(interim + plan.years),
    )
    limits.require_memory(
        7 * len(assessed.cells) * len(strategies) * draws * len(years),
        "Use fewer strategies or cells",
    )
    measure = settings.assessment.fishing_measure
    written, runs = runs_of(scenario, assessed)
    identity = assessed.identity(scenario, "project", plan, measure)
    with (
        Executor(workers, scheduler) as executor,
        claim(out, identity, outputs.NAMES["project"], overwrite) as folder,
    ):
        problem, cautions = None, []
        if not any(run.as_written for run in runs):  # `assess` judges this fit too.
            with threadpool_limits(1):
                estimate = written.fit()
            problem, cautions = estimate.convergence.problem, estimate.cautions()
        rate = None
        if plan.median_msy_multiples and assessed.has_grid:
            rate = _pooled_msy_rate(runs, assessed.cells, executor, progress)
        task = partial(
            project_cell, plan=plan, strategies=strategies, draws=draws, median_rate=rate
        )
        cells = _for_each(task, runs, executor, progress, "Projecting")
        executor.close()
        problems = [cell if isinstance(cell, str) else cell.problem for cell in cells]
        if problem is None:
            own = cells[[run.as_written for run in runs].index(True)]
            assert isinstance(own, Projected)  # Its failure would have stopped the command.
            problem, cautions = own.problem, own.cautions
        coordinates: dict[str, Any] = cell_coordinates(assessed.cells, "cell") | {
            "strategy": [each.name for each in strategies],
            "year": years,
        }
        if assessed.has_grid:
            coordinates["weight"].values = pooling_weights(assessed.cells, problems)
            label = {"long_name": "Why the cell has lost its weight; empty if it has converged"}
            coordinates["cell_problem"] = xr.Variable("cell", problems, label)
        if plan.process_autocorrelation is not None:
            coordinates |= dataset.autocorrelation_coordinates(cells)
        fitted = [cell for cell in cells if isinstance(cell, Projected)]
        if not assessed.has_grid and any(fitted[0].modes):
            label = {"long_name": "The rival mode of the posterior that the draw is from"}
            coordinates["mode"] = xr.Variable("draw", fitted[0].modes, label)
        basis = fitted[0].basis if fitted else measure or "H"
        results = stamp(dataset.gather(cells, coordinates, last), scenario, "project", basis)
        results.attrs |= {"estimator": assessed.name, "first_year": last + 1 + interim}
        results.attrs |= verdict(problem, assessed.cells, problems if assessed.has_grid else [])
        of_cells = [
            ". ".join(cell.cautions) if isinstance(cell, Projected) else "" for cell in cells
        ]
        results.attrs["cautions"] = record_cautions(
            cautions, assessed.cells, of_cells if assessed.has_grid else []
        )
        if results.weight.any():
            results.attrs |= _assumptions(plan, fitted)
        results["kobe_probability"] = dataset.pooled_probability(results)
        if folder:
            with folder.saving(results):
                outputs.save(results, folder)
    return results


def _for_each(
    task: Callable[[PlannedFit], T],
    runs: list[PlannedFit],
    executor: Executor,
    progress: bool,
    label: str,
) -> list[T]:
    """The task's result for each run."""
    return run_in_order(
        [partial(task, run) for run in runs],
        executor,
        seconds_each=FIT_SECONDS,
        estimators=[run.estimator for run in runs],
        progress=progress and len(runs) > 1,
        label=label,
    )


def _pooled_msy_rate(
    runs: list[PlannedFit], cells: list[Cell], executor: Executor, progress: bool
) -> float | None:
    """One rate for all cells, since managers cannot know which is true. None if all have failed.

    It is needed before any cell can be projected. Each is fitted for it and then again, to the
    same draws, because a large grid's fits would not all fit in memory.
    """
    rates, problems = zip(
        *_for_each(cell_msy_rates, runs, executor, progress, "Fitting"), strict=True
    )
    weights = np.repeat(pooling_weights(cells, problems), len(rates[0]))
    return float(weighted_quantile(np.ravel(rates), weights, 0.5)) if weights.any() else None


def _assumptions(plan: ProjectionSettings, cells: list[Projected]) -> dict[str, Any]:
    """Attributes for the notes under the matrix, with a warning of a key that had no effect."""
    attributes: dict[str, Any] = {}
    if plan.median_msy_multiples:
        attributes["median_msy_rate"] = cells[0].median_rate
    if reasons := [own for cell in cells if (own := cell.autocorrelation.not_applied)]:
        where = f" in {len(reasons)} of {len(cells)} grid cells" * (len(reasons) < len(cells))
        message = f"{process_error.KEY} is not applied{where}: {reasons[0]}"
        attributes["not_applied"] = message
        warn(message)
    return attributes
