"""The cells' projections as one labelled Dataset."""

from typing import Any

import numpy as np
import xarray as xr

from mse.analyses.projection.cells import Projected
from mse.analyses.projection.process_error import Autocorrelation
from mse.results.kobe import QUADRANTS, kobe_probability
from mse.results.variables import ANNUAL
from operating_models.common.errors import InputError
from operating_models.common.settings import Array


def gather(cells: list[Projected | str], coordinates: dict[str, Any], last: int) -> xr.Dataset:
    """The draws of every cell. One whose fit raised an error has NaN."""
    fitted = [cell for cell in cells if isinstance(cell, Projected)]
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
        filled[[isinstance(cell, Projected) for cell in cells]] = values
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
    coordinates = coordinates | {"history_year": last + 1 + np.arange(-shared, 0)}
    return xr.Dataset(future | past, coordinates)


def autocorrelation_coordinates(cells: list[Projected | str]) -> dict[str, xr.Variable]:
    """Each cell's autocorrelation of process errors; NaN where there is none."""
    used, within, _ = zip(
        *(Autocorrelation() if isinstance(cell, str) else cell.autocorrelation for cell in cells),
        strict=True,
    )
    return {
        name: xr.Variable("cell", list(values), {"long_name": long_name, "units": "1"})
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
