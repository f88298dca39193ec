"""The scenario file's sections. Each model's own settings live beside that model."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from estimators.life_history import LifeHistory
from mse.common import limits
from mse.data.settings import DataSettings
from mse.scenario.grid import Grid
from mse.scenario.statistics import Objective, Statistic, built_in_statistics
from operating_models.common.errors import suggest
from operating_models.common.settings import Correlation, NonNegative, Positive, Settings, YearRange
from operating_models.dynamics.population import Basis
from operating_models.fishery.implementation import ImplementationSettings
from operating_models.fishery.interim import Interim
from operating_models.fishery.observation_model import ObservationSettings
from operating_models.truth.settings import Model

FORMAT = 2
MOST_YEARS = 300
Horizon = Annotated[int, Field(ge=1, le=MOST_YEARS)]


class SimulationSettings(Settings):
    """The size of a closed-loop run, and how its outcomes are judged."""

    years: Horizon = 30
    """Years of management, after any `[interim]`."""
    replicates: Annotated[int, Field(ge=1, le=limits.REPLICATES)] = 100
    """Replicates for each operating model."""
    fishing_measure: Basis = "F"
    """The fishing ratio of the Kobe quadrants: `F`, `H` or `1-SPR`."""
    limit: Positive = 0.4
    """The limit reference point, as a multiple of SBmsy."""
    fishing_limit: Positive = 1.4
    """The limit on the fishing ratio, for the IOTC table."""


class AssessmentSettings(Settings):
    """What `assess` does beyond the fit."""

    peels: Annotated[int, Field(ge=0, le=30)] = 5
    """Years to peel for the retrospective analysis and the hindcasts."""
    jitters: Annotated[int, Field(ge=0, le=1000)] = 20
    """Jittered starts, for an age-structured model that estimates R0."""
    fishing_measure: Basis | None = None
    """The fishing ratio for `assess` and `project`. Default: `H`, or `F` if age-structured."""


class ProjectionSettings(Settings):
    """The strategies of `project`. With none given: 0 to 1.5 times the reference catch."""

    years: Horizon = 10
    """Years under the strategy. If it is not given, they run on to any rebuilding objective."""
    catches: list[NonNegative] = Field(default_factory=list)
    """Constant catches."""
    catch_multiples: list[NonNegative] = Field(default_factory=list)
    """Constant catches, as multiples of the mean catch in the reference years."""
    h_multiples: list[NonNegative] = Field(default_factory=list)
    """Constant harvest rates, as multiples of each draw's mean H in the reference years."""
    f_multiples: list[NonNegative] = Field(default_factory=list)
    """Constant F, likewise."""
    msy_multiples: list[NonNegative] = Field(default_factory=list)
    """Constant fishing, as multiples of each draw's own MSY rate, as if that were known."""
    median_msy_multiples: list[NonNegative] = Field(default_factory=list)
    """Constant fishing at one rate for all draws, as multiples of the (pooled) median MSY rate."""
    process_autocorrelation: Correlation | Literal["estimate"] | None = None
    """Lag-1 correlation of a production model's future process errors: a number, or `"estimate"`
    to take it from the fit's deviations. Default: they are independent."""
    reference_years: YearRange | None = None
    """Default: the last three years of recorded catch."""
    interim_years: Annotated[int, Field(ge=0, le=20)] | None = None
    """Years between the data and the strategy. Default: as many as `interim_catch` lists, or
    with neither key those of `[interim]`."""
    interim_catch: NonNegative | list[NonNegative] | None = None
    """Catch in those years: one number or one each. Default: the reference catch."""

    @model_validator(mode="after")
    def _interim_agrees(self) -> Self:
        if isinstance(self.interim_catch, list) and self.interim_years not in (
            None,
            len(self.interim_catch),
        ):
            raise ValueError("interim_catch needs one value for each of interim_years")
        if isinstance(self.interim_catch, float) and not self.interim_years:
            raise ValueError("a single interim_catch needs interim_years")
        return self


class SimtestSettings(Settings):
    """The fishing that `simtest` adds to the history before it assesses."""

    years: Annotated[int, Field(ge=0, le=300)] = 0
    """Years of further fishing, with no feedback."""
    effort: NonNegative = 1.0
    """Effort in those years, as a multiple of recent effort."""


class TuningSettings(Settings):
    """What `tune` solves. Command-line options override these."""

    procedure: str | None = None
    """Default: the first."""
    parameter: str | None = None
    """Its numeric key, or `measures.NAME.KEY`. Default: its rule's target or multiple."""
    bounds: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    """The range to search. Needed for any but the default parameter."""
    objective: str | None = None
    """The objective whose level is aimed at. Default: the first, or a PGK of 0.6."""
    constraints: list[str] = Field(default_factory=list)
    """Other objectives that the tuned value must meet too."""
    tolerance: Positive = 0.01
    """How near is near enough: absolute for a level up to 1, and otherwise relative."""
    precision: Positive | None = None
    """The largest standard error of the objective at the tuned value, on the same scale.
    Default: it follows `tolerance`, with leeway for error that replicates cannot remove."""
    max_replicates: Annotated[int, Field(ge=2, le=limits.REPLICATES)] | None = None
    """The most for each operating model. Default: 20,000 shared among them."""


class ScenarioSettings(Settings):
    """A whole scenario file. It needs only the sections that its command uses."""

    format: Literal[1, 2]
    """The version of this file format."""
    name: str = ""
    """Title for reports."""
    description: str = ""
    """A paragraph for reports."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    """Seed of all random numbers."""
    data: DataSettings | None = None
    estimators: dict[str, dict[str, Any]] = Field(default_factory=dict)
    life_history: LifeHistory | None = None
    assessment: AssessmentSettings = Field(default_factory=AssessmentSettings)
    projection: ProjectionSettings = Field(default_factory=ProjectionSettings)
    operating_model: Model | None = None
    observation: ObservationSettings = Field(default_factory=ObservationSettings)
    implementation: ImplementationSettings = Field(default_factory=ImplementationSettings)
    interim: Interim | None = None
    grid: Grid = Field(default_factory=Grid)
    procedures: dict[str, dict[str, Any]] = Field(default_factory=dict)
    simulation: SimulationSettings = Field(default_factory=SimulationSettings)
    statistics: dict[str, Statistic] = Field(default_factory=dict)
    objectives: dict[str, Objective] = Field(default_factory=dict)
    simtest: SimtestSettings = Field(default_factory=SimtestSettings)
    tuning: TuningSettings = Field(default_factory=TuningSettings)

    @model_validator(mode="after")
    def _objectives_have_statistics(self) -> Self:
        for name, objective in self.objectives.items():
            if objective.statistic not in self.all_statistics:
                hint = suggest(objective.statistic, self.all_statistics)
                raise ValueError(
                    f"objectives.{name}: there is no statistic '{objective.statistic}'. {hint}"
                )
            if self.all_statistics[objective.statistic].is_share and objective.level > 1:
                raise ValueError(
                    f"objectives.{name}: {objective.statistic} runs from 0 to 1, "
                    f"so write {objective.level:g}% as {objective.level / 100:g}"
                )
            if objective.by and not self.all_statistics[objective.statistic].is_status_probability:
                raise ValueError(
                    f"objectives.{name}: by needs the probability of a stock status in one year, "
                    f"such as pgk or p_not_overfished. For {objective.statistic}, give years"
                )
        return self

    @property
    def all_statistics(self) -> dict[str, Statistic]:
        """The built-in statistics, and then the scenario's own, which may replace them."""
        return built_in_statistics(self.simulation.limit) | self.statistics
