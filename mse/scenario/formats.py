"""What differs between the formats of a scenario file: the defaults of a few keys."""

from mse.scenario.editing import Raw

# The schema holds the newest defaults. These keep the meaning of a format 1 file.
FORMAT_1_DEFAULTS: dict[str, object] = {
    "implementation.tac_counts": "actual",
    "implementation.effort_control": "exact",
    "operating_model.reference_mix": "fixed",
    "operating_model.regime.shift_reference_points": True,
}


def with_own_defaults(raw: Raw) -> Raw:
    """The tables, with the defaults of their own format filled in where the schema's differ."""
    if raw["format"] != 1:
        return raw
    raw = {"implementation": {}} | raw
    model = raw.get("operating_model")
    has_ages = isinstance(model, dict) and model.get("type") != "surplus-production"
    for key, default in FORMAT_1_DEFAULTS.items():
        if has_ages or key != "operating_model.reference_mix":
            raw = _with_default(raw, key.split("."), default)
    return raw


def _with_default(table: Raw, path: list[str], default: object) -> Raw:
    """Set a key unless it is written. A parent that is absent, or is no table, is left alone."""
    name, *rest = path
    if not rest:
        return {name: default} | table
    if not isinstance(table.get(name), dict):
        return table
    return table | {name: _with_default(table[name], rest, default)}


def is_written(raw: Raw, key: str) -> bool:
    """Whether the scenario itself gives a dotted key."""
    *tables, name = key.split(".")
    for table in tables:
        raw = raw.get(table, {})
    return name in raw
