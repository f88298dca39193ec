"""Priors on a number of the biology or the gear, which may be negative, as `t0` is.

Unlike their namesakes in `priors`, they are not cut off at zero: a draw that the setting cannot
take is made again. Those that Stock Synthesis has, and `priors` lacks, are here too.
"""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator
from scipy import special

from operating_models.common import priors
from operating_models.common.settings import Array, NonNegative, Positive, Settings


class SignedUniform(Settings):
    """Uniform between two limits of either sign."""

    dist: Literal["uniform"] = "uniform"
    low: float
    high: float

    @model_validator(mode="after")
    def _has_width(self) -> Self:
        if self.low >= self.high:
            raise ValueError("low must be below high")
        return self

    def quantile(self, probability: Array | float) -> Array:
        """The value below which the given share of the prior lies."""
        return self.low + np.asarray(probability) * (self.high - self.low)


class SignedNormal(Settings):
    """Normal, truncated only at the limits that are given."""

    dist: Literal["normal"] = "normal"
    mean: float
    sd: Positive | None = None
    cv: Positive | None = None
    low: float | None = None
    high: float | None = None

    @model_validator(mode="after")
    def _has_mass(self) -> Self:
        self._require_one("sd", "cv")
        if not self.spread:
            raise ValueError("cv needs a mean other than 0; give sd instead")
        start, end = self._cdf_at_limits
        if not end - start > 1e-12:
            raise ValueError("low and high leave almost none of the distribution; widen them")
        return self

    @property
    def spread(self) -> float:
        """The SD before truncation."""
        return self.sd or (self.cv or 0.0) * abs(self.mean)

    @property
    def _cdf_at_limits(self) -> Array:
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        return special.ndtr((np.array([low, high]) - self.mean) / self.spread)

    def quantile(self, probability: Array | float) -> Array:
        """The value below which the given share of the prior lies."""
        start, end = self._cdf_at_limits
        level = start + np.asarray(probability) * (end - start)
        return self.mean + self.spread * special.ndtri(level)


class Gamma(Settings):
    """Gamma, by its mean and SD."""

    dist: Literal["gamma"] = "gamma"
    mean: Positive
    """Mean before truncation."""
    sd: Positive
    """Standard deviation before truncation."""
    low: NonNegative | None = None
    """Lower limit."""
    high: Positive | None = None
    """Upper limit."""

    @model_validator(mode="after")
    def _has_mass(self) -> Self:
        start, end = self._cdf_at_limits
        if not end - start > 1e-12:
            raise ValueError("low and high leave almost none of the distribution; widen them")
        return self

    @property
    def shape_and_scale(self) -> tuple[float, float]:
        """The usual parameters."""
        return (self.mean / self.sd) ** 2, self.sd**2 / self.mean

    @property
    def _cdf_at_limits(self) -> Array:
        shape, scale = self.shape_and_scale
        return special.gammainc(shape, np.array([self.low or 0.0, self.high or math.inf]) / scale)

    def quantile(self, probability: Array | float) -> Array:
        """The value below which the given share of the prior lies."""
        (start, end), (shape, scale) = self._cdf_at_limits, self.shape_and_scale
        return scale * special.gammaincinv(shape, start + np.asarray(probability) * (end - start))


class ScaledBeta(Settings):
    """A beta between two limits: by its `mean` and `sd`, or symmetric with a `strength`.

    They are Stock Synthesis's full and symmetric betas.
    """

    dist: Literal["scaled-beta"] = "scaled-beta"
    low: float
    """Lower limit."""
    high: float
    """Upper limit."""
    mean: float | None = None
    """Mean."""
    sd: Positive | None = None
    """Standard deviation."""
    strength: NonNegative | None = None
    """In place of `mean` and `sd`: both shapes are 1 more than this, so 0 is uniform."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        self._require_one("mean", "strength")
        self._require_one("sd", "strength")
        if self.low >= self.high:
            raise ValueError("low must be below high")
        if not self.low < self.centre < self.high:
            raise ValueError("mean must lie between low and high")
        if min(self.shapes) <= 0:
            raise ValueError("sd is too large for a beta with this mean and these limits")
        return self

    @property
    def centre(self) -> float:
        """The mean."""
        return (self.low + self.high) / 2 if self.mean is None else self.mean

    @property
    def shapes(self) -> tuple[float, float]:
        """The usual two parameters."""
        if self.sd is None:
            return 1 + (self.strength or 0.0), 1 + (self.strength or 0.0)
        below, above = self.centre - self.low, self.high - self.centre
        size = (below * above / self.sd**2 - 1) / (below + above)
        return size * below, size * above

    def quantile(self, probability: Array | float) -> Array:
        """The value below which the given share of the prior lies."""
        return self.low + (self.high - self.low) * special.betaincinv(*self.shapes, probability)


_DirectPrior = (
    SignedUniform
    | SignedNormal
    | Gamma
    | ScaledBeta
    | priors.Lognormal
    | priors.LogUniform
    | priors.Beta
    | priors.InverseGamma
    | priors.Empirical
)
SignedPrior = Annotated[_DirectPrior, Field(discriminator="dist")]


class Exponentiated(Settings):
    """A number whose logarithm has the prior `of`, as Stock Synthesis's R0, q and theta do."""

    dist: Literal["exp"] = "exp"
    of: SignedPrior
    """The prior on the logarithm."""

    def quantile(self, probability: Array | float) -> Array:
        """The value below which the given share of the prior lies."""
        return np.exp(self.of.quantile(probability))


AnyPrior = _DirectPrior | Exponentiated


def _number_or_prior(value: Any) -> str:
    return "<prior>" if isinstance(value, dict | Settings) else "<number>"


_POSITIVE_PRIOR = Annotated[
    priors.Lognormal
    | priors.Uniform
    | priors.LogUniform
    | priors.Beta
    | priors.InverseGamma
    | priors.Normal
    | priors.Empirical
    | Gamma
    | ScaledBeta
    | Exponentiated,
    Field(discriminator="dist"),
    Tag("<prior>"),
]
# A number fixes a parameter and a table gives it a prior.
PositiveParameter = Annotated[
    Annotated[Positive, Tag("<number>")] | _POSITIVE_PRIOR, Discriminator(_number_or_prior)
]
NonNegativeParameter = Annotated[
    Annotated[NonNegative, Tag("<number>")] | _POSITIVE_PRIOR, Discriminator(_number_or_prior)
]
SignedParameter = Annotated[
    Annotated[float, Tag("<number>")] | Annotated[SignedPrior, Tag("<prior>")],
    Discriminator(_number_or_prior),
]
