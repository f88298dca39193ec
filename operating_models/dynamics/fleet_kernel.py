"""How a fleet turns its quota and its effort limits into landings and deaths.

Every array is for one draw and one year, with the columns that `trajectory` names:

    controls    (fleet, control column)
    rates       (fleet, fleet column)
    annual      (annual column,)
    in_numbers  (fleet,) whether the fleet's target is a number of fish
"""

import math

from operating_models.common.settings import Array
from operating_models.compiler.decorators import inline
from operating_models.dynamics.trajectory import (
    CAPTURE_RATE,
    CEILING,
    DEAD,
    DEATH_RATE,
    EXPOSED_NUMBER,
    EXPOSED_WEIGHT,
    FLOOR,
    KEPT_SHARE,
    LANDED,
    LANDING_RATE,
    LETHALITY,
    SHORTFALL,
    TARGET,
)

NO_FISH = 1e-200  # Stands in for zero as a divisor.


@inline
def allocate(controls: Array, rates: Array, fleet: int, exposed: float, cap: float) -> None:
    """Set a fleet's rates: the effort that lands its target, held within its limits.

        capture = min(cap, clip(target / exposed / kept share, floor, ceiling))
        landing = min(target / exposed, kept share x capture)
        death   = landing + lethality x (capture - landing)

    `exposed` is in the target's unit. Whatever a floor on effort catches beyond the target is
    discarded. A fleet that keeps nothing fishes at its floor.
    """
    kept = controls[fleet, KEPT_SHARE]
    wanted = controls[fleet, TARGET] / max(exposed, NO_FISH)
    needed = wanted / kept if kept > 0 else 0.0
    capture = min(max(min(needed, controls[fleet, CEILING]), controls[fleet, FLOOR]), cap)
    landing = min(wanted, kept * capture)
    rates[fleet, CAPTURE_RATE] = capture
    rates[fleet, LANDING_RATE] = landing
    rates[fleet, DEATH_RATE] = landing + (capture - landing) * controls[fleet, LETHALITY]


@inline
def scale_back(rates: Array, factor: float) -> None:
    """Multiply the three rates of every fleet by the same factor."""
    for fleet in range(len(rates)):
        for column in (CAPTURE_RATE, LANDING_RATE, DEATH_RATE):
            rates[fleet, column] *= factor


@inline
def tally(controls: Array, rates: Array, in_numbers: Array, annual: Array) -> None:
    """Add up the fleets' deaths, landings and untaken targets, in weight.

        dead      = sum(death rate x exposed weight)
        landed    = sum(landing rate x exposed weight)
        shortfall = sum(target - landings), over the fleets with a finite target

    A shortfall in numbers is converted at the mean weight of the fleet's catch.
    """
    dead = landed = shortfall = 0.0
    for fleet in range(len(rates)):
        weight = rates[fleet, EXPOSED_WEIGHT]
        dead += rates[fleet, DEATH_RATE] * weight
        landed += rates[fleet, LANDING_RATE] * weight
        exposed = rates[fleet, EXPOSED_NUMBER] if in_numbers[fleet] else weight
        target = controls[fleet, TARGET]
        missed = target - rates[fleet, LANDING_RATE] * exposed
        if math.isfinite(target) and missed > 1e-5 * target:  # More than the solver's error.
            shortfall += missed * (weight / exposed if exposed > 0 else 1.0)
    annual[DEAD], annual[LANDED], annual[SHORTFALL] = dead, landed, shortfall
