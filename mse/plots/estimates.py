"""Figures that set estimates and data beside the truth, from `run` or `simtest`."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from mse.plots import layout
from mse.plots.layout import BLUE, GREY
from mse.results.cycles import as_cycles
from mse.results.kobe import model_weights
from mse.results.variables import ANNUAL, FISHING_VARIABLE, QUANTITIES
from operating_models.common.errors import InputError

MOST_POINTS = 1500
MOST_LINES = 200


def quantity_label(results: xr.Dataset, quantity: str) -> str:
    """The name of something estimated, with its unit."""
    unit, measure = results.attrs["catch_unit"], results.attrs["fishing_measure"]
    # An estimator that has no SPR is judged on F instead.
    fishing = "fishing ratio" if measure == "1-SPR" else ANNUAL[FISHING_VARIABLE[measure]].long_name
    return {
        "sb_sbmsy": "SB/SBmsy",
        "fishing_ratio": fishing,
        "msy": f"MSY ({unit})",
        "biomass": f"biomass ({unit})",
    }[quantity]


def plot_estimates(
    results: xr.Dataset,
    *,
    quantity: str = "sb_sbmsy",
    procedure: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Estimates against the truth, in the pooled operating models.

    Parameters
    ----------
    results : xarray.Dataset
        From `run` or `simtest`.
    quantity : {"sb_sbmsy", "fishing_ratio", "msy", "biomass"}
    procedure : str, optional
        A procedure, or in a simulation test an estimator. Default: the first.
    ax : matplotlib.axes.Axes, optional
    """
    results = as_cycles(results)
    name = layout.pick(procedure, results.procedure.values, "procedure")
    label = layout.text(quantity_label(results, layout.pick(quantity, QUANTITIES, "quantity")))
    ax = layout.axes(ax, f"True {label}", f"Estimated {label}", name)
    pooled = model_weights(results) > 0
    points = np.array(
        [
            results[key].sel(procedure=name, quantity=quantity).values[pooled].ravel()
            for key in ("truth", "estimate")
        ]
    )
    points = points[:, np.isfinite(points).all(axis=0)]
    shown = np.random.default_rng(0).permutation(points.shape[1])[:MOST_POINTS]
    ax.plot(
        *points[:, shown],
        linestyle="none",
        marker=".",
        markersize=3.5,
        markeredgewidth=0,
        color=BLUE,
        alpha=0.5,
    )
    top = 1.1 * np.quantile(points, 0.995) if points.any() else 1.0
    ax.axline((0, 0), slope=1, color="black", linewidth=0.8)
    if quantity in ("sb_sbmsy", "fishing_ratio"):
        ax.axhline(1, color=GREY, linewidth=0.6, linestyle="--")
        ax.axvline(1, color=GREY, linewidth=0.6, linestyle="--")
    ax.set(xlim=(0, top), ylim=(0, top))
    return ax


def plot_conditioning(
    results: xr.Dataset, *, index: str | None = None, om: str | None = None, ax: Axes | None = None
) -> Axes:
    """Each operating model's median fit to an index.

    Parameters
    ----------
    results : xarray.Dataset
        From `condition`, `run` or `simtest`.
    index : str, optional
        Default: the first.
    om : str, optional
        Show only this operating model, with the 90% range of its replicates.
    ax : matplotlib.axes.Axes, optional
    """
    if not isinstance(results, xr.Dataset) or "history_index" not in results:
        raise InputError("this needs the results of condition, run or simtest")
    name = layout.pick(index, results["index"].values, "index")
    own = results[["history_index", "history_fitted_index"]].sel(index=name)
    if om is not None:
        own = own.sel(om=[layout.pick(om, results.om.values, "operating model")])
    has_values = own.history_index.notnull().any(["replicate", "history_year"]).values
    own = own.isel(om=np.flatnonzero(has_values)[:MOST_LINES])
    seen = np.flatnonzero(own.history_index.notnull().any(["om", "replicate"]).values)
    layout.pick(name, [name] * len(seen), "past value of index")  # Raises if there is none.
    own = own.isel(history_year=slice(seen[0], seen[-1] + 1))
    ax, years, fitted = (
        layout.axes(ax, "Year", "Index (its own unit)", name),
        own.history_year.values,
        own.history_fitted_index.values,
    )
    if om is not None:
        layout.band(ax, years, *np.quantile(fitted[0], [0.05, 0.95], axis=0), alpha=0.2)  # type: ignore[misc]
    lines = [np.column_stack([years, median]) for median in np.median(fitted, axis=1)]
    ax.add_collection(
        LineCollection(lines, color=BLUE, linewidth=0.8, alpha=max(0.25, 1 / len(lines)))
    )
    ax.plot(
        years,
        own.history_index.values[0, 0],
        linestyle="none",
        marker="o",
        markersize=3,
        color="black",
    )
    ax.set_ylim(bottom=0)
    return ax
