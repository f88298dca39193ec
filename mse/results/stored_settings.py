"""Reading back the scenario that is stored in the attributes of results."""

from functools import lru_cache

from mse.common.stored_format import Stored
from mse.scenario.loading import read_settings
from mse.scenario.schema import ScenarioSettings
from mse.scenario.toml_text import parse_toml
from operating_models.common.errors import InputError


def settings_of(results: Stored) -> ScenarioSettings:
    """The settings that a result was made with."""
    if "scenario" not in results.attrs:
        raise InputError("these are not shark-mse results, or they have lost their attributes")
    return _settings(results.attrs["scenario"])


@lru_cache(maxsize=8)
def _settings(text: str) -> ScenarioSettings:
    return read_settings(parse_toml(text, "the stored scenario"), "the stored scenario")
