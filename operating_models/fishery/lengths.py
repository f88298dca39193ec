"""Length compositions, as an assessor sees them."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from operating_models.common.settings import Array

Sexes = Literal["pooled", "female", "male", "joint"]
Part = Literal["all", "retained", "discarded"]


@dataclass(frozen=True, kw_only=True, eq=False)
class LengthSeries:
    """The length samples of one fleet or index that share their bins, sexes and part.

    Attributes
    ----------
    source : str
        The fleet or index that was sampled.
    sexes : str
        `"pooled"` if the fish were not sexed, `"female"` or `"male"` for one sex alone, or
        `"joint"` for both as one composition, which then tells of the sex ratio too.
    part : str
        Which of the captures were measured: `"all"`, `"retained"` or `"discarded"`.
    edges : (bin,) array
        Lower edges, rising. The first and last bins take all smaller and all larger fish.
    years : (sample,) array of int
        In order. A year may have several samples.
    shares : (sample, sex, bin) array
        Each sample adds up to 1. A joint sample has females and then males; any other has one row.
    sizes : (sample,) array
        The sample sizes that weight the fit, which are often trips and not fish.
    timing, sizes_at : (sample,) arrays
        Share of the year gone when the sample was taken, and when the fish had the sizes in it.
        NaN stands for the source's own: the whole year for a fleet, and an index's timing.
    """

    source: str
    sexes: Sexes
    part: Part
    edges: Array
    years: Array
    shares: Array
    sizes: Array
    timing: Array
    sizes_at: Array

    @classmethod
    def from_counts(
        cls,
        source: str,
        *,
        edges: object,
        years: object,
        counts: object,
        sizes: object = None,
        sexes: Sexes = "pooled",
        part: Part = "all",
    ) -> Self:
        """Build from numbers of fish, which are also the sample sizes unless those are given.

        >>> series = LengthSeries.from_counts("LL", edges=[50, 100], years=[2001], counts=[[1, 3]])
        >>> series.shares, series.sizes
        (array([[[0.25, 0.75]]]), array([4.]))
        """
        year_array, edge_array = np.asarray(years, dtype=int), np.asarray(edges, dtype=float)
        fish = np.asarray(counts, dtype=float)
        fish = fish.reshape(len(year_array), 2 if sexes == "joint" else 1, len(edge_array))
        totals, own = fish.sum(axis=(1, 2)), np.full(len(year_array), np.nan)
        return cls(
            source=source,
            sexes=sexes,
            part=part,
            edges=edge_array,
            years=year_array,
            shares=fish / totals[:, None, None],
            sizes=totals if sizes is None else np.zeros(len(totals)) + np.asarray(sizes),
            timing=own,
            sizes_at=own,
        )

    @property
    def midpoints(self) -> Array:
        """The middle of each bin, with the last as wide as the one before it."""
        widths = np.diff(self.edges)
        return np.asarray(self.edges + np.append(widths, widths[-1]) / 2)

    def select(self, samples: Array) -> Self:
        """Some of the samples, by a mask or by their positions."""
        return replace(
            self,
            years=self.years[samples],
            shares=self.shares[samples],
            sizes=self.sizes[samples],
            timing=self.timing[samples],
            sizes_at=self.sizes_at[samples],
        )


def lengths_until(lengths: tuple[LengthSeries, ...], last_year: int) -> tuple[LengthSeries, ...]:
    """The samples up to and including a year, less any series that is left with none."""
    kept = (series.select(series.years <= last_year) for series in lengths)
    return tuple(series for series in kept if len(series.years))


def bin_shares(model_edges: Array, data_edges: Array) -> Array:
    """The share (data bin, model bin) of each of a model's length bins that falls in a data bin.

    A model bin that straddles an edge is split by width. Both arguments are lower edges.

    >>> bin_shares(np.array([0.0, 10, 20]), np.array([5.0, 15]))
    array([[1. , 0.5, 0. ],
           [0. , 0.5, 1. ]])
    """
    widths = np.diff(model_edges)
    below = (data_edges[1:, None] - model_edges) / np.append(widths, widths[-1])
    return np.diff(below.clip(0, 1).round(9), axis=0, prepend=0.0, append=1.0)
