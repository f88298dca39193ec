"""Colours, text and page layout shared by all figures."""

import itertools
import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from operating_models.common.errors import InputError, suggest
from operating_models.common.settings import Array

Drawer: TypeAlias = Callable[..., Axes]  # A plot function that is then called with `ax`.
# Okabe and Ito's colours. The quadrants also differ in lightness, so they survive grey print.
BLUE, VERMILION, GREY = "#0072b2", "#d55e00", "#555555"
SERIES = (BLUE, VERMILION, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
SEX_COLOURS = {"female": VERMILION, "male": BLUE, "pooled": BLUE, "both": BLUE}
MARKERS = "osD^vP*X"
QUADRANT_COLOURS = ("#009e73", "#f5ec72", "#e69f00", "#8f1d14")
WIDTH = 10.0  # Inches.


def series_colour(position: int) -> str:
    """The colour of one of several lines. Colours repeat once all have been used."""
    return SERIES[position % len(SERIES)]


def block_colour(position: int, count: int) -> Any:
    """The colour of one of some periods in order, from dark to light if they are many."""
    return series_colour(position) if count <= 6 else colormaps["viridis"](0.9 * position / count)


def text(value: object, width: int = 0, lines: int = 2) -> str:
    """A user's words as a label: wrapped, cut in the middle, and never read as mathematics."""
    shown = words = " ".join(str(value).split())
    keep = width * lines // 2
    while width and keep > 1 and len(textwrap.wrap(shown, width)) > lines:
        keep -= 1
        shown = f"{words[:keep]}...{words[-keep:]}"  # Members of a family differ at the end.
    return (textwrap.fill(shown, width) if width else shown).replace("$", r"\$")


def with_unit(name: str, unit: str) -> str:
    """An axis label."""
    return text(name if unit in ("", "1") else f"{name} ({unit})")


def pick(name: str | None, known: Iterable[Any], what: str) -> str:
    """`name` if it is among `known`, or the first of those if it is None. Otherwise an error."""
    names = [str(each) for each in known]
    if not names or (name is not None and name not in names):
        raise InputError(f"there is no {what} '{name or ''}' to plot. {suggest(name or '', names)}")
    return names[0] if name is None else name


def inches_wide(ax: Axes) -> float:
    """The width of an Axes."""
    return float(ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi)


def axes(ax: Axes | None, x: str, y: str, title: object = "") -> Axes:
    """The given Axes or a new one, labelled."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    inches = inches_wide(ax)
    ax.set_xlabel(x, fontsize=9)
    ax.set_ylabel(y, fontsize=9)
    ax.set_title(text(title, max(int(15 * inches), 16)), fontsize=9, y=1.0)
    ax.tick_params(labelsize=8)
    ax.spines[["top", "right"]].set_visible(False)
    ax.xaxis.set_major_locator(
        MaxNLocator(max(int(1.7 * inches), 3), integer=x == "Year", steps=[1, 2, 5, 10])
    )
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(FuncFormatter(tick))
    ax.xaxis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:.0f}") if x == "Year" else FuncFormatter(tick)
    )
    return ax


def tick(value: float, _: object = None) -> str:
    """A short tick label, such as 40k."""
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.4g}{suffix}"
    return f"{round(value, 12):.4g}"


def band(ax: Axes, x: Array, low: Array, high: Array, alpha: float, colour: str = BLUE) -> None:
    """A shaded interval."""
    ax.fill_between(x, low, high, color=colour, alpha=alpha, linewidth=0)


def point_style(position: int) -> dict[str, Any]:
    """The colour and marker of one of several sets of points. No two of the first 64 are alike."""
    marker = MARKERS[(position + position // len(SERIES)) % len(MARKERS)]
    return {"color": series_colour(position), "marker": marker, "markersize": 4.5, "linewidth": 0.8}


def label_rows(ax: Axes, names: Iterable[object], width: int) -> None:
    """Name the rows 0, 1, ... from the top down, and shade every other one."""
    labels = [text(name, width) for name in names]
    for row in range(0, len(labels), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="#f2f2f2", linewidth=0, zorder=0)
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)


def side_legend(ax: Axes, handles: Sequence[Any], labels: Sequence[object]) -> None:
    """A legend to the right, where it hides nothing."""
    many = len(labels) > 14
    shown = [text(label, 52 if many else 44, 1 if many else 2) for label in labels]
    ax.legend(
        handles,
        shown,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize=7.5 if many else 8.5,
        ncols=1 + len(labels) // 31,
        handletextpad=0.3,
    )


def numbered_points(ax: Axes, x: Array, y: Array, names: Sequence[object]) -> None:
    """Points labelled by number, so that any count can be told apart without colour."""
    ax.scatter(
        x, y, s=150, facecolor="white", edgecolor="black", linewidth=0.8, zorder=4, clip_on=False
    )
    span = np.array([np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())])
    # Points that nearly coincide share one label, so that none is hidden.
    places: list[tuple[Array, list[int]]] = []
    for number, point in enumerate(np.column_stack([x, y]), start=1):
        if not np.isfinite(point).all():
            continue
        near = next((own for at, own in places if (np.abs(at - point) < 0.025 * span).all()), None)
        if near is None:
            places.append((point, [number]))
        else:
            near.append(number)
    for point, own in places:
        box = (
            {"boxstyle": "round,pad=0.25", "facecolor": "white", "linewidth": 0.8}
            if len(own) > 1
            else None
        )
        ax.annotate(
            textwrap.fill(" ".join(map(str, own)), 14),
            tuple(point),
            ha="center",
            va="center",
            fontsize=7.5,
            zorder=5,
            bbox=box,
        )
    blank = Line2D([], [], linestyle="none")
    side_legend(
        ax,
        [blank] * len(names),
        [f"{number}  {name}" for number, name in enumerate(names, start=1)],
    )


def kobe_background(ax: Axes, right: float, top: float) -> None:
    """The four quadrants, with stock status across and fishing up."""
    right, top = max(right, 1.5), max(top, 1.5)
    corners = ((1, right, 0, 1), (0, 1, 0, 1), (1, right, 1, top), (0, 1, 1, top))
    for (left, end, low, high), colour in zip(corners, QUADRANT_COLOURS, strict=True):
        ax.fill_between([left, end], low, high, color=colour, alpha=0.45, linewidth=0)
    ax.axvline(1, color="black", linewidth=0.7)
    ax.axhline(1, color="black", linewidth=0.7)
    ax.set(xlim=(0, right), ylim=(0, top))


def single(draw: Drawer, height: float = 4.8) -> Figure:
    """One plot, with room for its legend."""
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    draw(ax=figure.subplots())
    return figure


def panels(drawers: Sequence[Drawer], columns: int, height: float, share: bool) -> Figure:
    """Small multiples. Margins are fixed, since a layout engine would double the drawing time."""
    rows, (left, right, below, above) = math.ceil(len(drawers) / columns), (0.68, 0.14, 0.5, 0.42)
    cell, total = WIDTH / columns, rows * (height + 0.55)
    figure, drawn = Figure(figsize=(WIDTH, total)), []
    for position, draw in enumerate(drawers):
        row, column = divmod(position, columns)
        bottom = (rows - 1 - row) * (height + 0.55) + below
        box = (
            (column * cell + left) / WIDTH,
            bottom / total,
            (cell - left - right) / WIDTH,
            (height + 0.55 - below - above) / total,
        )
        drawn.append(draw(ax=figure.add_axes(box)))
    if share:  # A panel far above the rest keeps its own scale, or it would flatten them.
        tops = np.array([ax.get_ylim()[1] for ax in drawn])
        ordinary = tops <= 4 * np.median(tops)
        for ax in itertools.compress(drawn, ordinary):
            ax.set_ylim(top=tops[ordinary].max())
    return figure
