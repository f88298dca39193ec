"""Selectivity, retention and discard mortality as curves with intervals."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field, ValidationError

from mse.analyses.assessment.draws import evenly, median_and_limits
from mse.analyses.fit_warnings import warn_of_fit
from operating_models.common.errors import InputError
from operating_models.common.links import with_links_followed
from operating_models.common.settings import Array, Settings
from operating_models.common.variation import dotted, in_year, with_values
from operating_models.stock.biology import Schedules
from operating_models.stock.curves.at_age import AgeCurve
from operating_models.stock.discards import Discards
from operating_models.stock.selectivity import BySex, NamedCurves, Selectivity
from operating_models.stock.settings import StockSettings

CURVE_DRAWS = 200  # Each takes a millisecond or so for every block of years.
GEAR = ("selectivity", "discards")


class _Gear(Settings):
    """The curves of one year, which are far quicker to check than a whole stock."""

    selectivity: NamedCurves
    discards: dict[str, Discards] = Field(default_factory=dict)


class CurveKey(NamedTuple):
    """Which curve: these are columns of the table."""

    quantity: str  # "selectivity", "retention" or "discard mortality".
    name: str  # Of a selectivity curve, or else of a fleet.
    by: str  # "length" or "age".


def curve_table(
    settings: StockSettings, draws: Mapping[str, Array], years: Sequence[int]
) -> pd.DataFrame:
    """`quantity, name, by, sex, first_year, at, median, lower, upper`, for each block of years.

    `draws` are those of the estimated parameters by name, and `years` are those of the data.
    """
    life = Schedules(settings.biology)
    changes = {year for place, own in settings.changes.items() if place[0] in GEAR for year in own}
    starts = [years[0], *sorted(changes.intersection(years[1:]))]
    curves: dict[CurveKey, dict[int, list[Array]]] = defaultdict(lambda: defaultdict(list))
    for drawn in _drawn_gear(settings, draws, starts):
        for year, gear in zip(starts, drawn, strict=True):
            for key, values in _curves(gear, life):
                curves[key][year].append(values)
    parts = []
    for key, by_year in curves.items():
        points, earlier = life.ages if key.by == "age" else life.lengths, np.empty(0)
        for year, listed in by_year.items():
            values = np.array(listed)  # (draw, sex, point)
            if np.array_equal(values, earlier):
                continue
            earlier, alike = values, np.array_equal(values[:, 0], values[:, -1])
            for n, sex in enumerate(["both"] if alike else ["female", "male"]):
                median, lower, upper = median_and_limits(values[:, n]).T
                labels = key._asdict() | {"sex": sex, "first_year": year, "at": points}
                bounds = {"median": median, "lower": lower, "upper": upper}
                parts.append(pd.DataFrame(labels | bounds))
    return pd.concat(parts, ignore_index=True)


def _drawn_gear(
    settings: StockSettings, draws: Mapping[str, Array], years: list[int]
) -> list[list[_Gear]]:
    """The gear of some years, at some of the draws; or just once if none of it is estimated."""
    if not any(place[0] in GEAR for place in settings.priors):
        eras = map(settings.in_year, years)
        return [
            [_Gear.model_construct(selectivity=e.selectivity, discards=e.discards) for e in eras]
        ]
    rows = evenly(np.column_stack([draws[dotted(own)] for own in settings.priors]), CURVE_DRAWS)
    drawn, problem = [], ""
    for row in rows.tolist():
        values = dict(zip(settings.priors, row, strict=True))
        tables = with_links_followed(with_values(settings.written_tables, values))
        gear = {key: tables[key] for key in GEAR if key in tables}
        try:
            drawn.append([_Gear.model_validate(in_year(gear, year)) for year in years])
        except ValidationError as error:
            first = error.errors()[0]
            problem = f"{dotted(first['loc'][:2])}: {first['msg'].removeprefix('Value error, ')}"
    if not drawn:
        raise InputError(f"no draw of the fit is possible: {problem}. Narrow that prior")
    if problem:
        warn_of_fit(
            f"{1 - len(drawn) / len(rows):.1%} of the draws are left out of curves.csv as "
            f"impossible: {problem}. Narrow that prior"
        )
    return drawn


def _curves(gear: _Gear, life: Schedules) -> Iterator[tuple[CurveKey, Array]]:
    """Each curve's values (sex, length or age)."""
    sexes = range(len(life.sexes))
    for name, curve in gear.selectivity.items():
        factors = [_factors(curve, life, sex) for sex in sexes]
        for by in ("length", "age"):
            if given := [own[by] for own in factors if by in own]:
                values = [own.get(by, np.ones_like(given[0])) for own in factors]
                yield CurveKey("selectivity", name, by), np.array(values)
    for fleet, discards in gear.discards.items():
        shares, ones = [discards.shares(life, sex) for sex in sexes], np.ones(len(life.lengths))
        for quantity, part in (("retention", "kept"), ("discard mortality", "killed_if_released")):
            values = [getattr(own, part) * ones for own in shares]
            yield CurveKey(quantity, fleet, "length"), np.array(values)


def _factors(curve: Selectivity, life: Schedules, sex: int) -> dict[str, Array]:
    """One sex's curve by length, its curve by age, or both where they multiply."""
    if isinstance(curve, BySex):
        curve = (curve.female, curve.male)[sex]
    if isinstance(curve, AgeCurve):
        return {"age": curve.at_age(life.ages, sex)}
    scale = (curve.female_scale, curve.male_scale)[sex]
    by_age = 1.0 * (curve.multipliers(life.ages, sex) == scale)  # 0 outside its range of ages.
    if curve.by_age is not None:
        by_age *= curve.by_age.at_age(life.ages, sex)
    factors = {"length": scale * curve.at_length(life.lengths, sex)}
    return factors if (by_age == 1).all() else factors | {"age": by_age}
