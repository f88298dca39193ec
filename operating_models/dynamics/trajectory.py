"""What goes into the dynamics each year, and what comes out."""

from typing import NamedTuple

import numpy as np

from operating_models.common.settings import Array

# Controls (draw or 1, year, fleet, column): the landings aimed at; the least and most effort, as
# capture rates; the share of captures that may be kept; the share of discards that die.
TARGET, FLOOR, CEILING, KEPT_SHARE, LETHALITY = range(5)
# Annual columns. Stock sizes are at the start of the year, and catches are in weight.
SB, BIOMASS, RECRUITS, F, SPR, DEAD, LANDED, SHORTFALL = range(8)
ANNUAL_COLUMNS = 8
# Fleet columns: three rates, and the weight and number of fish that they apply to.
CAPTURE_RATE, LANDING_RATE, DEATH_RATE, EXPOSED_WEIGHT, EXPOSED_NUMBER = range(5)
FLEET_COLUMNS = 5


class Trajectory(NamedTuple):
    """Years of dynamics for each draw."""

    annual: Array  # (draw, year, column)
    fleets: Array  # (draw, the last years asked for, fleet, column)
    abundance: Array  # (draw, year, index)

    @classmethod
    def empty(
        cls, draws: int, years: int, fleet_years: int, fleets: int, indices: int
    ) -> "Trajectory":
        """Arrays for a kernel to fill."""
        return cls(
            np.empty((draws, years, ANNUAL_COLUMNS)),
            np.empty((draws, min(fleet_years, years), fleets, FLEET_COLUMNS)),
            np.empty((draws, years, indices)),
        )

    def select(self, draws: Array) -> "Trajectory":
        """Some of the draws."""
        return Trajectory(*(values[draws] for values in self))


def catch_controls(catch: Array) -> Array:
    """Controls that remove the given catch (draw or 1, year, fleet) and nothing else."""
    controls = np.empty((*catch.shape, 5))
    controls[...] = 0.0, 0.0, np.inf, 1.0, 1.0
    controls[..., TARGET] = catch
    return controls


def effort_controls(rates: Array) -> Array:
    """Controls that fish at the given rates (draw or 1, year, fleet) and keep everything."""
    controls = catch_controls(np.full(rates.shape, np.inf))
    controls[..., FLOOR] = controls[..., CEILING] = rates
    return controls
