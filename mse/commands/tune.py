"""`mse tune`: solve one parameter of a procedure for an objective."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from estimators.protocol import FitWarning
from mse.commands.common import open_scenario
from mse.commands.run import label, plan_run, warn_of_fallbacks
from mse.execution.cluster import Executor
from mse.execution.experiment import Experiment, Plan
from mse.execution.fingerprint import fingerprint
from mse.execution.folder import Folder, Out, claim
from mse.management.search import solve
from mse.plugins import Paths, Plugins
from mse.reports.spreadsheets import csv_bytes
from mse.results.definitions import Objective
from mse.results.statistics import design_of, measure, period_label, whole_period
from mse.rules import ConstantCatch, IndexTarget
from mse.scenario.grid import Cell
from mse.scenario.loading import Scenario, ScenarioLike
from mse.scenario.messages import validate
from mse.scenario.parts import Parts, expand_families
from mse.scenario.writing import write_scenario
from operating_models.errors import InputError, suggest, warn

DEFAULT_OBJECTIVE = Objective(statistic="pgk", at_least=0.6)


class TuningError(RuntimeError):
    """No value of the parameter gives the objective's level. `trials` holds what was tried."""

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
    tolerance: float | None = None,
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

    Every trial meets the same replicates. The answer is then run on as many fresh ones.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
    procedure, parameter, bounds, tolerance : optional
        As in `[tuning]`, which they override.
    objective : str, optional
        One of the scenario's objectives, or a statistic together with `level`.
    level, years : optional
        Replace the objective's own.
    replicates, seed, out, overwrite, workers, scheduler, plugins, progress
        As for `run`. `out` receives `tuned.toml` and `tuning.csv`.

    Returns
    -------
    pandas.DataFrame
        A row for each trial. The last two, with `stage` "tuned" and "confirmation", hold the
        answer in `value`.

    Raises
    ------
    TuningError
        If the level cannot be reached within the bounds.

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
        "tolerance": tolerance,
    }
    original = open_scenario(scenario, seed, replicates)
    scenario = original.changed(
        {f"tuning.{key}": value for key, value in options.items() if value is not None}
    )
    aim = _objective(scenario, objective or scenario.settings.tuning.objective, level, years)
    problem = _Problem(scenario, Parts(Plugins.load(plugins)), aim)
    plans = [
        plan_run(
            problem.at(value).changed(
                {"objectives": {"tuning": aim.model_dump(exclude_none=True)}}
            ),
            problem.parts,
            problem.family,
        )[1]
        for value in problem.bounds
    ]
    statistic = scenario.settings.all_statistics[aim.statistic]
    question = fingerprint(
        plans[0].identity,
        [plan.parts for plan in plans],
        aim,
        statistic,
        scenario.settings.tuning,
        scenario.settings.simulation,
    )
    identity = plans[0].identity | {"command": "tune", "scenario": question}
    with (
        Executor(workers, scheduler) as executor,
        claim(out, identity, ("tuned.toml", "tuning.csv"), overwrite) as folder,
    ):
        trials = _Trials(problem, Experiment(scenario), executor, folder, progress)
        value = solve(trials.search, problem.bounds, aim, problem.tolerance)
        if value is not None:
            trials.confirm(value)
        table = pd.DataFrame(trials.rows)
        if folder:
            folder.write("tuning.csv", csv_bytes(table))
        if value is None:
            raise TuningError(_unreachable(problem, table), table)
        if folder:
            keys = problem.table | problem.baselines(trials.experiment.cells)
            tuned = original.changed(
                {f"procedures.{problem.family}": keys | {problem.parameter: value}}
            )
            write_scenario(tuned, folder, "tuned.toml")
    return table


def check_tuning(scenario: Scenario, parts: Parts) -> None:
    """Refuse a `[tuning]` section that names what the scenario does not have."""
    settings = scenario.settings
    if settings.tuning.procedure:
        parts.procedure_names(scenario, settings.tuning.procedure)
    known = [*settings.objectives, *settings.all_statistics]
    if (name := settings.tuning.objective) and name not in known:
        raise InputError(
            f"{scenario.source}: tuning.objective: there is no '{name}'. {suggest(name, known)}"
        )


