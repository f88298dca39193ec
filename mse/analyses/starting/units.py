"""The unit of the catch, as far as its headings state it."""

import re
from collections.abc import Collection

from mse.common.wording import quoted
from mse.data.sheets.cells import fold
from mse.data.sheets.headings import words
from mse.data.tables.reader import TableReader
from operating_models.common.errors import InputError

FISH = "fish"
UNIT_WORDS = {
    "t": {"t", "mt", "tonne", "tonnes", "ton", "tons", "toneladas", "tonnen"},
    "kt": {"kt"},
    "kg": {"kg", "kgs"},
    "lb": {"lb", "lbs", "pounds"},
    FISH: {"num", "number", "numbers", "individuals", "numero", "individuos"},
}
# Outside brackets these may be North, Norway, or a part of a fleet's name.
COUNTED = re.compile(r"[(\[][^)\]]*\b(n|nos?|fish|sharks)\b[^(\[]*[)\]]")
THOUSANDS = re.compile(r"(?<!\d)1?,?000(?!\d)|thousand")


def unit_in(heading: str) -> str | None:
    """The unit that a heading states, if any.

    >>> [unit_in(own) for own in ("Qty_t", "LL (1000 t)", "Rec (n)", "LL_N")]
    ['t', '1000 t', 'fish', None]
    """
    found = [unit for unit, own in UNIT_WORDS.items() if own & words(heading)]
    if not found and COUNTED.search(fold(heading)):
        found = [FISH]
    if len(found) != 1:
        return None
    return "1000 " * bool(THOUSANDS.search(fold(heading))) + found[0]


def stated_unit(reader: TableReader, fleets: Collection[str]) -> str | None:
    """The unit of some fleets whose catch is added up. Refuses headings that differ in it."""
    common = unit_in(" ".join(map(reader.layout.title, reader.roles.values)))
    units = {name: unit_in(name) or common for name in fleets}
    stated = {unit for unit in units.values() if unit}
    counted = [name for name, unit in units.items() if unit and unit.endswith(FISH)]
    if counted and len(counted) < len(units):
        raise InputError(
            f"{reader.file}: the catch of {quoted(counted, 8)} is headed as numbers, and would be "
            "added to weights. Give each such fleet a mean_weight, or correct its heading"
        )
    if len(stated) > 1:
        raise InputError(
            f"{reader.file}: the fleets are headed in {quoted(sorted(stated))}, and would be "
            "added up. Convert them to one unit"
        )
    return next(iter(stated), None)
