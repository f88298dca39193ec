"""What the closed loop hands back. Every output variable is read from one of these records."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mse.common.blame import Blame
from mse.management.assessment import Assessment
from mse.management.procedure import Decision, Procedure
from operating_models.common.settings import Array
from operating_models.dynamics import trajectory
from operating_models.dynamics.population import Basis, ReferencePoints
from operating_models.fishery.fates import Fates, Hooked
from operating_models.fishery.observations import Observations
from operating_models.truth.managed_stock import ManagedStock
from operating_models.truth.replicate import Replicate


@dataclass(frozen=True)
class TrueYears:
    """The true stock in a span of years. Each property has a value for each year.

    Stock sizes are at the start of the year, and catches are in weight.
    """

    annual: Array  # (year, column), with the columns of `Trajectory.annual`.
    references: ReferencePoints  # Those of each year, along their axis of draws.

    @property
    def stock_ratio(self) -> Array:
        """SB/SBmsy."""
        return self.references.stock_ratio(self.annual[:, None])[:, 0]

    def fishing_ratio(self, basis: Basis) -> Array:
        """F, H or 1-SPR, over its level at MSY."""
        return self.references.fishing_ratio(self.annual[:, None], basis)[:, 0]

    @property
    def spawning_output(self) -> Array:
        """SB."""
        return self.annual[:, trajectory.SB]

    @property
    def biomass(self) -> Array:
        """The weight of the whole stock."""
        return self.annual[:, trajectory.BIOMASS]

    @property
    def dead_catch(self) -> Array:
        """Landings and dead discards."""
        return self.annual[:, trajectory.DEAD]

    @property
    def landings(self) -> Array:
        """The catch that was kept."""
        return self.annual[:, trajectory.LANDED]

    @property
    def shortfall(self) -> Array:
        """Landings that the fleets aimed at and could not take."""
        return self.annual[:, trajectory.SHORTFALL]


class JudgedAssessment(NamedTuple):
    """An estimate of its last data year, beside the truth in that year. NaN if the fit failed."""

    assessment: Assessment
    lower: Array  # (quantity,), in the order of `QUANTITIES`: the 2.5% quantile.
    median: Array
    upper: Array  # The 97.5% quantile.
    truth: Array
    true_quadrant: float = np.nan
    rival_probability: float = np.nan
    limits_reached: float = np.nan


class Failure(NamedTuple):
    """Why a cycle gave no new advice. The reason is empty if it did give some."""

    reason: str
    blame: Blame


class MixError(NamedTuple):
    """Reference points as judged, over those of the fleet mix that a procedure produced."""

    fishing: float = 1.0
    sbmsy: float = 1.0


@dataclass(frozen=True, kw_only=True)
class ManagedRun:
    """One replicate under one procedure, at the end of the projection."""

    procedure: Procedure
    stock: ManagedStock
    initial_tac: float
    decisions: list[Decision]  # One for each cycle.
    assessments: list[JudgedAssessment]  # One for each cycle, or none if nothing is fitted.
    truth: TrueYears  # The projected years.
    data: Observations  # The catch and indices reported, from the first year of history.
    mix_error: MixError
    sbmsy_moved: float  # Mean SBmsy as judged, over that of the recent fleet mix.

    @property
    def projected(self) -> slice:
        """The rows of `data` that belong to the years of management."""
        return slice(-len(self.stock.model.managed), None)

    @property
    def tac(self) -> Array:
        """The TAC in each projected year; NaN under advice on effort."""
        return self.by_year([decision.tac for decision in self.decisions])

    def by_year(self, by_cycle: list[float]) -> Array:
        """A value of each cycle, in each of its years."""
        return np.repeat(by_cycle, self.procedure.interval)[: len(self.stock.model.managed)]

    @cached_property
    def hooked(self) -> Hooked:
        """What the fleets captured in the projected years, and with what effort."""
        periods = self.stock.fleets[bool(self.stock.model.interim_years) :]
        return Hooked.of(periods, self.stock.replicate.baseline_effort)

    @cached_property
    def fates(self) -> Fates:
        """What became of the captures in the projected years, where fleets discard by length."""
        return Fates.of(np.concatenate(self.stock.fleets)[self.projected])

    @property
    def failures(self) -> list[Failure]:
        """One for each cycle."""
        return [Failure(decision.fallback, decision.blame) for decision in self.decisions]


@dataclass(frozen=True, kw_only=True)
class ReplicateSummary:
    """What is the same under every procedure: a replicate's past, and its unfished future."""

    replicate: Replicate
    draw: dict[str, Array]  # The row of conditioning's draws that it was made from.
    past: TrueYears
    fitted_index: Array  # (history year, index): what the true stock leads one to expect.
    past_unfished: Array  # (history year,): spawning output had there been no fishing.
    future_unfished: Array  # (year,): likewise.
    interim: ManagedStock | None = None  # The stock at the end of any interim years.

    @cached_property
    def interim_years(self) -> TrueYears:
        """The true stock in those years."""
        assert self.interim is not None
        years = self.interim.model.future[: self.interim.elapsed]
        return TrueYears(self.interim.annual[-1], self.interim.references(years))

    @property
    def interim_indices(self) -> Array:
        """The indices (interim year, index) that were simulated in them."""
        assert self.interim is not None
        return self.interim.observations(lengths=False).indices[-self.interim.elapsed :]

    @property
    def references(self) -> ReferencePoints:
        """One draw of them, for the recent fleet mix and before any regime shift."""
        return self.replicate.initial_references
