"""Length samples as a length rule sees them: fish by bin, pooled over a span of years."""

from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np

from operating_models.common.settings import Array
from operating_models.fishery.lengths import LengthSeries, bin_shares


class Indicator(NamedTuple):
    """A mean over sampled fish."""

    value: float  # NaN if there are none.
    fish: float  # The sum of the sample sizes behind it.


def label(series: LengthSeries) -> str:
    """Its name in a rule's steps. Series that differ only in their bins share one."""
    kinds = [own for own in (series.sexes, series.part) if own not in ("pooled", "joint", "all")]
    return f"{series.source} ({', '.join(kinds)})" if kinds else series.source


def share_above(series: LengthSeries, length: float) -> Array:
    """The share (bin,) of each bin's fish that are longer, were they spread evenly over it."""
    return np.asarray(bin_shares(series.edges, np.array([0.0, length]))[1])


def indicator(
    lengths: Iterable[LengthSeries],
    years: range,
    by_bin: Callable[[LengthSeries], Array],
    sex: Literal["female", "male"] | None,
) -> Indicator:
    """The mean of a value that each bin has, over some years' fish, weighted by sample size."""
    total = count = 0.0
    for series in lengths:
        inside = (series.years >= years.start) & (series.years < years.stop)
        fish = np.tensordot(series.sizes[inside], series.shares[inside], 1)
        if sex and series.sexes == "joint":
            fish = fish[[("female", "male").index(sex)]]
        total += float(fish.sum(axis=0) @ by_bin(series))
        count += float(fish.sum())
    return Indicator(total / count if count else np.nan, count)
