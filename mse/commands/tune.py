"""`mse tune`: solve one parameter of a procedure for an objective."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import pandas as pd

from mse.analyses.fit_warnings import warn_of_fit
from mse.analyses.tuning.objectives import with_aim
from mse.analyses.tuning.planning import plan_tuning
from mse.analyses.tuning.refusals import Unsolved
from mse.analyses.tuning.solver import Solver
from mse.analyses.tuning.summary import trial_table, warn_of_limits
from mse.analyses.tuning.trials import Trials
from mse.analyses.tuning.tuned_scenario import tuned_scenario
from mse.assembly.plugins import Paths, Plugins
from mse.assembly.procedures import ProcedureBuilder
from mse.commands.common import open_scenario, warn_of_fallbacks
from mse.execution.cluster import Executor
from mse.results.cautions import background_cautions
from mse.scenario.loading import ScenarioLike
from mse.scenario.writing import write_scenario
from mse.storage.folder import Folder, Out, claim
from mse.storage.spreadsheets import csv_bytes

SCENARIO_FILE = "tuned.toml"
TRIALS_FILE = "tuning.csv"


class TuningError(RuntimeError):
    """No value meets the objectives as precisely as asked. `trials` holds what was tried."""

    def __init__(self, message: str, trials: pd.DataFrame) -> None:
        super().__init__(message)
        self.trials = trials


def tune(
    scenario: ScenarioLike,
    *,
    procedure: str | None = None,
    parameter: str | None = None,
    bounds: Sequence[float] | None = None,
    objective: str | None = None,
    level: float | None = None,
    years: Sequence[int] | None = None,
    by: int | None = None,
    constraints: str | Sequence[str] | None = None,
    tolerance: float | None = None,
    precision: float | None = None,
    max_replicates: int | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    out: Out = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    plugins: Paths = (),
    progress: bool = False,
) -> pd.DataFrame:
    """Find the value of a parameter that just meets an objective, and confirm it.

    Replicates are added until the answer is as precise as asked. It is then run on as many fresh
    ones, which must agree.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
    procedure, parameter, bounds, constraints, tolerance, precision, max_replicates : optional
        As in `[tuning]`, which they override.
    objective : str, optional
        One of the scenario's objectives, or a statistic together with `level`.
    level, years, by : optional
        Replace the objective's own. `by` makes it a rebuilding objective for that year.
    replicates : int, optional
        The fewest for each operating model that the answer may rest on. Default: the scenario's.
    seed, out, overwrite, workers, scheduler, plugins, progress
        As for `run`. `out` receives `tuned.toml` and `tuning.csv`.

    Returns
    -------
    pandas.DataFrame
        A row for each trial. The last two, with `stage` "tuned" and "confirmation", hold the
        answer in `value`, its 95% interval in `lower` and `upper`, and the objective that sets it
        in `binding`. Each objective has a `_value`, an `_se` and a `_met` column. A rebuilding
        objective adds `total_mortality`, with its `landings` and `dead_discards`.
        `attrs["summary"]` says the same in sentences.

    Raises
    ------
    TuningError
        If no value within the bounds meets the objective and the constraints, if it cannot be
        made precise enough or confirmed, or if the procedure fails in most cycles.

    Examples
    --------
    >>> import mse
    >>> scenario = mse.load_scenario("np-mako", {"grid": None})
    >>> trials = tune(scenario, procedure="perfect-f", replicates=20, tolerance=0.02)
    >>> trials.stage.tolist()[-2:]
    ['tuned', 'confirmation']
    """
    options = {
        "procedure": procedure,
        "parameter": parameter,
        "bounds": bounds,
        "constraints": [constraints] if isinstance(constraints, str) else constraints,
        "tolerance": tolerance,
        "precision": precision,
        "max_replicates": max_replicates,
    }
    written = open_scenario(scenario, seed, replicates)
    scenario = written.changed(
        {f"tuning.{key}": value for key, value in options.items() if value is not None}
    )
    plan = plan_tuning(
        with_aim(scenario, objective, level, years, by), ProcedureBuilder(Plugins.load(plugins))
    )
    with (
        Executor(workers, scheduler) as executor,
        _claim_or_temporary(out, plan.identity, overwrite) as folder,
    ):
        trials = Trials(plan.problem, plan.experiment, executor, folder, progress)
        try:
            answer = Solver(trials).solve()
        except Unsolved as reason:
            for last in [*trials.done.values()][-1:]:
                for line in background_cautions(trials.results(last.value, last.replicates)):
                    warn_of_fit(line)
            table = trial_table(trials, None)
            (folder.path / SCENARIO_FILE).unlink(missing_ok=True)  # From a less precise attempt.
            with folder.saving(table):
                folder.write(TRIALS_FILE, csv_bytes(table))
            raise TuningError(str(reason), table) from None
        table = trial_table(trials, answer)
        warn_of_fallbacks(trials.results(answer.tuned.value, answer.tuned.replicates))
        warn_of_limits(plan.problem, answer)
        if out is not None:
            tuned = tuned_scenario(plan.problem, answer.tuned, written)
            with folder.saving(table):
                folder.write(TRIALS_FILE, csv_bytes(table))
                write_scenario(tuned, folder, SCENARIO_FILE)
    return table


@contextmanager
def _claim_or_temporary(out: Out, identity: dict[str, str], overwrite: bool) -> Iterator[Folder]:
    """Rounds reuse each other's batches, so they need a folder even if the user wants none."""
    with ExitStack() as stack:
        if out is None:
            out = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        folder = stack.enter_context(claim(out, identity, (SCENARIO_FILE, TRIALS_FILE), overwrite))
        assert folder is not None
        yield folder
