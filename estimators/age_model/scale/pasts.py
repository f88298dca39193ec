"""From R0 to the quantity in which scale is stated, and back, with all else about the past held.

The stated prior is independent of the priors on everything else, and R0 is whatever gives the
quantity its value. Only an R0 at which the quantity rises with it counts: at the brink of collapse
the mix of fleets can change so fast that a second, smaller stock has the same MSY.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from operating_models.age_structured.history import AgeHistory
from operating_models.age_structured.population import AgePopulation
from operating_models.age_structured.settings import STATUS_KEYS
from operating_models.age_structured.varied_population import VariedPopulation
from operating_models.common.settings import Array
from operating_models.dynamics.population import Multipliers
from operating_models.stock.at_age import unfished_cells

# R0 is sought between these multiples of that at which the largest catch is the whole stock.
SMALLEST, LARGEST = 1e-3, 1e4
REACH = 8.0  # For an MSY it is sought this far, in logs, either side of the first guess.
TOLERANCE = 1e-7  # In logs, of the quantity or of R0.
NEAR_ENOUGH = 1e-4  # Where R0 has been pinned down, a larger gap is a jump and not a solution.
MOST_STEPS = 80
NUDGE = 1e-4  # Of log R0, for a slope.
# A status is out of reach unless this share of the pasts would end above it with no catch.
LEAST_REACHING = 0.05


class Measured(NamedTuple):
    """Some pasts, each at an R0. Each array is (past,)."""

    log_value: Array  # Of the stated quantity.
    feasible: Array  # Whether it takes the catch.


class Solved(NamedTuple):
    """The R0 that gives each of some pasts a value. Each array is (past,)."""

    log_r0: Array  # If none is `found`, a stock too small for the catch, or the largest there is.
    found: Array


def unfished_biomass(population: AgePopulation) -> Array:
    """Total biomass (draw,) with no fishing, before any change in M."""
    stock = population.model.timeline.base
    if isinstance(population, VariedPopulation):
        cells = population.draws_by_era[0].unfished_cells(stock.ages)
    else:
        cells = unfished_cells(stock)
    return np.asarray(population.r0 * (cells @ stock.weight))


@dataclass(frozen=True, eq=False)
class Pasts(ABC):
    """Some draws of everything about the past but R0."""

    key: str  # The setting that states the scale.
    history: AgeHistory

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def measure(self, log_r0: Array, rows: Array) -> Measured:
        """Replay some of the draws, each at an R0."""

    def _log_values(self, population: AgePopulation, spawning: Array) -> Array:
        """Of any quantity but depletion, given reference points and the last catch year's SB."""
        regime = self.history.regime
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.key == "msy":
                return np.log(population.references.msy)
            if self.key == "unfished_biomass":
                return np.log(unfished_biomass(population))
            if regime and regime.shift_reference_points is True and regime.year < population.year:
                shift = Multipliers(regime.recruitment, regime.mortality)
                population.set_references(population.pattern, shift)
            return np.log(spawning / population.references.sbmsy)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """Log R0 of a stock that the catch would wipe out, and of one that it would not touch."""
        history, stock = self.history, self.history.stock
        fish = unfished_cells(stock)
        exposed = np.where(history.in_numbers[:, None], stock.selectivity, stock.catch_weight)
        needed = (history.removals / np.maximum(exposed @ fish, 1e-12)).sum(axis=1).max()
        needed = max(needed, (history.settings.initial_catch or 0.0) / (fish @ stock.weight), 1e-12)
        return float(np.log(SMALLEST * needed)), float(np.log(LARGEST * needed))

    @cached_property
    def ceilings(self) -> Array:
        """The log of the quantity (past,) in the largest stock."""
        return self.measure(np.full(len(self), self.limits[1]), np.arange(len(self))).log_value

    def highest_status(self) -> float:
        """The log of the highest status that counts as within reach."""
        ceilings = np.nan_to_num(self.ceilings, nan=-1e3, posinf=-1e3, neginf=-1e3)
        return float(np.quantile(ceilings, 1 - LEAST_REACHING))

    def in_proportion(self, log_values: Array) -> Array:
        """Log R0 (past,) if the quantity were proportional to it."""
        return np.asarray(log_values - self.ceilings + self.limits[1])

    def with_slopes(self, log_r0: Array) -> tuple[Measured, Array]:
        """Every draw at an R0, and the slope there of the log quantity in log R0."""
        here, above = (self.measure(log_r0 + own, np.arange(len(self))) for own in (0, NUDGE))
        with np.errstate(invalid="ignore"):
            return here, (above.log_value - here.log_value) / NUDGE

    def solve(self, log_values: Array) -> Solved:
        """Find each draw's R0, by secants from above that fall back on bisection."""
        count, (least, most) = len(self), self.limits
        with np.errstate(invalid="ignore"):
            last, last_gap = np.full(count, most), self.ceilings - log_values
        if self.key in STATUS_KEYS:
            is_open, guess = np.isfinite(last_gap) & (last_gap > 0), last
            low, high, x = np.full(count, least), last.copy(), np.full(count, (least + most) / 2)
        else:
            is_open = np.isfinite(last_gap)
            guess = np.where(is_open, self.in_proportion(log_values), most)
            low, high, x = guess - REACH, guess + REACH, guess.copy()
        log_r0, found, high_gap = guess.copy(), np.zeros(count, bool), np.full(count, np.inf)
        for _ in range(MOST_STEPS):
            if not len(rows := np.flatnonzero(is_open)):
                break
            now, measured = x[rows], self.measure(x[rows], rows)
            is_valid = measured.feasible & np.isfinite(measured.log_value)
            gap = np.where(is_valid, measured.log_value - log_values[rows], -np.inf)
            high[rows[gap > 0]], high_gap[rows[gap > 0]] = now[gap > 0], gap[gap > 0]
            low[rows[gap <= 0]] = now[gap <= 0]
            with np.errstate(all="ignore"):
                secant = now - gap * (now - last[rows]) / (gap - last_gap[rows])
            is_inside = (secant > low[rows]) & (secant < high[rows])
            x[rows] = np.where(is_inside, secant, (low[rows] + high[rows]) / 2)
            last[rows[is_valid]], last_gap[rows[is_valid]] = now[is_valid], gap[is_valid]

            is_met, is_pinned = np.abs(gap) < TOLERANCE, high[rows] - low[rows] < TOLERANCE
            found[rows] = is_met | (is_pinned & (high_gap[rows] < NEAR_ENOUGH))
            too_small = np.minimum(low[rows] - NUDGE, guess[rows])
            log_r0[rows] = np.where(is_met, now, np.where(found[rows], high[rows], too_small))
            is_open[rows] = ~(is_met | is_pinned)
        return Solved(log_r0, found)
