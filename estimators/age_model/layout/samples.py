"""Length samples as the likelihood takes them: folded, with a share added, and weighted."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.age_model.kernels import arrays as at
from estimators.age_model.layout.listing import setting_for, theta_of
from estimators.age_model.layout.slots import whole_numbers
from estimators.age_model.layout.stock import StockLayout, sampling
from estimators.age_model.settings import AgeFitSettings
from operating_models.age_structured.length_errors import LengthErrors
from operating_models.common.settings import Array
from operating_models.fishery.lengths import LengthSeries, bin_shares
from operating_models.fishery.observations import Observations
from operating_models.stock.biology import Schedules

# The model's sexes that go into each row of a sample. A one-sex model has only the first.
SEXES_IN = {"pooled": [[1, 1]], "female": [[1, 0]], "male": [[0, 1]], "joint": [[1, 0], [0, 1]]}


class Sample(NamedTuple):
    """One sample. Those that agree in their first four fields share a view."""

    year: int  # Counted from the first.
    timing: float
    key: int
    by_age: int
    series: int  # Its place in `Observations.lengths`.
    row: int  # Its place in that series.
    profile: int
    entries: tuple[int, int]
    observed: Array
    size: float
    added: float
    theta: int
    constant: float  # Of its cost.


def sample_bins(life: Schedules, series: LengthSeries) -> Array:
    """The share (sex x bin of a sample, point) of the fish at each point that is in each bin."""
    sexes = np.array(SEXES_IN[series.sexes])[:, : len(life.sexes)]
    return np.kron(sexes, bin_shares(life.lower_edges, series.edges))


def sample_sizes(errors: LengthErrors, series: LengthSeries, multiplier: float) -> Array:
    """The sizes that weight a series' samples, after a further multiplier such as Francis's."""
    sizes = series.sizes * setting_for(errors, "size_multiplier", series.source) * multiplier
    return np.maximum(sizes, setting_for(errors, "least_size", series.source))


def folded_bins(shares: Array, tail: float | None, top: int, unsexed: int) -> Array:
    """The bin, counted along the folded sample, that each of `shares` (sex, bin) goes to."""
    sexes, bins = shares.shape
    places, unsexed = np.arange(shares.size).reshape(shares.shape), min(unsexed, bins - 1)
    pooled = shares.copy()
    if sexes == 2:
        pooled[0, :unsexed] += pooled[1, :unsexed]
    for sex in range(sexes):
        first = unsexed if sex else 0
        own = pooled[sex, first:]
        if np.count_nonzero(own) > 1:
            limit = -1.0 if tail is None else tail
            low = min(int((own.cumsum() <= limit).sum()), len(own) - 1)
            high = max(len(own) - 1 - max(int((own[::-1].cumsum() <= limit).sum()), top), low)
            places[sex, first:] = sex * bins + first + np.arange(len(own)).clip(low, high)
    if sexes == 2:
        places[1, :unsexed] = places[0, :unsexed]
    return np.unique(places.ravel(), return_inverse=True)[1]


class SampleLayout:
    """The samples of some data, in the order of their views."""

    def __init__(
        self,
        settings: AgeFitSettings,
        data: Observations,
        stock: StockLayout,
        eras: Array,
        multipliers: Mapping[str, float],
    ) -> None:
        self._entries: list[Array] = [np.empty((0, 2), dtype=np.int64)]
        self._shares: list[Array] = [np.empty(0)]
        self.samples: list[Sample] = []
        for number, series in enumerate(data.lengths):
            sizes = sample_sizes(settings.length_errors, series, multipliers.get(series.source, 1))
            self._add(settings, data, stock, eras, number, sizes)
        self.samples.sort(key=lambda sample: sample[:6])

    def _map(self, bins: Array, folds: Array) -> tuple[int, int]:
        """Store where the fish at each point go, and return the range of those entries."""
        rows, points = np.nonzero(bins)
        first = sum(map(len, self._shares))
        self._entries.append(np.column_stack([points, folds[rows]]))
        self._shares.append(bins[rows, points])
        return first, first + len(rows)

    def _add(
        self,
        settings: AgeFitSettings,
        data: Observations,
        stock: StockLayout,
        eras: Array,
        number: int,
        sizes: Array,
    ) -> None:
        series = data.lengths[number]
        added, tail, top, unsexed = (
            setting_for(settings.length_errors, key, series.source)
            for key in ("added_share", "tail_share", "top_bins_joined", "unsexed_bins")
        )
        name, given = theta_of(settings, series.source)
        theta = at.NONE if given is None else stock.slots.named(name, given)
        bins, when = (
            sample_bins(stock.builder.life, series),
            sampling(settings, data.fleets, series),
        )
        # A Dirichlet-multinomial takes even a hundredth of a fish in an empty bin as good evidence
        # that the gear catches that size, which biases selectivity, theta and the stock's size.
        added_to_data = added * (theta == at.NONE or settings.conventions == "stock-synthesis")
        maps: dict[bytes, tuple[int, int]] = {}
        folds = np.arange(len(bins))
        for row, year in enumerate((series.years - data.years[0]).tolist()):
            if tail is not None or top or unsexed:
                folds = folded_bins(series.shares[row], tail, top, unsexed)
            if (key := folds.tobytes()) not in maps:
                maps[key] = self._map(bins, folds)
            observed = np.bincount(folds, series.shares[row].ravel()) + added_to_data
            observed /= observed.sum()
            counts, size = sizes[row] * observed, float(sizes[row])
            if theta == at.NONE:  # This makes a perfect fit cost nothing.
                constant = counts @ np.log(observed)
            else:
                constant = special.gammaln(counts + 1).sum() - special.gammaln(size + 1)
            profile, by_age = stock.sources[series.source, series.part][eras[year]].tolist()
            self.samples.append(
                Sample(
                    year=year,
                    timing=float(when.timing[row]),
                    key=stock.builder.key(when.sizes_at[row]),
                    by_age=by_age,
                    series=number,
                    row=row,
                    profile=profile,
                    entries=maps[key],
                    observed=observed,
                    size=size,
                    added=added,
                    theta=theta,
                    constant=float(constant),
                )
            )

    def arrays(
        self, moments: Mapping[tuple[int, float], int], costs: list[int], weights: Array
    ) -> at.Lengths:
        """For the kernels. `costs` has each series' row among the `weights`."""
        views: dict[tuple[int, int, int], list[int]] = {}
        rows, first_bin = [], 0
        for n, own in enumerate(self.samples):
            key = moments[own.year, own.timing], own.key, own.by_age
            view = views.setdefault(key, [own.key, own.by_age, n, n, 0])
            view[at.END_SAMPLE] = n + 1
            view[at.HAS_WEIGHT] |= int(weights[costs[own.series]] > 0)
            bins = len(own.observed)
            rows.append((own.profile, *own.entries, first_bin, bins, own.theta, costs[own.series]))
            first_bin += bins
        numbers = [(own.size, own.added) for own in self.samples]
        return at.Lengths(
            first_view=np.searchsorted([key[0] for key in views], np.arange(len(moments) + 1)),
            views=whole_numbers(list(views.values()), 5),
            samples=whole_numbers(rows, 7),
            numbers=np.array(numbers, dtype=float).reshape(-1, 2),
            entries=np.concatenate(self._entries).astype(np.int64),
            entry_shares=np.concatenate(self._shares),
            observed=np.concatenate([np.empty(0), *(own.observed for own in self.samples)]),
        )
