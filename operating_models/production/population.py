"""The Pella-Tomlinson population: P' = (P + r P (1 - P^(m-1)) / (m-1) - C/K) exp(eta), P = B/K.

Below Plim, the production term is also multiplied by P/Plim.
"""

from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from operating_models.common.errors import InputError
from operating_models.common.settings import Array
from operating_models.dynamics.population import NO_REGIME, Multipliers, Population, ReferencePoints
from operating_models.dynamics.trajectory import Environment, Trajectory
from operating_models.production.curve import (
    FOX_OFFSET,
    K_ROW,
    PARAMETER_ROWS,
    PLIM_ROW,
    POWER_ROW,
    R_ROW,
    bmsy_k,
    rate_from_harvest,
)


@dataclass(eq=False)
class ProductionPopulation(Population):
    """Biomass and its parameters for each draw. A fleet's rate is its harvest rate."""

    k: Array
    r: Array
    m: Array
    process_sd: Array
    state: Array  # Biomass.
    first_deviation: Array | float = 0.0
    past: tuple[Environment, ...] = ()
    indices: int = 0  # How many there are.
    plim: float = 0.0
    pattern: Array = field(init=False)
    references: ReferencePoints = field(init=False)

    def __post_init__(self) -> None:
        self.state = np.array(self.state, dtype=float)
        self.set_references((self.r / self.m)[:, None])

    def set_references(self, pattern: Array, regime: Multipliers = NO_REGIME) -> None:
        r = self.r * Multipliers(*regime).recruitment
        hmsy, ratio = r / self.m, bmsy_k(self.m)
        power = np.where(np.abs(self.m - 1) < FOX_OFFSET, FOX_OFFSET, self.m - 1)
        # The harvest that holds the stock at a depletion; none holds it steady below Plim.
        limit = r * (1 - np.maximum(ratio / 2, self.plim) ** power) / power
        crash = r * (1 - self.plim**power) / power if self.plim else r / power
        missing = np.full(len(self.k), np.nan)
        self.pattern = pattern
        self._parameters = np.empty((PARAMETER_ROWS, len(self.k)))
        self._parameters[[K_ROW, R_ROW, POWER_ROW]] = self.k, self.r, power
        self._parameters[PLIM_ROW] = self.plim
        self.references = ReferencePoints(
            recent_f=rate_from_harvest(pattern.sum(axis=1)),
            msy=hmsy * ratio * self.k,
            sbmsy=ratio * self.k,
            bmsy=ratio * self.k,
            sb0=self.k,
            fmsy=rate_from_harvest(hmsy),
            flim=rate_from_harvest(limit),
            fcrash=rate_from_harvest(np.where((crash > 0) & (crash < 1), crash, np.nan)),
            spr_msy=missing,
            unfished_spawning=missing,
        )

    @property
    def biomass(self) -> Array:
        return self.state

    @property
    def spawning(self) -> Array:
        return self.state

    def advance(
        self,
        controls: Array,
        deviations: Array,
        scaling: Array | None = None,
        *,
        in_numbers: Array | None = None,
        fleet_years: int = 10**6,
    ) -> Trajectory:
        from operating_models.production.dynamics_kernel import simulate

        years, fleets = controls.shape[1:3]
        path = Trajectory.empty(len(self.k), years, fleet_years, fleets, self.indices)
        scaling = np.ones(years) if scaling is None else scaling
        controls, contiguous = np.ascontiguousarray(controls), np.ascontiguousarray(deviations)
        simulate(self._parameters, self.state, controls, contiguous, scaling, path)
        self.past = (*self.past, Environment(deviations, scaling))
        return path

    def _never_fished(self) -> Self:
        twin = self.copy()
        twin.state = self.k * np.exp(self.first_deviation)
        return twin

    def _rates(self, basis: Literal["F", "1-SPR"], level: Array, relative: bool) -> Array:
        if basis == "1-SPR":
            raise InputError("a surplus production model has no SPR; use H or F")
        harvest = -np.expm1(-(level * self.references.fmsy if relative else level))
        return self.pattern * (harvest / self.pattern.sum(axis=1))[:, None]

    def process_errors(self, scores: Array) -> Array:
        return scores * self.process_sd[:, None]
