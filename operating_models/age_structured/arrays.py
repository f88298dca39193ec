"""The arguments of the age-structured kernels, apart from them so that numba loads only on use."""

from typing import NamedTuple

import numpy as np

from operating_models.common.settings import Array
from operating_models.stock.at_age import IN_WEIGHT, KILLED_IF_RELEASED, Stock


class InitialConditions(NamedTuple):
    """What all draws assume about the equilibrium before the first year."""

    fleet_rates: Array  # (fleet,) relative F
    age_multipliers: Array  # (age,) of the equilibrium numbers, for earlier deviations
    unfished_recruits: bool  # Whether recruitment is R0, and not on the stock-recruit curve.
    fishing_is_catch: bool  # What `InitialDraws.fishing` holds.


class InitialDraws(NamedTuple):
    """The unknowns that set the first year's numbers."""

    r0: Array  # (draw,)
    fishing: Array  # (draw,) the equilibrium catch in weight, or else the initial F
    deviation: Array  # (draw,) the log multiplier of the first year's recruits


class FirstYear(NamedTuple):
    """What `equilibrium_kernel.start` fills."""

    numbers: Array  # (draw, cell)
    initial_f: Array  # (draw,) the multiplier of `InitialConditions.fleet_rates`
    infeasibility: Array  # (draw,) the share of the catch not taken; 1 if the stock dies out


class StockDraws(NamedTuple):
    """The fields of a `Stock` that may differ among draws, each with a first axis of draws."""

    sex_share: Array
    mortality: Array
    selectivity: Array
    catch_weight: Array
    counted_number: Array
    counted_weight: Array
    fates: Array
    peak_selectivity: Array
    compensation: Array
    unfished_spawning: Array
    unfished_spawning_now: Array

    @classmethod
    def of(cls, stocks: list[Stock]) -> "StockDraws":
        """One draw for each of these stocks."""
        return cls(*(np.array([getattr(own, key) for own in stocks]) for key in cls._fields))

    def with_release_rows(self) -> "StockDraws":
        """As `population.with_release_rows`, for every draw."""
        number, weight = (self.fates[:, KILLED_IF_RELEASED + unit] for unit in (0, IN_WEIGHT))
        return self._replace(
            selectivity=np.concatenate([self.selectivity, number], axis=1),
            catch_weight=np.concatenate([self.catch_weight, weight], axis=1),
        )

    def unfished_cells(self, ages: int, m_scale: float = 1.0) -> Array:
        """Numbers (draw, cell) for each recruit, with no fishing, at a multiple of M."""
        numbers = np.zeros(self.mortality.shape)
        for sex in range(self.sex_share.shape[1]):
            cells = slice(sex * ages, (sex + 1) * ages)
            m = m_scale * self.mortality[:, cells]
            numbers[:, cells] = self.sex_share[:, sex, None] * np.exp(m - m.cumsum(axis=1))
            numbers[:, cells.stop - 1] /= -np.expm1(-m[:, -1])
        return numbers
