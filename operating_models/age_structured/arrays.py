"""The arguments of the age-structured kernels, apart from them so that numba loads only on use."""

from typing import NamedTuple

from operating_models.common.settings import Array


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
