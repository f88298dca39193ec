"""What results record of their making: the scenario, the seed and the versions."""

import json
from functools import lru_cache
from importlib.metadata import version
from typing import Any

import xarray as xr

from mse.common.stored_format import FORMAT, Stored
from mse.results.variables import CATCH
from mse.scenario.loading import Scenario, read_settings
from mse.scenario.schema import ScenarioSettings
from mse.scenario.toml_text import parse_toml
from mse.version import VERSION
from operating_models.common.errors import InputError

LIBRARIES = ("numpy", "scipy", "numba", "xarray", "dask", "pandas")


def provenance(scenario: Scenario, command: str, basis: str) -> dict[str, Any]:
    """The attributes of every stored result."""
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
    """Add provenance, and the scenario's unit of catch."""
    results.attrs |= provenance(scenario, command, basis)
    for variable in results.data_vars.values():
        variable.attrs["units"] = variable.attrs["units"].replace(
            CATCH, results.attrs["catch_unit"]
        )
    return results


def settings_of(results: Stored) -> ScenarioSettings:
    """The settings that a result was made with."""
    if "scenario" not in results.attrs:
        raise InputError("these are not shark-mse results, or they have lost their attributes")
    return _settings(results.attrs["scenario"])


@lru_cache(maxsize=8)
def _settings(text: str) -> ScenarioSettings:
    return read_settings(parse_toml(text, "the stored scenario"), "the stored scenario")
