"""The double normal shape, which serves at length and at age."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from operating_models.common.settings import Array, NonNegative, Positive, Settings

LogWidth = Annotated[float, Field(ge=-100, le=100)]


class DoubleNormalOffset(Settings):
    """How one sex's double normal differs from the curve's own parameters."""

    peak: float = 0.0
    """Added to `peak`."""
    ascending: LogWidth = 0.0
    """Added to `ascending`."""
    descending: LogWidth = 0.0
    """Added to `descending`."""
    last: float = 0.0
    """Added to `last`."""
    apex: NonNegative = 1.0
    """Height of the plateau. Unlike the sex's scale, it leaves the level set by `first` alone."""
    apex_scales_last: bool = True
    """Whether `apex` multiplies the level set by `last`. In Stock Synthesis it does not at age, in
    size pattern 2, or up to 3.30.18."""


class DoubleNormalShape(Settings):
    """A rising side, a plateau and a falling side."""

    peak: Positive
    """p1: where the plateau starts."""
    top: float
    """p2: logit of the plateau's width."""
    ascending: LogWidth
    """p3: log width of the rising side."""
    descending: LogWidth
    """p4: log width of the falling side."""
    first: float | None = None
    """p5: logit of selectivity in the first bin. Leave out for -999."""
    last: float | None = None
    """p6: logit of selectivity in the last bin. Leave out for -999."""
    female_offset: DoubleNormalOffset | None = None
    """How the females' curve differs."""
    male_offset: DoubleNormalOffset | None = None
    """How the males' curve differs."""

    @model_validator(mode="after")
    def _has_no_switch_codes(self) -> Self:
        if min(self.first or 0, self.last or 0) <= -999:
            raise ValueError("leave out first or last in place of -999")
        offsets = (self.female_offset, self.male_offset)
        if self.last is None and any(offset and offset.last for offset in offsets):
            raise ValueError("an offset to last needs last")
        return self

    def _shape(self, points: Array, step: float, sex: int) -> Array:
        """The curve at lengths or ages `step` apart. `first` and `last` hold at their ends."""
        offset = (self.female_offset, self.male_offset)[sex] or DoubleNormalOffset()
        peak, apex = self.peak + offset.peak, offset.apex
        start = peak + step
        end = start + (0.99 * points[-1] - start) * special.expit(self.top)
        # Each side is held as its drop below the apex, which stays exact for very wide curves.
        rise = -np.expm1(-((points - peak) ** 2) / np.exp(self.ascending + offset.ascending))
        fall = -np.expm1(-((points - end) ** 2) / np.exp(self.descending + offset.descending))
        if self.first is not None and rise[0] > 0:
            rise *= (apex - 1 + special.expit(-self.first)) / rise[0]
        else:
            rise *= apex
        if self.last is not None and fall[-1] > 0:
            drop = special.expit(-self.last - offset.last)
            fall *= (apex * drop if offset.apex_scales_last else apex - 1 + drop) / fall[-1]
        else:
            fall *= apex
        past_peak, past_end = (
            special.expit(20 * gap / (1 + np.abs(gap))) for gap in (points - peak, points - end)
        )
        values = apex - rise * (1 - past_peak) - fall * past_peak * past_end
        return np.asarray(np.clip(values, 0.0, max(apex, 1.0)))
