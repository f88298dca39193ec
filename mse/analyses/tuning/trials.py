"""Running the procedure at values of its parameter, and reading every objective off each run."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.analyses.evaluation.experiment import Experiment
from mse.analyses.evaluation.labels import label_run
from mse.analyses.tuning.problem import TuningProblem
from mse.common.blame import log_tracebacks
from mse.execution.cluster import Executor
from mse.management.procedure import Procedure
from mse.results.failures import commonest_failures, failures
from mse.results.monte_carlo import Design
from mse.results.performance.rebuilding import Mortality, mortality_until
from mse.results.performance.standing import untested, yardsticks
from mse.results.performance.statistics import (
    design_of,
    measure_procedures,
    period_label,
    whole_period,
)
from mse.scenario.loading import Scenario
from mse.scenario.statistics import Objective, Statistic
from mse.storage.folder import Folder
from operating_models.common.errors import InputError


class ObjectiveValue(NamedTuple):
    """One objective in one trial."""

    period: str = ""
    value: float = math.nan
    margin: float = -math.inf  # By how much it passes. An objective with no value does not.
    se: float = math.nan
    noise: float = math.nan  # The part of `se` that more replicates remove.
    counted: float = 0.0  # The effective number of replicates that have a value.
    interval: tuple[float, float] = (math.nan, math.nan)  # 95%, with a bound on a share of 0 or 1.

    @property
    def floor(self) -> float:
        """The part of `se` that comes from pools of histories or from sampling the grid."""
        return math.sqrt(max(self.se**2 - self.noise**2, 0.0))

    @property
    def figure(self) -> str:
        """The value with its error, or with its bounds if every replicate agreed on a share."""
        low, high = self.interval
        if self.se < 1e-9 and high - low > 1e-6:
            return f"{self.value:.4g} (95% interval {low:.3g} to {high:.3g})"
        return f"{self.value:.4g} ± {self.se:.2g}"


@dataclass(frozen=True)
class Trial:
    """The procedure at one value, on some replicates of each operating model."""

    value: float  # Of the parameter.
    replicates: range
    readings: dict[str, ObjectiveValue]  # By the objective's name.
    yardstick: bool = False  # Whether the procedure is one that no manager could adopt.
    sampled_grid: bool = False  # Whether the operating models are only a sample of the grid.
    failure: str = ""  # Why it fell back, if it did so too often to have been tested.
    mortality: Mortality | None = None  # Only when tuning for a rebuilding objective.


@dataclass
class Trials:
    """Runs trials and keeps them. The folder holds their batches, so none is simulated twice."""

    problem: TuningProblem
    experiment: Experiment
    executor: Executor
    folder: Folder
    progress: bool
    done: dict[tuple[float, range], Trial] = field(default_factory=dict)

    def results(self, value: float, replicates: range) -> xr.Dataset:
        """The closed-loop results at one value, as `run` would give them."""
        problem, family = self.problem, self.problem.family
        return self.run(
            f"{family} ({problem.parameter}={value!r})",
            lambda cell: problem.builder.build_procedures(problem.at(value, cell), [family])[
                family
            ],
            replicates,
        )

    def run(
        self, name: str, build: Callable[[Scenario], Procedure], replicates: range
    ) -> xr.Dataset:
        """The results of any procedure, which `build` makes for each cell of the grid."""
        plan = self.experiment.prepare(lambda cell: {name: build(cell)}, replicates)
        results = self.experiment.run(plan, self.executor, self.folder, self.progress)
        return label_run(results, self.problem.scenario, plan)

    def at(self, value: float, replicates: range) -> Trial:
        """A trial, which is run if it has not been."""
        if (value, replicates) not in self.done:
            results, year = self.results(value, replicates), self.problem.rebuilding_year
            statistics = self.problem.scenario.settings.all_statistics
            self.done[value, replicates] = Trial(
                value,
                replicates,
                {
                    name: measure_objective(results, own, statistics[own.statistic])
                    for name, own in self.problem.objectives.items()
                },
                yardstick=bool(yardsticks(results)[0]),
                sampled_grid=design_of(results).sampled,
                failure=_commonest_failure(results) if untested(results)[0] else "",
                mortality=mortality_until(results, year) if year else None,
            )
        return self.done[value, replicates]

    def with_replicates(self, replicates: range) -> list[Trial]:
        """The trials so far that ran on exactly these replicates."""
        return [trial for trial in self.done.values() if trial.replicates == replicates]


def _commonest_failure(results: xr.Dataset) -> str:
    log_tracebacks(results.attrs)
    (reason,) = commonest_failures(results).values()
    return f"{failures(results).share.sum():.0%} of its cycles; mostly: {reason}"


def measure_objective(
    results: xr.Dataset, objective: Objective, statistic: Statistic
) -> ObjectiveValue:
    """An objective's value for the only procedure of a run."""
    try:
        period = whole_period(results, objective.years)
    except InputError:  # Its years are not projected, which only matters if it must be met.
        return ObjectiveValue()
    (found,) = measure_procedures(results, statistic, period)
    design, label = design_of(results), str(objective.by or period_label(period))
    if np.isnan(found.value) or np.isnan(found.influence).any():
        return ObjectiveValue(label)
    # A replicate that the statistic leaves out has no influence. Nor has any if they all agree.
    is_counted = (found.influence != 0) | (not found.influence.any())
    known = design.weights @ is_counted.sum(axis=1)
    return ObjectiveValue(
        label,
        found.value,
        abs(found.value - objective.level) * (1 if objective.is_met(found.value) else -1),
        se=design.error(found.influence),
        noise=Design(design.weights).error(found.influence),
        counted=float(known / (design.weights @ design.weights)),
        interval=design.interval(found),
    )
