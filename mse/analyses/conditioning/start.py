"""Where the operating models start, found before anything is simulated from there."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import xarray as xr

from mse.analyses.conditioning.assessment import Assessed, Comparison
from mse.analyses.conditioning.survey import Summary, Survey, survey
from mse.analyses.evaluation.experiment import Experiment, ExperimentPlan
from mse.analyses.evaluation.subjects import rough_seconds
from mse.analyses.fit_warnings import warn_of_fit
from mse.conditioning.fits import Draws
from mse.conditioning.unconditioned import UnconditionedModel
from mse.execution.cluster import Executor
from mse.execution.progress import progress_bar
from mse.results.grid_cells import cell_coordinates
from mse.results.start.cautions import start_cautions
from mse.results.start.comparison import COMPARED, PERCENTILES
from mse.results.variables import Label
from mse.storage.fingerprint import fingerprint
from mse.storage.folder import START, Folder, write_atomically
from operating_models.common.settings import Array

SURVEY_SECONDS = 0.3  # A rough guess, for one operating model.
OWN_UNITS = "the quantity's own"
NOTHING = Survey({}, {}, {})
SUMMARIES = {
    "start_model": "The operating model in the last catch year, and its unknowns",
    "start_prior": "The priors of its unknowns, within any depletion range",
    "start_assessment": "The assessment of the real data, in the last catch year",
    "history_assessment": "The assessment of the real data, by year",
}
CHECKS = {
    "scale_width_ratio": "Width of the posterior of log unfished biomass, over the prior's",
    "scale_tail_ratio": "Length of that posterior's upper tail, over the prior's from that point",
    "scale_prior_above": "Share of the prior above that posterior's median",
    "scale_is_fixed": "1 if a fitted model's scale was given, and not estimated",
    "start_is_central": "1 if the summary is at central values of the priors on biology and gear",
}


@dataclass
class _Findings:
    """What has been found so far. An output folder keeps it, so that it is found only once."""

    folder: Folder | None
    surveys: dict[str, Survey] = field(default_factory=dict)  # By the model's name.
    assessed: dict[str, Assessed] = field(default_factory=dict)  # By the fit's fingerprint.

    def _stamp(self) -> str:
        return fingerprint(sorted(self.folder.identity.items())) if self.folder else ""

    def load(self) -> None:
        """A file that is missing, damaged or from other work costs only time."""
        if self.folder:
            with suppress(FileNotFoundError, ValueError, TypeError, AttributeError):
                stamp, check, found = json.loads((self.folder.path / START).read_bytes())
                if (stamp, check) == (self._stamp(), fingerprint(json.dumps(found))):
                    self.surveys = {name: Survey(*own) for name, own in found[0].items()}
                    self.assessed = {key: Assessed(*own) for key, own in found[1].items()}

    def save(self) -> None:
        if self.folder:
            found = [self.surveys, self.assessed]
            text = json.dumps([self._stamp(), fingerprint(json.dumps(found)), found])
            write_atomically(
                self.folder.path / START, lambda path: path.write_text(text), wait_for_disk=False
            )


def _survey_cell(
    cell: int, unconditioned: UnconditionedModel, seed: int, replicates: list[int]
) -> tuple[int, Survey, Draws | None]:
    return cell, *survey(unconditioned, seed, replicates)


def survey_start(
    experiment: Experiment,
    plan: ExperimentPlan,
    comparison: Comparison,
    executor: Executor,
    folder: Folder | None,
    progress: bool,
) -> xr.Dataset:
    """Summarise each operating model and the assessment, and warn of what is doubtful.

    The experiment keeps the pasts that come of this, so no model is fitted twice.
    """
    if folder:  # Any refusal should come before the work.
        folder.claim_subjects(plan.fingerprints)
    found, key, shape = _Findings(folder), comparison.fingerprint(), plan.shape
    found.load()
    # A run has nothing to say of a model that is neither fitted nor to be compared.
    wants_all = comparison.estimator is not None or not plan.subjects
    lacking = [n for n, cell in enumerate(shape.cells) if cell.name not in found.surveys]
    seed, replicates = experiment.scenario.settings.seed, list(shape.replicates)
    tasks = (
        partial(_survey_cell, cell, model, seed, replicates)
        for cell in lacking
        if (model := experiment.model(cell)).is_fitted or wants_all
    )
    later = sum(rough_seconds(own, len(shape.future)) for own in plan.subjects.values())
    seconds = len(lacking) * (SURVEY_SECONDS + later * len(replicates))
    with progress_bar(progress and bool(lacking), "Conditioning", len(lacking)) as advance:
        for cell, own, draws in executor.run(tasks, seconds):
            found.surveys[shape.cells[cell].name] = own
            if draws is not None:
                experiment.keep_histories(cell, replicates, draws)
            advance(1)
    if comparison.estimator is not None and key not in found.assessed:
        with progress_bar(progress, "Assessing", 1) as advance:
            (found.assessed[key],) = executor.run([comparison.fit], 0, [comparison.estimator])
            advance(1)
    if found.surveys:
        found.save()
    assessed = found.assessed.get(key, comparison.instead)
    if comparison.data is not None and not np.array_equal(comparison.data.years, shape.history):
        problem = "The grid's years of data are not those of the scenario as written"
        assessed = Assessed({}, {}, problem, failed=True)
    surveys = [found.surveys.get(cell.name, NOTHING) for cell in shape.cells]
    start = _dataset(surveys, assessed, shape.history)
    start.attrs["assessment"] = comparison.name
    unit = experiment.scenario.settings.data.catch_unit  # type: ignore[union-attr]
    labelled = start.assign_coords(cell_coordinates(shape.cells, "om"))
    for line in start_cautions(labelled.assign_attrs(catch_unit=unit)):
        warn_of_fit(line)
    return start


def _dataset(surveys: list[Survey], assessed: Assessed, years: Array) -> xr.Dataset:
    names = [*dict.fromkeys([*COMPARED, *(name for own in surveys for name in own.model)])]
    unknown, dims = [np.nan] * len(PERCENTILES), ("start_quantity", "percentile")

    def table(summary: Summary) -> list[list[float]]:
        return [summary.get(name, unknown) for name in names]

    by_year = [assessed.by_year.get(name, [unknown] * len(years)) for name in names]
    arrays = {
        "start_model": (("om", *dims), [table(own.model) for own in surveys]),
        "start_prior": (("om", *dims), [table(own.prior) for own in surveys]),
        "start_assessment": (dims, table(assessed.last_year)),
        "history_assessment": (("start_quantity", "history_year", "percentile"), by_year),
    }
    variables = {
        name: xr.Variable(*arrays[name], Label(text, OWN_UNITS)._asdict())
        for name, text in SUMMARIES.items()
    } | {
        name: xr.Variable(
            "om", [own.checks.get(name, np.nan) for own in surveys], Label(text)._asdict()
        )
        for name, text in CHECKS.items()
    }
    return xr.Dataset(
        variables,
        {"start_quantity": names, "percentile": list(PERCENTILES)},
        {"assessment_problem": assessed.problem, "assessment_failed": int(assessed.failed)},
    )


def with_start(results: xr.Dataset, start: xr.Dataset) -> xr.Dataset:
    """An experiment's results, with where it started."""
    return results.assign(start.data_vars).assign_attrs(start.attrs)
