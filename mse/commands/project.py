"""`mse project`: the Kobe II strategy matrix from an assessment."""

from typing import Any

import xarray as xr

from estimators.protocol import Estimator
from mse.analyses.projection.analysis import run_projection
from mse.analyses.projection.planning import plan_projection
from mse.assembly.plugins import Paths
from mse.commands.common import open_scenario
from mse.execution.cluster import Executor
from mse.reports import outputs
from mse.scenario.loading import ScenarioLike
from mse.storage.folder import Out, claim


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
    every cell is projected, and those that have converged are pooled by weight. For each
    objective that has a `by`, it solves for the largest constant catch that meets it, and adds that
    as a strategy.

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
        The contents of `projection.nc`. `kobe_table` gives its matrices. `rebuilding_catch` and
        the other variables along `objective` hold the answer for each rebuilding objective.

    Examples
    --------
    >>> project("np-blue").kobe_probability.dims
    ('strategy', 'year', 'quadrant')
    """
    plan = plan_projection(open_scenario(scenario, seed), estimator, plugins)
    identity = plan.identity()
    with (
        Executor(workers, scheduler) as executor,
        claim(out, identity, outputs.NAMES["project"], overwrite) as folder,
    ):
        results = run_projection(plan, executor, progress)
        if folder:
            with folder.saving(results):
                outputs.save(results, folder)
    return results
