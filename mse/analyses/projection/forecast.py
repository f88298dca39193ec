"""A fit that is ready to move forward, with the process errors that every strategy meets."""

from collections.abc import Callable

import numpy as np

from estimators.protocol import Estimate
from mse.analyses.assessment.draws import default_basis
from mse.analyses.assessment.fitting import PlannedFit
from mse.analyses.projection.process_error import future_errors
from mse.analyses.projection.strategies import interim_catches
from mse.results.variables import FISHING_VARIABLE
from mse.scenario.schema import ProjectionSettings
from operating_models.age_structured.population import AgePopulation
from operating_models.common.random_streams import stream
from operating_models.common.settings import Array
from operating_models.dynamics import trajectory
from operating_models.dynamics.population import Population, ReferencePoints


def _references_by_year(start: Population, years: int) -> list[ReferencePoints]:
    """The fit's own reference points, and then those of the gear of each projected year."""
    if isinstance(start, AgePopulation):
        return [start.references, *start.references_ahead(years)]
    return [start.references] * (years + 1)


class Forecast:
    """One cell's draws after the interim years. A year's position counts those years too."""

    def __init__(
        self, planned: PlannedFit, estimate: Estimate, settings: ProjectionSettings
    ) -> None:
        self.planned, self.estimate, self.settings = planned, estimate, settings
        self.basis, self.start = default_basis(estimate, planned.measure), estimate.population()
        interim = interim_catches(settings, planned.data)
        self.years = len(interim) + settings.years
        # They are drawn by year, so a longer projection starts with the same ones.
        scores = stream(planned.seed, "projection").standard_normal(
            (self.years, len(self.start.references.msy))
        )
        self._errors, self.autocorrelation = future_errors(
            self.start, scores.T, settings.process_autocorrelation, planned.estimator, planned.data
        )
        self.points = _references_by_year(self.start, self.years)
        self._interim = [
            self.start.take(catch, error).annual
            for catch, error in zip(interim, self._errors.T, strict=False)
        ]

    def position(self, year: int) -> int:
        """The position of a calendar year."""
        return year - int(self.planned.data.years[-1]) - 1

    def run(
        self, step: Callable[[Population, Array], Array], years: int | None = None
    ) -> list[Array]:
        """The annual quantities (draw, 1, column) of each year, under a `yearly_step`."""
        population, path = self.start.copy(), list(self._interim)
        for position in range(len(path), years or self.years):
            population.references = self.points[position + 1]
            path.append(step(population, self._errors[:, position]))
        return path

    def in_year(self, path: list[Array], position: int) -> dict[str, Array]:
        """Each variable (draw, 1) in one year of a path from `run`."""
        annual, points = path[position], self.points[position + 1]
        return {
            # SB is counted before a year's fishing, so it is held to the year before's points.
            "sb_sbmsy": self.points[position].stock_ratio(annual),
            **{
                FISHING_VARIABLE[basis]: points.fishing_ratio(annual, basis)
                for basis in self.estimate.bases
            },
            "biomass": annual[..., trajectory.BIOMASS],
            "catch": annual[..., trajectory.DEAD],
            "shortfall": annual[..., trajectory.SHORTFALL],
        }

    def variables(self, path: list[Array]) -> dict[str, Array]:
        """Each variable (draw, year) over a whole path."""
        by_year = [self.in_year(path, position) for position in range(len(path))]
        return {name: np.hstack([own[name] for own in by_year]) for name in by_year[0]}
