"""The fits that `assess` and `project` both rest on, and the one verdict that both give."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from estimators.protocol import Estimate, Estimator, FitError, FitWarning
from mse.analyses.assessment.refits import Rows, fit_once
from mse.analyses.assessment.tables import default_basis, interval_columns, scalars, stock_name
from mse.common.blame import describe, place_of, with_place
from mse.common.faults import is_plugin, stop_if_fault
from mse.results.fits import left_out
from mse.results.kobe import quadrant
from mse.results.variables import FISHING_VARIABLE
from mse.scenario.grid import Cell
from operating_models.common.errors import InputError
from operating_models.common.random_streams import stream
from operating_models.common.settings import Array
from operating_models.dynamics.population import Basis
from operating_models.fishery.observations import Observations

TAIL_ERROR = 0.01  # For the fit whose intervals are quoted.
CELL_ESS = 2000
POOLED_DRAWS = 1000
NOTHING_TO_POOL = "no grid cell with any weight has converged"


class PlannedFit(NamedTuple):
    """One fit to make: the scenario as written, or a cell of its grid that differs from that."""

    estimator: Estimator
    data: Observations
    seed: int
    measure: Basis | None
    as_written: bool = True

    def fit(self) -> Estimate:
        """The same draws, whichever command asks."""
        aims = {"tail_error": TAIL_ERROR} if self.as_written else {"ess": CELL_ESS}
        estimate = fit_once(self.estimator, self.data, self.seed, **aims)
        basis = default_basis(estimate, self.measure)
        # NaN is neither overfished nor overfishing, so it would be counted as green.
        if np.isnan(estimate.stock_ratio[:, -2] + estimate.fishing_ratio(basis)[:, -1]).any():
            raise FitError(
                f"the last year's status is not a number when fishing is measured by {basis}; "
                "try another assessment.fishing_measure"
            )
        return estimate

    def attempt(self) -> Estimate | str:
        """The fit, or why a cell has none. Bad input, or a failure as written, stops everything."""
        try:
            return self.fit()
        except Exception as error:  # Estimators may fail by raising anything.
            if self.as_written or isinstance(error, InputError):
                raise
            stop_if_fault(error, in_plugin=is_plugin(self.estimator, "fit"))
            return with_place(describe(error), place_of(error))


def pooling_weights(cells: Sequence[Cell], problems: Sequence[str]) -> Array:
    """The cells' weights, with none for any that has a problem. They add to 1, or are all 0."""
    weights = np.array(
        [0.0 if problem else cell.weight for cell, problem in zip(cells, problems, strict=True)]
    )
    return np.asarray(weights / (weights.sum() or 1.0))


def verdict(problem: str, cells: Sequence[Cell], cell_problems: Sequence[str]) -> dict[str, Any]:
    """Warn of every failure, and give the attributes that record it.

    `problem` is that of the scenario as written. Without a grid there are no `cell_problems`.
    """
    attributes: dict[str, Any] = {}
    if any(cell_problems):
        failed = [(cell, own) for cell, own in zip(cells, cell_problems, strict=True) if own]
        lost = attributes["weight_left_out"] = sum(cell.weight for cell, _ in failed)
        message = (
            f"{left_out(cell_problems)}. They had {lost:.0%} of the weight; "
            f"the first is {failed[0][0].name}: {failed[0][1]}"
        )
        warnings.warn(message, FitWarning, stacklevel=3)
        if not pooling_weights(cells, cell_problems).any():
            problem = "; ".join(filter(None, (problem, NOTHING_TO_POOL)))
    if problem:
        warnings.warn(f"the fit has NOT converged: {problem}", FitWarning, stacklevel=3)
    return attributes | {"converged": int(not problem), "problem": problem}


def record_cautions(written: Sequence[str], cells: Sequence[Cell], of_cells: Sequence[str]) -> str:
    """Warn of the cautions of the scenario as written and of its grid; return a line for each."""
    lines = list(written)
    if flagged := [(cell, own) for cell, own in zip(cells, of_cells, strict=False) if own]:
        lines.append(
            f"the fits of {len(flagged)} of {len(cells)} grid cells need caution. "
            f"In the first, {flagged[0][0].name}, {flagged[0][1]}"
        )
    for line in lines:
        warnings.warn(line, FitWarning, stacklevel=3)
    return "\n".join(" ".join(line.split()) for line in lines)


def evenly(values: Array, count: int) -> Array:
    """Exactly `count` rows, spread evenly over all the draws."""
    return values[((np.arange(count) + 0.5) * len(values) / count).astype(int)]


def summarise_cell(run: PlannedFit, basis: Basis) -> tuple[str, Rows]:
    """One grid cell's summary, with draws of its final status for pooling."""
    estimate = run.attempt()
    if isinstance(estimate, str):
        return "grid", [{"problem": estimate}]
    draws = scalars(estimate, estimate.details(stream(run.seed, "grid")))
    stock, fishing = estimate.stock_ratio[:, -2], estimate.fishing_ratio(basis)[:, -1]
    state = estimate.convergence
    row: dict[str, Any] = {"problem": state.problem}
    for name in ("K", "r", "m", "r0", "msy", stock_name(estimate), FISHING_VARIABLE[basis]):
        if name in draws:
            row |= interval_columns(name, draws[name])
    row |= {
        "p_green": float((quadrant(stock, fishing) == 0).mean()),
        "ess": state.ess,
        "rhat": state.rhat,
        "cautions": ". ".join(estimate.cautions()),
    }
    return "grid", [row | {"draws": evenly(np.column_stack([stock, fishing]), POOLED_DRAWS)}]
