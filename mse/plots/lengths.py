"""Figures of a fit to lengths. `series` is one in `length_residuals.csv`; by default, the first."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from mse.plots import layout
from mse.plots.assessment import chosen_rows
from mse.plots.layout import BLUE, GREY, SEX_COLOURS, VERMILION
from operating_models.common.settings import Array

OBSERVED = "#bdbdbd"
MORE, FEWER = "#b2182b", "#74b9e7"  # They differ in lightness too, for grey print.
EMPTY_TAIL = 0.001  # The axis stops where less than this share lies beyond it.
LARGEST_RESIDUAL = 4.0  # A larger one is drawn at this size, or one stray would hide the rest.


def _title(fit: xr.DataTree, name: str, more: str = "") -> str:
    _, rows = chosen_rows(fit, "length_residuals", "series", name)
    return name + ("" if rows.weight.iloc[0] else " (not fitted)") + more


def _pooled(rows: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """The samples with the same `keys` as one, each counting by its effective size."""
    sizes = rows.effective_size
    parts = rows.assign(
        observed=rows.observed * sizes,
        expected=rows.expected * sizes,
        residual=rows.residual * np.sqrt(sizes),
    )
    columns = ["observed", "expected", "residual", "effective_size"]
    sums = parts.groupby([*keys, "sex", "length"])[columns].sum().reset_index()
    return sums.assign(
        observed=sums.observed / sums.effective_size,
        expected=sums.expected / sums.effective_size,
        residual=sums.residual / np.sqrt(sums.effective_size),
    )


def _edges(rows: pd.DataFrame) -> Array:
    """All the edges of the bins, with the last as wide as the one before."""
    lower = np.unique(rows.length)
    return np.append(lower, 2 * lower[-1] - lower[-2])


def _occupied(rows: pd.DataFrame) -> tuple[float, float]:
    """The range of lengths that holds nearly all the fish, observed and expected."""
    shares = rows.groupby("length")[["observed", "expected"]].sum()
    below = (shares.cumsum() / shares.sum()).to_numpy()
    first, last = (below > EMPTY_TAIL).argmax(axis=0), (below >= 1 - EMPTY_TAIL).argmax(axis=0)
    edges = _edges(rows)
    return edges[max(first.min() - 1, 0)], edges[min(last.max() + 2, len(edges) - 1)]


def plot_length_fit(
    fit: xr.DataTree, *, series: str | None = None, year: int | None = None, ax: Axes | None = None
) -> Axes:
    """Observed (filled) and expected lengths, in all years or in one. Males point downwards."""
    name, rows = chosen_rows(fit, "length_fit", "series", series)
    if year is not None:
        layout.pick(str(year), rows.year.unique(), "sample in")
        rows = rows[rows.year == year]
    ax = layout.axes(ax, "Length", "Share in the bin", _title(fit, name, f", {year}" * bool(year)))
    pooled, edges, is_joint = _pooled(rows), _edges(rows), rows.sex.nunique() > 1
    for sex, own in pooled.groupby("sex"):
        sign, colour = -1 if is_joint and sex == "male" else 1, SEX_COLOURS[sex]
        ax.stairs(sign * own.observed, edges, fill=True, color=OBSERVED)
        ax.plot((edges[1:] + edges[:-1]) / 2, sign * own.expected, color=colour, linewidth=1.3)
        if sex != "pooled":
            corner = 0.99, 0.5 + 0.43 * sign
            ax.annotate(sex, corner, xycoords="axes fraction", ha="right", color=colour, size=8)
    if is_joint:
        top = 1.1 * pooled[["observed", "expected"]].max(axis=None)
        ax.set_ylim(-top, top)
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: layout.tick(abs(value))))
    ax.set_xlim(_occupied(rows))
    return ax


def _by_year(rows: pd.DataFrame, title: str, ax: Axes | None) -> tuple[Axes, pd.DataFrame, Array]:
    """Axes of length against year, each year's samples as one, and the edges of their bins."""
    ax = layout.axes(ax, "Year", "Length", title)
    first, last = rows.year.min(), rows.year.max()
    margin = max((10 - (last - first)) / 2, 0.7)  # A few years are not blown up to fill the page.
    ax.set(xlim=(first - margin, last + margin), ylim=_occupied(rows))
    return ax, _pooled(rows, "year"), _edges(rows)


def plot_lengths_by_year(
    fit: xr.DataTree, *, series: str | None = None, ax: Axes | None = None
) -> Axes:
    """Each year's observed (filled) and expected lengths, on end. Males point to the left."""
    name, samples = chosen_rows(fit, "length_fit", "series", series)
    ax, rows, edges = _by_year(samples, _title(fit, name), ax)
    is_joint, middles = rows.sex.nunique() > 1, (edges[1:] + edges[:-1]) / 2
    shapes, lines, colours = [], [], []
    for year, sample in rows.groupby("year"):
        scale = (0.48 if is_joint else 0.9) / sample[["observed", "expected"]].max(axis=None)
        for sex, own in sample.groupby("sex"):
            reach = -scale if is_joint and sex == "male" else scale
            steps = np.pad(np.repeat(own.observed, 2), 1)
            shapes.append(np.column_stack([year + reach * steps, np.repeat(edges, 2)]))
            lines.append(np.column_stack([year + reach * own.expected, middles]))
            colours.append(SEX_COLOURS[sex])
    # As outlines, thousands of bins would make a page of many megabytes.
    style: dict[str, Any] = {"linewidth": 0, "antialiased": False, "rasterized": True}
    ax.add_collection(PolyCollection(shapes, color=OBSERVED, **style))
    ax.add_collection(LineCollection(lines, colors=colours, linewidth=0.9, rasterized=True))
    if not is_joint:
        ax.set_xlim(right=ax.get_xlim()[1] + 0.5)
    return ax


