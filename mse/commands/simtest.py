"""`mse simtest`: how wrong is each estimator under each operating model?"""

from typing import Any

import xarray as xr

from mse.analyses.evaluation.batches import EstimatorTest, Subject
from mse.analyses.evaluation.experiment import Experiment
from mse.analyses.evaluation.labels import label
from mse.assembly.plugins import Paths, Plugins
from mse.assembly.procedures import ProcedureBuilder
from mse.audit.findings import report
from mse.audit.sections import audit_simtest
from mse.commands.common import (
    Estimators,
    keep_earlier_results,
    names_and_objects,
    open_scenario,
    warn_of_fallbacks,
)
from mse.execution.cluster import Executor
from mse.reports import outputs
from mse.scenario.loading import Scenario, ScenarioLike
from mse.storage.folder import Out, claim
from operating_models.common.errors import InputError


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
    scenario, (names, own) = (
        open_scenario(scenario, seed, replicates),
        names_and_objects(estimators),
    )
    builder, settings = ProcedureBuilder(Plugins.load(plugins), estimators=own), scenario.settings
    chosen, test = builder.estimator_names(scenario, names), settings.simtest
    if test.years > settings.simulation.years:
        raise InputError(f"{scenario.source}: simtest.years is more than simulation.years")
    report(scenario, audit_simtest(scenario))

    def build(variant: Scenario) -> dict[str, Subject]:
        return {
            name: EstimatorTest(builder.estimator(variant, name), test.effort, test.years)
            for name in chosen
        }

    experiment = Experiment(scenario)
    plan = experiment.prepare(build, range(settings.simulation.replicates))
    identity = plan.identity | {"command": "simtest"}
    with (
        Executor(workers, scheduler) as executor,
        claim(out, identity, outputs.NAMES["simtest"], overwrite) as folder,
    ):
        keep_earlier_results(folder, plan, "simtest", "estimator")
        results = (
            experiment.run(plan, executor, folder, progress)
            .drop_dims("year")
            .drop_vars("recommended_tac")
        )
        executor.close()
        results = label(
            results.isel(cycle=0, drop=True).rename(procedure="estimator"), scenario, "simtest"
        )
        warn_of_fallbacks(results)
        if folder:
            with folder.saving(results):
                outputs.save(results, folder)
    return results
