"""How each draw's outcome in a goal's year depends on a constant catch.

A draw is usually favourable up to one catch, and not beyond it. But it may switch more often: a
fast stock overshoots, and one that has collapsed may be too small to overfish. So each draw is
scanned over catches of its own scale, and every switch is then found by bisection. Cells can be
pooled from their switches, with no catches agreed beforehand.
"""

from typing import NamedTuple

import numpy as np

from mse.analyses.assessment.draws import evenly
from mse.analyses.assessment.fitting import PlannedFit
from mse.analyses.projection.forecast import Forecast
from mse.analyses.projection.goals import Goal
from mse.results.variables import FISHING_VARIABLE
from mse.scenario.schema import ProjectionSettings
from operating_models.common.settings import Array

SCAN = 12  # Catches above zero, in equal ratios.
BISECTIONS = 12  # They place a switch within about 0.02% of its catch.
YEARS_BEYOND = 100  # How far past its year to look, for a goal that no catch can meet.


class Response(NamedTuple):
    """The stored draws of one cell, for one goal."""

    unfished: Array  # (draw, year) Whether favourable with no catch, from the goal's year on.
    switches: Array  # (draw, switch) The rising catches at which that changes; then infinity.
    searched: float  # The largest catch at which every draw was tried.
    independent: float  # How many independent draws these are worth.

    def at(self, catch: float) -> Array:
        """Whether each draw is favourable at a catch."""
        return np.asarray(self.unfished[:, 0] ^ ((self.switches < catch).sum(axis=1) % 2 == 1))

    def changes(self) -> tuple[Array, Array]:
        """The catch of every switch, and what it adds to the share of favourable draws."""
        was_favourable = self.unfished[:, :1] ^ (np.arange(self.switches.shape[1]) % 2 == 1)
        found = np.isfinite(self.switches)
        return self.switches[found], np.where(was_favourable, -1, 1)[found] / len(found)


class CellResponses(NamedTuple):
    """One cell's part in solving the goals."""

    by_goal: list[Response]  # Empty if the fit failed.
    problem: str


def cell_responses(
    planned: PlannedFit, settings: ProjectionSettings, goals: list[Goal], draws: int
) -> CellResponses:
    """Fit a cell, and find its responses if it has converged."""
    estimate = planned.attempt()
    if isinstance(estimate, str):
        return CellResponses([], estimate)
    if problem := estimate.convergence.problem:
        return CellResponses([], problem)
    return CellResponses(responses_of(Forecast(planned, estimate, settings), goals, draws), "")


def responses_of(forecast: Forecast, goals: list[Goal], draws: int) -> list[Response]:
    """For each goal, the response of the same `draws` that the matrix is made from."""
    return [_response(forecast, goal, draws) for goal in goals]


def _response(forecast: Forecast, goal: Goal, draws: int) -> Response:
    points = forecast.points[0]
    # Twice the stock is more than any draw can give.
    top = 2 * np.maximum(forecast.start.biomass, points.bmsy)
    scan = np.vstack([np.zeros_like(top), np.geomspace(points.msy / 8, top, SCAN)])
    favourable = np.hstack([_favourable(forecast, goal, catch) for catch in scan])
    switched, each = np.diff(favourable, axis=1).cumsum(axis=1), np.arange(len(top))
    switches = np.full((len(top), switched.max()), np.inf)
    for n in range(switches.shape[1]):
        below = (switched > n).argmax(axis=1)
        low, high, before = scan[below, each], scan[below + 1, each], favourable[each, below]
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            is_same = _favourable(forecast, goal, middle)[:, 0] == before
            low, high = np.where(is_same, middle, low), np.where(is_same, high, middle)
        # The favourable end of the bracket, so that the doubt within it never flatters a catch.
        switches[:, n] = np.where(switched[:, -1] > n, np.where(before, low, high), np.inf)
    settings = forecast.settings.model_copy(
        update={"years": forecast.position(goal.year) + 1 + YEARS_BEYOND}
    )
    longer = Forecast(forecast.planned, forecast.estimate, settings)
    return Response(
        unfished=evenly(_favourable(longer, goal, scan[0], YEARS_BEYOND), draws),
        switches=evenly(switches, draws),
        searched=float(top.min()),
        independent=float(np.nanmin([draws, len(top), forecast.estimate.convergence.ess])),
    )


def _favourable(forecast: Forecast, goal: Goal, catch: Array, beyond: int = 0) -> Array:
    """(draw, year) for the goal's year and some `beyond`, given each draw's constant catch."""
    first, fishing = forecast.position(goal.year), FISHING_VARIABLE[forecast.basis]
    path = forecast.run(lambda stock, error: stock.take(catch, error).annual, first + 1 + beyond)
    years = (forecast.in_year(path, position) for position in range(first, len(path)))
    return np.hstack([goal.is_favourable(own["sb_sbmsy"], own[fishing]) for own in years])
