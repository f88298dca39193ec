"""Splitting each fleet into the parts that obey different measures.

A compliance of 0.8 means that 80% of a fleet, with 80% of its effort and quota, obeys. Those who
break a well-kept measure also break any that is less well kept, so the parts are nested.
"""

from collections.abc import Sequence
from itertools import compress, pairwise
from typing import NamedTuple, TypeVar

from operating_models.common.errors import InputError
from operating_models.common.settings import Array, require_known
from operating_models.measures.settings import Allocation, CarryOver, Measure, RetentionBan

M = TypeVar("M", bound=Measure)
BY_FLEET = ("compliance", "effort", "limit", "shares")  # Keys that may be a table by fleet.


class Part(NamedTuple):
    """Vessels of one fleet that behave alike."""

    fleet: int  # Its position among the fleets.
    name: str  # The fleet's.
    share: float  # Of the fleet.
    obeyed: tuple[Measure, ...]
    broken: tuple[Measure, ...]

    def obeys(self, kind: type[M]) -> list[M]:
        """The measures of a kind that it obeys."""
        return [own for own in self.obeyed if isinstance(own, kind)]

    def breaks(self, kind: type[M]) -> list[M]:
        """Those that bind its fleet, and that it ignores."""
        return [own for own in self.broken if isinstance(own, kind)]


def for_fleet(value: float | dict[str, float], fleet: str, default: float) -> float:
    """A fleet's entry in a setting that is one number or a table by fleet."""
    return value.get(fleet, default) if isinstance(value, dict) else value


def bound_fleets(measure: Measure, fleets: Sequence[str], outside: Array) -> list[str]:
    """The fleets that a measure binds. One that is `outside` the TAC must be named."""
    tables = {key: own for key in BY_FLEET if isinstance(own := getattr(measure, key, None), dict)}
    for key, names in {"fleets": measure.fleets or [], **tables}.items():
        require_known([*names], fleets, key)
    inside = [name for name, is_outside in zip(fleets, outside, strict=True) if not is_outside]
    bound = measure.fleets or [*tables.get("limit", inside)]
    if not bound:
        raise InputError("it binds no fleet. Name some in fleets")
    for key, table in tables.items():
        # A share may be set aside for a fleet outside the TAC, as in `implementation.shares`.
        if key != "shares" and (others := [name for name in table if name not in bound]):
            raise InputError(f"{key} names '{others[0]}', which it does not bind. Add it to fleets")
    if lacking := [name for name in bound if name not in tables.get("limit", bound)]:
        raise InputError(f"limit has no value for '{lacking[0]}'")
    return bound


def bans_all(measures: Sequence[Measure], fleets: Sequence[str], outside: Array) -> bool:
    """Whether retention bans leave no fleet under the TAC with any right to land."""
    bans = [own for own in measures if isinstance(own, RetentionBan)]
    banned = {name for own in bans for name in bound_fleets(own, fleets, outside)}
    return bool(bans) and banned.issuperset(compress(fleets, ~outside))


def split(measures: Sequence[Measure], fleets: Sequence[str], outside: Array) -> list[Part]:
    """Every fleet's parts, in the order of the fleets."""
    bound = [bound_fleets(own, fleets, outside) for own in measures]
    parts = []
    for position, name in enumerate(fleets):
        rates = [
            (own, for_fleet(own.compliance, name, 1.0))
            for own, names in zip(measures, bound, strict=True)
            if name in names
        ]
        for kind in (Allocation, CarryOver):
            if sum(isinstance(own, kind) for own, _ in rates) > 1:
                label = kind.model_fields["type"].default
                raise InputError(f"two measures of type '{label}' can bind '{name}' at once")
        for low, high in pairwise(sorted({0.0, 1.0, *(rate for _, rate in rates)})):
            obeyed = tuple(own for own, rate in rates if rate >= high)
            broken = tuple(own for own, rate in rates if rate < high)
            parts.append(Part(position, name, high - low, obeyed, broken))
    return parts
