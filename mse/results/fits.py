"""How an assessment's tables and draws are held in its DataTree, and their labels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from mse.results.variables import ANNUAL
from operating_models.common.errors import InputError, suggest
from operating_models.common.settings import Array

IN_CATCH_UNITS = ("K", "msy", "bmsy", "biomass", "unfished_biomass", "catch")
SAME_OPTIMUM = 0.1  # Two optima whose objectives are this close count as one.
LABELS = {name: variable.long_name for name, variable in ANNUAL.items()} | {
    "b_bmsy": "B/Bmsy",
    "biomass": "Biomass",
    "unfished_biomass": "Unfished biomass",
    "msy": "MSY",
    "bmsy": "Bmsy",
    "hmsy": "Hmsy",
    "r0": "R0",
    "recruits": "Recruits",
    "deviation": "Log process deviation",
}


def is_fitted(residuals: pd.DataFrame) -> pd.Series:
    """Whether each index or series of lengths had any weight in the fit."""
    return residuals.get("weight", pd.Series(1.0, residuals.index)) > 0


def fails_sdnr(residuals: pd.DataFrame) -> pd.Series:
    """Whether each index's SDNR is above its limit.

    An index with one value and its own q has no limit, and fails only if its SDNR is infinite.
    """
    return (residuals.sdnr > residuals.sdnr_limit) | (residuals.sdnr == float("inf"))


def flat_draws(group: xr.Dataset) -> dict[str, Array]:
    """A group's scalars as (chain, draw) arrays, with names such as `q[JPN]` for each index."""
    draws = {}
    for key, values in group.data_vars.items():
        name = values.attrs.get("parameter", str(key))  # Given if it cannot be a variable's name.
        if values.ndim == 2:
            draws[name] = values.values
        elif (dim := f"{key}_index") in values.dims:
            draws |= {
                f"{name}[{member}]": values.sel({dim: member}).values
                for member in values[dim].values
            }
    return draws


def as_group(table: pd.DataFrame) -> xr.Dataset:
    """A table in a form that netCDF can hold, whatever its columns are called."""
    columns = {
        f"column_{n}": xr.Variable("row", np.array(table[name].tolist()), {"name": name})
        for n, name in enumerate(table)
    }
    return xr.Dataset(columns, attrs={"kind": "table"})


def table_names(fit: xr.DataTree) -> list[str]:
    """The tables that a fit holds."""
    return [name for name, group in fit.children.items() if group.attrs.get("kind") == "table"]


def fit_table(fit: xr.DataTree, name: str = "summary") -> pd.DataFrame:
    """One of an assessment's tables.

    Parameters
    ----------
    fit : xarray.DataTree
        From `assess`.
    name : str
        The name of its CSV file, such as `summary`, `trajectory`, `residuals` or `grid`.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import mse
    >>> fit = mse.assess("np-blue", diagnostics=False)
    >>> fit_table(fit, "residuals")["index"].tolist()
    ['JPE', 'JPL']
    """
    if not isinstance(fit, xr.DataTree):
        raise InputError("this needs the result of assess")
    if name not in table_names(fit):
        raise InputError(f"this fit has no table '{name}'. {suggest(name, table_names(fit))}")
    columns = (fit[name][f"column_{n}"] for n in range(len(fit[name].data_vars)))
    return pd.DataFrame({column.attrs["name"]: column.values for column in columns})


def left_out(problems: Sequence[str]) -> str:
    """A sentence on the grid cells that did not converge, given each cell's problem or ""."""
    failed = sum(map(bool, problems))
    return (
        f"{failed} of {len(problems)} grid cells have NOT converged, "
        "and are left out of the pooled results"
    ) * bool(failed)
