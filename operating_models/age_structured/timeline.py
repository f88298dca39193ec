"""A stock whose M and gear change over the years, as a `Stock` for each era."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from operating_models.common.settings import Array
from operating_models.stock.at_age import (
    BY_FLEET_AND_CELL,
    Stock,
    StockBuilder,
    spawning_per_recruit,
)
from operating_models.stock.settings import StockSettings


class Span(NamedTuple):
    """Years with the same M and gear, as the rows from `start` to before `stop`."""

    stock: Stock
    start: int
    stop: int


@dataclass(frozen=True, eq=False)
class Timeline:
    """The base stock, and then one for each year in `starts`, which holds until the next."""

    stocks: tuple[Stock, ...]
    starts: tuple[int, ...]
    catchability: Array  # (era, fleet); the stocks' curves already include it

    @classmethod
    def build(
        cls, settings: StockSettings, fleets: Sequence[str], indices: Sequence[str]
    ) -> "Timeline":
        """Evaluate the settings for the named fleets and indices, refusing impossible biology."""
        builder = StockBuilder(settings, fleets, indices)
        starts = sorted({year for years in settings.changes.values() for year in years})
        eras = [settings, *map(settings.in_year, starts)]
        catchability = [[own.catchability.get(fleet, 1.0) for fleet in fleets] for own in eras]
        stocks = (builder.base, *map(builder.in_era, eras[1:], starts))
        return cls(stocks, tuple(starts), np.array(catchability, dtype=float))

    @property
    def base(self) -> Stock:
        """The stock before any change. All but M and the gear are the same in every era."""
        return self.stocks[0]

    @property
    def changes(self) -> bool:
        """Whether anything changes."""
        return bool(self.starts)

    def in_year(self, year: int) -> Stock:
        """The stock of a calendar year."""
        return self.stocks[bisect_right(self.starts, year)]

    def catchability_in(self, year: int) -> Array:
        """The fleets' catchability (fleet,) in a calendar year."""
        return self.catchability[bisect_right(self.starts, year)]

    def at_catchability(self, year: int, catchability: Array | float) -> Stock:
        """The stock of a year, had its fleets another catchability (fleet,)."""
        stock, ratio = self.in_year(year), catchability / self.catchability_in(year)
        if (ratio == 1).all():
            return stock
        curves = {key: getattr(stock, key) * ratio[:, None] for key in BY_FLEET_AND_CELL}
        return stock._replace(peak_selectivity=stock.peak_selectivity * ratio, **curves)

    def spans(self, first_year: int, count: int) -> list[Span]:
        """So many years, cut wherever something changes."""
        if not self.starts:
            return [Span(self.stocks[0], 0, count)]
        cuts = [year - first_year for year in self.starts if 0 < year - first_year < count]
        return [
            Span(self.in_year(first_year + start), start, stop)
            for start, stop in zip([0, *cuts], [*cuts, count], strict=True)
        ]

    def mean(self, gear_years: Iterable[int], mortality_years: Iterable[int], now: int) -> Stock:
        """The stock with the fleets' mean gear at age over some years, and mean M over others.

        Catchability is not averaged, but is that of the year `now`.
        """
        if not self.starts:
            return self.base
        gears = [self.at_catchability(year, self.catchability_in(now)) for year in gear_years]
        stock = self.base._replace(
            mortality=np.mean([self.in_year(year).mortality for year in mortality_years], axis=0),
            **{
                key: np.mean([getattr(own, key) for own in gears], axis=0)
                for key in (*BY_FLEET_AND_CELL, "peak_selectivity")
            },
        )
        return stock._replace(unfished_spawning_now=spawning_per_recruit(stock))

    def with_each(self, change: Callable[[Stock], Stock]) -> "Timeline":
        """The timeline with the same change made to every era's stock."""
        return replace(self, stocks=tuple(map(change, self.stocks)))

    def of_fleets(self, kept: Array) -> "Timeline":
        """The timeline with only the fleets at some positions."""

        def with_fewer(stock: Stock) -> Stock:
            curves = {key: getattr(stock, key).take(kept, axis=-2) for key in BY_FLEET_AND_CELL}
            return stock._replace(peak_selectivity=stock.peak_selectivity[kept], **curves)

        return replace(self.with_each(with_fewer), catchability=self.catchability[:, kept])


def build_timeline(
    settings: StockSettings, fleets: Sequence[str], indices: Sequence[str]
) -> Timeline:
    """`Timeline.build`, remembered: every cycle's ASPM and most cells ask for the same stock."""
    own = settings.model_dump_json(include=set(StockSettings.model_fields))
    return _build_timeline(own, tuple(fleets), tuple(indices))


@lru_cache(maxsize=64)
def _build_timeline(settings: str, fleets: tuple[str, ...], indices: tuple[str, ...]) -> Timeline:
    return Timeline.build(StockSettings.model_validate_json(settings), fleets, indices)
