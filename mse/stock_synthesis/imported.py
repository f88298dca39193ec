"""Importing one run, and checking the result against what the run printed."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from mse.data.files import Files
from mse.scenario.editing import Raw, without
from mse.scenario.loading import Scenario
from mse.stock_synthesis.conversion import convert
from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.fishery.curves import Curves
from mse.stock_synthesis.fitting.estimator import add_integrated
from mse.stock_synthesis.fitting.likelihood import compare_likelihoods
from mse.stock_synthesis.references import compare_references
from mse.stock_synthesis.report_file import ReportFile, numbers
from mse.stock_synthesis.run import SynthesisRun
from operating_models.common.errors import InputError, warn
from operating_models.dynamics import trajectory

AGREEMENT = 0.001  # The largest relative difference in spawning output that passes.


class Imported(NamedTuple):
    """A scenario made from one run or from several. It holds no report, as those are large."""

    raw: Raw
    files: dict[str, bytes]  # The tables that `raw` names.
    comparison: pd.DataFrame  # Spawning output by year, the run's and ours.
    references: pd.DataFrame  # Reference points, likewise.
    likelihood: pd.DataFrame  # The parts of the objective, likewise. It may be empty.
    notes: list[str]

    @property
    def msy(self) -> float:
        """Ours, or for an ensemble the mean."""
        return float(self.references.ours[self.references.quantity == "MSY"].mean())

    def scenario(self) -> Scenario:
        """It, as if it had been saved and then loaded."""
        return Scenario(self.raw, self.raw["name"], Files(Path(), dict(self.files), quiet=True))


def without_lengths(raw: Raw) -> Raw:
    """A scenario's tables, for a check that has no use for its lengths, which are slow to read."""
    return raw | {"data": without(raw["data"], ["lengths"])}


def import_run(path: Path) -> Imported:
    """Read and convert a run. A table that cannot be parsed is bad input."""
    report = ReportFile.open(path)
    try:
        draft = convert(SynthesisRun(report))
        references, gaps = compare_references(draft)
    except InputError:
        raise
    except (AttributeError, LookupError, ValueError) as error:
        raise InputError(
            f"{report.path}: a table is cut short or laid out in a way that is not known "
            f"({type(error).__name__}: {error})"
        ) from error
    comparison = _compare_spawning_output(draft)
    likelihood = compare_likelihoods(draft, add_integrated(draft, Curves(draft)))
    # The gaps are one note, since each refers to the one before.
    notes = [" ".join(gaps), *draft.notes] if gaps else draft.notes
    return Imported(draft.raw, draft.files.contents, comparison, references, likelihood, notes)


def _compare_spawning_output(draft: Draft) -> pd.DataFrame:
    """Replay the run in the imported model, and warn if the two differ."""
    run = draft.run
    theirs = numbers(run.history.spawnbio)
    ours = draft.replay().past.annual[0, :, trajectory.SB]
    comparison = pd.DataFrame(
        {
            "year": run.years,
            "stock_synthesis": theirs,
            "replay": ours,
            "difference": ours / theirs - 1,
        }
    )
    if not (worst := comparison.difference.abs().max(skipna=False)) <= AGREEMENT:
        warn(
            f"the replay differs from the run by up to {worst:.2%}, "
            "so the run has something that was not imported. Do not rely on it"
        )
    return comparison
