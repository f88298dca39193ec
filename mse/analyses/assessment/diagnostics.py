"""Which diagnostics an assessment runs, and the tables that their results make."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from estimators.age_model.estimate import AgeEstimate
from estimators.integrated.estimator import Integrated
from estimators.protocol import Estimate
from mse.analyses.assessment.age_model.main_fit import is_integrated
from mse.analyses.assessment.age_model.optima import (
    aspm_jitter_table,
    aspm_profile_table,
    jitter_table,
    profile_range,
    profile_table,
)
from mse.analyses.assessment.age_model.reduced import as_aspm, has_aspm
from mse.analyses.assessment.fitting import PlannedFit
from mse.analyses.assessment.refits import TableRows, aspm, failure, hindcast, mase, mohns_rho, peel
from mse.analyses.fit_warnings import warn_of_fit
from mse.scenario.schema import AssessmentSettings
from operating_models.common.errors import warn

FEWEST_YEARS_LEFT = 3  # By the longest peel.
Task = Callable[[], list[TableRows]]


def diagnostic_tasks(
    planned: PlannedFit, estimate: Estimate, settings: AssessmentSettings
) -> list[Task]:
    """The peels and hindcasts, and for an age-structured model that estimates R0, its own."""
    peels = range(1, min(settings.peels, len(planned.data.years) - FEWEST_YEARS_LEFT) + 1)
    given = settings.model_fields_set
    if "peels" in given and len(peels) < settings.peels:
        warn(f"assessment.peels is {settings.peels}, but the data allow only {len(peels)}")
    has_r0 = isinstance(estimate, AgeEstimate) and np.ptp(estimate.final.r0) > 0
    if "jitters" in given and settings.jitters and not has_r0:
        warn("assessment.jitters has no effect, as it needs an age-structured fit of R0")
    tasks: list[Task] = [
        partial(refit, planned.estimator, planned.data, planned.seed, years)
        for refit in (peel, hindcast)
        for years in peels
    ]
    if isinstance(estimate, AgeEstimate) and estimate.posterior.r0_column is not None:
        tasks += _age_model_tasks(planned, estimate, settings.jitters)
    return tasks


def _age_model_tasks(planned: PlannedFit, estimate: AgeEstimate, jitters: int) -> list[Task]:
    posterior, peak, model = estimate.posterior, estimate.peak, estimate.posterior.settings
    r0 = profile_range(posterior, peak, estimate.final.r0)
    profile, climb = (
        (profile_table, jitter_table)
        if is_integrated(estimate)
        else (aspm_profile_table, aspm_jitter_table)
    )
    tasks: list[Task] = [partial(_rows, "profile", partial(profile, posterior, peak, r0))]
    if jitters:
        climbs = partial(climb, posterior, peak, jitters, planned.seed)
        tasks.append(partial(_rows, "jitter", climbs))
    if isinstance(model, Integrated) and has_aspm(estimate):
        tasks.append(partial(aspm, as_aspm(model, estimate), planned.data, planned.seed))
    return tasks


def _rows(name: str, make: Callable[[], pd.DataFrame]) -> list[TableRows]:
    table = make()
    if table.empty:
        return failure(name, 0, "no fit could take the recorded catch")
    return [TableRows(name, table.to_dict("records"))]


def diagnostic_tables(
    results: Iterable[TableRows], trajectory: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """The tasks' tables, with Mohn's rho and MASE. `trajectory` is the full fit's table."""
    rows_by_table: dict[str, list[Mapping[str, object]]] = defaultdict(list)
    for result in results:
        rows_by_table[result.table] += result.rows
    tables = {name: pd.DataFrame(rows) for name, rows in rows_by_table.items() if rows}
    if "retrospective" in tables:
        tables["mohns_rho"] = mohns_rho(tables["retrospective"], trajectory)
    if "hindcast" in tables:
        tables["mase"] = mase(tables["hindcast"])
    if "length_hindcast" in tables:
        tables["length_mase"] = mase(tables["length_hindcast"], by="series")
    if "failed_refits" in tables:
        warn_of_fit(
            f"{len(tables['failed_refits'])} diagnostic refits failed, "
            "and are left out of the diagnostics; the first: "
            + ", ".join(map(str, tables["failed_refits"].iloc[0]))
        )
    return tables
