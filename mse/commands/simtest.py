"""`mse simtest`: how wrong is each estimator under each operating model?"""

from typing import Any

import xarray as xr

from mse.analyses.conditioning.assessment import plan_comparison
from mse.analyses.conditioning.start import survey_start, with_start
from mse.analyses.evaluation.labels import label_simtest
from mse.analyses.evaluation.planning import plan_simtest
from mse.assembly.plugins import Paths, Plugins
from mse.assembly.procedures import ProcedureBuilder
from mse.commands.common import (
    Estimators,
    keep_earlier_results,
    names_and_objects,
    open_scenario,
    warn_of_fallbacks,
)
from mse.execution.cluster import Executor
from mse.reports import outputs
from mse.scenario.loading import ScenarioLike
from mse.storage.folder import Out, claim


def simtest(
    scenario: ScenarioLike,
    *,
    estimators: Estimators = None,
    replicates: int | None = None,
    seed: int | None = None,
    out: Out = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    plugins: Paths = (),
    progress: bool = False,
) -> xr.Dataset:
    """Fit estimators to data simulated from each operating model, with no feedback.

    Every index value is simulated, in the years that the real series cover.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
    estimators : str, list of str, or dict of Estimator, optional
        Some of the scenario's estimators, or your own by name. Default: all.
    replicates, seed, out, overwrite, workers, scheduler, plugins, progress
        As for `run`.

    Returns
    -------
    xarray.Dataset
        The contents of `simtest.nc`. `accuracy` and `confusion` summarise it.

    Examples
    --------
    >>> simtest("swp-blue", estimators="aspm", replicates=1).estimate.dims
    ('om', 'estimator', 'replicate', 'quantity')
    """
    scenario = open_scenario(scenario, seed, replicates)
    names, objects = names_and_objects(estimators)
    builder = ProcedureBuilder(Plugins.load(plugins), estimators=objects)
    experiment, plan = plan_simtest(scenario, builder, names)
    identity = plan.identity | {"command": "simtest"}
    with (
        Executor(workers, scheduler) as executor,
        claim(out, identity, outputs.NAMES["simtest"], overwrite) as folder,
    ):
        keep_earlier_results(folder, plan, "simtest", "estimator")
        comparison = plan_comparison(scenario, builder.plugins)
        start = survey_start(experiment, plan, comparison, executor, folder, progress)
        results = with_start(experiment.run(plan, executor, folder, progress), start)
        results = label_simtest(results, scenario)
        executor.close()
        warn_of_fallbacks(results)
        if folder:
            with folder.saving(results):
                outputs.save(results, folder)
    return results
