"""The Pella-Tomlinson population: P' = (P + r P (1 - P^(m-1)) / (m-1) - C/K) exp(eta), P = B/K.

Below Plim, the production term is also multiplied by P/Plim.
"""

from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np
from scipy import special

from operating_models.errors import InputError
from operating_models.population import NO_REGIME, Multipliers, Population, ReferencePoints
from operating_models.settings import Array
from operating_models.trajectory import Trajectory

DEPLETION_FLOOR = 0.001
FOX_OFFSET = 1e-6  # m stays this far from 1, where the formula is 0/0 but its limit is smooth.
MOST_HARVEST = 0.999


def bmsy_k(m: Array | float) -> Array:
    """Bmsy/K = m^(-1/(m-1)), which is 1/e at m = 1.

    >>> bmsy_k(2.0).round(3), bmsy_k(1.0).round(3)
    (np.float64(0.5), np.float64(0.368))
    """
    return np.exp(-1 / special.exprel(np.log(m)))


def shape_from_bmsy_k(ratio: Array | float) -> Array:
    """The m that gives a Bmsy/K, by Newton's method as in the sampler."""
    target = log_m = np.log(ratio)
    for _ in range(60):
        log_m = np.where(np.abs(log_m) < FOX_OFFSET, FOX_OFFSET, log_m)
        excess = np.expm1(log_m)
        log_m = log_m + (target + log_m / excess) * excess / (log_m * (excess + 1) / excess - 1)
    return np.exp(log_m)


def rate_from_harvest(harvest: Array) -> Array:
    """F = -log(1 - H)."""
    return -np.log1p(-np.minimum(harvest, MOST_HARVEST))


@dataclass(eq=False)
class ProductionPopulation(Population):
    """Biomass and its parameters for each draw. A fleet's rate is its harvest rate."""

    k: Array
    r: Array
    m: Array
    process_sd: Array
    state: Array  # Biomass.
    first_deviation: Array | float = 0.0
    past: tuple[tuple[Array, Array], ...] = ()
    indices: int = 0
    plim: float = 0.0
    pattern: Array = field(init=False)
    references: ReferencePoints = field(init=False)

    def __post_init__(self) -> None:
        self.state = np.array(self.state, dtype=float)
        self.set_references((self.r / self.m)[:, None])

    def set_references(self, pattern: Array, regime: Multipliers = NO_REGIME) -> None:
        r = self.r * regime[0]
        hmsy, ratio = r / self.m, bmsy_k(self.m)
        power = np.where(np.abs(self.m - 1) < FOX_OFFSET, FOX_OFFSET, self.m - 1)
        # The harvest that holds the stock at a depletion; none holds it steady below Plim.
        limit = r * (1 - np.maximum(ratio / 2, self.plim) ** power) / power
        crash = r * (1 - self.plim**power) / power if self.plim else r / power
        missing = np.full(len(self.k), np.nan)
        self.pattern = pattern
        self._parameters = np.array([self.k, self.r, power, np.full(len(self.k), self.plim)])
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
        from operating_models.production_kernel import simulate

        years, fleets = controls.shape[1:3]
        path = Trajectory.empty(len(self.k), years, fleet_years, fleets, self.indices)
        scaling = np.ones(years) if scaling is None else scaling
        forcing = np.ascontiguousarray(controls), np.ascontiguousarray(deviations), scaling
        simulate(self._parameters, self.state, forcing, tuple(path))
        self.past = (*self.past, (deviations, scaling))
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
