"""The assumptions of an age-structured model, which the truth and an estimator each state."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from operating_models.common.priors import Parameter, ParameterOrZero, quantile
from operating_models.common.settings import (
    Array,
    Fraction,
    LogSd,
    NonNegative,
    Settings,
    YearRange,
)
from operating_models.stock.settings import StockSettings


class BiasRamp(Settings):
    """Stock Synthesis's ramp in the share of the lognormal bias that is corrected."""

    years: Annotated[list[float], Field(min_length=4, max_length=4)]
    """Last year with none, first and last years with the most, and first year with none again."""
    most: Fraction
    """The largest share."""


class StartSettings(StockSettings):
    """An age-structured model, and the equilibrium from which its history starts."""

    initial_catch: NonNegative | None = None
    """Equilibrium catch in weight before the first year, from which initial F is estimated."""
    initial_catch_sd: Annotated[float, Field(ge=0, le=2)] = 0.01
    """Log SD of that catch."""
    initial_fleets: dict[str, NonNegative] | None = None
    """Relative F of the fleets in that equilibrium. Default: the first year's catches."""
    initial_recruitment: Literal["equilibrium", "unfished"] = "equilibrium"
    """Whether initial recruitment follows the stock-recruit curve or is R0."""
    reference_years: YearRange | None = None
    """Years whose mean F by fleet is the pattern for reference points. Default: the last ten."""
    reference_selectivity_years: YearRange | None = None
    """Years whose mean gear at age reference points assume. Default: `reference_years`."""
    reference_mortality_years: YearRange | None = None
    """Years, past or future, whose mean M they assume. Default: `reference_years`."""


class AgeModelSettings(StartSettings):
    """An age-structured model with unknown scale."""

    r0: Parameter
    """Unfished recruitment: thousands of fish if weights are kg and catch is tonnes."""
    initial_f: ParameterOrZero | None = None
    """Equilibrium F before the first year, in place of `initial_catch`. Default: unfished."""
    fixed_sd: LogSd = 0.0
    """Added to every index SE in quadrature."""

    @model_validator(mode="after")
    def _has_one_start(self) -> Self:
        self._require_one("initial_f", "initial_catch", optional=True)
        return self

    def initial_fishing(self, scores: Array) -> Array:
        """The initial catch, if one is given, or else the initial F, at standard normal scores."""
        if self.initial_catch:
            return self.initial_catch * np.exp(self.initial_catch_sd * scores)
        return quantile(self.initial_f or 0.0, special.ndtr(scores))
