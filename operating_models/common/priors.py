"""Prior distributions for positive parameters, as written in a scenario file."""

import math
from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, field_validator, model_validator
from scipy import special

from operating_models.common.settings import Array, NonNegative, Positive, Settings

# The codes by which compiled samplers tell the distributions apart.
LOGNORMAL, UNIFORM, LOG_UNIFORM, BETA, INVERSE_GAMMA, NORMAL, EMPIRICAL = range(7)
SCORES = np.linspace(-3.5, 3.5, 29)  # The normal scores at which an empirical prior has its values.


class Distribution(Settings):
    """A prior on a positive number, optionally truncated."""

    code: ClassVar[int]
    low: NonNegative | None = None
    """Lower limit."""
    high: Positive | None = None
    """Upper limit."""

    @model_validator(mode="after")
    def _has_mass(self) -> Self:
        low, high = self.support
        if low >= high:
            raise ValueError("low must be below high")
        start, end = self._cdf_at_limits
        if not end - start > 1e-12:
            raise ValueError("low and high leave almost none of the distribution; widen them")
        return self

    @property
    def support(self) -> tuple[float, float]:
        """The smallest and largest possible values."""
        return self.low or 0.0, self.high or math.inf

    @property
    def coefficients(self) -> tuple[float, float]:
        """The two numbers that the sampler's density needs."""
        return 0.0, 0.0

    @property
    def _cdf_at_limits(self) -> tuple[float, float]:
        with np.errstate(divide="ignore"):
            start, end = self._cdf(np.array(self.support))
        return float(start), float(end)

    @abstractmethod
    def _cdf(self, value: Array) -> Array:
        """Any increasing linear function of the untruncated CDF."""

    @abstractmethod
    def _inverse_cdf(self, level: Array) -> Array:
        """The inverse of `_cdf`."""

    @abstractmethod
    def log_density(self, log_value: Array) -> Array:
        """Log density of the parameter's logarithm, up to a constant, inside the support."""

    def cdf(self, value: Array) -> Array:
        """The share of the prior below a value."""
        start, end = self._cdf_at_limits
        return np.clip((self._cdf(value) - start) / (end - start), 0.0, 1.0)

    def quantile(self, probability: Array | float) -> Array:
        """The value below which the given share of the prior lies."""
        start, end = self._cdf_at_limits
        with np.errstate(divide="ignore", over="ignore"):
            value = self._inverse_cdf(start + np.asarray(probability) * (end - start))
        low, high = self.support
        return np.clip(value, max(low, 1e-300), min(high, 1e300))


class Lognormal(Distribution):
    """Lognormal, by its median and either its log SD or its CV."""

    code = LOGNORMAL
    dist: Literal["lognormal"] = "lognormal"
    median: Positive
    """Median before truncation."""
    sd_log: Annotated[float, Field(gt=0, le=100)] | None = None
    """SD of the logarithm."""
    cv: Annotated[float, Field(ge=1e-6, le=1e6)] | None = None
    """Coefficient of variation, in place of `sd_log`."""

    @property
    def coefficients(self) -> tuple[float, float]:
        self._require_one("sd_log", "cv")
        return math.log(self.median), self.sd_log or math.sqrt(math.log1p((self.cv or 0) ** 2))

    def _cdf(self, value: Array) -> Array:
        mean, sd = self.coefficients
        return special.ndtr((np.log(value) - mean) / sd)

    def at_score(self, score: Array) -> Array:
        """The value at a normal score, before truncation."""
        mean, sd = self.coefficients
        return np.exp(mean + sd * score)

    def _inverse_cdf(self, level: Array) -> Array:
        return self.at_score(special.ndtri(level))

    def log_density(self, log_value: Array) -> Array:
        mean, sd = self.coefficients
        return -0.5 * ((log_value - mean) / sd) ** 2


class Uniform(Distribution):
    """Uniform between two limits."""

    code = UNIFORM
    dist: Literal["uniform"] = "uniform"
    low: NonNegative
    """Lower limit."""
    high: Positive
    """Upper limit."""

    def _cdf(self, value: Array) -> Array:
        return value / self.high

    def _inverse_cdf(self, level: Array) -> Array:
        return level * self.high

    def log_density(self, log_value: Array) -> Array:
        return log_value


