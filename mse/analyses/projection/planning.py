"""The fits, strategies and years of a projection, checked before any fitting."""

from dataclasses import dataclass

import numpy as np

from estimators.protocol import Estimator
from mse.analyses.assessment.planning import AssessmentPlan, plan_assessment
from mse.analyses.projection.goals import Goal, goals_of, with_years_for
from mse.analyses.projection.strategies import Strategy, interim_catches, strategies_of
from mse.assembly.plugins import Paths
from mse.audit.findings import report
from mse.audit.management.background import audit_interim_catch
from mse.common import limits
from mse.scenario.loading import Scenario
from mse.scenario.schema import ProjectionSettings
from operating_models.common.errors import InputError
from operating_models.common.settings import Array
from operating_models.fishery.observations import Observations

DRAWS = 4000
GRID_DRAWS = 1000  # For each cell.
MOST_VARIABLES = 7  # Stock status, three measures of fishing, biomass, catch and shortfall.


@dataclass(frozen=True)
class ProjectionPlan:
    """Everything that `project` is to compute."""

    assessment: AssessmentPlan
    strategies: list[Strategy]
    draws: int  # How many are stored for each cell and strategy.
    years: Array  # Every projected year, from the one after the data.
    first_strategy_year: int  # Earlier years take the interim catch.
    settings: ProjectionSettings  # The scenario's, with enough years for the goals.
    goals: list[Goal]  # Each adds a strategy, if there is a catch that only just meets it.

    @property
    def samples_grid(self) -> bool:
        """Whether the cells are only a sample of the grid's."""
        grid, cells = self.assessment.scenario.settings.grid, self.assessment.cells
        return grid.sample == sum(not cell.robustness for cell in cells) < grid.combinations

    def identity(self) -> dict[str, str]:
        """Fingerprints by which an output folder tells this work from any other."""
        return self.assessment.identity(
            "project", self.settings, self.assessment.written_fit.measure, *self.goals
        )


def _with_interim(scenario: Scenario, data: Observations) -> ProjectionSettings:
    """`[projection]`, with the catches of `[interim]` unless it has interim years of its own."""
    settings, interim = scenario.settings.projection, scenario.settings.interim
    if interim is None or settings.interim_years is not None or settings.interim_catch is not None:
        return settings
    report(scenario, audit_interim_catch(scenario))
    return settings.model_copy(update={"interim_catch": [*interim.totals(data).values()]})


def plan_projection(
    scenario: Scenario, estimator: str | Estimator | None, plugins: Paths
) -> ProjectionPlan:
    """Plan the assessment and its projection, and refuse one that would not fit in memory."""
    assessment = plan_assessment(scenario, estimator, plugins)
    settings, data, last = (
        _with_interim(scenario, assessment.written_fit.data),
        assessment.written_fit.data,
        assessment.last_year,
    )
    if any(fit.data.years[-1] != last for fit in assessment.cell_fits):
        raise InputError(
            f"{scenario.source}: to be pooled, the grid's cells must end in the same year"
        )
    interim_years = len(interim_catches(settings, data))
    unit = scenario.settings.data.catch_unit if scenario.settings.data else ""
    strategies = strategies_of(settings, data, unit)
    draws = GRID_DRAWS if assessment.has_grid else DRAWS
    first, goals = last + 1 + interim_years, goals_of(scenario)
    settings = with_years_for(goals, settings, first, scenario.source)
    years = last + 1 + np.arange(interim_years + settings.years)
    limits.require_memory(
        MOST_VARIABLES
        * len(assessment.cells)
        * (len(strategies) + len(goals))
        * draws
        * len(years),
        "Use fewer strategies or cells",
    )
    return ProjectionPlan(assessment, strategies, draws, years, first, settings, goals)
