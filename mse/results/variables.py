"""The names and labels that closed-loop results, fits and projections have in common."""

from typing import NamedTuple

CATCH = "{catch}"  # Stands for the scenario's unit of catch.
SPAWNING = "spawning output"
QUANTITIES = ("sb_sbmsy", "fishing_ratio", "msy", "biomass")  # Estimated in each cycle.
FISHING_VARIABLE = {"F": "f_fmsy", "H": "h_hmsy", "1-SPR": "intensity_ratio"}


class Label(NamedTuple):
    """A variable's attributes in a Dataset."""

    long_name: str
    units: str = "1"


ANNUAL = {
    "sb_sbmsy": Label("SB/SBmsy"),
    "f_fmsy": Label("F/Fmsy"),
    "h_hmsy": Label("H/Hmsy"),
    "intensity_ratio": Label("(1-SPR)/(1-SPRmsy)"),
    "sb": Label("Spawning output", SPAWNING),
    "biomass": Label("Total biomass", CATCH),
    "catch": Label("Dead catch", CATCH),
    "landings": Label("Landings", CATCH),
    "dead_discards": Label("Dead discards", CATCH),
    "shortfall": Label("Intended landings not taken", CATCH),
}
