"""The cells of a grid, as coordinates of results."""

import numpy as np
import xarray as xr

from mse.scenario.grid import Cell


def cell_coordinates(cells: list[Cell], dim: str) -> dict[str, xr.Variable]:
    """Each grid cell's name, weight, set and levels."""
    axes = list(cells[0].levels)
    levels = np.array([[cell.levels.get(axis, "") for axis in axes] for cell in cells], dtype=str)
    weight = {"long_name": "Weight in pooled results", "units": "1"}
    return {
        dim: xr.Variable(dim, [cell.name for cell in cells]),
        "weight": xr.Variable(dim, [cell.weight for cell in cells], weight),
        "robustness": xr.Variable(
            dim, [cell.robustness for cell in cells], {"long_name": "A robustness test"}
        ),
        "axis": xr.Variable("axis", np.array(axes, dtype=str)),
        "level": xr.Variable(
            (dim, "axis"), levels, {"long_name": "Level on each axis of the grid"}
        ),
    }
