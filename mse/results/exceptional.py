"""Exceptional circumstances: real data that fall outside what an evaluation simulated."""

import json
from typing import Any

import numpy as np
import xarray as xr

from mse.results.kobe import model_weights
from mse.results.monte_carlo import weighted_quantile
from operating_models.errors import InputError, suggest, warn
from operating_models.observations import Observations
from operating_models.settings import Array

OUTSIDE = "outside the simulated range"
ASSUMED = "assumed, so not checked"
RANGE = np.array([0.025, 0.975])
CATCH_SLACK = 0.01  # Where a TAC is simulated as exact, rounding must not raise the flag.


def compare_with_simulation(
    data: Observations, results: xr.Dataset, procedure: str
) -> list[dict[str, Any]]:
    """A row for each new catch and index value, with the central 95% of its simulated values."""
    if not isinstance(results, xr.Dataset) or results.attrs.get("command") != "run":
        raise InputError("exceptional circumstances need the results of run")
    names = results.procedure.values.tolist()
    if procedure not in names:
        raise InputError(
            f"the earlier results have no procedure '{procedure}'. {suggest(procedure, names)}"
        )
    own = results.sel(procedure=procedure)
    weights = np.broadcast_to(model_weights(results)[:, None], own.reported_catch.shape[:2])
    new = data.years >= int(results.year[0])
    if not new.any():
        warn(
            f"there are no data from {int(results.year[0])} on, "
            "so nothing can be checked against the earlier run"
        )

    def compare(
        label: str, values: Array, simulated: xr.DataArray | None, slack: float
    ) -> list[dict[str, Any]]:
        rows = []
        for year, value in zip(data.years[new].tolist(), values[new], strict=True):
            low, high = np.nan, np.nan
            if simulated is not None and year in simulated.year:
                low, high = weighted_quantile(simulated.sel(year=year).values, weights, RANGE)
            note = (
                "within the simulated range"
                if low * (1 - slack) <= value <= high * (1 + slack)
                else OUTSIDE
            )
            if np.isnan(low) or np.isnan(value):
                note = "not simulated" if np.isnan(low) else "simulated, but not observed"
            if not (np.isnan(low) and np.isnan(value)):
                rows.append(
                    {
                        "section": "check",
                        "step": f"{label} in {year}",
                        "value": value,
                        "lower": low,
                        "upper": high,
                        "note": note,
                    }
                )
        return rows

    rows = _against_assumption(data, results)
    rows += compare("catch", data.total_catch, own.reported_catch, CATCH_SLACK)
    assumed = {f"catch in {year}" for year in data.assumed_years}
    rows = [row | {"note": ASSUMED} if row["step"] in assumed else row for row in rows]
    for name in dict.fromkeys([*data.index_names, *results["index"].values.tolist()]):
        values = (
            data.indices[:, data.index_names.index(name)]
            if name in data.index_names
            else data.years * np.nan
        )
        simulated = None
        if name in results["index"].values:
            simulated = own.observed_index.sel(index=name) * _rescaling(
                name, values, data.years, results
            )
        rows += compare(f"index {name}", values, simulated, 0.0)
    return rows


def assumed_in(results: xr.Dataset) -> dict[int, float]:
    """The catch that a run assumed, by year."""
    stored = json.loads(results.attrs.get("assumed_catch_by_year", "{}"))
    return {int(year): catch for year, catch in stored.items()}


def _against_assumption(data: Observations, results: xr.Dataset) -> list[dict[str, Any]]:
    """A row for each catch that the run had to assume, and that has since been recorded."""
    then = assumed_in(results)
    return [
        {
            "section": "check",
            "step": f"catch in {year}",
            "value": catch,
            "note": f"the earlier run assumed {then[year]:.6g}",
        }
        for year, catch in zip(data.years.tolist(), data.total_catch, strict=True)
        if year in then and year not in data.assumed_years
    ]


def _rescaling(name: str, values: Array, years: Array, results: xr.Dataset) -> float:
    """An index is often standardised afresh, which changes its scale but not its meaning."""
    before = results.history_index.sel(index=name).reindex(history_year=years).values
    ratios = np.log(values / before)
    factor = float(np.exp(np.nanmean(ratios))) if np.isfinite(ratios).any() else 1.0
    if abs(factor - 1) > 0.001:
        warn(
            f"index '{name}' is {factor:.4g} times its earlier scale in the shared years; "
            "the simulated range was rescaled"
        )
    return factor
