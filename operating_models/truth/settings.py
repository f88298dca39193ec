"""The `[operating_model]` section."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from operating_models.age_structured.length_errors import LengthErrors
from operating_models.age_structured.settings import SCALE_KEYS, AgeModelSettings, BiasRamp
from operating_models.common.priors import Parameter
from operating_models.common.settings import LogSd, Positive, Range, Settings, YearRange
from operating_models.common.table_settings import Table
from operating_models.dynamics.history import Regime
from operating_models.production.settings import ProductionModelSettings


class CatchPeriod(Settings):
    """Years in which the true catch differed from the recorded catch."""

    years: YearRange
    """First and last year."""
    multiplier: Positive
    """True catch over recorded catch."""


CatchMultiplier = Positive | list[CatchPeriod]


class ModelSettings(Settings):
    """What both kinds of operating model have."""

    catch_multiplier: CatchMultiplier | dict[str, CatchMultiplier] = 1.0
    """True past catch over recorded catch: a number, a list of periods, or either by fleet."""
    depletion: Range | None = None
    """Keep only histories whose SB/SB0 in the last catch year lies in this range."""
    effort_scale: Parameter = 1.0
    """With `data.effort`: multiplies effort to give each fleet's F (H in a production model)."""
    fit_indices: bool = True
    """Set false to leave real indices out of the fit. With no lengths, the past is the priors'."""
    conditioning_ess: Annotated[int, Field(ge=400, le=20_000)] = 500
    """Effective size of the pool of fitted histories. Raise it along with the replicates."""
    regime: Regime | None = None
    """A lasting change in productivity."""


class AgeStructured(AgeModelSettings, ModelSettings):
    """An age-structured operating model."""

    type: Literal["age-structured"] = "age-structured"
    deviations: Table | None = None
    """Past log recruitment deviations by birth year; missing years are 0. Default: estimated."""
    bias_ramp: BiasRamp | None = None
    """Bias correction to subtract from `deviations`. Default: they are used as they are."""
    fit_lengths: bool = True
    """Set false to leave real lengths out of the fit that gives each replicate its past."""
    length_errors: LengthErrors = Field(default_factory=LengthErrors)
    """The likelihood of the lengths in that fit. An integrated estimator inherits it."""
    mortality_sd: LogSd = 0.0
    """Log SD of a mean-unbiased yearly multiplier of M in the projection."""
    reference_mix: Literal["yearly", "fixed"] = "yearly"
    """The mix of fleets that the projection's reference points assume: each year's own
    (`"yearly"`), or that of `reference_years` (`"fixed"`, the default in format 1)."""

    @model_validator(mode="after")
    def _ramp_has_deviations(self) -> Self:
        if self.bias_ramp and not self.deviations:
            raise ValueError("bias_ramp needs deviations")
        return self


class SurplusProduction(ProductionModelSettings, ModelSettings):
    """A surplus production operating model."""

    type: Literal["surplus-production"] = "surplus-production"
    reference_years: YearRange | None = None
    """Years that set each fleet's recent effort and share. Default: the last ten."""

    @model_validator(mode="before")
    @classmethod
    def _has_its_own_scale(cls, table: Any) -> Any:
        for key in SCALE_KEYS if isinstance(table, dict) else ():
            if key in table:
                raise ValueError(
                    f"{key} is for an age-structured model. Here K is unfished biomass, and MSY "
                    "follows from r and K. For status, give status_priors or a depletion range"
                )
        return table

    @model_validator(mode="after")
    def _has_only_what_applies(self) -> Self:
        if self.catch_sd or self.catch_cv:
            key = "catch_sd" if self.catch_sd else "catch_cv"
            raise ValueError(f"use catch_multiplier or observation.catch_sd, not {key}")
        if self.prior_only:
            raise ValueError("use fit_indices = false, not prior_only")
        if self.regime and self.regime.mortality != 1:
            raise ValueError(
                "a production model has no mortality; use regime.recruitment to scale r"
            )
        return self


Model = Annotated[AgeStructured | SurplusProduction, Field(discriminator="type")]
