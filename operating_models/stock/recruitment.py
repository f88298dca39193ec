"""The settings of the stock-recruit curve, and the deviations about it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from operating_models.common.series import autocorrelated
from operating_models.common.settings import Array, Correlation, LogSd, Positive, Settings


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
