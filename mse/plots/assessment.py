"""Figures of one assessment. Each takes the result of `assess` as `fit`, and an optional `ax`."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mse.plots import layout
from mse.plots.layout import BLUE, GREY, VERMILION
from mse.results.fits import IN_CATCH_UNITS, LABELS, fit_table, flat_draws
from mse.results.kobe import QUADRANTS, quadrant
from mse.results.variables import FISHING_VARIABLE
from operating_models.common.settings import Array

MOST_POINTS = 1200
TRACE_POINTS = 250
SIZES = (*IN_CATCH_UNITS, "sb", "recruits")  # Unlike ratios, they have no level to mark.


def quantity_label(fit: xr.DataTree, name: str) -> str:
    """The name of something that a fit estimates, with its unit."""
    counted = "thousands" if name in ("r0", "recruits") else ""
    unit = fit.attrs["catch_unit"] if name in IN_CATCH_UNITS else counted
    return layout.with_unit(LABELS.get(name, name), unit)


def chosen_rows(
    fit: xr.DataTree, table: str, column: str, name: str | None
) -> tuple[str, pd.DataFrame]:
    """`name`, or by default the first value in a table's `column`, and the rows that have it."""
    rows = fit_table(fit, table)
    name = layout.pick(name, rows[column].unique(), column)
    return name, rows[rows[column] == name]


def _rows(fit: xr.DataTree, table: str, column: str, name: str) -> pd.DataFrame:
    _, rows = chosen_rows(fit, table, column, name)
    return rows


def plot_history(fit: xr.DataTree, *, quantity: str = "b_bmsy", ax: Axes | None = None) -> Axes:
    """The median and 95% interval by year of a quantity in `trajectory.csv`, such as `deviation`.

    Examples
    --------
    >>> import mse
    >>> plot_history(mse.assess("np-blue", diagnostics=False), quantity="biomass").get_ylabel()
    'Biomass (t)'
    """
    rows = _rows(fit, "trajectory", "quantity", quantity)
    ax = layout.axes(ax, "Year", quantity_label(fit, quantity))
    layout.band(ax, rows.year, rows.lower, rows.upper, 0.2)
    ax.plot(rows.year, rows["median"], color=BLUE, linewidth=1.8)
    if quantity not in SIZES:
        ax.axhline(0 if quantity == "deviation" else 1, color=GREY, linewidth=0.8, linestyle="--")
    if quantity != "deviation":
        ax.set_ylim(bottom=0)
    return ax


def plot_modes(fit: xr.DataTree, *, quantity: str = "b_bmsy", ax: Axes | None = None) -> Axes:
    """The median and 95% interval by year within each rival mode, for a fit that has several."""
    rows = _rows(fit, "mode_trajectory", "quantity", quantity)
    ax, lines, labels = layout.axes(ax, "Year", quantity_label(fit, quantity)), [], []
    for n, mode in enumerate(fit_table(fit, "modes").itertuples()):
        own, colour = rows[rows["mode"] == mode.mode], layout.series_colour(n)
        layout.band(ax, own.year, own.lower, own.upper, 0.2, colour)
        lines += ax.plot(own.year, own["median"], color=colour, linestyle=("-", "--", ":")[n % 3])
        labels.append(layout.text(f"{mode.mode} ({mode.probability:.0%})", 50))
    if quantity not in SIZES:
        ax.axhline(1, color=GREY, linewidth=0.8, linestyle="--")
    ax.set_ylim(0, (1.05 + 0.1 * len(lines)) * rows.upper.max())  # With room for the legend.
    ax.legend(lines, labels, loc="upper left", frameon=False, fontsize=8)
    return ax


