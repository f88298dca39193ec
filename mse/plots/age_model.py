"""Figures of a fit of the age-structured model: its curves, jitters, and the ASPM beside it."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mse.plots import layout
from mse.plots.assessment import (
    chosen_rows,
    log_scale,
    plot_history,
    plot_index_fit,
    quantity_label,
)
from mse.plots.layout import BLUE, GREY, SEX_COLOURS, VERMILION
from mse.results.fits import SAME_OPTIMUM, fit_table

MOST_BLOCKS_NAMED = 6


def plot_curve(
    fit: xr.DataTree,
    *,
    name: str | None = None,
    quantity: str = "selectivity",
    by: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A curve's median and 95% interval, for each sex and block of years.

    Parameters
    ----------
    fit : xarray.DataTree
        From `assess`, with an integrated estimator.
    name : str, optional
        A selectivity curve, or else a fleet that discards. Default: the first.
    quantity : {"selectivity", "retention", "discard mortality"}
    by : {"length", "age"}, optional
        Which factor of a curve that has both. Default: length.
    ax : matplotlib.axes.Axes, optional
    """
    _, rows = chosen_rows(fit, "curves", "quantity", quantity)
    name = layout.pick(name, rows["name"].unique(), f"{quantity} of")
    rows = rows[rows["name"] == name]
    by = layout.pick(by, rows.by.unique(), f"{quantity} of {name} by")
    rows = rows[rows.by == by]
    ax = layout.axes(ax, by.capitalize(), quantity.capitalize(), name)
    blocks, lines = rows.first_year.unique().tolist(), dict[str, Line2D]()
    named = blocks if len(blocks) <= MOST_BLOCKS_NAMED else [blocks[0], blocks[-1]]
    for (year, sex), own in rows.groupby(["first_year", "sex"]):
        colour = layout.block_colour(blocks.index(year), len(blocks))
        colour = colour if len(blocks) > 1 else SEX_COLOURS[sex]
        if year in named:
            layout.band(ax, own["at"], own.lower, own.upper, 0.2, colour)
        style = "--" if sex == "male" else "-"
        (line,) = ax.plot(own["at"], own["median"], style, color=colour, linewidth=1.2)
        if year in named and len(blocks) > 1:
            lines.setdefault(f"from {year}", line)
        elif len(blocks) == 1 and sex != "both":
            lines[sex] = line
    # With room above the curves for the legend.
    ax.set_ylim(0, max(rows.upper.max(), 1) * (1.05 + 0.15 * np.ceil(len(lines) / 2)))
    if lines:
        ax.legend(
            lines.values(),
            lines,
            loc="upper left",
            ncols=2,
            frameon=False,
            fontsize=7.5,
            borderpad=0,
            labelspacing=0.2,
        )
    return ax


def plot_jitter(fit: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """Where each jittered start ended: its R0, and its objective above the fit's own."""
    rows = fit_table(fit, "jitter")
    above = rows.above_fit if "above_fit" in rows else rows.objective - rows.objective.min()
    ax = layout.axes(ax, quantity_label(fit, "r0"), "Objective above the fit's")
    ax.axhline(0, color=GREY, linewidth=0.8)
    colours = np.where(above < -SAME_OPTIMUM, VERMILION, BLUE)
    ax.scatter(rows.r0, above, s=24, c=colours, alpha=0.6)
    ax.set_yscale("symlog", linthresh=1)
    ax.yaxis.set_major_formatter(layout.tick)
    shown = above[np.isfinite(above)]
    ax.set_ylim(min(2 * shown.min(), -0.5), max(2 * shown.max(), 1))
    if (ratio := rows.r0.max() / rows.r0.min()) > 3:
        log_scale(ax, ratio)
    ax.set_xlim(0.9 * rows.r0.min(), 1.1 * rows.r0.max())
    return ax


def plot_aspm(
    fit: xr.DataTree, *, quantity: str = "sb", index: str | None = None, ax: Axes | None = None
) -> Axes:
    """The ASPM (dashed) beside the full fit: a quantity in `aspm.csv`, or else an index's fit."""
    if index is not None:
        _, rows = chosen_rows(fit, "aspm_index_fit", "index", index)
        ax = plot_index_fit(fit, index=index, ax=ax)
        ax.plot(rows.year, rows.fitted, "--", color=VERMILION)
        return ax
    _, rows = chosen_rows(fit, "aspm", "quantity", quantity)
    ax = plot_history(fit, quantity=quantity, ax=ax)
    full_top = ax.get_ylim()[1]
    layout.band(ax, rows.year, rows.lower, rows.upper, 0.15, VERMILION)
    ax.plot(rows.year, rows["median"], "--", color=VERMILION, linewidth=1.8)
    # Indices alone often leave the scale all but unbounded.
    if rows["median"].max() > 3 * full_top:
        ax.set_ylim(0.5 * chosen_rows(fit, "trajectory", "quantity", quantity)[1].lower.min())
        ax.set_yscale("log")
        ax.set_ylim(top=min(rows.upper.max(), 10 * rows["median"].max()))
        ax.yaxis.set_major_formatter(layout.tick)
        ax.minorticks_off()
        return ax
    top = min(rows.upper.max(), max(2 * full_top, 1.2 * rows["median"].max()))
    ax.set_ylim(0, max(top, full_top))
    return ax
