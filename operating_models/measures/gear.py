"""The curves at sex and age of the parts of fleets, on which the dynamics run under measures."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from operating_models.age_structured.history import AgeHistory
from operating_models.common.errors import InputError
from operating_models.common.settings import Array, require_known
from operating_models.dynamics.history import History
from operating_models.fishery.implementation import ImplementationModel
from operating_models.fishery.length_gear import BinnedGear
from operating_models.measures.handling import Habits, Handling, handling, require_two_sexes
from operating_models.measures.parts import Part, split
from operating_models.measures.settings import (
    RESTRAINTS,
    GearChange,
    LiveRelease,
    Measure,
    SizeLimit,
)
from operating_models.stock.at_age import (
    CAPTURED,
    IN_WEIGHT,
    KEPT,
    LEAST_RETENTION,
    Stock,
    unfished_cells,
)
from operating_models.stock.biology import Schedules
from operating_models.stock.selectivity import BySex, Selectivity
from operating_models.stock.settings import MID_YEAR, StockSettings

KILLED = 6  # The rows of `PartGear.rows` that follow those of `Stock.fates`.
COUNTED = 8
MOST_REMEMBERED = 256  # A plug-in may give new numbers in every cycle.


@dataclass(frozen=True, eq=False)
class PartGear:
    """The gear of one part of a fleet. A production model has one cell, and no curve."""

    curve: Selectivity | None
    by_sex: list[Handling]  # With the fleet's own catchability.
    rows: Array  # (row, cell): as `Stock.fates`, then killed, then what the catch data count.
    kept_share: float  # By weight, of its captures from an unfished stock.
    binned: dict[object, BinnedGear] = field(default_factory=dict)  # Kept for length samples.


@dataclass(frozen=True, eq=False)
class MeasuredFleets:
    """The fleets under some measures, in one era of the gear. Each part is a fleet of `stock`."""

    parts: list[Part]
    gears: list[PartGear]
    rows: Array  # (row, part, cell)
    stock: Stock | None  # None in a production model.

    @property
    def keeps_nothing(self) -> list[bool]:
        """For each part, whether it has next to nothing to land."""
        return [own.kept_share < LEAST_RETENTION for own in self.gears]

    @cached_property
    def held_to_baseline(self) -> list[int]:
        """The fleets whose effort a measure ties to their baseline."""
        return [
            part.fleet
            for part in self.parts
            if any(isinstance(own, RESTRAINTS) for own in part.obeyed)
        ]


class GearUnderMeasures:
    """Builds and remembers the `MeasuredFleets` of one operating model."""

    def __init__(self, history: History, fleets: ImplementationModel, reported: Array) -> None:
        """`reported` (fleet,) is the share of dead discards that the catch data include."""
        self._history, self._fleets, self._reported = history, fleets, reported
        self._aged = history if isinstance(history, AgeHistory) else None
        self._life = Schedules(self._aged.settings.biology) if self._aged else None
        self._eras: dict[int, StockSettings] = {}
        self._gears: dict[object, PartGear] = {}
        self._known: dict[object, MeasuredFleets] = {}

    def in_year(self, measures: Sequence[Measure], year: int) -> MeasuredFleets:
        """The fleets in a year. An `InputError` says why a measure does not suit the model."""
        era = bisect_right(self._aged.timeline.starts, year) if self._aged else 0
        key = era, *(own.model_dump_json() for own in measures)
        if key not in self._known:
            if len(self._known) > MOST_REMEMBERED:
                self._known, self._gears = {}, {}
            if self._aged and era not in self._eras:
                self._eras[era] = self._aged.settings.in_year(year) if era else self._aged.settings
            parts = split(measures, self._history.fleets, self._fleets.outside)
            gears = [self._remembered_gear(part, era) for part in parts]
            rows = np.stack([own.rows for own in gears], axis=1)
            self._known[key] = MeasuredFleets(parts, gears, rows, self._stock(rows, year))
        return self._known[key]

    def _stock(self, rows: Array, year: int) -> Stock | None:
        if self._aged is None:
            return None
        return self._aged.timeline.in_year(year)._replace(
            selectivity=rows[KILLED],
            catch_weight=rows[KILLED + IN_WEIGHT],
            counted_number=rows[COUNTED],
            counted_weight=rows[COUNTED + IN_WEIGHT],
            fates=rows[:KILLED],
            peak_selectivity=rows[CAPTURED].max(axis=1),
        )

    def _remembered_gear(self, part: Part, era: int) -> PartGear:
        shaping = (GearChange, SizeLimit, LiveRelease)
        key = era, part.fleet, *(
            own.model_dump_json() if isinstance(own, shaping) else own.type for own in part.obeyed
        )  # fmt: skip
        if key not in self._gears:
            self._gears[key] = self._gear(part, self._eras.get(era))
        return self._gears[key]

    def _habits(self, part: Part, settings: StockSettings | None) -> Habits:
        if settings and (own := settings.discards.get(part.name)):
            key = f"operating_model.discards.{part.name}.at_vessel"
            return Habits(own.retention, own.mortality, own.at_vessel, None, key)
        fleets, fleet = self._fleets, part.fleet
        is_given, at_vessel = fleets.lethality_is_given[fleet], float(fleets.at_vessel[fleet])
        return Habits(
            retention=float(fleets.kept[fleet]),
            mortality=float(fleets.lethality[fleet]) if is_given else None,
            at_vessel=None if np.isnan(at_vessel) else at_vessel,
            post_release=float(fleets.post_release[fleet]) if is_given else None,
            at_vessel_key="implementation.at_vessel_mortality",
        )

    def _gear(self, part: Part, settings: StockSettings | None) -> PartGear:
        habits, life, curve = self._habits(part, settings), self._life, self._curve(part, settings)
        q = settings.catchability.get(part.name, 1.0) if settings else 1.0
        by_sex = [
            Handling(*(q * own for own in handling(part, habits, life, sex)))
            for sex in range(len(life.sexes) if life else 1)
        ]
        if self._aged and life and curve:
            unfished = unfished_cells(self._aged.stock)
            fates = np.zeros((len(Handling._fields), 2, len(unfished)))  # (fate, unit, cell)
            for sex, shares in enumerate(by_sex):
                cells = slice(sex * len(life.ages), (sex + 1) * len(life.ages))
                fates[..., cells] = [curve.vulnerability(life, sex, MID_YEAR, s) for s in shares]
        else:
            unfished, fates = np.ones(1), np.array(by_sex).reshape(-1, 1, 1) * np.ones((2, 1))
        _, kept, _, killed = fates
        counted = kept + self._reported[part.fleet] * (killed - kept)
        rows = np.concatenate([*fates, counted])
        captured = rows[CAPTURED + IN_WEIGHT] @ unfished
        if not captured > 1e-12:
            raise InputError(
                f"it leaves fleet '{part.name}' catching no fish. Check its lengths' unit, or "
                "close the fleet with an effort limit of 0"
            )
        return PartGear(curve, by_sex, rows, float(rows[KEPT + IN_WEIGHT] @ unfished / captured))

    def _curve(self, part: Part, settings: StockSettings | None) -> Selectivity | None:
        """The fleet's own selectivity, or the last that a gear change gives it."""
        given = [own.selectivity for own in part.obeys(GearChange) if own.selectivity is not None]
        if settings is None or self._life is None:
            if given:
                raise InputError("a new selectivity needs an age-structured operating model")
            return None
        curve = (
            given[-1] if given else settings.curve_name(part.name, settings.fleets.get(part.name))
        )
        if isinstance(curve, str):
            require_known([curve], [*settings.selectivity], "selectivity")
            return settings.selectivity[curve]
        if isinstance(curve, BySex) or curve.female_scale != curve.male_scale:
            require_two_sexes(self._life)
        return curve