def plot_status(fit: xr.DataTree, *, pooled: bool = False, ax: Axes | None = None) -> Axes:
    """The Kobe plot: the median path and draws of the last year, or with `pooled`, of the grid."""
    names = fit.attrs["stock_variable"], FISHING_VARIABLE[fit.attrs["fishing_measure"]]
    ax = layout.axes(ax, *(quantity_label(fit, name) for name in names))
    if pooled:
        table = fit_table(fit, "grid")
        draws = [np.ravel(fit["grid_draws"][key]) for key in ("stock_ratio", "fishing_ratio")]
        weights = np.repeat(table.weight.to_numpy(), fit["grid_draws"].sizes["draw"])
        x, y = (table[name].to_numpy()[table.problem == ""] for name in names)
        marks = {
            "each run's median": ax.plot(
                x,
                y,
                linestyle="none",
                marker="D",
                markersize=5,
                markerfacecolor="white",
                color="black",
                zorder=3,
            )[0]
        }
    else:
        draws = [np.ravel(fit["posterior"][name]) for name in names]
        weights, table = (
            np.ones(len(draws[0])),
            fit_table(fit, "trajectory").query(f"year <= {fit.attrs['last_year']}"),
        )
        x, y = (table["median"][table.quantity == name].to_numpy() for name in names)
        ax.plot(x, y, color="black", linewidth=1, marker=".", markersize=4, zorder=3)
        marks = {
            str(year): ax.plot(
                x[n],
                y[n],
                linestyle="none",
                marker=marker,
                markersize=9,
                markerfacecolor="white",
                color="black",
                zorder=4,
            )[0]
            for n, year, marker in ((0, table.year.min(), "^"), (-1, table.year.max(), "s"))
        }
    weights = weights / weights.sum()
    shown = np.random.default_rng(0).choice(len(weights), MOST_POINTS, p=weights)
    layout.kobe_background(
        ax,
        *(
            1.08 * max(np.quantile(own[shown], 0.995), path.max())
            for own, path in zip(draws, (x, y), strict=True)
        ),
    )
    stock, fishing = draws
    ax.plot(
        stock[shown],
        fishing[shown],
        linestyle="none",
        marker=".",
        markersize=3,
        markeredgewidth=0,
        color=BLUE,
        alpha=0.6,
    )
    shares = np.bincount(quadrant(stock, fishing), weights, len(QUADRANTS))
    for name, share, colour in zip(QUADRANTS, shares, layout.QUADRANT_COLOURS, strict=True):
        marks[f"{name}: {share:.0%}"] = ax.plot(
            [], [], linestyle="none", marker="s", markersize=10, color=colour, alpha=0.6
        )[0]
    layout.side_legend(ax, list(marks.values()), list(marks))
    return ax


def _index_title(fit: xr.DataTree, name: str) -> str:
    weights = _rows(fit, "residuals", "index", name).get("weight")
    return name if weights is None or weights.all() else f"{name} (not fitted)"


def plot_index_fit(fit: xr.DataTree, *, index: str | None = None, ax: Axes | None = None) -> Axes:
    """An index (default: the first), its fit, and its posterior predictive interval."""
    name, rows = chosen_rows(fit, "index_fit", "index", index)
    ax = layout.axes(ax, "Year", "Index (its own unit)", _index_title(fit, name))
    layout.band(ax, rows.year, rows.predictive_lower, rows.predictive_upper, 0.15)
    layout.band(ax, rows.year, rows.lower, rows.upper, 0.3)
    ax.plot(rows.year, rows.fitted, color=BLUE)
    ax.plot(rows.year, rows.observed, linestyle="none", marker="o", markersize=3, color="black")
    ax.set_ylim(
        0,
        1.1 * min(max(rows.predictive_upper.max(), rows.observed.max()), 2.5 * rows.observed.max()),
    )
    return ax


def plot_residuals(fit: xr.DataTree, *, index: str | None = None, ax: Axes | None = None) -> Axes:
    """An index's log residuals (default: the first index)."""
    name, rows = chosen_rows(fit, "index_fit", "index", index)
    ax = layout.axes(ax, "Year", "Log residual", _index_title(fit, name))
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.vlines(rows.year, 0, rows.residual, color=BLUE, linewidth=1)
    ax.plot(rows.year, rows.residual, linestyle="none", marker="o", markersize=3, color=BLUE)
    return ax


def _draws(fit: xr.DataTree, group: str, parameter: str | None) -> tuple[str, Array]:
    draws = flat_draws(fit[group].to_dataset()) if group in fit.children else {}
    name = layout.pick(parameter, list(draws), f"{group} of")
    return name, draws[name]


def plot_prior_posterior(
    fit: xr.DataTree, *, parameter: str | None = None, ax: Axes | None = None
) -> Axes:
    """A parameter's posterior and prior (default: the first), on a log scale if it is wide."""
    name, prior = _draws(fit, "prior", parameter)
    _, posterior = _draws(fit, "posterior", name)
    low, high = np.quantile(posterior, [0.001, 0.999])
    if "." in name or low < 0:  # On a scale of its own, such as a length or a logit.
        reach = 2 * (high - low)
        start, end = np.clip(np.quantile(prior, [0.01, 0.99]), low - reach, high + reach)
        low, high, wide = min(low, start), max(high, end), False
    else:
        start, end = np.clip(np.quantile(prior, [0.01, 0.99]), low / 4, high * 4)
        low, high = 0.98 * min(low, start), 1.02 * max(high, end)
        wide = high > 8 * low > 0
    ax = layout.axes(ax, quantity_label(fit, name), "Share of draws")
    if len(name) > 12 * layout.inches_wide(ax):
        ax.set_xlabel(
            layout.text(name.replace(".", " "), int(17 * layout.inches_wide(ax))),
            size=7.5,
            labelpad=1,
        )
    edges = (np.geomspace if wide else np.linspace)(low, high or 1.0, 31)
    ax.stairs(
        np.histogram(posterior, edges)[0] / posterior.size, edges, fill=True, color=BLUE, alpha=0.5
    )
    ax.stairs(np.histogram(prior, edges)[0] / prior.size, edges, color="black", linestyle="--")
    if wide:
        log_scale(ax, high / low)
    return ax


