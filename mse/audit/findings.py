"""What an audit finds, and which findings are worth a warning across the cells of a grid."""

import json
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pydantic import BaseModel

from mse.scenario.loading import Scenario
from operating_models.common.errors import InputError, warn

LONGEST_PROJECTION = 300


class Finding(NamedTuple):
    """A setting that does not do what the user would expect."""

    key: str  # Dotted.
    text: str  # Follows the key in a message, with the cause and the remedy.
    is_error: bool = False  # The results would mislead, so the scenario is refused.
    is_trap: bool = False  # It has an effect, but a surprising one. The report repeats the warning.


Findings = Iterator[Finding]


def without_effect(
    settings: BaseModel, where: str, keys: str, cause: str, remedy: str = "Remove it"
) -> Findings:
    """A finding for each of the space-separated `keys` that was changed from its default.

    Call it once `cause` is known to make them all useless. `where` is their table's dotted key.
    """
    for key in keys.split():
        default = type(settings).model_fields[key].get_default(call_default_factory=True)
        if getattr(settings, key) != default:
            yield Finding(f"{where}.{key}", f"has no effect, as {cause}. {remedy}")


def not_calendar_years(key: str, years: Iterable[int], first: int, future: int) -> Findings:
    """An error for each year, such as 10, that seems to be counted from the projection's start.

    Only objectives may count years so. The history starts in `first`, and the projection in
    `future`.
    """
    for year in years:
        if year < first and year <= LONGEST_PROJECTION:
            text = (
                f"is {year}, before the history starts in {first}. Give a calendar year: "
                f"year {year} of the projection is {future + year - 1}"
            )
            yield Finding(key, text, is_error=True)


def _value_at(table: Any, key: str) -> Any:
    """What is written at a dotted key, in which a name may itself hold dots."""
    if not key or not isinstance(table, dict):
        return None if key else table
    head = max((name for name in table if f"{key}.".startswith(f"{name}.")), key=len, default="")
    return _value_at(table[head], key[len(head) + 1 :]) if head else None


class _Variant(NamedTuple):
    """What is kept of a grid cell. Thousands of whole scenarios would fill the memory."""

    source: str
    tables: bytes

    def value_at(self, key: str) -> Any:
        return _value_at(json.loads(zlib.decompress(self.tables)), key)


@dataclass
class Audit:
    """Gathers findings from each variant (grid cell) of a scenario.

    A setting that has an effect in some cells gets no warning, such as `creep_start` in a grid over
    `creep`.
    """

    source: str
    _variants: list[_Variant] = field(default_factory=list)
    # The positions in `_variants` of those that gave each finding.
    _found: dict[Finding, set[int]] = field(default_factory=lambda: defaultdict(set))

    def add(self, variant: Scenario, findings: Iterable[Finding]) -> None:
        """Take all the findings of one variant, and raise at once on any that is an error."""
        for finding in findings:
            if finding.is_error:
                raise InputError(f"{variant.source}: {finding.key} {finding.text}")
            self._found[finding].add(len(self._variants))
        self._variants.append(
            _Variant(variant.source, zlib.compress(json.dumps(variant.raw, default=repr).encode()))
        )

    @property
    def traps(self) -> list[str]:
        """The warnings that are stored with the results, for the report to repeat."""
        return [f"{own.key} {own.text}" for own in self._found if own.is_trap]

    def warn(self) -> None:
        """Warn of each trap, and of each setting that has no effect in any cell with its value."""
        for finding, positions in self._found.items():
            first = self._variants[min(positions)]
            value = first.value_at(finding.key)
            others = [own for n, own in enumerate(self._variants) if n not in positions]
            if finding.is_trap or not any(own.value_at(finding.key) == value for own in others):
                warn(f"{first.source if others else self.source}: {finding.key} {finding.text}")


def report(scenario: Scenario, findings: Iterable[Finding]) -> None:
    """Raise or warn for the findings of a scenario that has no variants."""
    audit = Audit(scenario.source)
    audit.add(scenario, findings)
    audit.warn()
