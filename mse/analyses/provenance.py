"""Recording in results how they were made: the scenario, the seed and the versions."""

import json
from importlib.metadata import version
from typing import Any

import xarray as xr

from mse.common.stored_format import FORMAT
from mse.results.variables import CATCH
from mse.scenario.loading import Scenario
from mse.version import VERSION

LIBRARIES = ("numpy", "scipy", "numba", "xarray", "dask", "pandas")


def provenance(scenario: Scenario, command: str, basis: str) -> dict[str, Any]:
    """The attributes of every stored result. `basis` is the fishing measure: F, H or 1-SPR."""
    data = scenario.settings.data
    return (
        {
            "format_version": FORMAT,
            "command": command,
            "title": scenario.title,
            "scenario": scenario.to_toml(),
            "resolved_scenario": scenario.settings.model_dump_json(exclude_none=True),
            "seed": scenario.settings.seed,
            "fishing_measure": basis,
            "catch_unit": data.catch_unit if data else "",
            "versions": json.dumps(
                {"shark-mse": VERSION} | {name: version(name) for name in LIBRARIES}
            ),
        }
        | scenario.data_notes
        | scenario.table_notes
    )


def stamp(results: xr.Dataset, scenario: Scenario, command: str, basis: str) -> xr.Dataset:
    """Add the provenance attributes and the scenario's unit of catch to `results`, in place."""
    results.attrs |= provenance(scenario, command, basis)
    for variable in results.data_vars.values():
        variable.attrs["units"] = variable.attrs["units"].replace(
            CATCH, results.attrs["catch_unit"]
        )
    return results
