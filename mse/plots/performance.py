"""Figures that compare procedures, from `run`."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from mse.management.rules import HockeyStick
from mse.plots import layout
from mse.plots.layout import BLUE, GREY
from mse.results.performance import comparison, ranking, standing, statistics
from mse.results.performance.ranking import Criterion
from mse.scenario.statistics import Objective
from operating_models.common.errors import InputError
from operating_models.common.settings import Array

STATUS_LABELS = {
    "msy": "Stock / stock at MSY",
    "unfished": "Stock / unfished stock",
    "dynamic-unfished": "Stock / dynamic unfished stock",
}


class _Axis(NamedTuple):
    """A statistic as the axis of a plot."""

    criterion: Criterion
    objective: Objective | None
    label: str


def _axis_for(results: xr.Dataset, name: str) -> _Axis:
    """The statistic's first objective, if it has one, sets the period."""
    objective = next(
        (own for own in comparison.objectives_of(results).values() if own.statistic == name), None
    )
    period = statistics.whole_period(results, objective.years if objective else None)
    label = f"{statistics.statistic_label(results, name)}, {statistics.period_label(period)}"
    return _Axis(Criterion(name, period), objective, layout.text(label))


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
    across, up = _axis_for(results, x), _axis_for(results, y)
    ax, tables = layout.axes(ax, across.label, up.label), []
    for axis, line in ((across, ax.axvline), (up, ax.axhline)):
        name, period = axis.criterion
        statistic = statistics.named_statistic(results, name)
        tables.append(statistics.statistics_table(results, {name: statistic}, period))
        if axis.objective:
            line(axis.objective.level, color=GREY, linestyle="--", linewidth=0.9)
    xs, ys = (table.value.to_numpy() for table in tables)
    x_bars, y_bars = map(_bars, tables)
    unbeaten = ranking.frontier(results, [across.criterion, up.criterion])
    frontier = sorted((n for n in unbeaten if np.isfinite(xs[n] + ys[n])), key=lambda n: xs[n])
    ax.plot(xs[frontier], ys[frontier], color=BLUE, linewidth=2, gid="frontier")
    ax.errorbar(xs, ys, y_bars, x_bars, linestyle="none", color="black", linewidth=0.7)
    marks = np.select(
        [standing.untested(results), standing.yardsticks(results)],
        [" (not tested)", " (yardstick)"],
        "",
    )
    names = [f"{name}{mark}" for name, mark in zip(results.procedure.values, marks, strict=True)]
    layout.numbered_points(ax, xs, ys, names)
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
    criterion, objective, label = _axis_for(results, statistic)
    table = comparison.axis_table(results, statistic, criterion.period)
    name = layout.pick(axis, table.axis.unique(), "axis")
    ax, handles = layout.axes(ax, label, "Procedure"), []
    levels = table[table.axis == name].groupby("level", sort=False)
    rows = np.arange(results.sizes["procedure"])
    for n, (_, own) in enumerate(levels):
        offset = 0.6 * ((n + 0.5) / len(levels) - 0.5)
        style = layout.point_style(n)
        handles.append(
            ax.errorbar(own.value, rows + offset, xerr=_bars(own), linestyle="none", **style)[0]
        )
    if objective:
        ax.axvline(objective.level, color=GREY, linestyle="--", linewidth=0.9)
    layout.label_rows(ax, results.procedure.values, 36)
    layout.side_legend(ax, handles, [f"{name}: {level}" for level, _ in levels])
    return ax
