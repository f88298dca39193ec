"""The changes, as a grid gives them, that turn one scenario's tables into another's."""

from collections.abc import Iterator
from typing import Any

from mse.scenario.editing import Raw
from mse.scenario.grid import VARIABLE_SECTIONS
from mse.stock_synthesis.scenario_text import VALUE_MARKS


def differences(base: Raw, own: Raw) -> Raw:
    """`set` and `unset`, each if it is needed. What `own` lacks is unset, and not inherited."""
    changes: Raw = {}
    for section in VARIABLE_SECTIONS:
        if section in own:
            changes |= _changes(base.get(section, {}), own[section], section)
        elif section in base:
            changes[section] = None
    found = {
        "unset": [key for key, value in changes.items() if value is None],
        "set": {key: value for key, value in changes.items() if value is not None},
    }
    return {name: part for name, part in found.items() if part}


def _changes(base: Raw, own: Raw, where: str) -> Iterator[tuple[str, Any]]:
    """Each dotted key with its new value, or with None if it is to go."""
    for key in base | own:
        before, after = base.get(key), own.get(key)
        if before == after:
            continue
        # Adding entry by entry keeps whatever a user later writes in the same table.
        if _can_change_in_part(base.get(key, {}), after):
            yield from _changes(base.get(key, {}), own[key], f"{where}.{key}")
        else:
            yield f"{where}.{key}", after


def _can_change_in_part(before: Any, after: Any) -> bool:
    if not isinstance(before, dict) or not isinstance(after, dict) or not after:
        return False
    keys = before.keys() | after.keys()
    # A dotted key can reach a name with a dot in it only if that exists, and is not ambiguous.
    is_reachable = not any(
        "." in key and (key not in before or any(key.startswith(f"{own}.") for own in keys))
        for key in keys
    )
    return is_reachable and not keys & VALUE_MARKS and before.get("type") == after.get("type")
