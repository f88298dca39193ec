"""What an assessor can see: reported catch, abundance indices and lengths."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from operating_models.common.settings import Array
from operating_models.fishery.lengths import LengthSeries, lengths_until


class IndexPositions(NamedTuple):
    """Where the values are in `Observations.indices`."""

    rows: Array  # (value,) years, counted from the first
    columns: Array  # (value,) indices


@dataclass(frozen=True, kw_only=True, eq=False)
class Observations:
    """Reported catch, indices and lengths over consecutive years.

    Attributes
    ----------
    years : (year,) array of int
    fleets : tuple of str
    catch : (year, fleet) array
        Reported dead catch, each fleet in its own unit.
    mean_weight : (fleet,) array
        Weight of one unit of catch for a fleet that reports numbers; NaN for one reporting weight.
    index_names : tuple of str
    indices : (year, index) array
        NaN where an index has no value.
    se : (year, index) array
        SD of the log index; 0 where none was given.
    assumed_years : tuple of int
        The years whose catch is not a record, but was assumed by `data.assumed_catch`.
    lengths : tuple of LengthSeries
        Length compositions, if there are any.
    added_se : dict
        What `data.weighting` added to each index's SEs, by name. `se` includes it.

    Examples
    --------
    >>> data = Observations.from_arrays([2001, 2002], catch=[10, 12], indices=[1.0, 0.9], se=0.2)
    >>> data.total_catch
    array([10., 12.])
    >>> data.until(2001).years
    array([2001])
    """

    years: Array
    fleets: tuple[str, ...]
    catch: Array
    mean_weight: Array
    index_names: tuple[str, ...]
    indices: Array
    se: Array
    assumed_years: tuple[int, ...] = ()
    lengths: tuple[LengthSeries, ...] = ()
    added_se: dict[str, float] = field(default_factory=dict)

    @classmethod
    def from_arrays(cls, years: object, *, catch: object, indices: object, se: object) -> Self:
        """Build from plain arrays with a row for each year and catch in weight."""
        year_array = np.asarray(years, dtype=int)
        catches = np.asarray(catch, dtype=float).reshape(len(year_array), -1)
        values = np.asarray(indices, dtype=float).reshape(len(year_array), -1)
        errors = np.asarray(se, dtype=float)
        return cls(
            years=year_array,
            fleets=tuple(f"fleet{n + 1}" for n in range(catches.shape[1])),
            catch=catches,
            mean_weight=np.full(catches.shape[1], np.nan),
            index_names=tuple(f"index{n + 1}" for n in range(values.shape[1])),
            indices=values,
            se=np.zeros_like(values) + (errors[:, None] if errors.ndim == 1 else errors),
        )

    @property
    def in_numbers(self) -> Array:
        """Whether each fleet reports numbers."""
        return ~np.isnan(self.mean_weight)

    @property
    def total_catch(self) -> Array:
        """Catch of all fleets by year, in weight."""
        return self.catch @ np.where(self.in_numbers, self.mean_weight, 1.0)

    @property
    def is_recorded(self) -> Array:
        """Whether each year's catch is a record, and not an assumption."""
        return (self.years[:, None] != np.array(self.assumed_years)).all(axis=1)

    @property
    def observed(self) -> IndexPositions:
        """Row and column of every index value, ordered by index and then by year."""
        columns, rows = np.nonzero(np.isfinite(self.indices).T)
        return IndexPositions(rows, columns)

    def without_variance(self, column: int, remedy: str) -> str:
        """The error message for an index with an SE of 0, which a model must match exactly."""
        seen = np.isfinite(self.indices[:, column])
        exact = self.years[seen & (self.se[:, column] == 0)]
        problem = f"index '{self.index_names[column]}' has no error variance"
        if len(exact) == seen.sum():
            return f"{problem}. Give data.se or data.cv, or {remedy}"
        return f"{problem} in {exact[0]}, where its SE is 0. Give that year an SE, or {remedy}"

    def changed(self, **changes: object) -> Self:
        """`dataclasses.replace`, which would take a tenth of an index rule's time in the loop."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), **changes)
        return twin

    def until(self, last_year: int) -> Self:
        """The data up to and including a year."""
        kept = slice(max(last_year - int(self.years[0]) + 1, 0))
        return self.changed(
            years=self.years[kept],
            catch=self.catch[kept],
            indices=self.indices[kept],
            se=self.se[kept],
            assumed_years=tuple(year for year in self.assumed_years if year <= last_year),
            lengths=self.lengths and lengths_until(self.lengths, last_year),
        )

    def without_indices_after(self, last_year: int) -> Self:
        """All the catch, but index values and lengths only up to and including a year."""
        later = (self.years > last_year)[:, None]
        indices = np.where(later, np.nan, self.indices)
        return replace(self, indices=indices, lengths=lengths_until(self.lengths, last_year))

    def digest(self) -> str:
        """A fingerprint that is equal exactly when the numbers are, recorded or assumed."""
        digest = hashlib.sha256(repr((self.fleets, self.index_names)).encode())
        errors = np.where(np.isfinite(self.indices), self.se, 0.0)
        for values in (self.years, self.catch, self.mean_weight, self.indices, errors):
            digest.update(np.where(np.isnan(values), -1.0, values).tobytes())
        for own in self.lengths:
            digest.update(repr((own.source, own.sexes, own.part)).encode())
            for values in (own.edges, own.years, own.shares, own.sizes, own.timing, own.sizes_at):
                digest.update(np.where(np.isnan(values), -1.0, values).tobytes())
        return digest.hexdigest()
