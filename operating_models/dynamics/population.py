"""Draws of a stock that can be moved forward. Truths, estimates and projections all use it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal, NamedTuple, Self

import numpy as np

from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import (
    BIOMASS,
    DEAD,
    EXPOSED_WEIGHT,
    SB,
    SPR,
    Environment,
    F,
    Trajectory,
    catch_controls,
    effort_controls,
)

Basis = Literal["H", "F", "1-SPR"]
Reference = Literal["msy", "unfished", "dynamic-unfished"]


class Multipliers(NamedTuple):
    """How a regime changes productivity."""

    recruitment: float  # In a production model it multiplies r.
    mortality: float


NO_REGIME = Multipliers(recruitment=1.0, mortality=1.0)


def _ratio(values: Array, reference: Array) -> Array:
    """A ratio within the solvers' error of 1 is 1, so that fishing at MSY is not overfishing."""
    ratio = values / reference[:, None]
    ratio[np.abs(ratio - 1) < 1e-5] = 1.0
    return ratio


def fishing_level(annual: Array, basis: Basis) -> Array:
    """H, F or 1-SPR (draw, year)."""
    if basis == "H":
        return annual[..., DEAD] / np.maximum(annual[..., BIOMASS], 1e-300)
    return annual[..., F] if basis == "F" else 1 - annual[..., SPR]


class ReferencePoints(NamedTuple):
    """Equilibrium quantities, each (draw,). F is the largest total F at age."""

    recent_f: Array  # The F of the fleet pattern that the others assume.
    msy: Array
    sbmsy: Array
    bmsy: Array
    sb0: Array
    fmsy: Array
    flim: Array  # Gives half of SBmsy.
    fcrash: Array  # NaN if no F up to the cap destroys the stock.
    spr_msy: Array
    unfished_spawning: Array  # Per recruit.

    @property
    def hmsy(self) -> Array:
        """MSY over start-of-year biomass."""
        return self.msy / self.bmsy

    def stock_ratio(self, annual: Array) -> Array:
        """SB/SBmsy (draw, year)."""
        return _ratio(annual[..., SB], self.sbmsy)

    def fishing_at_msy(self, basis: Basis) -> Array:
        """Hmsy, Fmsy or 1-SPRmsy."""
        if basis == "1-SPR":  # NaN if no females are caught, since 1-SPRmsy is then 0.
            return np.where(self.spr_msy < 1 - 1e-12, 1 - self.spr_msy, np.nan)
        return self.fmsy if basis == "F" else self.hmsy

    def fishing_ratio(self, annual: Array, basis: Basis) -> Array:
        """H, F or 1-SPR relative to its value at MSY (draw, year)."""
        return _ratio(fishing_level(annual, basis), self.fishing_at_msy(basis))


