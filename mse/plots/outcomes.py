"""Figures of what happens to the stock, from `run` or `project`."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from mse.plots import layout
from mse.plots.layout import BLUE, GREY
from mse.results.kobe import as_outcomes, fishing_ratio, kobe_probability, model_weights
from mse.results.monte_carlo import weighted_quantile
from operating_models.common.settings import Array

SINGLE_REPLICATES = 3
MOST_FISHING_SHOWN = 4.0


def _quantiles(results: xr.Dataset, values: Array, levels: list[float]) -> Array:
    """Weighted quantiles (level, column) of values (om, replicate, column)."""
    weights = np.repeat(model_weights(results), values.shape[1])
    columns = values.reshape(len(weights), -1).T
    return np.transpose(
        [weighted_quantile(column, weights, np.array(levels)) for column in columns]
    )


def plot_kobe(results: xr.Dataset, *, year: int | None = None, ax: Axes | None = None) -> Axes:
    """The Kobe phase plot: each procedure's median and 80% intervals, and the median history.

    Parameters
    ----------
    results : xarray.Dataset
        From `run` or `project`.
    year : int, optional
        Default: the last.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import mse
    >>> ax = plot_kobe(mse.run("swp-blue", procedures="ban", replicates=1))
    >>> ax.figure.savefig("kobe.svg")
    """
    results = as_outcomes(results)
    year = int(layout.pick(None if year is None else str(year), results.year.values[::-1], "year"))
    ratios = results.sb_sbmsy, fishing_ratio(results)
    ax = layout.axes(ax, *(layout.text(own.attrs["long_name"]) for own in ratios))
    x_quantiles, y_quantiles = (
        _quantiles(results, own.sel(year=year).values.swapaxes(1, 2), [0.5, 0.1, 0.9])
        for own in ratios
    )
    past_x, past_y = (
        _quantiles(results, results[f"history_{own.name}"].values, [0.5])[0] for own in ratios
    )
    top = 1.08 * min(max(y_quantiles.max(), past_y.max()), MOST_FISHING_SHOWN)
    layout.kobe_background(ax, 1.08 * max(x_quantiles.max(), past_x.max()), top)
    x, x_low, x_high = x_quantiles
    y, y_low, y_high = y_quantiles
    if y.max() > top:
        ax.set_ylabel(f"{ax.get_ylabel()} (higher medians are drawn at the top)")
    y, y_low, y_high = np.minimum([y, y_low, y_high], ax.get_ylim()[1])
    ax.plot(past_x, past_y, color=GREY, linewidth=1, marker=".", markersize=3)
    ax.plot(past_x[-1], past_y[-1], color=GREY, marker="s", markersize=7)
    ax.hlines(y, x_low, x_high, color="black", linewidth=0.7)
    ax.vlines(x, y_low, y_high, color="black", linewidth=0.7)
    layout.numbered_points(ax, x, y, results.procedure.values.tolist())
    return ax


def plot_quadrants(
    results: xr.Dataset, *, procedure: str | None = None, ax: Axes | None = None
) -> Axes:
    """The probability of each Kobe quadrant through time.

    Parameters
    ----------
    results : xarray.Dataset
        From `run` or `project`.
    procedure : str, optional
        A procedure or strategy. Default: the first.
    ax : matplotlib.axes.Axes, optional
    """
    results = as_outcomes(results)
    name = layout.pick(procedure, results.procedure.values, "procedure")
    ax = layout.axes(ax, "Year", "Probability", name)
    probability, years = (
        kobe_probability(results.sel(procedure=[name])).values[0],
        results.year.values,
    )
    edges = np.append(years, years[-1] + 1) - 0.5
    ax.stackplot(
        edges,
        np.vstack([probability, probability[-1]]).T,
        colors=layout.QUADRANT_COLOURS,
        step="post",
        linewidth=0,
    )
    ax.set(xlim=edges[[0, -1]], ylim=(0, 1))
    return ax


def plot_trajectory(
    results: xr.Dataset,
    *,
    variable: str = "sb_sbmsy",
    procedure: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A variable's median, 50% and 90% intervals, and a few single replicates.

    Parameters
    ----------
    results : xarray.Dataset
        From `run` or `project`.
    variable : str
        Any variable by year, such as `sb_sbmsy`, `f_fmsy`, `catch` or `tac`.
    procedure : str, optional
        A procedure or strategy. Default: the first.
    ax : matplotlib.axes.Axes, optional
    """
    results = as_outcomes(results)
    name = layout.pick(procedure, results.procedure.values, "procedure")
    layout.pick(
        variable,
        [key for key, own in results.data_vars.items() if own.dims == results.sb_sbmsy.dims],
        "variable",
    )
    own, years = results[variable].sel(procedure=name), results.year.values
    ax, values = (
        layout.axes(ax, "Year", layout.with_unit(own.attrs["long_name"], own.attrs["units"]), name),
        own.values,
    )
    if f"history_{variable}" in results:
        spans = [span for span in ("history", "interim") if f"{span}_{variable}" in results]
        values = np.concatenate([*(results[f"{own}_{variable}"] for own in spans), values], axis=-1)
        years = np.concatenate([*(results[f"{own}_year"] for own in spans), years])
        ax.axvline(results.year.values[0] - 0.5, color=GREY, linewidth=0.7, linestyle=":")
    low, lower, median, upper, high = _quantiles(results, values, [0.05, 0.25, 0.5, 0.75, 0.95])
    layout.band(ax, years, low, high, 0.18)
    layout.band(ax, years, lower, upper, 0.28)
    pooled = values[model_weights(results) > 0].reshape(-1, len(years))
    for row in np.linspace(0, len(pooled) - 1, SINGLE_REPLICATES + 2)[1:-1].astype(int):
        ax.plot(years, pooled[row], color="black", linewidth=0.45, alpha=0.7)
    ax.plot(years, median, color=BLUE, linewidth=1.8)
    if own.attrs["units"] == "1":
        ax.axhline(1, color=GREY, linewidth=0.8, linestyle="--")
    top = min(np.nan_to_num(high).max(), 4 * np.nan_to_num(upper).max() or np.inf)
    ax.set(
        xlim=(years[0] - 0.5, years[-1] + 0.5),
        ylim=(0, 1.1 * max(top, 1.0 if own.attrs["units"] == "1" else 1e-9)),
    )
    return ax
