"""`mse tune`: solve one parameter of a procedure for an objective."""

import tempfile
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import pandas as pd

from estimators.protocol import FitWarning
from mse.analyses.evaluation.experiment import Experiment
from mse.analyses.evaluation.planning import plan_run
from mse.analyses.tuning.precision import Precision
from mse.analyses.tuning.problem import Problem, with_aim
from mse.analyses.tuning.refusals import Unsolved
from mse.analyses.tuning.solver import Answer, Solver
from mse.analyses.tuning.summary import floor_note, summary, trial_table
from mse.analyses.tuning.trials import Trials
from mse.assembly.plugins import Paths, Plugins
from mse.assembly.procedures import ProcedureBuilder
from mse.commands.common import open_scenario, warn_of_fallbacks
from mse.execution.cluster import Executor
from mse.scenario.loading import Scenario, ScenarioLike
from mse.scenario.writing import write_scenario
from mse.storage.fingerprint import fingerprint
from mse.storage.folder import Out, claim
from mse.storage.spreadsheets import csv_bytes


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
    level, years : optional
        Replace the objective's own.
    replicates : int, optional
        The fewest for each operating model that the answer may rest on. Default: the scenario's.
    seed, out, overwrite, workers, scheduler, plugins, progress
        As for `run`. `out` receives `tuned.toml` and `tuning.csv`.

    Returns
    -------
    pandas.DataFrame
        A row for each trial. The last two, with `stage` "tuned" and "confirmation", hold the
        answer in `value`, its 95% interval in `lower` and `upper`, and the objective that sets it
        in `binding`. Each objective has a `_value`, an `_se` and a `_met` column.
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
    problem = Problem(
        with_aim(scenario, objective, level, years), ProcedureBuilder(Plugins.load(plugins))
    )
    identity, experiment = _checked_identity(problem), Experiment(problem.scenario)
    experiment.cells = [cell for cell in experiment.cells if cell.weight]  # The rest never count.
    with ExitStack() as stack:
        executor = stack.enter_context(Executor(workers, scheduler))
        # Rounds reuse each other's batches, so these need a folder even if the user wants none.
        place = out
        if place is None:
            place = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        folder = stack.enter_context(
            claim(place, identity, ("tuned.toml", "tuning.csv"), overwrite)
        )
        assert folder is not None
        trials = Trials(problem, experiment, executor, folder, progress)
        try:
            answer = Solver(trials).solve()
        except Unsolved as reason:
            table = trial_table(trials, None)
            (folder.path / "tuned.toml").unlink(missing_ok=True)  # From a laxer attempt.
            with folder.saving(table):
                folder.write("tuning.csv", csv_bytes(table))
            raise TuningError(str(reason), table) from None
        table, tuned = trial_table(trials, answer), answer.tuned
        table.attrs["summary"] = summary(problem, answer)
        warn_of_fallbacks(trials.results(tuned.value, tuned.replicates))
        _warn_of_limits(problem, answer)
        if out is not None:
            adopted = problem.tuned(tuned.value, len(tuned.replicates))
            with folder.saving(table):
                folder.write("tuning.csv", csv_bytes(table))
                write_scenario(_with_search_of(written, adopted), folder, "tuned.toml")
    return table


def _with_search_of(written: Scenario, adopted: Scenario) -> Scenario:
    """A parameter or bounds given for one procedure must not bind the next to be tuned."""
    own, search = written.raw.get("tuning", {}), ("parameter", "bounds")
    table = {key: value for key, value in adopted.raw["tuning"].items() if key not in search}
    return adopted.changed({"tuning": table | {key: own[key] for key in search if key in own}})


def _checked_identity(problem: Problem) -> dict[str, str]:
    """Check a run at each bound, and say what makes this question differ from another."""
    settings = problem.scenario.settings
    required = {
        name: problem.objectives[name].model_dump(exclude_none=True) for name in problem.required
    }
    plans = [
        plan_run(
            problem.at(value).changed({"objectives": required}), problem.builder, problem.family
        )[1]
        for value in problem.bounds
    ]
    question = fingerprint(
        plans[0].identity,
        [plan.fingerprints for plan in plans],
        required,
        [settings.all_statistics[own["statistic"]] for own in required.values()],
        # Asking for more precision, or allowing more replicates, goes on from the saved work.
        settings.tuning.model_dump(exclude={"precision", "max_replicates"}),
        settings.simulation.model_dump(exclude={"replicates"}),
    )
    return plans[0].identity | {"command": "tune", "scenario": question}


def _warn_of_limits(problem: Problem, answer: Answer) -> None:
    reading = answer.tuned.readings[answer.binding]
    if reading.margin > Precision.of(problem, answer.binding).tolerance:
        message = (
            f"{problem.objectives[answer.binding].statistic} jumps past the level by more than "
            f"the tolerance, to {reading.value:.4g}. The tuned value is on the side that passes"
        )
        warnings.warn(message, FitWarning, stacklevel=3)
    if message := floor_note(problem, answer, times=2):
        warnings.warn(message, FitWarning, stacklevel=3)
