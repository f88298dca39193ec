"""Everything that a fit of the age-structured model can be told."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from operating_models.age_structured.length_errors import LengthErrors, one_or_by_name
from operating_models.age_structured.settings import AgeModelSettings, BiasRamp
from operating_models.common.settings import LogSd, NonNegative, Positive, Settings, Year, YearRange
from operating_models.common.signed_priors import (
    NonNegativeParameter,
    PositiveParameter,
    SignedParameter,
)

_ExtraSd = Annotated[
    Annotated[NonNegativeParameter, Tag("<one>")]
    | Annotated[dict[str, NonNegativeParameter], Tag("<by name>")],
    Discriminator(one_or_by_name),
]


class IndexErrors(Settings):
    """The likelihood of the indices. Each key is one value, or a table by index."""

    extra_sd: _ExtraSd = 0.0
    """Added to every SE as a plain sum, as in Stock Synthesis: a number or a prior."""
    degrees_of_freedom: Positive | dict[str, Positive] | None = None
    """Makes the errors in the log index Student's t. Default: normal."""
    weight: NonNegative | dict[str, NonNegative] = 1.0
    """Multiplies the log likelihood, as Stock Synthesis's lambda does."""
    q: dict[str, PositiveParameter] = Field(default_factory=dict)
    """Catchability, by index, where it is known or has a prior. Default: flat in its log."""
    bias_adjusted: bool | dict[str, bool] = False
    """Where `q` is not given, take it as Stock Synthesis does with its bias adjustment on."""
    data_weighting: bool = True
    """Set false to fit the SEs as they were given, without what `data.weighting` adds."""


class Deviations(Settings):
    """Which years have a recruitment deviation. Their prior is that of `recruitment`."""

    years: YearRange | None = None
    """The main years. Default: those of the catch."""
    first_early: Year | None = None
    """Early deviations run from this year to the main ones. Those before the first catch year
    shape the first year's numbers at age. Default: none."""
    late: bool = True
    """Whether the years after the main ones have deviations too."""
    sum_to_zero: bool = False
    """Whether the main deviations must add up to zero."""
    bias_ramp: BiasRamp | None = None
    """The share of the lognormal bias that is corrected in each year. Default: all of it."""
    as_of: Year | None = None
    """The last catch year when these years were chosen. With more or fewer years of data, as in
    the loop or a peel, the last main year and the ramp's last two move by as many."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.first_early and self.years and self.first_early >= self.years[0]:
            raise ValueError("first_early must be before the first of the main years")
        return self


class FleetEquilibrium(Settings):
    """One fleet's fishing before the first year."""

    f: NonNegativeParameter
    """Its F: a number or a prior."""
    catch: Positive | None = None
    """Its equilibrium catch, in the unit of its catch data, to be fitted."""
    catch_sd: Annotated[LogSd, Field(gt=0)] = 0.01
    """Log SD of that catch."""
    weight: NonNegative = 1.0
    """Multiplies that catch's log likelihood."""


class Weights(Settings):
    """Multipliers of the parts of the objective that are not data."""

    recruitment: Positive = 1.0
    """Of the early and main deviations."""
    late_recruitment: Positive = 1.0
    """Of the late deviations."""
    initial_regime: NonNegative = 1.0
    """Of Stock Synthesis's penalty on `initial_regime`."""
    priors: NonNegative = 1.0
    """Of the priors. Their limits hold whatever it is."""


_Deviations = Annotated[
    Annotated[bool, Tag("<switch>")] | Annotated[Deviations, Tag("<table>")],
    Discriminator(lambda value: "<table>" if isinstance(value, dict | Deviations) else "<switch>"),
]


class AgeFitSettings(AgeModelSettings):
    """An age-structured model, what is unknown in it, and how its data are weighted."""

    r0: PositiveParameter | None = None  # type: ignore[assignment]  # It takes more priors.
    """Unfished recruitment: thousands of fish if weights are kg and catch is tonnes."""
    equilibrium: dict[str, FleetEquilibrium] = Field(default_factory=dict)
    """Fishing before the first year by fleet, in place of `initial_f` or `initial_catch`."""
    initial_regime: SignedParameter = 0.0
    """Log multiplier of recruitment in that equilibrium: a number or a prior."""
    recruitment_deviations: _Deviations = True
    """`true` for one in each catch year if `recruitment.sd` is above 0, `false`, or a table."""
    index_errors: IndexErrors = Field(default_factory=IndexErrors)
    """The likelihood of the indices."""
    length_errors: LengthErrors = Field(default_factory=LengthErrors)
    """The likelihood of the lengths."""
    weights: Weights = Field(default_factory=Weights)
    """Multipliers of the other parts of the objective."""
    conventions: Literal["plain", "stock-synthesis"] = "plain"
    """`"stock-synthesis"` adds that program's small terms, so that the objectives agree."""

    @classmethod
    def like(cls, settings: AgeModelSettings, **more: Any) -> "AgeFitSettings":
        """The model that other settings describe, with `more` keys that are already checked."""
        shared = {key: getattr(settings, key) for key in AgeModelSettings.model_fields}
        twin = cls.model_construct(None, **shared | more)
        twin._written, twin._central = settings.written_tables, settings.central_tables
        return twin

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self._require_no_status()
        given = (self.initial_f, self.initial_catch, self.initial_fleets)
        if self.equilibrium and any(own is not None for own in given):
            raise ValueError(
                "equilibrium takes the place of initial_f, initial_catch and initial_fleets"
            )
        if self.weights.initial_regime != 1 and self.conventions == "plain":
            raise ValueError('weights.initial_regime needs conventions = "stock-synthesis"')
        if isinstance(self.recruitment_deviations, Deviations) and not self.recruitment.sd:
            raise ValueError("recruitment_deviations needs recruitment.sd above 0")
        return self