def log_scale(ax: Axes, ratio: float) -> None:
    """Put the x-axis in logs, with ticks that suit the ratio of its ends."""
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(
        LogLocator(subs=(1,) if ratio > 150 else (1, 3) if ratio > 8 else (1, 1.5, 2, 3, 5, 7))
    )
    ax.xaxis.set_major_formatter(FuncFormatter(layout.tick))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.minorticks_off()


def plot_trace(fit: xr.DataTree, *, parameter: str | None = None, ax: Axes | None = None) -> Axes:
    """Each chain's draws of a parameter (default: the first), thinned for drawing."""
    name, draws = _draws(fit, "posterior", parameter)
    ax, shown = (
        layout.axes(ax, "Draw", quantity_label(fit, name)),
        np.arange(0, draws.shape[1], -(-draws.shape[1] // TRACE_POINTS)),
    )
    for n, chain in enumerate(draws):
        ax.plot(shown, chain[shown], color=layout.series_colour(n), linewidth=0.4, alpha=0.7)
    return ax


def plot_retrospective(
    fit: xr.DataTree, *, quantity: str = "b_bmsy", ax: Axes | None = None
) -> Axes:
    """The full fit, and each peel's median ending in a dot, with its forecast as a ring."""
    peels = _rows(fit, "retrospective", "quantity", quantity)
    full = _rows(fit, "trajectory", "quantity", quantity).query(f"year <= {fit.attrs['last_year']}")
    rho = _rows(fit, "mohns_rho", "quantity", quantity).iloc[0]
    forecast = f", forecast {rho.forecast_rho:.2f}" if "forecast_rho" in rho else ""
    ax = layout.axes(
        ax, "Year", quantity_label(fit, quantity), f"Mohn's rho = {rho.rho:.2f}{forecast}"
    )
    layout.band(ax, full.year, full.lower, full.upper, 0.15, GREY)
    for number, rows in peels.groupby("peel"):
        colour = colormaps["viridis"](0.15 + 0.75 * number / peels.peel.max())
        ax.plot(
            rows.year,
            rows["median"],
            color=colour,
            linewidth=1,
            marker="o",
            markersize=3.5,
            markevery=[-1],
        )
        if "forecast" in rows:
            end = rows.iloc[-1]
            ax.plot(
                [end.year, end.year + 1],
                [end["median"], end.forecast],
                color=colour,
                linewidth=0.8,
                linestyle=":",
                marker="o",
                markersize=3.5,
                markerfacecolor="none",
                markevery=[-1],
            )
    ax.plot(full.year, full["median"], color="black", linewidth=1.3)
    ax.set_ylim(bottom=0)
    return ax


def plot_hindcast(fit: xr.DataTree, *, index: str | None = None, ax: Axes | None = None) -> Axes:
    """An index's last years (default: the first tested), and its predictions a year ahead."""
    name, rows = chosen_rows(fit, "hindcast", "index", index)
    seen = _rows(fit, "index_fit", "index", name).query(f"year >= {rows.year.min() - 6}")
    ax = layout.axes(
        ax,
        "Year",
        "Index (its own unit)",
        f"{name}: MASE = {_rows(fit, 'mase', 'index', name).mase.iloc[0]:.2f}",
    )
    ax.plot(seen.year, seen.observed, color="black", marker="o", markersize=3, linewidth=0.8)
    ax.plot(rows.year, rows.predicted, color=VERMILION, marker="D", markersize=5, linestyle="none")
    ax.set_ylim(0, 1.15 * max(seen.observed.max(), rows.predicted.max()))
    return ax


def plot_profile(fit: xr.DataTree, *, component: str | None = None, ax: Axes | None = None) -> Axes:
    """The likelihood profile over R0, in total and by component; the ASPM's is by index.

    With a `component` such as `lengths` or `index`, it is that one's, by fleet or index.
    """
    table, title = fit_table(fit, "profile"), ""
    if component is not None:
        title, table = chosen_rows(fit, "profile", "component", component)
    if "source" not in table:
        parts = table.groupby("component", sort=False)
    elif component is None:
        parts = table[table.source == ""].groupby("component", sort=False)
    else:
        parts = table.groupby("source", sort=False)
    ax = layout.axes(ax, quantity_label(fit, "r0"), "Change in negative log likelihood", title)
    lines = {}
    for n, (name, rows) in enumerate(parts):
        colour, marker = (
            ("black", "")
            if n == 0
            else (
                layout.series_colour(n - 1),
                layout.MARKERS[(n - 1 + n // 9) % len(layout.MARKERS)],
            )
        )
        lines[name] = ax.plot(
            rows.r0,
            rows.change,
            color=colour,
            marker=marker,
            markersize=3.5,
            linewidth=1 if n else 2,
        )[0]
    ax.set_ylim(0, min(max(table.change.max(), 2.0), 15.0))
    if table.r0.max() > 3 * table.r0.min():
        log_scale(ax, table.r0.max() / table.r0.min())
    layout.side_legend(ax, list(lines.values()), [name or "together" for name in lines])
    return ax