class Population(ABC):
    """Draws of the stock at the start of a year.

    `pattern` (draw, fleet) holds the recent death rates that reference points and forecasts assume.
    """

    state: Array  # Numbers (draw, cell), or biomass (draw,) in a production model.
    past: tuple[Environment, ...]  # One for each call of `advance` so far.
    pattern: Array
    references: ReferencePoints
    # For the true stock, whose deaths may differ from its TAC: see `perfect_advice`.
    tac_solver: Callable[["Population", Basis, Array, bool], Array] | None = None

    @property
    @abstractmethod
    def biomass(self) -> Array:
        """Total biomass."""

    @property
    @abstractmethod
    def spawning(self) -> Array:
        """The measure of stock status: spawning output, or biomass in a production model."""

    @abstractmethod
    def advance(
        self,
        controls: Array,
        deviations: Array,
        scaling: Array | None = None,
        *,
        in_numbers: Array | None = None,
        fleet_years: int = 10**6,
    ) -> Trajectory:
        """Move forward in place by one year for each year of the controls.

        `deviations` (draw or 1, year) are log multipliers of the recruits or biomass that each
        year ends with. `scaling` (year,) multiplies M, or r in a production model. Fleet detail
        is kept for the last `fleet_years`.
        """

    @abstractmethod
    def set_references(self, pattern: Array, regime: Multipliers = NO_REGIME) -> None:
        """Compute reference points for the fleets' death rates (draw, fleet) under a regime.

        A plain pair (recruitment, mortality) will do for the regime.
        """

    @abstractmethod
    def _never_fished(self) -> Self:
        """This population in its first year, had it not been fished before."""

    @abstractmethod
    def _rates(self, basis: Literal["F", "1-SPR"], level: Array, relative: bool) -> Array:
        """The fleets' rates (draw, fleet) that give a level of F or of 1-SPR."""

    @abstractmethod
    def process_errors(self, scores: Array) -> Array:
        """Deviations (draw, year) that continue this population's, from standard normal scores."""

    def copy(self) -> Self:
        """A population that moves on independently of this one."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, state=self.state.copy())
        return twin

    def dynamic_unfished(self, *ahead: tuple[Array, Array]) -> Array:
        """Spawning output (draw, year) had there never been any fishing, from the first year on.

        It runs to now, and then on through each `Environment` (deviations, scaling) in `ahead`.
        """
        twin = self._never_fished()
        periods = [Environment(*pair) for pair in (*self.past, *ahead)]  # A plug-in's may be plain.
        if not periods:
            return twin.spawning[:, None]
        every_draw = np.zeros((len(self.state), 1))
        deviations = np.hstack([period.deviations + every_draw for period in periods])
        controls = effort_controls(np.zeros((1, deviations.shape[1], self.pattern.shape[1])))
        scaling = np.concatenate([period.scaling for period in periods])
        path = twin.advance(controls, deviations, scaling, fleet_years=0)
        return np.column_stack([path.annual[..., SB], twin.spawning])

    def status(self, reference: Reference) -> Array:
        """Stock size relative to its MSY, unfished or dynamic unfished level."""
        if reference == "dynamic-unfished":
            return self.spawning / self.dynamic_unfished()[:, -1]
        return self.spawning / (
            self.references.sbmsy if reference == "msy" else self.references.sb0
        )

    def catch_at(self, basis: Basis, level: Array, *, relative: bool = True) -> Array:
        """This year's TAC at a multiple of the MSY level of fishing, or at an absolute level."""
        if self.tac_solver:
            return self.tac_solver(self, basis, level, relative)
        return self.deaths_at(basis, level, relative=relative)

    def deaths_at(self, basis: Basis, level: Array, *, relative: bool = True) -> Array:
        """The dead catch at that level. For an estimate, it is the deaths that the data count."""
        if basis == "H":
            harvest = np.minimum(level * self.references.hmsy if relative else level, 1.0)
            return self.counted_part(harvest * self.biomass)
        rates = self._rates(basis, level, relative)
        return self.counted_part(self.trial(rates).annual[:, 0, DEAD], rates)

    def counted_part(self, deaths: Array, rates: Array | None = None) -> Array:
        """What the catch data would count of some deaths, at the fleet pattern or at other rates.

        It is all of them, unless a fleet discards by length and leaves some discards unreported.
        """
        return deaths

    def effort_at(self, level: float) -> Array:
        """The multiple of the fleet pattern that gives a multiple of Fmsy."""
        rates = self._rates("F", np.full(len(self.state), level), True)
        return rates.sum(axis=1) / self.pattern.sum(axis=1)

    def fish_at(self, basis: Basis, level: Array, deviation: Array) -> Trajectory:
        """Move on a year at a multiple of the MSY level of fishing."""
        if basis == "H":
            return self.take(self.deaths_at(basis, level), deviation)
        controls = effort_controls(self._rates(basis, level, True)[:, None])
        return self.advance(controls, deviation[:, None])

    def trial(self, rates: Array) -> Trajectory:
        """Simulate a year at the given fleet rates (draw, fleet) on a copy of this population."""
        return self.copy().advance(effort_controls(rates[:, None]), np.zeros((1, 1)))

    def take(self, catch: Array | float, deviation: Array | float = 0.0) -> Trajectory:
        """Move on a year in which `catch` is removed, shared by the fleet pattern."""
        shares = np.ones_like(self.pattern)
        if shares.shape[1] > 1:
            fleets = self.trial(self.pattern).fleets[:, 0]
            shares = np.maximum(self.pattern * fleets[..., EXPOSED_WEIGHT], 1e-300)
            shares /= shares.sum(axis=1, keepdims=True)
        controls = self._catch_controls(shares * np.reshape(catch, (-1, 1)))
        return self.advance(controls, np.array(deviation, dtype=float).reshape(-1, 1))

    def _catch_controls(self, catch: Array) -> Array:
        """This year's controls for a catch (draw, fleet)."""
        return catch_controls(catch[:, None])