class LogUniform(Distribution):
    """Uniform in the logarithm, between two limits."""

    code = LOG_UNIFORM
    dist: Literal["log-uniform"] = "log-uniform"
    low: Positive
    """Lower limit."""
    high: Positive
    """Upper limit."""

    def _cdf(self, value: Array) -> Array:
        return np.log(value)

    def _inverse_cdf(self, level: Array) -> Array:
        return np.exp(level)

    def log_density(self, log_value: Array) -> Array:
        return np.zeros_like(log_value)


class Beta(Distribution):
    """Beta on (0, 1), by its mean and CV."""

    code = BETA
    dist: Literal["beta"] = "beta"
    mean: Annotated[float, Field(ge=1e-6, lt=1)]
    """Mean before truncation."""
    cv: Annotated[float, Field(ge=1e-6, le=1e6)]
    """Coefficient of variation."""

    @property
    def support(self) -> tuple[float, float]:
        return self.low or 0.0, min(self.high or 1.0, 1.0)

    @property
    def coefficients(self) -> tuple[float, float]:
        size = (1 - self.mean) / (self.mean * self.cv**2) - 1
        if size <= 0:
            limit = math.sqrt((1 - self.mean) / self.mean)
            raise ValueError(f"a beta with mean {self.mean:g} needs a cv below {limit:.3g}")
        return self.mean * size, (1 - self.mean) * size

    def _cdf(self, value: Array) -> Array:
        return special.betainc(*self.coefficients, value)

    def _inverse_cdf(self, level: Array) -> Array:
        return special.betaincinv(*self.coefficients, level)

    def log_density(self, log_value: Array) -> Array:
        a, b = self.coefficients
        return a * log_value + (b - 1) * np.log(-np.expm1(log_value))


class InverseGamma(Distribution):
    """Inverse gamma: one over the value is gamma with this shape and a rate of `scale`."""

    code = INVERSE_GAMMA
    dist: Literal["inverse-gamma"] = "inverse-gamma"
    shape: Positive
    """Shape."""
    scale: Positive
    """Scale."""

    @property
    def coefficients(self) -> tuple[float, float]:
        return self.shape, self.scale

    def _cdf(self, value: Array) -> Array:
        return special.gammaincc(self.shape, self.scale / value)

    def _inverse_cdf(self, level: Array) -> Array:
        return self.scale / special.gammainccinv(self.shape, level)

    def log_density(self, log_value: Array) -> Array:
        return -self.shape * log_value - self.scale * np.exp(-log_value)


class Normal(Distribution):
    """Normal, truncated at zero since every parameter is positive."""

    code = NORMAL
    dist: Literal["normal"] = "normal"
    mean: float
    """Mean before truncation."""
    sd: Positive | None = None
    """Standard deviation before truncation."""
    cv: Positive | None = None
    """Coefficient of variation, in place of `sd`."""

    @property
    def coefficients(self) -> tuple[float, float]:
        self._require_one("sd", "cv")
        sd = self.sd or (self.cv or 0) * self.mean
        if sd <= 0:
            raise ValueError("cv needs a positive mean; give sd instead")
        return self.mean, sd

    def _cdf(self, value: Array) -> Array:
        mean, sd = self.coefficients
        with np.errstate(over="ignore"):
            return special.ndtr((value - mean) / sd)

    def _inverse_cdf(self, level: Array) -> Array:
        mean, sd = self.coefficients
        return mean + sd * special.ndtri(level)

    def log_density(self, log_value: Array) -> Array:
        mean, sd = self.coefficients
        return log_value - 0.5 * ((np.exp(log_value) - mean) / sd) ** 2


