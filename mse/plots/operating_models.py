"""Figures of the operating models: beside the assessment, and their biology, gear and lengths."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from mse.plots import layout
from mse.plots.assessment import log_scale
from mse.plots.layout import BLUE, GREY, SEX_COLOURS, VERMILION
from mse.results.start.comparison import quantity_name
from operating_models.common.errors import InputError
from operating_models.common.settings import Array

MOST_ROWS = 40
MOST_LINES = 60
RATIOS = ("sb_sbmsy", "h_hmsy")
PASTS = {
    "sb_sbmsy": "SB/SBmsy",
    "h_hmsy": "H/Hmsy",
    "deviation": "Log deviation",
}
SEX_STYLES = {"male": "--"}


def _require(results: xr.Dataset, variable: str, commands: str) -> None:
    if not isinstance(results, xr.Dataset) or variable not in results:
        raise InputError(f"this needs the results of {commands}")


def _interval(ax: Axes, row: float, levels: Array, colour: str) -> None:
    """A median, with its 50% and 90% intervals."""
    ax.plot(levels[[0, -1]], [row, row], color=colour, linewidth=1)
    ax.plot(levels[[1, -2]], [row, row], color=colour, linewidth=3, solid_capstyle="butt")
    ax.plot(levels[2], row, "o", color=colour, markerfacecolor="white", markersize=4.5)


def plot_start(results: xr.Dataset, *, quantity: str = "sb_sbmsy", ax: Axes | None = None) -> Axes:
    """Each operating model (blue), its prior (grey) and the assessment (orange), as intervals.

    Parameters
    ----------
    results : xarray.Dataset
        From `condition`, `run` or `simtest`. The first 40 operating models are shown.
    quantity : str
        One of `results.start_quantity`, such as "sb_sbmsy", "msy" or "b0".
    ax : matplotlib.axes.Axes, optional
    """
    _require(results, "start_model", "condition, run or simtest")
    quantity = layout.pick(quantity, results.start_quantity.values, "quantity")
    own = results.isel(om=slice(MOST_ROWS)).sel(start_quantity=quantity)
    ax = layout.axes(ax, layout.text(quantity_name(results, quantity), 44), "")
    model, prior, assessed = (
        own[f"start_{key}"].values for key in ("model", "prior", "assessment")
    )
    shift = 0.17 * np.isfinite(prior).any()
    for row in range(len(model)):
        _interval(ax, row - shift, prior[row], "#999999")
        _interval(ax, row + shift, model[row], BLUE)
    if np.isfinite(assessed).all():
        ax.axvspan(assessed[0], assessed[-1], color=VERMILION, alpha=0.18, linewidth=0)
        ax.axvline(assessed[2], color=VERMILION, linewidth=1.2)
    if quantity in RATIOS:
        ax.axvline(1, color=GREY, linewidth=0.7, linestyle="--")
    layout.label_rows(ax, range(1, len(model) + 1), 0)  # Their names are too long for a panel.
    ax.set_ylabel("Model", fontsize=9)
    shown = np.concatenate([model.ravel(), prior.ravel(), assessed])
    shown = shown[np.isfinite(shown)]
    if len(shown) and shown.min() > 0 and quantity not in RATIOS and shown.max() > 8 * shown.min():
        log_scale(ax, 5 * shown.max() / shown.min())  # With fewer ticks, as the panel is small.
        ax.set_xlim(shown.min() / 1.3, 1.3 * shown.max())
    elif quantity in RATIOS or np.isfinite(assessed).all():
        ax.set_xlim(left=0)
    return ax


def plot_past(
    results: xr.Dataset,
    *,
    quantity: str = "sb_sbmsy",
    om: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The median past of each operating model's replicates (blue), and the assessment (orange).

    Parameters
    ----------
    results : xarray.Dataset
        From `condition`, `run` or `simtest`.
    quantity : {"sb_sbmsy", "h_hmsy", "deviation"}
        Only `condition` has the deviations.
    om : str, optional
        Show only this operating model. A single one has the 90% range of its replicates too.
    ax : matplotlib.axes.Axes, optional
    """
    quantity = layout.pick(quantity, PASTS, "quantity")
    _require(results, f"history_{quantity}", "condition")
    pasts, years = results[f"history_{quantity}"], results.history_year.values
    if om is not None:
        pasts = pasts.sel(om=[layout.pick(om, results.om.values, "operating model")])
    ax, values = layout.axes(ax, "Year", PASTS[quantity], om or ""), pasts.values[:MOST_LINES]
    if len(values) == 1:
        low, high = np.quantile(values[0], [0.05, 0.95], axis=0)
        layout.band(ax, years, low, high, 0.2)
    alpha = max(0.3, 1 / len(values))
    ax.plot(years, np.median(values, axis=1).T, color=BLUE, linewidth=1.1, alpha=alpha, zorder=3)
    if quantity in RATIOS and "history_assessment" in results:
        levels = results.history_assessment.sel(start_quantity=quantity).values
        layout.band(ax, years, levels[:, 0], levels[:, -1], 0.18, VERMILION)
        ax.plot(years, levels[:, 2], color=VERMILION, linewidth=1.4)
    ax.axhline(1 * (quantity in RATIOS), color=GREY, linewidth=0.7, linestyle="--")
    if quantity in RATIOS:
        ax.set_ylim(bottom=0)
    return ax


def plot_model_curve(
    results: xr.Dataset,
    *,
    quantity: str = "selectivity",
    name: str | None = None,
    by: str | None = None,
    om: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A curve of the age-structured operating models, with a line for each that differs.

    Parameters
    ----------
    results : xarray.Dataset
        From `condition`.
    quantity : str
        One of `results.curve_quantity`, such as "length", "maturity" or "mean length".
    name : str, optional
        A selectivity curve, a fleet that discards, or a series of lengths. Default: the first.
    by : {"length", "age", "year"}, optional
        Default: the first that the curve has.
    om : str, optional
        Show only this operating model.
    ax : matplotlib.axes.Axes, optional
    """
    _require(results, "has_curve", "condition, with an age-structured operating model")
    used = results.has_curve
    if om is not None:
        used = used.sel(om=[layout.pick(om, results.om.values, "operating model")])
    chosen, labels = used.any("om").values, {}
    for key, wanted in (("quantity", quantity), ("name", name), ("by", by)):
        known = results[f"curve_{key}"].values
        labels[key] = layout.pick(wanted, dict.fromkeys(known[chosen]), f"curve's {key}")
        chosen = chosen & (known == labels[key])
    ax = layout.axes(ax, labels["by"].capitalize(), quantity.capitalize(), labels["name"])
    rows, lines = np.flatnonzero(chosen)[:MOST_LINES], dict[str, Any]()
    sexes = results.curve_sex.values[rows].tolist()
    at, median, lower, upper, observed = (
        results[f"curve_{key}"].values[rows]
        for key in ("at", "median", "lower", "upper", "observed")
    )
    for n, sex in enumerate(sexes):
        colour, count = SEX_COLOURS[sex], sexes.count(sex)
        if count <= 3:
            layout.band(ax, at[n], lower[n], upper[n], 0.2, colour)
        style = {"color": colour, "linewidth": 1.2, "alpha": max(0.35, count**-0.5)}
        (lines[sex],) = ax.plot(at[n], median[n], SEX_STYLES.get(sex, "-"), **style)
        ax.plot(at[n], observed[n], "o", color=colour, markersize=2.5)
    if len(lines) > 1:
        ax.legend(lines.values(), lines, frameon=False, fontsize=7.5, borderpad=0)
    if labels["by"] != "year":
        ax.set_ylim(bottom=0)
    return ax
