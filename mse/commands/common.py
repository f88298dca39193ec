"""What the commands share: reading their arguments, and guarding and remarking on results."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias, TypeVar

import xarray as xr

from estimators.protocol import Estimator
from mse.analyses.evaluation.experiment import ExperimentPlan
from mse.analyses.fit_warnings import warn_of_fit
from mse.assembly.procedures import Names
from mse.management.procedure import Procedure
from mse.results.cautions import loop_cautions
from mse.results.failures import commonest_failures, failures
from mse.scenario.loading import Scenario, ScenarioLike, load_scenario
from mse.storage.folder import Folder
from mse.storage.netcdf import FILES
from operating_models.common.errors import InputError

T = TypeVar("T")
Estimators: TypeAlias = str | Sequence[str] | Mapping[str, Estimator] | None
Procedures: TypeAlias = str | Sequence[str] | Mapping[str, Procedure] | None


def open_scenario(
    scenario: ScenarioLike, seed: int | None, replicates: int | None = None
) -> Scenario:
    """The scenario, with the command's options written into it so that results record them."""
    options = {"seed": seed, "simulation.replicates": replicates}
    return load_scenario(
        scenario, {key: value for key, value in options.items() if value is not None}
    )


def names_and_objects(
    given: str | Sequence[str] | Mapping[str, T] | None,
) -> tuple[Names, Mapping[str, T]]:
    """An argument that names the scenario's own parts, or supplies objects by name."""
    if isinstance(given, Mapping):
        return list(given), given
    if (
        given is None
        or isinstance(given, str)
        or (isinstance(given, Sequence) and all(isinstance(n, str) for n in given))
    ):
        return given, {}
    raise InputError('give names from the scenario, or objects by name as in {"mine": ...}')


def keep_earlier_results(
    folder: Folder | None, plan: ExperimentPlan, command: str, dim: str
) -> None:
    """Refuse to replace finished results with fewer."""
    if folder is None or not (folder.path / FILES[command]).exists():
        return
    try:
        with xr.open_dataset(folder.path / FILES[command], engine="h5netcdf") as earlier:
            names, count = earlier[dim].values.tolist(), earlier.sizes["replicate"]
    except (OSError, KeyError, ValueError):  # A damaged file is rebuilt from the batches.
        return
    if lost := [name for name in names if name not in plan.subjects]:
        raise folder.refuse(f"results for '{lost[0]}', which this run leaves out")
    if count > len(plan.shape.replicates):
        raise folder.refuse(f"{count} replicates, more than this run asks for")


def warn_of_fallbacks(results: xr.Dataset) -> None:
    """Failures are results, but a user must not have to look for them. Nor for cautions."""
    for line in loop_cautions(results):
        warn_of_fit(line)
    reasons = commonest_failures(results)
    for name, own in failures(results).groupby("procedure", sort=False):
        warn_of_fit(
            f"'{name}' failed in {own['count'].sum()} cycles ({own.share.sum():.1%}), "
            f"which are recorded; mostly: {reasons[str(name)]}"
        )
