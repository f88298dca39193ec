"""The layout of the arrays that both population models take in and give out."""

from typing import NamedTuple

import numpy as np

from operating_models.common.settings import Array

# Columns of the controls (draw or 1, year, fleet, column), which tell each fleet what to do.
TARGET = 0  # The landings aimed at, in the fleet's unit; infinite if only effort limits them.
FLOOR = 1  # The least effort, as a capture rate.
CEILING = 2  # The most effort, likewise.
KEPT_SHARE = 3  # The share of captures that may be kept.
LETHALITY = 4  # The share of discards that die.
CONTROL_COLUMNS = 5
# A row of controls with no limit on effort and no discards.
_UNRESTRICTED = np.zeros(CONTROL_COLUMNS)
_UNRESTRICTED[[CEILING, KEPT_SHARE, LETHALITY]] = np.inf, 1.0, 1.0

# Columns of `Trajectory.annual`. Stock sizes are at the start of the year; catches are in weight.
SB = 0  # Spawning output, or biomass in a production model.
BIOMASS = 1
RECRUITS = 2  # NaN in a production model.
F = 3  # The largest total F at age, or -log(1 - H) in a production model.
SPR = 4  # NaN in a production model.
DEAD = 5  # Landings and dead discards.
LANDED = 6
SHORTFALL = 7  # The part of the targets that was not landed.
ANNUAL_COLUMNS = 8

# Columns of `Trajectory.fleets`. A rate times the exposed stock is a catch. Rates are values of F
# at a selectivity of 1, or harvest rates in a production model.
CAPTURE_RATE = 0
LANDING_RATE = 1
DEATH_RATE = 2  # Landings and dead discards.
EXPOSED_WEIGHT = 3
EXPOSED_NUMBER = 4
FLEET_COLUMNS = 5
# Where fleets discard by length, each fate has sizes of its own and no one exposed stock serves
# them all. The exposed stock is then that of what the catch data count, and these columns follow.
# Each is a number of fish, and the column after it is their weight.
FISH_LANDED = 5
FISH_KILLED = 7  # Landings and dead discards.
FISH_RELEASED = 9  # Those that live.
COLUMNS_WITH_FATES = 11


class Environment(NamedTuple):
    """What acts on the stock over some years, other than fishing."""

    deviations: Array  # (draw or 1, year) log multipliers of next year's recruits or biomass
    scaling: Array  # (year,) multipliers of M, or of r in a production model


class Trajectory(NamedTuple):
    """What happened to each draw of the stock over some years."""

    annual: Array  # (draw, year, column)
    fleets: Array  # (draw, the last years asked for, fleet, column)
    abundance: Array  # (draw, year, index) the part of the stock that each index follows

    @classmethod
    def empty(
        cls,
        draws: int,
        years: int,
        fleet_years: int,
        fleets: int,
        indices: int,
        fleet_columns: int = FLEET_COLUMNS,
    ) -> "Trajectory":
        """Arrays for a kernel to fill."""
        return cls(
            np.empty((draws, years, ANNUAL_COLUMNS)),
            np.empty((draws, min(fleet_years, years), fleets, fleet_columns)),
            np.empty((draws, years, indices)),
        )

    def select(self, draws: Array) -> "Trajectory":
        """Some of the draws."""
        return Trajectory(*(values[draws] for values in self))


def catch_controls(catch: Array) -> Array:
    """Controls that remove the given catch (draw or 1, year, fleet) and nothing else."""
    controls = np.empty((*catch.shape, CONTROL_COLUMNS))
    controls[...] = _UNRESTRICTED
    controls[..., TARGET] = catch
    return controls


def effort_controls(rates: Array) -> Array:
    """Controls that fish at the given rates (draw or 1, year, fleet) and keep everything."""
    controls = catch_controls(np.full(rates.shape, np.inf))
    controls[..., FLOOR] = controls[..., CEILING] = rates
    return controls
