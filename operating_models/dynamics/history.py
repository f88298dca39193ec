"""The fished past of a stock, for any draws of its unknowns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, Generic, Literal, NamedTuple, TypeVar

import numpy as np
from pydantic import Field

from operating_models.common.errors import InputError
from operating_models.common.settings import (
    Array,
    Positive,
    Settings,
    Year,
)
from operating_models.dynamics import trajectory as column
from operating_models.dynamics.population import Population
from operating_models.dynamics.trajectory import Trajectory, catch_controls, effort_controls

RECENT_YEARS = 10
P = TypeVar("P", bound=Population)


class Regime(Settings):
    """A lasting change in productivity."""

    year: Year
    """First year of the new regime, in the past or the future."""
    recruitment: Positive = 1.0
    """Multiplies recruitment at every stock size; in a production model, the growth rate."""
    mortality: Annotated[float, Field(gt=0, le=10)] = 1.0
    """Multiplies natural mortality."""
    shift_reference_points: Literal["fishing"] | bool = "fishing"
    """Which reference points become the new regime's: those of `"fishing"`, while SBmsy and the
    limit stay; all (`true`, the default in format 1); or none (`false`)."""


def regime_by_year(regime: Regime | None, years: Array) -> tuple[Array, Array]:
    """Each year's multipliers of recruitment and of mortality."""
    if regime is None:
        return np.ones(len(years)), np.ones(len(years))
    shifted = years >= regime.year
    return np.where(shifted, regime.recruitment, 1.0), np.where(shifted, regime.mortality, 1.0)


def reference_rows(years: Array, removals: Array, span: list[int] | None) -> slice:
    """The rows of `years` that set the fleet pattern.

    By default they end with the last year of fishing, so that a closure leaves a pattern. Data
    that end before a given span does, as in a retrospective peel, slide it back.
    """
    if span is None:
        end = len(years) - int(removals[::-1].any(axis=1).argmax())
        return slice(max(end - RECENT_YEARS, 0), end)
    if span[1] < years[0]:
        raise InputError(f"reference_years end before the history starts in {years[0]}")
    end = min(span[1] - int(years[0]) + 1, len(years))
    return slice(max(end - (span[1] - span[0] + 1), 0), end)


def fleet_pattern(path: Trajectory, rows: slice) -> Array:
    """Mean death rates (draw, fleet) over some rows of the history."""
    skipped = path.annual.shape[1] - path.fleets.shape[1]
    recent = path.fleets[:, rows.start - skipped : rows.stop - skipped]
    pattern = recent[..., column.DEATH_RATE].mean(axis=1)
    if not pattern.any(axis=1).all():
        raise InputError(
            "nothing was caught in the years that set the fleet pattern, so MSY is undefined; "
            "choose other reference_years"
        )
    return pattern


class Replay(NamedTuple, Generic[P]):
    """Where a history leaves the stock, how it got there, and whether it was possible."""

    population: P
    path: Trajectory
    initial_f: Array
    infeasibility: Array  # Summed shares of each year's catch that could not be taken.


@dataclass(frozen=True, kw_only=True, eq=False)
class History(ABC):
    """Everything about the past that is taken as known."""

    years: Array
    fleets: tuple[str, ...]
    rows: slice  # The years that set the fleet pattern.
    removals: Array  # (year, fleet): dead catch, or relative effort.
    in_numbers: Array
    by_effort: bool = False
    regime: Regime | None = None

    @abstractmethod
    def start(self, unknowns: dict[str, Array], deviation: Array) -> tuple[Any, Array, Array]:
        """The first year's population, its initial F, and how infeasible that is."""

    @abstractmethod
    def shift(self, years: Array) -> tuple[Array, Array]:
        """The regime's addition to the deviations in these years, and its scaling."""

    @abstractmethod
    def future_errors(self, unknowns: dict[str, Array], last: Array, scores: Array) -> Array:
        """Deviations (draw, year) that follow on from the `last` of the history."""

    def replay(
        self, unknowns: dict[str, Array], deviations: Array, *, fleet_years: int | None = None
    ) -> Replay[Any]:
        """Run the history for each draw of the unknowns.

        `deviations` (draw or 1, year + 1) are log multipliers, to the year after the last catch.
        Fleet detail is kept back to the years of the fleet pattern, unless asked otherwise.
        """
        scaling = np.ones(len(self.years))
        if self.regime:
            offset, scaling = self.shift(np.append(self.years, self.years[-1] + 1))
            deviations, scaling = deviations + offset, scaling[:-1]
        population, initial_f, excess = self.start(unknowns, deviations[:, 0])
        if self.by_effort:
            controls = effort_controls(unknowns["effort_scale"][:, None, None] * self.removals)
        else:
            controls = catch_controls(self.removals[None])
        path = population.advance(
            controls,
            deviations[:, 1:],
            scaling,
            in_numbers=self.in_numbers,
            fleet_years=len(self.years) - self.rows.start if fleet_years is None else fleet_years,
        )
        short = path.annual[..., column.SHORTFALL]
        shares = short / np.maximum(short + path.annual[..., column.DEAD], 1e-300)
        return Replay(population, path, initial_f, excess + shares.sum(axis=1))
