"""Priors on a number of the biology or the gear, which may be negative, as `t0` is.

They are only ever drawn from. Unlike their namesakes in `priors`, they are not cut off at zero: a
draw that the setting cannot take is made again.
"""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from operating_models.common import priors
from operating_models.common.settings import Array, Positive, Settings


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
        if not self._spread:
            raise ValueError("cv needs a mean other than 0; give sd instead")
        start, end = self._cdf_at_limits
        if not end - start > 1e-12:
            raise ValueError("low and high leave almost none of the distribution; widen them")
        return self

    @property
    def _spread(self) -> float:
        return self.sd or (self.cv or 0.0) * abs(self.mean)

    @property
    def _cdf_at_limits(self) -> Array:
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        return special.ndtr((np.array([low, high]) - self.mean) / self._spread)

    def quantile(self, probability: Array | float) -> Array:
        """The value below which the given share of the prior lies."""
        start, end = self._cdf_at_limits
        level = start + np.asarray(probability) * (end - start)
        return self.mean + self._spread * special.ndtri(level)


SignedPrior = Annotated[
    SignedUniform
    | SignedNormal
    | priors.Lognormal
    | priors.LogUniform
    | priors.Beta
    | priors.InverseGamma
    | priors.Empirical,
    Field(discriminator="dist"),
]
