"""The assumptions of an age-structured model, which the truth and an estimator each state."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from operating_models.common.priors import Beta, Distribution, Parameter, ParameterOrZero, quantile
from operating_models.common.settings import (
    Array,
    Fraction,
    LogSd,
    NonNegative,
    Settings,
    YearRange,
)
from operating_models.stock.settings import StockSettings

STATUS_KEYS = ("current_sb_sbmsy", "current_depletion")
SCALE_KEYS = ("r0", "unfished_biomass", "msy", *STATUS_KEYS)  # A model gives exactly one.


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

    r0: Parameter | None = None
    """Unfished recruitment: thousands of fish if weights are kg and catch is tonnes. Give this, or
    one of the next four."""
    unfished_biomass: Parameter | None = None
    """Total unfished biomass, in the catch's unit, in place of `r0`."""
    msy: Parameter | None = None
    """MSY, in the catch's unit, in place of `r0`."""
    current_sb_sbmsy: Parameter | None = None
    """SB/SBmsy in the last catch year, in place of `r0`. Only an operating model takes it."""
    current_depletion: Parameter | None = None
    """SB/SB0 in the last catch year, in place of `r0`. Only an operating model takes it."""
    initial_f: ParameterOrZero | None = None
    """Equilibrium F before the first year, in place of `initial_catch`. Default: unfished."""
    fixed_sd: LogSd = 0.0
    """Added to every index SE in quadrature."""

    @model_validator(mode="after")
    def _has_one_start(self) -> Self:
        self._require_one("initial_f", "initial_catch", optional=True)
        return self

    @model_validator(mode="after")
    def _has_one_scale(self) -> Self:
        if self.scale_key == "r0" and self.r0 is None:
            raise ValueError(
                "the stock's scale is missing. Give r0, unfished_biomass or msy or, in an "
                "operating model, current_sb_sbmsy or current_depletion"
            )
        self._require_one(*SCALE_KEYS)
        if self.scale_key in ("unfished_biomass", "msy") and isinstance(self.scale, Beta):
            raise ValueError(f"{self.scale_key} is not a share, so give it a prior other than beta")
        return self

    @property
    def scale_key(self) -> str:
        """The key that states the stock's scale. A fit puts a prior on `r0` beside any other."""
        return next((key for key in SCALE_KEYS[1:] if getattr(self, key) is not None), "r0")

    @property
    def scale(self) -> float | Distribution:
        """Its value or its prior."""
        given: float | Distribution = getattr(self, self.scale_key)
        return given

    def _require_no_status(self) -> None:
        """For an estimator."""
        if self.scale_key in STATUS_KEYS:
            raise ValueError(
                f"{self.scale_key} is only for an operating model: an estimator would assume that "
                "status again in every later year. Give r0, unfished_biomass or msy"
            )

    def initial_fishing(self, scores: Array) -> Array:
        """The initial catch, if one is given, or else the initial F, at standard normal scores."""
        if self.initial_catch:
            return self.initial_catch * np.exp(self.initial_catch_sd * scores)
        return quantile(self.initial_f or 0.0, special.ndtr(scores))
