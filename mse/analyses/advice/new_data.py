"""Real catches and index values that are newer than a run, beside what it simulated for them."""

import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.results.kobe import model_weights
from operating_models.common.errors import InputError, suggest, warn
from operating_models.common.settings import Array
from operating_models.fishery.observations import Observations

CATCH = "catch"


class NewValue(NamedTuple):
    """One year of one series. Either side is NaN where it has no value."""

    series: str  # "catch", or "index" and its name.
    year: int
    real: float
    simulated: Array  # (replicate,) of all operating models that have weight.
    assumed: bool = False

    @property
    def label(self) -> str:
        """As in `advice.csv`."""
        return f"{self.series} in {self.year}"


def replicate_weights(results: xr.Dataset) -> Array:
    """The weight of each of `NewValue.simulated`. They add to 1."""
    weights, count = model_weights(results), results.sizes["replicate"]
    return np.repeat(weights[weights > 0] / count, count)


def new_values(data: Observations, results: xr.Dataset, procedure: str) -> list[NewValue]:
    """Every value after the run's history that was observed, simulated or both."""
    if not isinstance(results, xr.Dataset) or results.attrs.get("command") != "run":
        raise InputError("exceptional circumstances need the results of run")
    names = results.procedure.values.tolist()
    if procedure not in names:
        raise InputError(
            f"the earlier results have no procedure '{procedure}'. {suggest(procedure, names)}"
        )
    first = int(results.history_year[-1]) + 1
    new = data.years >= first
    if not new.any():
        warn(
            f"there are no data from {first} on, so nothing can be checked against the earlier run"
        )
        return []
    own = results[["reported_catch", "observed_index", "history_index"]].sel(procedure=procedure)
    if "interim_index" in results:  # Their catch was stated, so only their indices are a test.
        interim = results.interim_index.rename(interim_year="year")
        own = own.reindex(year=range(first, int(results.year[-1]) + 1))
        own["observed_index"] = own.observed_index.combine_first(interim)
    own = own.isel(om=model_weights(results) > 0)
    years = data.years[new].tolist()
    catch = _by_replicate(own.reported_catch.reindex(year=years))
    found = [
        NewValue(CATCH, year, real, simulated, year in data.assumed_years)
        for year, real, simulated in zip(years, data.total_catch[new], catch.T, strict=True)
        if year >= results.year[0]
    ]
    observed = dict(zip(data.index_names, data.indices.T, strict=True))
    known = own["index"].values.tolist()
    for name in dict.fromkeys([*observed, *known]):
        values, index = observed.get(name, data.years * np.nan), catch * np.nan
        if name in known:
            index = _by_replicate(own.observed_index.sel(index=name).reindex(year=years))
            if np.isfinite(values[new]).any() and np.isfinite(index).any():
                before = own.history_index.sel(index=name).reindex(history_year=data.years)
                index = index * _rescaling(name, values, _by_replicate(before))[:, None]
        found += [
            NewValue(f"index {name}", year, real, simulated)
            for year, real, simulated in zip(years, values[new], index.T, strict=True)
        ]
    return [own for own in found if np.isfinite(own.real) or np.isfinite(own.simulated).any()]


def assumed_in(results: xr.Dataset, kind: str = "assumed") -> dict[int, float]:
    """The catch that a run assumed, by year: in its data, or as an `"interim"` catch."""
    stored = json.loads(results.attrs.get(f"{kind}_catch_by_year", "{}"))
    return {int(year): catch for year, catch in stored.items()}


def _by_replicate(values: xr.DataArray) -> Array:
    """As (replicate, year), with the replicates of all operating models end to end."""
    return values.transpose("om", "replicate", ...).values.reshape(-1, values.shape[-1])


def _rescaling(name: str, values: Array, before: Array) -> Array:
    """The factor that puts each replicate's past (replicate, year) on the real index's scale.

    An index is often standardised afresh, which changes its scale but not its meaning.
    """
    ratios = np.log(values / before)
    shared = np.isfinite(ratios).sum(axis=1)
    if not shared.any():
        warn(
            f"index '{name}' has no year in common with the earlier run's history, "
            "so it is taken to be on the scale that was simulated"
        )
        return np.ones(len(before))
    typical = np.nanmean(ratios)
    if abs(np.exp(typical) - 1) > 0.001:
        warn(
            f"index '{name}' is {np.exp(typical):.4g} times its earlier scale in the shared years; "
            "the simulated range was rescaled"
        )
    return np.exp(np.where(shared, np.nansum(ratios, axis=1) / np.maximum(shared, 1), typical))
