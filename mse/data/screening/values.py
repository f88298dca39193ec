"""Series as arrays, for comparing one with another."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from mse.data.tables.series import Series
from operating_models.common.settings import Array

Role = Literal["catch", "effort", "index"]
FEWEST_YEARS = 6  # With fewer, a pattern in the values could well be chance.


def by_year(series: Sequence[Series], years: Array) -> Array:
    """Values (year, series), with NaN where there is none."""
    return (
        np.array([own.at_year[years] for own in series]).reshape(len(series), len(years)).T.copy()
    )


def shared_values(*series: Series) -> Array:
    """Values (series, year) in the years that all of them have."""
    values = np.array([own.at_year for own in series])
    return values[:, np.isfinite(values).all(axis=0)]


def are_proportional(values: Array) -> bool:
    """Whether some columns (year, series) are fixed shares of one total, but for rounding."""
    total = values.sum(axis=1, keepdims=True)
    shares = values.sum(axis=0) / (total.sum() or 1)
    return bool((np.abs(values - total * shares) <= 0.002 * total.max()).all())
