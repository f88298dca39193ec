"""Indices and lengths that are newer than the data in use. They may first show a collapse."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

from mse.common.wording import quoted, span

# Why values are not used: the catch ends earlier, `data.years` does, or a procedure has a data lag.
Cause = Literal["catch", "data.years", "lag"]
MOST_LISTED = 6


class IndexValue(NamedTuple):
    """An index in one year."""

    year: int
    value: float


@dataclass(frozen=True)
class NewerValues:
    """One index's values after the last year that is used, and why they are not."""

    name: str
    values: dict[int, float]
    last_used: IndexValue | None
    cause: Cause

    @classmethod
    def after(cls, last: int, name: str, values: Mapping[int, float], cause: Cause) -> Self:
        """Split an index's values at the last year that is used."""
        ordered = sorted(values.items())
        used = [IndexValue(year, value) for year, value in ordered if year <= last]
        return cls(name, dict(ordered[len(used) :]), used[-1] if used else None, cause)

    def comparison(self) -> str:
        """The newest values, each against the last one that is used."""
        shown = list(self.values.items())[-MOST_LISTED:]
        if self.last_used is None:
            listed = ", ".join(f"{value:.4g} in {year}" for year, value in shown)
            return f"It was {listed}, and no value of it is used"
        then, before = self.last_used
        listed = ", ".join(
            f"{value:.4g} in {year} ({value / before - 1:+.0%})" for year, value in shown
        )
        return f"It was {listed}, against {before:.4g} in {then}, the last value used"

    def explain(self, reason: str = "", remedy: str = "") -> str:
        """What was left out, why, how it compares, and how to bring it in."""
        reason, remedy = _why(self.cause, max(self.values)) or (reason, remedy)
        return (
            f"Index '{self.name}': {span(self.values)} left out, as {reason}. {self.comparison()}. "
            f"To use {'them' if len(self.values) > 1 else 'it'}, {remedy}"
        )


@dataclass(frozen=True)
class NewerLengths:
    """Length samples after the last year that is used, and why they are not."""

    sources: tuple[str, ...]
    years: tuple[int, ...]
    cause: Cause

    @classmethod
    def of(cls, samples: Iterable[tuple[str, int]], cause: Cause) -> Self:
        """From the source and year of each sample."""
        sources, years = zip(*samples, strict=True)
        return cls(tuple(dict.fromkeys(sources)), tuple(sorted(set(years))), cause)

    def explain(self, reason: str = "", remedy: str = "") -> str:
        """What was left out, why, and how to bring it in."""
        reason, remedy = _why(self.cause, self.years[-1]) or (reason, remedy)
        return (
            f"Lengths of {quoted(self.sources, 8)}: {span(self.years)} left out, as {reason}. "
            f"To use them, {remedy}"
        )


def _why(cause: Cause, newest: int) -> tuple[str, str] | None:
    """The reason and the remedy, where the data alone decide them."""
    if cause == "catch":
        return "there is no catch then", (
            'add the line assumed_catch = "last" under [data], which repeats the last catch, '
            "or give it a total"
        )
    if cause == "data.years":
        return "data.years ends earlier", f"end data.years in {newest}"
    return None
