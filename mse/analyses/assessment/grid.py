"""Sensitivity runs: a summary of the fit in each cell of the grid, and the cells' weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mse.analyses.assessment.draws import (
    Status,
    evenly,
    final_status,
    interval_columns,
    scalars,
    stock_name,
)
from mse.analyses.assessment.fitting import PlannedFit
from mse.results.variables import FISHING_VARIABLE
from mse.scenario.grid import Cell
from operating_models.common.random_streams import stream
from operating_models.common.settings import Array
from operating_models.dynamics.population import Basis

POOLED_DRAWS = 1000  # From each cell.


class CellSummary(NamedTuple):
    """What is kept of one cell's fit."""

    problem: str  # Why it failed or did not converge; empty if it converged.
    cautions: str
    figures: dict[str, float]  # By column of the grid table. Empty if the fit raised an error.
    status: Status  # `POOLED_DRAWS` draws, which are NaN if the fit raised an error.


def summarise_cell(planned: PlannedFit, basis: Basis) -> CellSummary:
    """Fit one cell and summarise it."""
    estimate = planned.attempt()
    if isinstance(estimate, str):
        missing = np.full(POOLED_DRAWS, np.nan)
        return CellSummary(estimate, cautions="", figures={}, status=Status(missing, missing))
    draws = scalars(estimate, estimate.details(stream(planned.seed, "grid")))
    status, convergence = final_status(estimate, basis), estimate.convergence
    figures: dict[str, float] = {}
    for name in ("K", "r", "m", "r0", "msy", stock_name(estimate), FISHING_VARIABLE[basis]):
        if name in draws:
            figures |= interval_columns(name, draws[name])
    figures |= {
        "p_green": float(status.is_green().mean()),
        "ess": convergence.ess,
        "rhat": convergence.rhat,
    }
    return CellSummary(
        problem=convergence.problem,
        cautions=". ".join(estimate.cautions()),
        figures=figures,
        status=Status(*(evenly(ratio, POOLED_DRAWS) for ratio in status)),
    )


def pooling_weights(cells: Sequence[Cell], problems: Sequence[str]) -> Array:
    """The cells' weights, with none for any that has a problem. They add to 1, or are all 0."""
    weights = np.array(
        [0.0 if problem else cell.weight for cell, problem in zip(cells, problems, strict=True)]
    )
    return np.asarray(weights / (weights.sum() or 1.0))


def grid_table(cells: Sequence[Cell], summaries: Sequence[CellSummary]) -> pd.DataFrame:
    """A row for each cell. One that failed keeps its row but has no weight."""
    problems = [own.problem for own in summaries]
    labels = pd.DataFrame(
        {"cell": [cell.name for cell in cells], "weight": pooling_weights(cells, problems)}
    )
    levels = pd.DataFrame([cell.levels for cell in cells]).fillna("").add_prefix("level_")
    figures = pd.DataFrame([{**own.figures, "cautions": own.cautions} for own in summaries])
    return pd.concat([labels, levels, figures, pd.Series(problems, name="problem")], axis=1)


def grid_draws(cells: Sequence[Cell], summaries: Sequence[CellSummary]) -> xr.Dataset:
    """Draws (cell, draw) of the last year's status, with the weights that pool them."""
    weights = pooling_weights(cells, [own.problem for own in summaries])
    dims = ("cell", "draw")
    return xr.Dataset(
        {
            "stock_ratio": (dims, np.array([own.status.stock_ratio for own in summaries])),
            "fishing_ratio": (dims, np.array([own.status.fishing_ratio for own in summaries])),
        },
        coords={"cell": [cell.name for cell in cells], "weight": ("cell", weights)},
    )
