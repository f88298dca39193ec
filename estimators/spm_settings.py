"""The assumptions of the surplus production model."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from estimators.priors import (
    Beta,
    Distribution,
    Lognormal,
    Parameter,
    ParameterOrZero,
    Prior,
    support,
)
from operating_models.settings import Correlation, LogSd, Range, Settings, Year


class DepletionPrior(Settings):
    """Outside knowledge of B/K in one year."""

    year: Year
    """The year, at its start."""
    prior: Prior
    """Any prior but a beta. Its limits are soft, like `depletion_bounds`."""

    @model_validator(mode="after")
    def _allows_depletion_above_one(self) -> Self:
        if isinstance(self.prior, Beta):
            raise ValueError("process error can take B/K above 1, so use a lognormal, not a beta")
        return self


class SpmSettings(Settings):
    """Parameters and priors of a Pella-Tomlinson model. A number fixes a parameter."""

    r: Parameter
    """Growth rate; Hmsy is r/m."""
    K: Parameter
    """Unfished biomass, in the catch's unit."""
    initial_depletion: Parameter = 1.0
    """B/K in the first year, before process error."""
    m: Parameter | None = None
    """Shape: 1 is Fox, and 2, the default, is Schaefer."""
    bmsy_k: Parameter | None = None
    """Bmsy/K, in place of `m`."""
    correlation: Correlation = 0.0
    """Prior correlation of log r with the log shape, when both are lognormal."""
    process_sd: ParameterOrZero | None = None
    """SD of log process error; 0 gives the observation-error model."""
    process_variance: ParameterOrZero | None = None
    """Its square, in place of `process_sd`."""
    process_start: Literal["first-year", "first-index"] = "first-year"
    """With `first-index`, the process SD is 0.01 before the first index year."""
    extra_variance: ParameterOrZero | None = None
    """Variance added to each index's, estimated index by index."""
    fixed_sd: LogSd = 0.0
    """Added to every SE in quadrature."""
    catch_sd: LogSd = 0.0
    """SD of log true catch about the reported catch."""
    q: Literal["uniform", "log-uniform"] = "log-uniform"
    """Prior on catchability. JABBA's is `uniform`, which favours a smaller K."""
    shared_q: list[list[str]] = Field(default_factory=list)
    """Groups of indices that share a catchability."""
    shared_variance: list[list[str]] = Field(default_factory=list)
    """Groups of indices that share an extra variance."""
    depletion_bounds: Range = Field(default_factory=lambda: [0.02, 1.3])
    """Soft limits on B/K."""
    depletion_prior: DepletionPrior | None = None
    """A prior on B/K in a given year."""
    prior_only: bool = False
    """Ignore the indices. The catch still rules out stocks that could not have given it."""
    chains: Annotated[int, Field(ge=2, le=64)] = 8
    """Number of chains. They run in sets of eight, so fewer are no faster."""
    draws: Annotated[int, Field(ge=20, le=100_000)] | None = None
    """Least number of draws in each chain. Sampling goes on until the fit converges."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self._require_one("m", "bmsy_k", optional=True)
        self._require_one("process_sd", "process_variance")
        if self.bmsy_k is not None:
            low, high = support(self.bmsy_k)
            if high > 1 or low >= 1:
                raise ValueError("bmsy_k must be below 1; give its prior a high of 1 or less")
        if self.correlation and not (
            isinstance(self.r, Lognormal) and isinstance(self.shape, Lognormal)
        ):
            raise ValueError("correlation needs lognormal priors on both r and the shape")
        for groups in (self.shared_q, self.shared_variance):
            names = [name for group in groups for name in group]
            if len(names) != len(set(names)):
                raise ValueError("an index is in two shared groups")
        if self.shared_variance and not isinstance(self.extra_variance, Distribution):
            raise ValueError("shared_variance needs a prior on extra_variance")
        return self

    @property
    def last_catch_needed(self) -> int | None:
        """The year to which the catch must run for every prior on status to apply."""
        return self.depletion_prior.year - 1 if self.depletion_prior else None

    @property
    def shape(self) -> float | Distribution:
        """Whichever of m and Bmsy/K was given."""
        return self.bmsy_k or self.m or 2.0

    @property
    def process(self) -> float | Distribution:
        """Whichever of the process SD and variance was given."""
        return self.process_sd or self.process_variance or 0.0

    @property
    def process_power(self) -> float:
        """The power of `process` that is the SD; 0 without process error."""
        return 1.0 if self.process_sd else 0.5 if self.process_variance else 0.0
