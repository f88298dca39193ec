"""The rebuilding objectives that a projection solves for, and the years that they need."""

from typing import NamedTuple

import numpy as np

from mse.results.kobe import GREEN, quadrant
from mse.scenario.loading import Scenario
from mse.scenario.schema import MOST_YEARS, ProjectionSettings
from mse.scenario.statistics import Objective, Statistic
from operating_models.common.errors import InputError, warn
from operating_models.common.settings import Array

KOBE_VARIABLES = ("green", "sb_sbmsy", "fishing_ratio")


class Goal(NamedTuple):
    """An objective that has a `by`."""

    name: str
    year: int
    objective: Objective
    statistic: Statistic
    unit: str  # Of the catch.

    def is_favourable(self, stock: Array, fishing: Array) -> Array:
        """Whether each draw counts towards meeting it: has the event, or lacks a risk."""
        values = {
            "green": quadrant(stock, fishing) == GREEN,
            "sb_sbmsy": stock,
            "fishing_ratio": fishing,
        }
        happens = self.statistic.thresholded(values[self.statistic.variable]) == 1
        is_wanted = self.objective.at_least is not None
        return np.asarray((happens == is_wanted) & ~np.isnan(stock + fishing))

    def probability(self, favourable: float) -> float:
        """The statistic, from the share of favourable draws. It is its own inverse."""
        return 1 - favourable if self.objective.at_least is None else favourable

    @property
    def needed(self) -> float:
        """The share of favourable draws that meets it, less the rounding of a weighted sum."""
        return self.probability(self.objective.level) - 1e-9


def goals_of(scenario: Scenario) -> list[Goal]:
    """The scenario's rebuilding objectives. Warns of any that a projection cannot judge."""
    settings, goals = scenario.settings, []
    unit = settings.data.catch_unit if settings.data else ""
    for name, objective in settings.objectives.items():
        if objective.by is None:
            continue
        statistic = settings.all_statistics[objective.statistic]
        if statistic.variable in KOBE_VARIABLES:
            goals.append(Goal(name, objective.by, objective, statistic, unit))
        else:
            warn(
                f"{scenario.source}: objectives.{name} is left out, as project can solve only for "
                f"{', '.join(KOBE_VARIABLES)}, and not {statistic.variable}. Use tune for it"
            )
    return goals


def with_years_for(
    goals: list[Goal], settings: ProjectionSettings, first: int, source: str
) -> ProjectionSettings:
    """Settings that reach every goal from the `first` year. Years that were given are kept."""
    for goal in goals:
        years, where = goal.year - first + 1, f"{source}: objectives.{goal.name}: {goal.year}"
        if not 1 <= years <= MOST_YEARS:
            raise InputError(
                f"{where} lies outside the projection, as strategies start in {first} and can run "
                f"to {first + MOST_YEARS - 1} at most. Choose a year between those"
            )
        if years > settings.years and "years" in settings.model_fields_set:
            raise InputError(
                f"{where} lies outside the projection, which ends in {first + settings.years - 1}. "
                f"Raise projection.years to {years}, or remove that key"
            )
    needed = max([settings.years, *(goal.year - first + 1 for goal in goals)])
    return settings.model_copy(update={"years": needed})
