"""The figure of which drawn values drive an outcome."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from mse.plots import layout
from mse.results.performance.drivers import OUTCOMES, drivers
from operating_models.common.errors import InputError

MOST_PARAMETERS = 10


def plot_drivers(
    results: xr.Dataset, *, outcome: str | None = None, ax: Axes | None = None
) -> Axes:
    """The rank correlation of an outcome with each drawn value, strongest first, by procedure.

    It shows the reference set, or else the first robustness test that has priors; see `drivers`.

    Parameters
    ----------
    results : xarray.Dataset
        From `run`, with priors on numbers of the biology or the gear.
    outcome : str, optional
        `final_sb_sbmsy` (the default), `share_green` or `mean_landings`.
    ax : matplotlib.axes.Axes, optional
    """
    table, outcome = drivers(results), layout.pick(outcome, OUTCOMES, "outcome")
    if not len(table):
        raise InputError(
            "there are no drivers to plot: that needs priors on the operating model's biology or "
            "gear, and at least five replicates"
        )
    table = table[(table.set == table.set.iloc[0]) & (table.outcome == outcome)]
    strength = table.correlation.abs().groupby(table.parameter, sort=False).max()
    names = strength.nlargest(MOST_PARAMETERS).index
    ax, handles = layout.axes(ax, "Rank correlation", "", OUTCOMES[outcome]), []
    procedures, rows = table.groupby("procedure", sort=False), np.arange(len(names))
    for n, (_, unordered) in enumerate(procedures):
        own = unordered.set_index("parameter").loc[names]
        places = rows + 0.7 * ((n + 0.5) / len(procedures) - 0.5)
        style = layout.point_style(n)
        ax.hlines(places, own.lower, own.upper, color=style["color"], linewidth=0.8)
        handles += ax.plot(own.correlation, places, linestyle="none", clip_on=False, **style)
    ax.axvline(0, color=layout.GREY, linewidth=0.9)
    layout.label_rows(ax, names, 44)
    ax.set_xlim(-1, 1)
    layout.side_legend(ax, handles, [name for name, _ in procedures])
    return ax
