"""The cells' projections as one labelled Dataset."""

import numpy as np
import xarray as xr

from mse.analyses.assessment.grid import pooling_weights
from mse.analyses.projection.cells import CellOutcome, CellProjection, cell_problem, projected_only
from mse.analyses.projection.planning import ProjectionPlan
from mse.analyses.projection.process_error import Autocorrelation
from mse.analyses.provenance import stamp
from mse.results.grid_cells import cell_coordinates
from mse.results.kobe import QUADRANTS, kobe_probability
from mse.results.variables import ANNUAL
from operating_models.common.errors import InputError
from operating_models.common.settings import Array


def projection_dataset(plan: ProjectionPlan, cells: list[CellOutcome]) -> xr.Dataset:
    """The draws of every cell, with their coordinates and provenance."""
    assessment, fitted = plan.assessment, projected_only(cells)
    basis = fitted[0].basis if fitted else assessment.written_fit.measure or "H"
    draws = _gather(cells, _coordinates(plan, cells), assessment.last_year)
    results = stamp(draws, assessment.scenario, "project", basis)
    results.attrs |= {
        "estimator": assessment.estimator_name,
        "first_year": plan.first_strategy_year,
    }
    return results


def _coordinates(plan: ProjectionPlan, cells: list[CellOutcome]) -> dict[str, object]:
    assessment, fitted = plan.assessment, projected_only(cells)
    of_cells = cell_coordinates(assessment.cells, "cell")
    coordinates: dict[str, object] = {
        **of_cells,
        "strategy": [each.name for each in plan.strategies],
        "year": plan.years,
    }
    if assessment.has_grid:
        problems = [cell_problem(cell) for cell in cells]
        of_cells["weight"].values = pooling_weights(assessment.cells, problems)
        label = {"long_name": "Why the cell has lost its weight; empty if it has converged"}
        coordinates["cell_problem"] = xr.Variable("cell", problems, label)
    if plan.settings.process_autocorrelation is not None:
        coordinates |= _autocorrelation_coordinates(cells)
    if not assessment.has_grid and any(fitted[0].modes):
        label = {"long_name": "The rival mode of the posterior that the draw is from"}
        coordinates["mode"] = xr.Variable("draw", fitted[0].modes, label)
    return coordinates


def _gather(cells: list[CellOutcome], coordinates: dict[str, object], last_year: int) -> xr.Dataset:
    """A cell whose fit raised an error has NaN. The past covers the years that all cells share."""
    fitted = projected_only(cells)
    if not fitted:
        return xr.Dataset(coords=coordinates)
    if len({(cell.basis, cell.stock_label) for cell in fitted}) > 1:
        raise InputError(
            "the grid's cells mix production and age-structured estimators, which cannot be pooled"
        )
    first, shared = fitted[0], min(cell.past["catch"].shape[1] for cell in fitted)

    def labelled(name: str, dims: tuple[str, ...], values: list[Array]) -> xr.Variable:
        long_name = first.stock_label if name == "sb_sbmsy" else ANNUAL[name].long_name
        filled = np.full((len(cells), *values[0].shape), np.nan)
        filled[[isinstance(cell, CellProjection) for cell in cells]] = values
        return xr.Variable(dims, filled, {"long_name": long_name, "units": ANNUAL[name].units})

    future = {
        name: labelled(
            name, ("cell", "strategy", "draw", "year"), [cell.future[name] for cell in fitted]
        )
        for name in first.future
    }
    past = {
        f"history_{name}": labelled(
            name, ("cell", "draw", "history_year"), [own.past[name][:, -shared:] for own in fitted]
        )
        for name in first.past
    }
    coordinates = coordinates | {"history_year": last_year + 1 + np.arange(-shared, 0)}
    return xr.Dataset(future | past, coordinates)


def _autocorrelation_coordinates(cells: list[CellOutcome]) -> dict[str, xr.Variable]:
    """Each cell's autocorrelation of process errors; NaN where there is none."""
    found = [Autocorrelation() if isinstance(cell, str) else cell.autocorrelation for cell in cells]
    used, within = [own.used for own in found], [own.within_draws for own in found]
    return {
        name: xr.Variable("cell", values, {"long_name": long_name, "units": "1"})
        for name, values, long_name in (
            ("process_autocorrelation", used, "Lag-1 correlation of future process errors"),
            ("autocorrelation_within_draws", within, "That of past ones, within single draws"),
        )
    }


def pooled_probability(results: xr.Dataset) -> xr.DataArray:
    """The probability (strategy, year, quadrant); NaN if no cell has any weight left."""
    if results.weight.any():
        return kobe_probability(results).rename(procedure="strategy")
    labels = {"strategy": results.strategy, "year": results.year, "quadrant": list(QUADRANTS)}
    return xr.DataArray(
        np.nan, labels, list(labels), attrs={"long_name": "Nothing to pool", "units": "1"}
    )
