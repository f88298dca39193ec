"""`mse assess`: fit an estimator to the real data, with diagnostics and sensitivity runs."""

from typing import Any

import xarray as xr

from estimators.protocol import Estimator
from mse.analyses.assessment.analysis import run_assessment
from mse.analyses.assessment.planning import plan_assessment
from mse.assembly.plugins import Paths
from mse.commands.common import open_scenario
from mse.execution.cluster import Executor
from mse.reports import outputs
from mse.scenario.loading import ScenarioLike
from mse.storage.folder import Out, claim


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
    plan = plan_assessment(scenario, estimator, plugins)
    identity = plan.identity("assess", scenario.settings.assessment, diagnostics)
    with (
        Executor(workers, scheduler) as executor,
        claim(out, identity, outputs.NAMES["assess"], overwrite) as folder,
    ):
        fit = run_assessment(plan, executor, diagnostics=diagnostics, progress=progress)
        if folder:
            with folder.saving(fit):
                outputs.save(fit, folder)
    return fit
