"""What an audit finds, and which findings are worth a warning across the cells of a grid."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pydantic import BaseModel

from mse.scenario.loading import Scenario
from operating_models.common.errors import InputError, warn

LONGEST_PROJECTION = 300


class Finding(NamedTuple):
    """A key that does not do all it says. `text` follows the key, with the cause and the remedy."""

    key: str
    text: str
    misleads: bool = False
    is_trap: bool = False  # It acts, but not as the user may think. The report says so too.


Findings = Iterator[Finding]


def idle(
    settings: BaseModel, where: str, keys: str, cause: str, remedy: str = "Remove it"
) -> Findings:
    """A finding for each of some space-separated keys that is not at its default."""
    for key in keys.split():
        default = type(settings).model_fields[key].get_default(call_default_factory=True)
        if getattr(settings, key) != default:
            yield Finding(f"{where}.{key}", f"has no effect, as {cause}. {remedy}")


def counted(key: str, years: Iterable[int], first: int, future: int) -> Findings:
    """Refuse a year that is counted from the start of the projection, as an objective's may be."""
    for year in years:
        if year < first and year <= LONGEST_PROJECTION:
            text = (
                f"is {year}, before the history starts in {first}. Give a calendar year: "
                f"year {year} of the projection is {future + year - 1}"
            )
            yield Finding(key, text, misleads=True)


def _value(table: Any, key: str) -> Any:
    """What is written at a dotted key, in which a name may itself hold dots."""
    if not key or not isinstance(table, dict):
        return None if key else table
    head = max((name for name in table if f"{key}.".startswith(f"{name}.")), key=len, default="")
    return _value(table[head], key[len(head) + 1 :]) if head else None


@dataclass
class Audit:
    """Gathers findings from the variants of a scenario.

    A setting that acts in some cells is doing its job, as `creep_start` is in a grid over `creep`.
    """

    source: str
    _variants: list[Scenario] = field(default_factory=list)
    _found: dict[Finding, set[int]] = field(default_factory=lambda: defaultdict(set))

    def add(self, variant: Scenario, findings: Iterable[Finding]) -> None:
        """Take all the findings of one variant, and refuse at once any that misleads."""
        for finding in findings:
            if finding.misleads:
                raise InputError(f"{variant.source}: {finding.key} {finding.text}")
            self._found[finding].add(len(self._variants))
        self._variants.append(variant)

    @property
    def traps(self) -> list[str]:
        """What the results must carry with them."""
        return [f"{own.key} {own.text}" for own in self._found if own.is_trap]

    def warn(self) -> None:
        """Warn of each trap, and of each setting that is idle wherever it has that value."""
        for finding, positions in self._found.items():
            first = self._variants[min(positions)]
            value = _value(first.raw, finding.key)
            others = [own for n, own in enumerate(self._variants) if n not in positions]
            if finding.is_trap or not any(_value(own.raw, finding.key) == value for own in others):
                warn(f"{first.source if others else self.source}: {finding.key} {finding.text}")


def report(scenario: Scenario, findings: Iterable[Finding]) -> None:
    """Refuse or warn, where there is only one variant to look at."""
    audit = Audit(scenario.source)
    audit.add(scenario, findings)
    audit.warn()
