"""Reading back the scenario that is stored in the attributes of results."""

import json
from functools import lru_cache

from mse.common.stored_format import Stored
from mse.scenario.column_references import has_references
from mse.scenario.loading import read_settings
from mse.scenario.schema import ScenarioSettings
from mse.scenario.toml_text import parse_toml
from operating_models.common.errors import InputError


def settings_of(results: Stored) -> ScenarioSettings:
    """The settings that a result was made with."""
    if "scenario" not in results.attrs:
        raise InputError("these are not shark-mse results, or they have lost their attributes")
    return _settings(results.attrs["scenario"], results.attrs.get("resolved_scenario", "{}"))


@lru_cache(maxsize=8)
def _settings(text: str, resolved: str) -> ScenarioSettings:
    raw = parse_toml(text, "the stored scenario")
    if has_references(raw.get("operating_model")):  # The files may be gone, or have changed.
        raw["operating_model"] = json.loads(resolved).get("operating_model")
    return read_settings(raw, "the stored scenario")
