"""From a table for each year to one table whose values change by year, with lists in files."""

from typing import Any

import numpy as np

from mse.scenario.editing import Raw
from mse.stock_synthesis.draft import SEXES, Draft, six_figures
from operating_models.common.settings import Array

# A plain table, or a number, for each year in which it may change. The first holds before it too.
Yearly = dict[int, Any]
# The values that are left unwritten. So is an offset of 0.
DEFAULTS = {"small": 0, "large": 1, "male_shift": 0, "female_scale": 1, "male_scale": 1, "apex": 1}


def layout(table: Any) -> tuple[Any, ...]:
    """The keys of a table, at every depth."""
    if not isinstance(table, dict):
        return ()
    return tuple((key, layout(value)) for key, value in table.items())


def tables_by_sex(printed: dict[int, Array], shared: Raw) -> Yearly:
    """Tables with the keys `shared` and the printed `values` (sex, point): one, or one a sex."""
    alike = all((values == values[0]).all() for values in printed.values())
    return {
        year: by_sex([shared | {"values": six_figures(own)} for own in values[: 1 if alike else 2]])
        for year, values in printed.items()
    }


def by_sex(tables: list[Raw]) -> Raw:
    """The one table for both sexes, or else a table of the two."""
    if len(tables) == 1:
        return tables[0]
    return {"type": "by-sex"} | dict(zip(SEXES, tables, strict=True))


def with_changes(yearly: Yearly, is_offset: bool = False) -> Any:
    """One table, with `{ value, from }` for what changes and without what has its default."""
    first = yearly[min(yearly)]
    if isinstance(first, dict):
        table = {
            key: with_changes({y: own[key] for y, own in yearly.items()}, key.endswith("_offset"))
            for key in first
        }
        return {
            key: value
            for key, value in table.items()
            if value != {} and not _is_default(value, DEFAULTS.get(key, 0 if is_offset else None))
        }
    changes, last = {}, first
    for year in sorted(yearly):
        if yearly[year] != last:
            changes[str(year)] = last = _plain(yearly[year])
    return {"value": _plain(first), "from": changes} if changes else _plain(first)


def _is_default(value: Any, default: float | None) -> bool:
    return not isinstance(value, bool) and value == default


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def filed(draft: Draft, heading: str, value: Any, lengths: list[float] | None = None) -> Any:
    """A table from `with_changes`, with its lists and its long runs of changes moved to files."""
    if isinstance(value, list):
        if lengths is None:
            return draft.by_age(heading, np.array(value))
        return draft.by_length(heading, np.array(lengths), np.array(value))["values"]
    if not isinstance(value, dict):
        return value
    if "from" in value:
        later = {
            int(year): filed(draft, f"{heading} from {year}", own, lengths)
            for year, own in value["from"].items()
        }
        return draft.by_year(heading, filed(draft, heading, value["value"], lengths), later)
    table = {}
    for key, own in value.items():
        if key != "lengths":
            own_heading = heading if key == "values" else f"{heading} {key}"
            table[key] = filed(draft, own_heading, own, value.get("lengths"))
    if "lengths" in value:
        column = table["values"].get("value", table["values"])
        return {"type": table["type"], "lengths": column | {"column": "length"}} | table
    return table
