"""Gathering from batches where failures came from, for the attributes of the results."""

import json
from collections.abc import Mapping
from typing import NamedTuple

from operating_models.common.settings import Array


class _Traceback(NamedTuple):
    """It sorts by operating model, and then by replicate."""

    model: int
    replicate: int
    text: str


class Blames:
    """Gathers the place and traceback of failures. The order of batches makes no difference."""

    KEYS = ("fallback_reason", "failure_place", "traceback")

    def __init__(self) -> None:
        self._places: dict[str, dict[str, str]] = {}  # By procedure, and then by reason.
        self._tracebacks: dict[str, _Traceback] = {}  # Each procedure's first.

    def add(self, name: str, model: int, rows: list[int], arrays: dict[str, Array]) -> None:
        """Take the `KEYS` of one procedure, which have a row for each of some replicates."""
        reasons, places, tracebacks = (arrays[key].ravel().tolist() for key in self.KEYS)
        for reason, place in zip(reasons, places, strict=True):
            if place:
                known = self._places.setdefault(name, {})
                known[reason] = min(place, known.get(reason, place))
        for row, text in zip(rows, tracebacks, strict=True):
            if text:
                found = _Traceback(model, row, text)
                self._tracebacks[name] = min(found, self._tracebacks.get(name, found))

    def attributes(self) -> dict[str, str]:
        """Each as JSON by procedure, and only if there is any."""
        tables: dict[str, Mapping[str, object]] = {
            "failure_places": self._places,
            "tracebacks": {name: found.text for name, found in self._tracebacks.items()},
        }
        return {key: json.dumps(own, sort_keys=True) for key, own in tables.items() if own}
