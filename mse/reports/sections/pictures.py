"""Arranging many small plots as the figures of a page."""

from collections.abc import Sequence
from functools import partial

import xarray as xr

from mse.plots.layout import Drawer, panels
from mse.reports.page import Picture, Text
from mse.results import kobe

MOST_PANELS = 24


def left_off(count: int, things: str, file: str) -> list[Text]:
    """A note, if there are too many things for each to have a panel."""
    text = f"The figures show {MOST_PANELS} of the {count} {things}. {file} has them all."
    return [Text(text)] * (count > MOST_PANELS)


def by_procedure(
    results: xr.Dataset, name: str, caption: str, plot: Drawer, **options: object
) -> list[Picture]:
    """One panel for each procedure, split over figures that each fit a printed page."""
    names = kobe.as_outcomes(results).procedure.values.tolist()
    drawers = [partial(plot, results, procedure=own, **options) for own in names]
    return pictures(name, caption, drawers, share=True)


def pictures(
    name: str,
    caption: str,
    drawers: Sequence[Drawer],
    *,
    share: bool = False,
    columns: int = 3,
    height: float = 2.2,
) -> list[Picture]:
    """Panels as figures of at most four rows. With `share`, they have a common y-axis limit."""
    size = 4 * columns
    return [
        Picture(
            name + (f"-{start // size + 1}" if start else ""),
            caption,
            partial(panels, drawers[start : start + size], columns, height, share),
        )
        for start in range(0, len(drawers), size)
    ]
