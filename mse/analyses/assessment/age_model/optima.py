"""The profile over R0, and climbs from jittered starts."""

import numpy as np
import pandas as pd

from estimators.age_model.modes import profiles
from estimators.age_model.modes.peaks import Peak
from estimators.age_model.posterior import AgePosterior
from operating_models.common.random_streams import stream
from operating_models.common.settings import Array

PROFILE_POINTS = 21
BEYOND_DRAWS = 0.15  # The profile reaches past the draws by this share of their range in log R0.
LEAST_REACH = 0.05  # In log R0. The draws of a mode that is on a limit have no spread.
FAR = 30.0  # A position this far out is at any limit of its prior.
LEAST_CHANGE = 1e-3  # A penalty that changes by less is left out.


def profile_range(posterior: AgePosterior, peak: Peak, draws: Array) -> Array:
    """Values of R0 over and beyond its draws, within its limits. One of them is the mode."""
    points = np.tile(peak.point, (3, 1))
    points[[0, 2], posterior.r0_column] += -FAR, FAR
    least, mode, most = np.log(posterior.values(points)[:, posterior.r0_column].clip(1e-300))
    low, high = np.quantile(np.log(draws), [0.001, 0.999])
    low, high = min(low, mode - LEAST_REACH), max(high, mode + LEAST_REACH)
    margin = BEYOND_DRAWS * (high - low)
    grid = np.linspace(max(low - margin, least), min(high + margin, most), PROFILE_POINTS)
    grid[np.abs(grid - mode).argmin()] = mode
    return np.exp(grid)


def profile_table(posterior: AgePosterior, peak: Peak, r0: Array) -> pd.DataFrame:
    """`component, source, r0, change`, total first. A blank source is a whole component."""
    parts = profiles.r0_profile(posterior, peak, r0)
    sums = parts.groupby(["component", "r0"], sort=False).change.sum().reset_index()
    by_component = sums.groupby("component").change
    least = by_component.transform("min")
    moves = by_component.transform("max") - least > LEAST_CHANGE
    shown = moves | sums.component.isin(["total", "index", "lengths"])
    sums = sums.assign(source="", change=sums.change - least)[shown]
    sources = parts[parts.component.isin(["index", "lengths"])]
    table = pd.concat([sums[sums.component == "total"], sums[sums.component != "total"], sources])
    order = table.groupby(["component", "source"], sort=False).ngroup().to_numpy()
    return table.iloc[order.argsort(kind="stable")][["component", "source", "r0", "change"]]


def aspm_profile_table(posterior: AgePosterior, peak: Peak, r0: Array) -> pd.DataFrame:
    """`component, r0, change`: the total without the priors, each index, and any deviations."""
    parts = profiles.r0_profile(posterior, peak, r0)
    is_recruitment = parts.component.isin(["recruitment", "late recruitment"])
    indices = parts[parts.component == "index"]
    chosen = [
        ("total", parts[~parts.component.isin(["total", "priors"])]),
        *indices.groupby("source", sort=False),
    ]
    if posterior.names[posterior.deviation_columns]:
        chosen.append(("recruitment deviations", parts[is_recruitment]))
    sums = [(name, own.groupby("r0").change.sum()) for name, own in chosen]
    rows = [(name, at, change - own.min()) for name, own in sums for at, change in own.items()]
    return pd.DataFrame(rows, columns=["component", "r0", "change"])


def aspm_jitter_table(posterior: AgePosterior, peak: Peak, count: int, seed: int) -> pd.DataFrame:
    """`start, initial_r0, r0, objective`."""
    return profiles.jitter(posterior, peak, count, stream(seed, "jitter"))


def jitter_table(posterior: AgePosterior, peak: Peak, count: int, seed: int) -> pd.DataFrame:
    """The same, with each objective `above_fit`'s own."""
    table = aspm_jitter_table(posterior, peak, count, seed)
    return table.assign(
        above_fit=table.objective - posterior.components(peak.point).weighted.iloc[-1]
    )
