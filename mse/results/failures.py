"""Where the failures of a run came from, kept in the attributes of its results."""

import json
import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mse.common.blame import with_place
from mse.results.cycles import as_cycles
from operating_models.common.settings import Array


class _Traceback(NamedTuple):
    """It sorts by operating model, and then by replicate."""

    model: int
    replicate: int
    text: str


class Blames:
    """Gathers the place and traceback of failures. The order of batches makes no difference."""

    KEYS = ("fallback_reason", "failure_place", "traceback")

    def __init__(self) -> None:
        self._places: dict[str, dict[str, str]] = {}  # By procedure, and then by reason.
        self._tracebacks: dict[str, _Traceback] = {}  # Each procedure's first.

    def add(self, name: str, model: int, rows: list[int], arrays: dict[str, Array]) -> None:
        """Take the `KEYS` of one procedure, which have a row for each of some replicates."""
        reasons, places, tracebacks = (arrays[key].ravel().tolist() for key in self.KEYS)
        for reason, place in zip(reasons, places, strict=True):
            if place:
                known = self._places.setdefault(name, {})
                known[reason] = min(place, known.get(reason, place))
        for row, text in zip(rows, tracebacks, strict=True):
            if text:
                found = _Traceback(model, row, text)
                self._tracebacks[name] = min(found, self._tracebacks.get(name, found))

    def attributes(self) -> dict[str, str]:
        """Each as JSON by procedure, and only if there is any."""
        tables: dict[str, Mapping[str, object]] = {
            "failure_places": self._places,
            "tracebacks": {name: found.text for name, found in self._tracebacks.items()},
        }
        return {key: json.dumps(own, sort_keys=True) for key, own in tables.items() if own}


def failure_places(results: xr.Dataset) -> dict[str, dict[str, str]]:
    """The user's file and line, by procedure and then by reason."""
    return dict(json.loads(results.attrs.get("failure_places", "{}")))


def log_tracebacks(attributes: Mapping[Any, Any]) -> None:
    """Log each procedure's first traceback, which `--debug` shows."""
    for name, text in json.loads(attributes.get("tracebacks", "{}")).items():
        logging.getLogger("mse").debug("The first failure of '%s':\n%s", name, text)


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