def _objective(
    scenario: Scenario, name: str | None, level: float | None, years: Sequence[int] | None
) -> Objective:
    objectives, statistics = scenario.settings.objectives, scenario.settings.all_statistics
    if name is None or name in objectives:
        table = objectives.get(name or next(iter(objectives), ""), DEFAULT_OBJECTIVE).model_dump(
            exclude_none=True
        )
    elif name not in statistics:
        raise InputError(
            f"there is no objective or statistic '{name}'. "
            f"{suggest(name, [*objectives, *statistics])}"
        )
    elif level is None:
        raise InputError(f"'{name}' is a statistic, so give the level to tune it to")
    else:
        table = {
            "statistic": name,
            "at_least" if statistics[name].better == "higher" else "at_most": level,
        }
    if level is not None:
        table["at_least" if "at_least" in table else "at_most"] = level
    return validate(Objective, table | ({"years": list(years)} if years else {}), "the objective")


@dataclass
class _Problem:
    """The procedure, the parameter and its range."""

    scenario: Scenario
    parts: Parts
    aim: Objective

    def __post_init__(self) -> None:
        scenario, settings = self.scenario, self.scenario.settings.tuning
        name, *others = self.parts.procedure_names(scenario, settings.procedure)
        members = expand_families(scenario.settings.procedures, scenario.source)
        self.family, self.table = members[name]
        self.procedure = self.parts.build_procedures(scenario, [name])[name]
        rule = self.procedure.rule
        default, *bounds = getattr(rule, "tunable", None) or ("", 0.0, 0.0)
        self.parameter = settings.parameter or default
        if not self.parameter:
            raise InputError(f"say which parameter of '{name}' to tune, and its bounds")
        self._require_one_value()
        blank = {self.parameter: None}
        for family, table in (members[other] for other in others):
            if family == self.family and table | blank != self.table | blank:
                warn(f"'{family}' is a family, so its first member is tuned: '{name}'")
                break
        if self.parameter != default and not settings.bounds:
            raise InputError(f"give the bounds between which to tune '{self.parameter}'")
        if not getattr(rule, "relative", True):
            bounds = [0.001, 0.9]
        self.bounds = settings.bounds or [max(bounds[0], getattr(rule, "minimum", 0.0)), bounds[1]]
        if self.bounds[0] >= self.bounds[1]:
            raise InputError("tuning bounds: give the lower value first")
        self.tolerance = settings.tolerance * max(abs(self.aim.level), 1.0)

    def _require_one_value(self) -> None:
        """Every trial sets the parameter in every cell, which would undo a grid that varies it."""
        key, grid = f"procedures.{self.family}.{self.parameter}", self.scenario.settings.grid
        for name, axis in grid.axes.items():
            if any(key in level.keys for level in axis.resolved().values()):
                raise InputError(
                    f"{self.scenario.source}: grid.axes.{name} sets {key}, so the tuned value "
                    "would be ignored there. Remove it from the grid, or tune another parameter"
                )

    def baselines(self, cells: list[Cell]) -> dict[str, Any]:
        """What the rule took from the data when it began, which newer data must not move."""
        procedure, rule, settings = self.procedure, self.procedure.rule, self.scenario.settings
        last = int(self.scenario.series.years[-1])
        if isinstance(rule, IndexTarget) and rule.reference_end is None:
            return {"reference_end": last - procedure.data_lag}
        if isinstance(rule, ConstantCatch) and settings.data and settings.data.catch:
            series = (self.scenario.in_cell(cell).series for cell in cells)
            starts = {procedure.starting_tac(data, last + 1) for data in series}
            if len(starts) == 1:
                return {"initial_tac": starts.pop()}
        return {}

    def at(self, value: float, scenario: Scenario | None = None) -> Scenario:
        """The scenario with this procedure at one value of the parameter."""
        scenario = scenario or self.scenario
        table = scenario.settings.procedures[self.family]  # A grid cell may have changed it.
        fixed = {
            key: self.table[key] if isinstance(own, list) else own for key, own in table.items()
        }
        return scenario.changed(
            {
                "procedures": scenario.settings.procedures
                | {self.family: fixed | {self.parameter: value}}
            }
        )


