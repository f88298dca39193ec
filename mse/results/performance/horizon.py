"""Where each procedure leaves the stock, and whether it is still falling."""

import numpy as np
import pandas as pd
import xarray as xr

from mse.results.performance.statistics import design_of
from mse.scenario.statistics import Period

FINAL_YEARS = 5
# Without noise, a stock that is settling to equilibrium falls significantly, however slightly.
LEAST_DECLINE = 0.005


def final_period(results: xr.Dataset) -> Period:
    """The two years between which the final change is measured."""
    years = results.year.values  # A selection may have gaps.
    first = years[years <= years[-1] - FINAL_YEARS].max(initial=years[0])
    return Period(int(first), int(years[-1]))


def at_horizon(results: xr.Dataset) -> pd.DataFrame:
    """For each procedure, the last relative change in mean SB, and the last median SB/SBmsy."""
    design, rows = design_of(results), []
    critical = design.critical_value(results.sizes["replicate"])
    # Scaled by the fixed SBmsy, since one that moves from year to year could hide a fall.
    ends = (results.sb / results.sbmsy).sel(year=list(final_period(results)))
    for position in range(results.sizes["procedure"]):
        before, after = (design.mean(ends.values[:, position, :, end]) for end in (0, 1))
        change = error = np.nan
        if before.value > 0:
            change = after.value / before.value - 1
            error = design.error((after.influence - (1 + change) * before.influence) / before.value)
        status = design.median(results.sb_sbmsy.values[:, position, :, -1]).value
        rows.append(
            (status, change, error, change < -critical * error and change <= -LEAST_DECLINE)
        )
    return pd.DataFrame(
        rows, columns=["final_sb_sbmsy", "final_change", "final_change_error", "declining"]
    )
