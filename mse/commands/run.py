"""`mse run`: closed-loop evaluation of every procedure on every operating model."""

from typing import Any

import xarray as xr

from mse.analyses.conditioning.assessment import plan_comparison
from mse.analyses.conditioning.start import survey_start, with_start
from mse.analyses.evaluation.labels import label_run
from mse.analyses.evaluation.planning import plan_run
from mse.assembly.plugins import Paths, Plugins
from mse.assembly.procedures import ProcedureBuilder
from mse.commands.common import (
    Procedures,
    keep_earlier_results,
    names_and_objects,
    open_scenario,
    warn_of_fallbacks,
)
from mse.execution.cluster import Executor
from mse.reports import outputs
from mse.scenario.loading import ScenarioLike
from mse.storage.folder import Out, claim


def run(
    scenario: ScenarioLike,
    *,
    procedures: Procedures = None,
    replicates: int | None = None,
    seed: int | None = None,
    out: Out = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    plugins: Paths = (),
    progress: bool = False,
) -> xr.Dataset:
    """Evaluate management procedures in closed loop.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
        Anything that `load_scenario` takes.
    procedures : str, list of str, or dict of Procedure, optional
        Some of the scenario's procedures or families, or your own by name. Default: all.
    replicates : int, optional
        For each operating model. Default: the scenario's.
    seed : int, optional
        Default: the scenario's.
    out : path, optional
        A folder for results, tables and the report. With one, a run can be resumed and extended.
    overwrite : bool
        Replace whatever results `out` holds.
    workers : int, optional
        Local processes. Default: one for each core, or none for a short run.
    scheduler : str or distributed.Client, optional
        An existing dask cluster.
    plugins : list of path
        Python files that define estimators or rules.
    progress : bool
        Show progress bars on stderr.

    Returns
    -------
    xarray.Dataset
        The contents of `results.nc`.

    Examples
    --------
    >>> results = run("swp-blue", procedures="ban", replicates=1)
    >>> results.sb_sbmsy.dims
    ('om', 'procedure', 'replicate', 'year')
    """
    scenario = open_scenario(scenario, seed, replicates)
    names, objects = names_and_objects(procedures)
    builder = ProcedureBuilder(Plugins.load(plugins), procedures=objects)
    experiment, plan = plan_run(scenario, builder, names)
    identity = plan.identity | {"command": "run"}
    with (
        Executor(workers, scheduler) as executor,
        claim(out, identity, outputs.NAMES["run"], overwrite) as folder,
    ):
        keep_earlier_results(folder, plan, "run", "procedure")
        if folder:
            executor.chores.append(outputs.import_writers)
        comparison = plan_comparison(scenario, builder.plugins)
        start = survey_start(experiment, plan, comparison, executor, folder, progress)
        results = with_start(experiment.run(plan, executor, folder, progress), start)
        results = label_run(results, scenario, plan)
        executor.close()
        warn_of_fallbacks(results)
        if folder:
            with folder.saving(results):
                outputs.save(results, folder)
    return results
