"""`mse condition`: build each operating model's past, and show it beside the assessment."""

from typing import Any

import xarray as xr

from estimators.protocol import Estimator
from mse.analyses.conditioning.assessment import plan_comparison
from mse.analyses.conditioning.pasts import describe_pasts
from mse.analyses.conditioning.start import survey_start, with_start
from mse.analyses.evaluation.labels import label_condition
from mse.analyses.evaluation.planning import plan_condition
from mse.analyses.fit_warnings import warn_of_fit
from mse.assembly.plugins import Paths, Plugins
from mse.commands.common import open_scenario
from mse.execution.cluster import Executor
from mse.reports import outputs
from mse.results.cautions import past_cautions
from mse.scenario.loading import ScenarioLike
from mse.storage.folder import Out, claim


def condition(
    scenario: ScenarioLike,
    *,
    estimator: str | Estimator | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    out: Out = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    plugins: Paths = (),
    progress: bool = False,
) -> xr.Dataset:
    """Draw the pasts that `run` would use, and set them beside an assessment of the real data.

    A `FitWarning` that begins "check the operating model" says if a model's scale is mostly its
    prior, or if it disagrees widely with the assessment. `run` and `simtest` give it too.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
    estimator : str or Estimator, optional
        The assessment: one of the scenario's, or your own. Default: the scenario's first, if any.
    replicates, seed, out, overwrite, workers, scheduler, plugins, progress
        As for `run`.

    Returns
    -------
    xarray.Dataset
        The contents of `conditioning.nc`.

    Examples
    --------
    >>> condition("swp-blue", replicates=2).history_sb_sbmsy.dims
    ('om', 'replicate', 'history_year')
    """
    scenario = open_scenario(scenario, seed, replicates)
    experiment, plan = plan_condition(scenario)
    comparison = plan_comparison(scenario, Plugins.load(plugins), estimator)
    identity = plan.identity | {"command": "condition"}
    with (
        Executor(workers, scheduler) as executor,
        claim(out, identity, outputs.NAMES["condition"], overwrite) as folder,
    ):
        start = survey_start(experiment, plan, comparison, executor, folder, progress)
        results = with_start(describe_pasts(experiment, plan, executor, progress), start)
        results = label_condition(results, scenario)
        executor.close()
        for line in past_cautions(results):
            warn_of_fit(line)
        if folder:
            with folder.saving(results):
                outputs.save(results, folder)
    return results
