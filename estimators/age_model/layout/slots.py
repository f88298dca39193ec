"""The model's numbers as slots, and the settings' tables with a slot for each unknown."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.age_model.kernels.arrays import Parameters
from estimators.age_model.layout.unknowns import Unknown, Unknowns
from operating_models.common import variation
from operating_models.common.links import combined, with_links_followed
from operating_models.common.settings import Array
from operating_models.common.variation import Place
from operating_models.stock.settings import StockSettings

POSITIVE, SHARE = (0.0, math.inf), (0.0, 1.0)
# The values that a key can take, where a prior might reach beyond them.
POSSIBLE = {
    "mortality": (0.0, 10.0),
    "steepness": (0.2, 1.0),
    **dict.fromkeys(("z_frac", "retention", "small", "large"), SHARE),
    **dict.fromkeys(("mortality_multiplier", "female_scale", "male_scale", "apex"), POSITIVE),
    **dict.fromkeys(("peak", "width", "length_50", "length_95", "age_50"), POSITIVE),
}


@dataclass(frozen=True)
class Slot:
    """Stands in the tables for a number that depends on the unknowns."""

    number: int
    place: Place = ()


def possible_values(place: Place) -> tuple[float, float]:
    """The range of the number at a place in the tables."""
    named = [key for key in place if isinstance(key, str) and not key.isdecimal()]
    keys = [key for key in named if key not in ("value", "from")]
    if keys[0] == "discards" and keys[-1] in ("mortality", "female", "male"):
        return SHARE
    if keys[-2].endswith("_offset") and keys[-1] != "apex":
        return -math.inf, math.inf
    return POSSIBLE.get(keys[-1], (-math.inf, math.inf))


class Slots:
    """Hands out slots: first the unknowns', and then those of constants and links."""

    def __init__(self, unknowns: list[Unknown]) -> None:
        self.unknowns = Unknowns.of(unknowns)
        self._named = {own.name: n for n, own in enumerate(unknowns)}
        self._values = [math.nan] * len(unknowns)  # NaN for a slot that varies.
        self._constants: dict[float, int] = {}
        self._links: dict[tuple[int, int, int, float], int] = {}
        self.solved_f = self.blank()  # The initial F that takes `initial_catch`.
        self.unread: set[Place] = set()  # Where the tables have a slot that nothing has asked for.
        self._linked: dict[Place, int] = {}  # The slots of the numbers that follow an unknown.

    def varies(self, slot: int) -> bool:
        """Whether a slot depends on the unknowns."""
        return math.isnan(self._values[slot])

    def value(self, slot: int) -> float:
        """A constant's value."""
        return self._values[slot]

    def blank(self) -> int:
        """A slot that a kernel fills."""
        self._values.append(math.nan)
        return len(self._values) - 1

    def constant(self, value: float) -> int:
        """The slot of a known number."""
        if value not in self._constants:
            self._constants[value] = len(self._values)
            self._values.append(float(value))
        return self._constants[value]

    def named(self, name: str, given: Any = None) -> int:
        """The slot of the unknown of this name or, if there is none, of the number given."""
        return self._named[name] if name in self._named else self.constant(given)

    def link(self, source: int, add: int, log_multiplier: int = -1, factor: float = 1.0) -> int:
        """The slot of factor x source x exp(log_multiplier) + add."""
        zero = self.constant(0.0)
        parts = source, zero if log_multiplier < 0 else log_multiplier, add
        if not any(map(self.varies, parts)):
            value, power, added = map(self.value, parts)
            return self.constant(factor * value * math.exp(power) + added)
        if parts[1:] == (zero, zero) and factor == 1:
            return source
        if (key := (*parts, factor)) not in self._links:
            self._links[key] = self.blank()
        return self._links[key]

    def of(self, written: Any, central: float) -> int:
        """The slot of a number, given what the tables hold there and the settings' own value."""
        if not isinstance(written, Slot):
            return self.constant(central)
        self.unread.discard(written.place)
        return written.number

    def tables(self, settings: StockSettings) -> dict[str, Any]:
        """The settings' tables as written, with a `Slot` for each prior and all that follows it."""

        def combine(*numbers: Any) -> Any:
            if not any(isinstance(own, Slot) for own in numbers):
                return combined(*numbers)
            slots = [own.number if isinstance(own, Slot) else self.constant(own) for own in numbers]
            return Slot(self.link(*slots))

        slots = {place: Slot(self._named[variation.dotted(place)]) for place in settings.priors}
        tables = with_links_followed(variation.with_values(settings.written_tables, slots), combine)
        found = dict(variation.found(tables, lambda value: isinstance(value, Slot)))
        self.unread = set(found)
        self._linked = {place: own.number for place, own in found.items() if place not in slots}
        placed = {place: Slot(own.number, place) for place, own in found.items()}
        return dict(variation.with_values(tables, placed))

    def impossible(self, values: Array) -> dict[str, Array]:
        """Where links lead out of range, among `values` (draw, slot), and in which draws.

        An unknown is kept within its limits, but a number that follows it may be anything.
        """
        found = {}
        for place, slot in self._linked.items():
            low, high = possible_values(place)
            if (outside := (values[:, slot] < low) | (values[:, slot] > high)).any():
                found[f"{variation.dotted(place)} outside {low:g} to {high:g}"] = outside
        return found

    def parameters(self) -> Parameters:
        """The arrays for the kernels."""
        links = [(slot, *key[:3]) for key, slot in self._links.items()]
        factors = np.array([key[3] for key in self._links], dtype=float)
        return Parameters(self.unknowns.table, whole_numbers(links, 4), factors)

    def known_values(self) -> Array:
        """Every slot's value, or 0 where it varies."""
        return np.nan_to_num(np.array(self._values))


def part(written: Any, key: str | int) -> Any:
    """What a table or list holds under a key, or None."""
    if isinstance(written, list):
        return written[key] if isinstance(key, int) else None
    return written.get(key) if isinstance(written, dict) else None


def whole_numbers(rows: Any, columns: int) -> Array:
    """A table for the kernels, which has its columns even if it has no rows."""
    return np.array(rows, dtype=np.int64).reshape(-1, columns)
