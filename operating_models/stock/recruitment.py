"""The stock-recruit curve, the deviations about it, and whether a life history allows it."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from operating_models.common.errors import InputError
from operating_models.common.series import autocorrelated
from operating_models.common.settings import Array, Correlation, LogSd, Positive, Settings
from operating_models.stock.biology import Schedules


class Recruitment(Settings):
    """The stock-recruit curve and the variation about it."""

    type: Literal["beverton-holt", "low-fecundity"] = "beverton-holt"
    """The curve."""
    steepness: float | None = None
    """Beverton-Holt: recruitment at 20% of SB0, as a share of R0."""
    z_frac: Annotated[float, Field(gt=0, le=1)] | None = None
    """Low-fecundity: the share of pup mortality that goes as the stock goes to zero."""
    beta: Positive | None = None
    """Low-fecundity: the shape of density dependence."""
    sd: LogSd = 0.0
    """SD of log recruitment deviations."""
    autocorrelation: Correlation = 0.0
    """Lag-1 correlation of the deviations."""

    @model_validator(mode="after")
    def _matches_its_type(self) -> Self:
        needed = {"steepness"} if self.type == "beverton-holt" else {"z_frac", "beta"}
        for key in ("steepness", "z_frac", "beta"):
            if (getattr(self, key) is None) == (key in needed):
                raise ValueError(f"{self.type} {'needs' if key in needed else 'takes no'} {key}")
        if self.steepness is not None and not 0.2 < self.steepness <= 1:
            raise ValueError(
                f"steepness is {self.steepness:g}; it must be above 0.2, where the stock only "
                "just replaces itself and has no surplus, and at most 1"
            )
        return self

    def deviations(self, scores: Array, previous: float | Array | None = None) -> Array:
        """Mean-unbiased log multipliers (..., year) from standard normal scores.

        They follow on from the multiplier `previous`, or else start from the stationary spread.
        """
        bias = self.sd**2 / 2
        start = None if previous is None else previous + bias
        return autocorrelated(scores * self.sd, self.autocorrelation, start) - bias


def unfished_numbers(share: float, mortality: Array) -> Array:
    """One sex's numbers at age for each recruit, with no fishing."""
    survivors = share * np.exp(-np.cumsum(np.append(0.0, mortality[:-1])))
    survivors[-1] /= -np.expm1(-mortality[-1])
    return survivors


def require_reproduction(life: Schedules, recruitment: Recruitment) -> None:
    """Refuse a curve that would need more recruits than the life history has pups."""
    biology, mortality = life.biology, life.mortality(life.sexes[0])
    females = biology.female_fraction * math.exp(mortality[0] * biology.settlement)
    spawning = float(unfished_numbers(females, mortality) @ life.spawning())
    if not spawning > 0:
        raise InputError("biology: no female ever breeds; check maturity and litter size")
    pups = spawning * life.pups_per_spawner
    if pups <= 1:
        raise InputError(
            f"biology: an unfished recruit leaves only {pups:.3g} pups in its life, so the stock "
            "would need more recruits than pups. Check mortality, maturity and litter size"
        )
    if recruitment.type == "low-fecundity" and math.isinf(pups):
        raise InputError("low-fecundity recruitment needs spawning output that counts pups")
    if recruitment.steepness and recruitment.steepness > pups / (4 + pups):
        raise InputError(
            f"recruitment: steepness {recruitment.steepness:g} gives more recruits than pups at "
            f"low stock size. This biology allows at most {pups / (4 + pups):.3f}. "
            "Lower it, or check mortality, maturity and litter size"
        )
