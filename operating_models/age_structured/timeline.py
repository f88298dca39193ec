"""A stock whose M and gear change over the years, as a `Stock` for each era."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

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
    starts: tuple[int, ...] = ()

    @classmethod
    def build(
        cls, settings: StockSettings, fleets: Sequence[str], indices: Sequence[str]
    ) -> "Timeline":
        """Evaluate the settings for the named fleets and indices, refusing impossible biology."""
        builder = StockBuilder(settings, fleets, indices)
        starts = sorted({year for years in settings.changes.values() for year in years})
        return cls((builder.base, *map(builder.in_year, starts)), tuple(starts))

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

    def spans(self, first_year: int, count: int) -> list[Span]:
        """So many years, cut wherever something changes."""
        if not self.starts:
            return [Span(self.stocks[0], 0, count)]
        cuts = [year - first_year for year in self.starts if 0 < year - first_year < count]
        return [
            Span(self.in_year(first_year + start), start, stop)
            for start, stop in zip([0, *cuts], [*cuts, count], strict=True)
        ]

    def mean(self, gear_years: Iterable[int], mortality_years: Iterable[int]) -> Stock:
        """The stock with the fleets' mean gear at age over some years, and mean M over others."""
        if not self.starts:
            return self.base
        gears = [self.in_year(year) for year in gear_years]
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
        return Timeline(tuple(map(change, self.stocks)), self.starts)


def build_timeline(
    settings: StockSettings, fleets: Sequence[str], indices: Sequence[str]
) -> Timeline:
    """`Timeline.build`, remembered: every cycle's ASPM and most cells ask for the same stock."""
    own = settings.model_dump_json(include=set(StockSettings.model_fields))
    return _build_timeline(own, tuple(fleets), tuple(indices))


@lru_cache(maxsize=64)
def _build_timeline(settings: str, fleets: tuple[str, ...], indices: tuple[str, ...]) -> Timeline:
    return Timeline.build(StockSettings.model_validate_json(settings), fleets, indices)
