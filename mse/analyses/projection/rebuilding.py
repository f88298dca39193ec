"""The constant catch that only just meets a rebuilding objective, pooled over the grid's cells."""

import math
from dataclasses import dataclass
from decimal import ROUND_FLOOR, Context
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from mse.analyses.fit_warnings import warn_of_fit
from mse.analyses.projection.goals import Goal
from mse.analyses.projection.responses import YEARS_BEYOND, Response
from mse.analyses.projection.strategies import Strategy
from mse.results.kobe import fishing_ratio, model_weights
from mse.results.monte_carlo import Design
from mse.results.performance.horizon import FINAL_YEARS
from mse.results.performance.rebuilding import REBUILDING
from operating_models.common.settings import Array

FIGURES = 4  # The catch is rounded down to so many, so that the one that is shown meets the goal.
NORMAL_95 = 1.96


class Solution(NamedTuple):
    """The answer for one goal. `REBUILDING` says what each field holds."""

    goal: Goal
    outcome: Literal["solved", "unreachable", "unlimited"]
    probability_at_zero: float
    se: float
    searched: float
    catch: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    met_from: float = math.nan
    met_again_from: float = math.nan
    first_possible_year: float = math.nan
    last_year_tried: float = math.nan

    @property
    def strategy(self) -> str:
        """The name of its row in the matrix; empty if it has none."""
        name = f"{self.catch:.10g} {self.goal.unit} ({self.goal.name})"
        return name * (self.outcome == "solved")


def rows_of(solutions: list[Solution]) -> list[Strategy]:
    """The strategies that the solutions add to the matrix."""
    return [Strategy(own.strategy, "catch", own.catch) for own in solutions if own.strategy]


@dataclass
class _Pool:
    """The responses to one goal of the cells that have weight."""

    cells: list[Response]
    weights: Array
    is_sample: bool  # Of the grid's cells.

    def __post_init__(self) -> None:
        by_cell = [cell.changes() for cell in self.cells]
        catches, step = np.unique(np.hstack([own for own, _ in by_cell]), return_inverse=True)
        changes = np.hstack([w * own for w, (_, own) in zip(self.weights, by_cell, strict=True)])
        self.unfished = self.weights @ [cell.unfished.mean(axis=0) for cell in self.cells]
        # The favourable share is `shares[n]` for catches above `edges[n]`, up to `edges[n + 1]`.
        self.edges = np.hstack([0, catches, np.inf])
        self.shares = self.unfished[0] + np.append(0, np.bincount(step, changes).cumsum())

    def ranges(self, needed: float) -> Array:
        """The ends (range, 2) of each range of catches at which the share is at least `needed`."""
        is_met = np.hstack([False, self.shares >= needed, False])
        return np.asarray(self.edges[np.flatnonzero(np.diff(is_met))].reshape(-1, 2))

    def error(self, catch: float) -> float:
        """The Monte Carlo standard error of the share. It is NaN if a cell has a single draw."""
        favourable = np.array([cell.at(catch) for cell in self.cells], dtype=float)
        independent = np.array([cell.independent for cell in self.cells])
        if independent.min() < 2:
            return math.nan
        # Cells share their random numbers, so their errors are added draw by draw.
        error = float(((self.weights / np.sqrt(independent)) @ favourable).std(ddof=1))
        if self.is_sample and len(self.cells) > 1:
            design = Design(self.weights, sampled=True)
            return max(error, design.error(design.mean(favourable).influence))
        return error


def solve(
    goals: list[Goal], by_cell: list[list[Response]], weights: Array, is_sample: bool = False
) -> list[Solution]:
    """A solution for each goal, or none at all if no cell has any weight."""
    if not len(used := np.flatnonzero(weights)):
        return []
    return [
        _solution(goal, _Pool([by_cell[cell][n] for cell in used], weights[used], is_sample))
        for n, goal in enumerate(goals)
    ]


def _solution(goal: Goal, pool: _Pool) -> Solution:
    """The top of the lowest range that meets the goal: a limit must be safe to stay under."""
    ranges, searched = pool.ranges(goal.needed), min(cell.searched for cell in pool.cells)
    at_zero = goal.probability(float(pool.unfished[0]))
    found = Solution(goal, "unreachable", at_zero, pool.error(0), searched)
    if not len(ranges):
        possible = goal.year + np.flatnonzero(pool.unfished >= goal.needed)
        return found._replace(
            first_possible_year=float(min(possible, default=math.nan)),
            last_year_tried=goal.year + YEARS_BEYOND,
        )
    start, end = ranges[0].tolist()
    if math.isinf(end):
        return found._replace(outcome="unlimited", met_from=start)
    catch = max(float(Context(FIGURES, ROUND_FLOOR).create_decimal(end)), start)
    se, lower, upper = pool.error(catch), math.nan, math.nan
    if not math.isnan(se):
        reach = NORMAL_95 * se
        if goal.needed > 1 - 1e-6:  # The rule of three, for a failure that no draw had.
            reach = 3 / min(cell.independent for cell in pool.cells)
        lower = max((top for low, top in pool.ranges(goal.needed + reach) if low <= end), default=0)
        upper = min(top for _, top in pool.ranges(goal.needed - reach) if top >= end)
    return found._replace(
        outcome="solved",
        se=se,
        catch=catch,
        lower=min(float(lower), catch),
        upper=float(upper),
        met_from=start,
        # Nearer ranges are only the steps of single draws.
        met_again_from=min((low for low, _ in ranges[1:] if not low <= upper), default=math.nan),
    )


def _from_matrix(results: xr.Dataset, solution: Solution) -> dict[str, float]:
    """What the solution's own row of the matrix shows. Warns if that misses the goal."""
    goal, weights = solution.goal, model_weights(results)
    row = results.sel(strategy=solution.strategy, year=slice(results.first_year, goal.year))

    def pooled(values: Array) -> float:
        return float(weights[weights > 0] @ values[weights > 0].mean(axis=1))

    by_year = goal.is_favourable(row.sb_sbmsy.values, fishing_ratio(row).values)
    earlier, favourable = pooled(by_year[..., -1 - FINAL_YEARS :][..., 0]), pooled(by_year[..., -1])
    if favourable < goal.needed - np.nan_to_num(solution.se):
        warn_of_fit(
            f"the row '{solution.strategy}' gives {goal.probability(favourable):.3g}, which misses "
            "its objective. The outcome changes too erratically with the catch to be solved for, "
            "or the fit does not repeat. List catches in [projection] instead"
        )
    return {
        "probability": goal.probability(favourable),
        "final_gain": favourable - earlier,
        "mean_deaths": pooled(row.catch.values.mean(axis=-1)),
        "p_shortfall": pooled((row.shortfall.values > 0).any(axis=-1)),
    }


def record_solutions(results: xr.Dataset, solutions: list[Solution]) -> None:
    """Add the variables of `REBUILDING` to the results, along the dimension `objective`."""
    rows = [
        own._asdict()
        | {"strategy": own.strategy}
        | (_from_matrix(results, own) if own.strategy else {})
        for own in solutions
    ]
    results.coords["objective"] = [own.goal.name for own in solutions]
    for name, label in REBUILDING.items():
        units = label.units.format(catch=results.attrs["catch_unit"])
        values = [row.get(name, math.nan) for row in rows]
        results[f"rebuilding_{name}"] = "objective", values, label._asdict() | {"units": units}
