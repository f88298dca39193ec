"""Figures that compare procedures, from `run`."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from mse.management.rules import HockeyStick
from mse.plots import layout
from mse.plots.layout import BLUE, GREY
from mse.results.performance import comparison, ranking, standing, statistics
from mse.scenario.statistics import Objective, Period
from operating_models.common.errors import InputError
from operating_models.common.settings import Array

STATUS_LABELS = {
    "msy": "Stock / stock at MSY",
    "unfished": "Stock / unfished stock",
    "dynamic-unfished": "Stock / dynamic unfished stock",
}


def _judged(results: xr.Dataset, name: str) -> tuple[Period, Objective | None, str]:
    """A statistic's period, objective and label. Its first objective, if any, sets the period."""
    objective = next(
        (own for own in comparison.objectives_of(results).values() if own.statistic == name), None
    )
    period = statistics.whole_period(results, objective.years if objective else None)
    return (
        period,
        objective,
        layout.text(
            f"{statistics.statistic_label(results, name)}, {statistics.period_label(period)}"
        ),
    )


def _bars(table: pd.DataFrame) -> Array:
    """How far each interval reaches below and above its value."""
    return np.nan_to_num([table.value - table.lower, table.upper - table.value]).clip(0)


def plot_trade_off(
    results: xr.Dataset, *, x: str = "landings", y: str = "pgk", ax: Axes | None = None
) -> Axes:
    """Two statistics with 95% Monte Carlo intervals, the frontier, and any objectives as dashes.

    The frontier joins the candidates that no other beats beyond paired Monte Carlo error.

    Parameters
    ----------
    results : xarray.Dataset
        From `run`.
    x, y : str
        Names of statistics. Each is taken over its objective's years, or else all years.
    ax : matplotlib.axes.Axes, optional
    """
    judged = [_judged(results, name) for name in (x, y)]
    ax, values, bars = layout.axes(ax, judged[0][2], judged[1][2]), [], []
    for name, (period, objective, _), line in zip(
        (x, y), judged, (ax.axvline, ax.axhline), strict=True
    ):
        statistic = statistics.named_statistic(results, name)
        table = statistics.statistics_table(results, {name: statistic}, period)
        values.append(table.value.to_numpy())
        bars.append(_bars(table))
        if objective:
            line(objective.level, color=GREY, linestyle="--", linewidth=0.9)
    unbeaten = ranking.frontier(
        results, [ranking.Criterion(x, judged[0][0]), ranking.Criterion(y, judged[1][0])]
    )
    frontier = sorted(
        (n for n in unbeaten if np.isfinite(values[0][n] + values[1][n])),
        key=lambda n: values[0][n],
    )
    ax.plot(values[0][frontier], values[1][frontier], color=BLUE, linewidth=2, gid="frontier")
    ax.errorbar(
        values[0], values[1], bars[1], bars[0], linestyle="none", color="black", linewidth=0.7
    )
    marks = np.select(
        [standing.untested(results), standing.yardsticks(results)],
        [" (not tested)", " (yardstick)"],
        "",
    )
    names = [f"{name}{mark}" for name, mark in zip(results.procedure.values, marks, strict=True)]
    layout.numbered_points(ax, values[0], values[1], names)
    return ax


def plot_rule(results: xr.Dataset, *, procedure: str | None = None, ax: Axes | None = None) -> Axes:
    """The shape of a hockey-stick rule.

    Parameters
    ----------
    results : xarray.Dataset
        From `run`.
    procedure : str, optional
        Default: the first with such a rule.
    ax : matplotlib.axes.Axes, optional
    """
    if "procedure_settings" not in results.coords:
        raise InputError("this needs the results of run")
    described = dict(
        zip(
            results.procedure.values.tolist(),
            map(json.loads, results.procedure_settings.values),
            strict=True,
        )
    )
    name = layout.pick(
        procedure,
        [key for key, own in described.items() if own["rule"] == "hockey-stick"],
        "hockey-stick procedure",
    )
    rule = HockeyStick(
        **{key: value for key, value in described[name].items() if key in HockeyStick.model_fields}
    )
    ax = layout.axes(
        ax,
        STATUS_LABELS[rule.reference],
        f"{rule.basis} / its MSY level" if rule.relative else rule.basis,
        name,
    )
    status = np.linspace(0, max(1.5 * rule.threshold, 2.0 if rule.reference == "msy" else 1.0), 400)
    ax.plot(status, rule.level(status), color=BLUE, linewidth=2, clip_on=False)
    ax.vlines(
        [rule.limit, rule.threshold],
        0,
        [rule.minimum, rule.target],
        color=GREY,
        linestyle=":",
        linewidth=0.8,
    )
    ax.set(xlim=(0, status[-1]), ylim=(0, 1.15 * max(rule.target, 1.0 if rule.relative else 0.01)))
    return ax


def plot_by_axis(
    results: xr.Dataset, *, axis: str | None = None, statistic: str = "pgk", ax: Axes | None = None
) -> Axes:
    """A statistic at each level of one axis of the grid, with 95% Monte Carlo intervals.

    Parameters
    ----------
    results : xarray.Dataset
        From `run`.
    axis : str, optional
        An axis, or `robustness`. Default: the first.
    statistic : str
    ax : matplotlib.axes.Axes, optional
    """
    period, objective, label = _judged(results, statistic)
    table = comparison.axis_table(results, statistic, period)
    name = layout.pick(axis, table.axis.unique(), "axis")
    ax, handles = layout.axes(ax, label, "Procedure"), []
    levels = table[table.axis == name].groupby("level", sort=False)
    rows = np.arange(results.sizes["procedure"])
    for n, (_, own) in enumerate(levels):
        offset = 0.6 * ((n + 0.5) / len(levels) - 0.5)
        style: dict[str, Any] = {
            "color": layout.SERIES[n % 8],
            "marker": layout.MARKERS[(n + n // 8) % 8],
            "markersize": 4.5,
            "linewidth": 0.8,
        }
        handles.append(
            ax.errorbar(own.value, rows + offset, xerr=_bars(own), linestyle="none", **style)[0]
        )
    if objective:
        ax.axvline(objective.level, color=GREY, linestyle="--", linewidth=0.9)
    for row in rows[::2]:
        ax.axhspan(row - 0.5, row + 0.5, color="#f2f2f2", linewidth=0, zorder=0)
    ax.set_yticks(rows, [layout.text(own, 36) for own in results.procedure.values])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    layout.side_legend(ax, handles, [f"{name}: {level}" for level, _ in levels])
    return ax
