"""Index weighting: from reported CVs or SEs to the log SDs that a model is fitted with."""

from typing import Self

import numpy as np

from operating_models.common.settings import Array, LogSd, Settings, by_name

LOESS_SPAN = 0.75
# With fewer, at most three points have weight, and a quadratic passes through them.
LOESS_LEAST_VALUES = 7


class Weighting(Settings):
    """Adjustments to each index's SEs, in this order. Each is one value or a table by index."""

    added_se: LogSd | dict[str, LogSd] = 0.0
    """Added to every SE as a plain sum, as in Stock Synthesis."""
    min_mean_se: LogSd | dict[str, LogSd] = 0.0
    """A constant is added to the SEs, where needed, to bring their mean up to this."""
    loess_floor: bool | dict[str, bool] = False
    """Likewise bring the mean up to the RMSE of a loess smoother through the log index."""

    def without(self, unused: set[str]) -> Self:
        """These settings less the entries for some indices."""
        tables = {key: value for key, value in self if isinstance(value, dict)}
        kept = {
            key: {name: value for name, value in table.items() if name not in unused}
            for key, table in tables.items()
        }
        return self.model_copy(update=kept)

    def apply(self, years: Array, names: tuple[str, ...], indices: Array, se: Array) -> Array:
        """The adjusted SEs (year, index)."""
        se = se + by_name(self.added_se, names, 0.0, "data.weighting.added_se")
        floors = by_name(self.min_mean_se, names, 0.0, "data.weighting.min_mean_se")
        smoothed = by_name(self.loess_floor, names, False, "data.weighting.loess_floor")
        for index, floor in enumerate(floors):
            seen = np.isfinite(indices[:, index])
            if smoothed[index]:
                floor = max(floor, loess_rmse(years[seen], np.log(indices[seen, index])))
            se[:, index] += max(floor - se[seen, index].mean(), 0.0)
        return se


def cv_to_sd(cv: Array) -> Array:
    """The log SD of a lognormal with this CV."""
    return np.sqrt(np.log1p(cv**2))


def loess_rmse(x: Array, y: Array) -> float:
    """RMSE about a local quadratic with tricube weights and a span of 0.75, as in R's `loess`."""
    if len(x) < LOESS_LEAST_VALUES:
        return 0.0
    neighbours, residuals = int(LOESS_SPAN * len(x)), []
    for centre, value in zip(x, y, strict=True):
        distance = np.abs(x - centre)
        root = np.clip(1 - (distance / np.sort(distance)[neighbours - 1]) ** 3, 0, None) ** 1.5
        design = np.vander(x - centre, 3) * root[:, None]
        coefficients, *_ = np.linalg.lstsq(design, y * root)
        residuals.append(value - coefficients[-1])  # The last is the intercept.
    return float(np.sqrt(np.mean(np.square(residuals))))
