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
from operating_models.dynamics.population import Population
from operating_models.dynamics.trajectory import (
    DEAD,
    DEATH_RATE,
    SHORTFALL,
    Trajectory,
    catch_controls,
    effort_controls,
)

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


class YearlyMultipliers(NamedTuple):
    """A regime's multipliers, which are 1 before it starts."""

    recruitment: Array  # (year,)
    mortality: Array  # (year,)


class RegimeShift(NamedTuple):
    """A regime, in the terms of a model's `Environment`."""

    offset: Array  # (year,) added to the deviations
    scaling: Array  # (year,) multipliers of M, or of r in a production model


def regime_by_year(regime: Regime | None, years: Array) -> YearlyMultipliers:
    """Each year's multipliers of recruitment and of mortality."""
    if regime is None:
        return YearlyMultipliers(np.ones(len(years)), np.ones(len(years)))
    shifted = years >= regime.year
    return YearlyMultipliers(
        recruitment=np.where(shifted, regime.recruitment, 1.0),
        mortality=np.where(shifted, regime.mortality, 1.0),
    )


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


def mean_death_rates(path: Trajectory, rows: slice, scale: Array | None = None) -> Array:
    """Their means (draw, fleet) over some rows of the history, after any `scale` (row, fleet)."""
    skipped = path.annual.shape[1] - path.fleets.shape[1]
    recent = path.fleets[:, rows.start - skipped : rows.stop - skipped, :, DEATH_RATE]
    pattern = (recent if scale is None else recent * scale).mean(axis=1)
    if not pattern.any(axis=1).all():
        raise InputError(
            "nothing was caught in the years that set the fleet pattern, so MSY is undefined; "
            "choose other reference_years"
        )
    return pattern


class Start(NamedTuple, Generic[P]):
    """The stock in the first year of its history."""

    population: P
    initial_f: Array  # (draw,) NaN in a production model
    infeasibility: Array  # (draw,) the share of the initial catch that could not be taken


class Replay(NamedTuple, Generic[P]):
    """The result of running a stock through its history."""

    population: P  # At the start of the year after the last catch.
    path: Trajectory
    initial_f: Array  # (draw,)
    infeasibility: Array  # (draw,) summed shares of each year's catch that could not be taken


@dataclass(frozen=True, kw_only=True, eq=False)
class History(ABC):
    """Everything about the past that is taken as known.

    The rest are its `unknowns`: draws (draw,) by name. Each subclass lists its own, and a history
    of effort also has `effort_scale`.
    """

    years: Array
    fleets: tuple[str, ...]
    rows: slice  # The years that set the fleet pattern.
    removals: Array  # (year, fleet): dead catch, or relative effort.
    in_numbers: Array  # (fleet,): whether the fleet's catch is a number of fish.
    by_effort: bool = False  # Whether `removals` is effort.
    regime: Regime | None = None

    @abstractmethod
    def start(self, unknowns: dict[str, Array], deviation: Array) -> Start[Any]:
        """The stock in the first year, given that year's `deviation` (draw or 1,)."""

    @abstractmethod
    def shift(self, years: Array) -> RegimeShift:
        """The effect of the regime in each of these years."""

    @abstractmethod
    def future_errors(self, unknowns: dict[str, Array], last: Array, scores: Array) -> Array:
        """Deviations (draw, year) that follow on from the `last` of the history."""

    def fleet_pattern(self, path: Trajectory) -> Array:
        """The fleets' mean death rates (draw, fleet) in the reference years of a replay."""
        return mean_death_rates(path, self.rows)

    def replay(
        self, unknowns: dict[str, Array], deviations: Array, *, fleet_years: int | None = None
    ) -> Replay[Any]:
        """Run the history for each draw of the unknowns.

        `deviations` (draw or 1, year + 1) are log multipliers, to the year after the last catch.
        Fleet detail is kept back to the years of the fleet pattern, unless asked otherwise.
        """
        scaling = np.ones(len(self.years))
        if self.regime:
            shift = self.shift(np.append(self.years, self.years[-1] + 1))
            deviations, scaling = deviations + shift.offset, shift.scaling[:-1]
        start = self.start(unknowns, deviations[:, 0])
        if self.by_effort:
            controls = effort_controls(unknowns["effort_scale"][:, None, None] * self.removals)
        else:
            controls = catch_controls(self.removals[None])
        path = start.population.advance(
            controls,
            deviations[:, 1:],
            scaling,
            in_numbers=self.in_numbers,
            fleet_years=len(self.years) - self.rows.start if fleet_years is None else fleet_years,
        )
        short = path.annual[..., SHORTFALL]
        shares = short / np.maximum(short + path.annual[..., DEAD], 1e-300)
        infeasibility = start.infeasibility + shares.sum(axis=1)
        return Replay(start.population, path, start.initial_f, infeasibility)
