"""The assumptions of the surplus production model."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator
from scipy import special

from operating_models.common.priors import (
    Beta,
    Distribution,
    Empirical,
    Lognormal,
    Parameter,
    ParameterOrZero,
    Prior,
    quantile,
    support,
)
from operating_models.common.settings import Array, Correlation, LogSd, Range, Settings, Year
from operating_models.production.curve import bmsy_k, shape_from_bmsy_k


def _keyed_by_year(value: Any) -> Any:
    """TOML's keys are text, so Python's years become text too."""
    if not isinstance(value, dict):
        return value
    table = {str(year): item for year, item in value.items()}
    if not table or not all(year.isascii() and year.isdigit() for year in table):
        raise ValueError("give a number, or a table by year such as { 1950 = 0.3, 1990 = 0.1 }")
    return table


def _number_or_table(value: Any) -> str:
    return "<table>" if isinstance(value, dict) else "<number>"


ByYear = Annotated[
    Annotated[LogSd, Tag("<number>")] | Annotated[dict[str, LogSd], Tag("<table>")],
    Discriminator(_number_or_table),
    BeforeValidator(_keyed_by_year),
]


class DepletionPrior(Settings):
    """Outside knowledge of B/K in one year."""

    year: Year
    """The year. Stock size is at its start."""
    prior: Prior
    """Any prior but a beta or an empirical one. Its limits are soft, like `depletion_bounds`."""

    @model_validator(mode="after")
    def _suits_a_ratio(self) -> Self:
        if isinstance(self.prior, Beta):
            raise ValueError("this ratio can be above 1, so use a lognormal, not a beta")
        if isinstance(self.prior, Empirical):
            raise ValueError("an empirical prior cannot be put on status; use a lognormal")
        return self


class StatusPrior(DepletionPrior):
    """Outside knowledge of stock size or fishing in one year."""

    quantity: Literal["b_k", "b_bmsy", "h_hmsy", "f_fmsy"]
    """B/K, B/Bmsy, H/Hmsy or F/Fmsy."""

    @property
    def is_on_fishing(self) -> bool:
        """Whether it is on a fishing ratio, and not on stock size."""
        return self.quantity in ("h_hmsy", "f_fmsy")

    @property
    def last_catch_needed(self) -> int:
        """Stock size is known a year past the last catch, but fishing is not."""
        return self.year if self.is_on_fishing else self.year - 1


class ProductionModelSettings(Settings):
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
    """Prior correlation of r with the shape, as normal scores. Both are lognormal or empirical."""
    plim: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """B/K below which production is also multiplied by B/K over `plim`, as recruitment fails."""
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
    catch_sd: ByYear = 0.0
    """SD of log true catch about the reported catch: a number, a file, or a table by year.

    Each year's value holds until the next one given.
    """
    catch_cv: ByYear | None = None
    """CV of the true catch, likewise, in place of `catch_sd`."""
    q: Literal["uniform", "log-uniform"] = "log-uniform"
    """Prior on catchability. JABBA's is `uniform`, which favours a smaller K."""
    q_priors: dict[str, Parameter] = Field(default_factory=dict)
    """By index, a catchability or its prior, in place of `q`. It is 1 for an absolute survey."""
    shared_q: list[list[str]] = Field(default_factory=list)
    """Groups of indices that share a catchability."""
    shared_variance: list[list[str]] = Field(default_factory=list)
    """Groups of indices that share an extra variance."""
    depletion_bounds: Range = Field(default_factory=lambda: [0.02, 1.3])
    """Soft limits on B/K."""
    depletion_prior: DepletionPrior | None = None
    """A prior on B/K in a given year."""
    status_priors: list[StatusPrior] = Field(default_factory=list)
    """Priors on B/K, B/Bmsy, H/Hmsy or F/Fmsy in given years."""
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
        if self.correlation and not all(
            isinstance(prior, Lognormal | Empirical) for prior in (self.r, self.shape)
        ):
            raise ValueError("correlation needs lognormal priors on both r and the shape")
        if self.catch_sd and self.catch_cv is not None:
            raise ValueError("give only one of catch_sd and catch_cv")
        if self.q_priors and self.prior_only:
            raise ValueError("prior_only ignores the indices, so q_priors could have no effect")
        if self.plim:
            median = quantile(self.shape, np.array(0.5))
            if self.plim >= (peak := float(median if self.bmsy_k else bmsy_k(median))):
                raise ValueError(f"plim is a share of K, and must be below Bmsy/K, {peak:.3g}")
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
        return max((own.last_catch_needed for own in self.all_status_priors.values()), default=None)

    @property
    def last_status_year(self) -> int | None:
        """The latest year that has a prior on its status."""
        return max((own.year for own in self.all_status_priors.values()), default=None)

    @property
    def absolute_indices(self) -> list[str]:
        """The indices whose q has a prior, of their own or through `shared_q`."""
        groups = [group for group in self.shared_q if self.q_priors.keys() & group]
        return list(dict.fromkeys([*self.q_priors, *(name for group in groups for name in group)]))

    @property
    def all_status_priors(self) -> dict[str, StatusPrior]:
        """The priors on status, each under the key that gave it."""
        priors = {f"status_priors[{n}]": own for n, own in enumerate(self.status_priors, start=1)}
        if given := self.depletion_prior:
            priors["depletion_prior"] = StatusPrior(quantity="b_k", **dict(given))
        return priors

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


def draw_priors(
    settings: ProductionModelSettings, count: int, rng: np.random.Generator
) -> dict[str, Array]:
    """Independent draws of the population's parameters from their priors."""
    r, shape = settings.r, settings.shape
    r_level, shape_level = rng.random((2, count))
    values = {"r": quantile(r, r_level), "shape": quantile(shape, shape_level)}
    if settings.correlation:
        rho, pending = settings.correlation, np.arange(count)
        while len(pending):  # Truncation acts on the pair, so pairs are redrawn together.
            a, b = special.ndtri(rng.random((2, len(pending))))
            inside = np.ones(len(pending), dtype=bool)
            for name, prior, score in (
                ("r", r, a),
                ("shape", shape, rho * a + (1 - rho**2) ** 0.5 * b),
            ):
                assert isinstance(prior, Lognormal | Empirical)
                drawn = values[name][pending] = prior.at_score(score)
                inside &= (drawn >= prior.support[0]) & (drawn <= prior.support[1])
            pending = pending[~inside]
    process = quantile(settings.process, rng.random(count))
    return {
        "K": quantile(settings.K, rng.random(count)),
        "r": values["r"],
        "m": shape_from_bmsy_k(values["shape"]) if settings.bmsy_k else values["shape"],
        "initial_depletion": quantile(settings.initial_depletion, rng.random(count)),
        "process_sd": process ** (settings.process_power or 1.0),
    }