def plot_length_residuals(
    fit: xr.DataTree, *, series: str | None = None, sex: str | None = None, ax: Axes | None = None
) -> Axes:
    """Pearson residuals as areas: red where more fish were seen than expected, and blue if fewer.

    `sex` is `female` (the default) or `male`, for a series that has both.
    """
    name, samples = chosen_rows(fit, "length_fit", "series", series)
    sex = layout.pick(sex, samples.sex.unique(), "sex")
    ax, rows, edges = _by_year(samples, _title(fit, name, f", {sex}" * (sex != "pooled")), ax)
    rows = rows[rows.sex == sex]
    year_width = 72 * layout.inches_wide(ax) / np.ptp(ax.get_xlim())  # In points.
    area = np.clip(year_width, 4, 8) ** 2 / LARGEST_RESIDUAL
    ax.scatter(
        rows.year,
        np.interp(rows.length, edges[:-1], (edges[1:] + edges[:-1]) / 2),
        s=area * rows.residual.abs().clip(upper=LARGEST_RESIDUAL),
        c=np.where(rows.residual > 0, MORE, FEWER),
        linewidths=0,
        rasterized=True,
    )
    keys = {"-2": -2, "+2": 2, f"+{LARGEST_RESIDUAL:g} or more": LARGEST_RESIDUAL}
    style: dict[str, Any] = {"linestyle": "none", "marker": "o", "markeredgewidth": 0}
    handles = [
        Line2D([], [], ms=np.sqrt(area * abs(own)), color=MORE if own > 0 else FEWER, **style)
        for own in keys.values()
    ]
    ax.legend(
        handles,
        keys,
        loc="upper right",
        bbox_to_anchor=(1, -0.08),
        ncols=len(keys),
        frameon=False,
        fontsize=7,
        handlelength=1,
        handletextpad=0.2,
        columnspacing=0.6,
    )
    return ax


def plot_mean_length(
    fit: xr.DataTree, *, series: str | None = None, ax: Axes | None = None
) -> Axes:
    """Each sample's mean length and the expected one.

    The thick bars are 95% intervals at the effective sample sizes, and the thin ones at the sizes
    that the Francis multiplier would give.
    """
    name, rows = chosen_rows(fit, "mean_length", "series", series)
    francis = chosen_rows(fit, "length_residuals", "series", name)[1].francis.iloc[0]
    more = f": Francis {francis:.2f}" if np.isfinite(francis) else ""
    ax = layout.axes(ax, "Year", "Mean length", _title(fit, name, more))
    years = rows.groupby("year").year
    times = rows.year + (years.cumcount() + 0.5) / years.transform("size") - 0.5
    for multiplier, width, colour in ((1.0, 2.2, OBSERVED), (francis, 0.6, "black")):
        half = 1.96 * rows.se / np.sqrt(multiplier)
        ax.vlines(times, rows.observed - half, rows.observed + half, color=colour, linewidth=width)
    ax.plot(times, rows.observed, linestyle="none", marker="o", markersize=2.5, color="black")
    ax.plot(times, rows.expected, color=BLUE, marker="_" if len(rows) == 1 else "")
    # A tiny sample's interval would flatten the rest.
    means, room = rows[["observed", "expected"]], 3 * rows.se.median() / min(1.0, francis) ** 0.5
    ax.set_ylim(max(means.min(axis=None) - room, 0), means.max(axis=None) + room)
    ax.set_xlim(rows.year.min() - 1, rows.year.max() + 1)
    return ax


def plot_length_hindcast(
    fit: xr.DataTree, *, series: str | None = None, ax: Axes | None = None
) -> Axes:
    """The last years' mean lengths (default: of the first series tested), and their predictions."""
    name, rows = chosen_rows(fit, "length_hindcast", "series", series)
    mase = chosen_rows(fit, "length_mase", "series", name)[1].mase.iloc[0]
    samples = chosen_rows(fit, "mean_length", "series", name)[1]
    samples = samples[samples.year >= rows.year.min() - 6]
    seen = (samples.observed * samples["size"]).groupby(samples.year).sum()
    seen /= samples.groupby("year")["size"].sum()
    ax = layout.axes(ax, "Year", "Mean length", f"{name}: MASE = {mase:.2f}")
    ax.plot(seen.index, seen, color="black", marker="o", markersize=3, linewidth=0.8)
    ax.plot(rows.year, rows.predicted, color=VERMILION, marker="D", markersize=5, linestyle="none")
    ax.set_xlim(seen.index[0] - 1, seen.index[-1] + 1)
    return ax