@dataclass
class _Trials:
    """Runs the procedure at values of the parameter, and keeps the record."""

    problem: _Problem
    experiment: Experiment
    executor: Executor
    folder: Folder | None
    progress: bool
    rows: list[dict[str, Any]] = field(default_factory=list)

    def _plan(self, value: float, first: int) -> Plan:
        problem, count = self.problem, self.problem.scenario.settings.simulation.replicates
        name = f"{problem.family} ({problem.parameter}={value!r})"
        return self.experiment.prepare(
            lambda cell: {
                name: problem.parts.build_procedures(problem.at(value, cell), [problem.family])[
                    problem.family
                ]
            },
            range(first * count, (first + 1) * count),
        )

    def _run(self, value: float, stage: str) -> dict[str, Any]:
        problem, aim, plan = (
            self.problem,
            self.problem.aim,
            self._plan(value, int(stage == "confirmation")),
        )
        results = label(
            self.experiment.run(plan, self.executor, self.folder, self.progress),
            problem.scenario,
            "run",
        )
        warn_of_fallbacks(results)
        period = whole_period(results, aim.years)
        found = next(
            measure(results, problem.scenario.settings.all_statistics[aim.statistic], period)
        )[2]
        if np.isnan(found.value):
            raise InputError(
                f"'{aim.statistic}' has no value for this procedure in {period_label(period)}"
            )
        row = {
            "stage": stage,
            "procedure": problem.family,
            "parameter": problem.parameter,
            "value": value,
            "statistic": aim.statistic,
            "period": period_label(period),
            "level": aim.level,
            "tolerance": problem.tolerance,
            "achieved": found.value,
            "se": design_of(results).error(found.influence),
        }
        self.rows.append(row)
        return row

    def search(self, value: float) -> float:
        """The statistic on the common replicates."""
        return float(self._run(value, "search")["achieved"])

    def confirm(self, value: float) -> None:
        """Record the answer, and run it on fresh replicates."""
        problem = self.problem
        tuned = dict(next(row for row in self.rows if row["value"] == value))
        tuned["stage"] = "tuned"
        self.rows.append(tuned)
        fresh = self._run(value, "confirmation")
        if abs(tuned["achieved"] - problem.aim.level) > problem.tolerance:
            message = (
                f"{problem.aim.statistic} jumps past the level by more than the tolerance; "
                "more replicates make its steps finer"
            )
            warnings.warn(message, FitWarning, stacklevel=3)
        if abs(fresh["achieved"] - problem.aim.level) > problem.tolerance + 2 * np.hypot(
            tuned["se"], fresh["se"]
        ):
            message = (
                f"fresh replicates give {fresh['achieved']:.3g}, "
                "which does not confirm the tuning; use more replicates"
            )
            warnings.warn(message, FitWarning, stacklevel=3)


def _unreachable(problem: _Problem, trials: pd.DataFrame) -> str:
    aim, (low, high) = problem.aim, problem.bounds
    best = trials.loc[(trials.achieved - aim.level).abs().idxmin()]
    nearest = f"the nearest is {best.achieved:.3g}, at {problem.parameter} = {best.value:g}"
    span = f"{problem.parameter} from {low:g} to {high:g}"
    if aim.is_met(best.achieved):
        return (
            f"{aim.statistic} is better than {aim.level:g} for every {span} that was tried; "
            f"{nearest}. Widen the bounds"
        )
    return (
        f"the objective cannot be reached: {aim.statistic} does not get to {aim.level:g} for "
        f"{span}; {nearest}. "
        "The stock may need more years to rebuild, or bycatch that no TAC controls may prevent it"
    )