class Empirical(Distribution):
    """The shape of a set of draws, skew and all. `[life_history]` makes these."""

    code = EMPIRICAL
    dist: Literal["empirical"] = "empirical"
    median: Positive
    """Median before truncation."""
    sd_log: Annotated[float, Field(gt=0, le=100)]
    """SD of the logarithm."""
    offsets: Annotated[list[float], Field(min_length=len(SCORES), max_length=len(SCORES))]
    """Log quantiles, in SDs from the median, at normal scores of -3.5, -3.25, and so on to 3.5."""

    @field_validator("offsets")
    @classmethod
    def _rise(cls, offsets: list[float]) -> list[float]:
        if not (np.diff(offsets) > 0).all():
            raise ValueError("each must be larger than the one before")
        return offsets

    @classmethod
    def of(cls, draws: Array) -> Self:
        """The prior that has the quantiles of some positive draws, which must not all be equal."""
        logs = np.log(draws)
        median, sd = float(np.median(logs)), float(logs.std())
        # The tilt keeps the quantiles rising where many draws are equal.
        offsets = (np.quantile(logs, special.ndtr(SCORES)) - median) / sd + 1e-6 * SCORES
        return cls(median=math.exp(median), sd_log=sd, offsets=offsets.tolist())

    @property
    def coefficients(self) -> tuple[float, float]:
        return 0.0, 1.0  # Of the normal score, which is what the sampler moves.

    @property
    def log_values(self) -> Array:
        """The log of the value at each of `SCORES`."""
        return math.log(self.median) + self.sd_log * np.array(self.offsets)

    def score(self, log_value: Array) -> Array:
        """The normal score of a value, before truncation."""
        score, _ = piecewise_linear(log_value, self.log_values, SCORES)
        return score

    def _cdf(self, value: Array) -> Array:
        return special.ndtr(self.score(np.log(value)))

    def at_score(self, score: Array) -> Array:
        """The inverse of `score`."""
        log_value, _ = piecewise_linear(score, SCORES, self.log_values)
        return np.exp(log_value)

    def _inverse_cdf(self, level: Array) -> Array:
        return self.at_score(special.ndtri(level))

    def log_density(self, log_value: Array) -> Array:
        score, slope = piecewise_linear(log_value, self.log_values, SCORES)
        return np.log(slope) - 0.5 * score**2


def piecewise_linear(x: Array, knots: Array, values: Array) -> tuple[Array, Array]:
    """Linear interpolation that runs on past the ends, and its slope."""
    piece = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    slope = (np.diff(values) / np.diff(knots))[piece]
    return values[piece] + slope * (x - knots[piece]), slope


Prior = Annotated[
    Lognormal | Uniform | LogUniform | Beta | InverseGamma | Normal | Empirical,
    Field(discriminator="dist"),
]


def _number_or_prior(value: Any) -> str:
    return "<prior>" if isinstance(value, dict | Distribution) else "<number>"


# A number fixes a parameter and a table gives it a prior.
Parameter = Annotated[
    Annotated[Positive, Tag("<number>")] | Annotated[Prior, Tag("<prior>")],
    Discriminator(_number_or_prior),
]
ParameterOrZero = Annotated[
    Annotated[NonNegative, Tag("<number>")] | Annotated[Prior, Tag("<prior>")],
    Discriminator(_number_or_prior),
]


def quantile(parameter: Any, probability: Array) -> Array:
    """Quantiles of a prior, which may be one of `signed_priors`, or a fixed value repeated."""
    if isinstance(parameter, Settings):
        return np.asarray(parameter.quantile(probability))  # type: ignore[attr-defined]
    return np.full(np.shape(probability), float(parameter))


def rescaled(parameter: float | Distribution, factor: float) -> float | Distribution:
    """The value or the prior of a parameter times a factor. A beta has none."""
    if not isinstance(parameter, Distribution):
        return parameter * factor
    assert not isinstance(parameter, Beta)
    in_its_unit = ("low", "high", "median", "mean", "sd", "scale")
    return parameter.model_copy(
        update={key: factor * own for key, own in parameter if key in in_its_unit and own}
    )


def support(parameter: float | Distribution) -> tuple[float, float]:
    """The smallest and largest values that a parameter can take."""
    return parameter.support if isinstance(parameter, Distribution) else (parameter, parameter)
