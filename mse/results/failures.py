"""Where the failures of a run came from, kept in the attributes of its results."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from mse.common.blame import with_place
from mse.results.cycles import as_cycles


def failure_places(results: xr.Dataset) -> dict[str, dict[str, str]]:
    """The user's file and line, by procedure and then by reason."""
    return dict(json.loads(results.attrs.get("failure_places", "{}")))


def failures(results: xr.Dataset) -> pd.DataFrame:
    """How many cycles of each procedure fell back, for each reason, and where in a plug-in."""
    results, places, rows = as_cycles(results), failure_places(results), []
    for name in results.procedure.values:
        own = results.fallback_reason.sel(procedure=name)
        cycles = int(own.cycle_year.notnull().sum()) if "cycle" in own.cycle_year.dims else 1
        total = cycles * results.sizes["om"] * results.sizes["replicate"]
        for code, count in zip(
            *np.unique(own.values[own.values > 0], return_counts=True), strict=True
        ):
            reason = results.reason.values[code]
            rows.append((name, reason, count, count / total, places.get(name, {}).get(reason, "")))
    return pd.DataFrame(rows, columns=["procedure", "reason", "count", "share", "place"])


def commonest_failures(results: xr.Dataset) -> dict[str, str]:
    """For each procedure that ever fell back, its most common reason, with its place."""
    table = failures(results).sort_values("count", ascending=False, kind="stable")
    first = table.drop_duplicates("procedure")
    return dict(zip(first.procedure, map(with_place, first.reason, first.place), strict=True))
