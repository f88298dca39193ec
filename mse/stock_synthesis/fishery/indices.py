"""A run's indices, as the scenario's keys and tables."""

from collections.abc import Iterator
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from mse.scenario.editing import Raw
from mse.stock_synthesis.draft import Draft, six_figures
from mse.stock_synthesis.fishery.curves import Curves, NamedCurve
from mse.stock_synthesis.fishery.discards import has_discards
from mse.stock_synthesis.fishery.gear import add_curve
from mse.stock_synthesis.fishery.index_values import IndexValues, LeftOutError, read_index
from mse.stock_synthesis.reading.curves import MID_YEAR
from mse.stock_synthesis.report_file import PRINT_TOLERANCE, numbers
from mse.stock_synthesis.run import SynthesisRun
from operating_models.common.errors import warn
from operating_models.common.settings import Array

INDEX_TOLERANCE = 0.002  # How far the log of our stock may be from that which the run prints.
UNITS = {0: "numbers", 1: "weight"}
SPAWNING_OUTPUT, RECRUITS = 30, 33
SPECIAL_UNITS = {
    2: "fishing mortality",
    31: "recruitment deviations",
    32: "spawning output times recruitment deviations",
    34: "depletion",
    35: "a parameter's deviations",
    36: "recruitment deviations",
}


class Sampler(NamedTuple):
    """One way in which an index may sample the stock."""

    keys: Raw  # Those of `indices.NAME`, but for its curve.
    curve: NamedCurve


class Found(NamedTuple):
    """The sampler that gives some of an index's values."""

    sampler: Sampler
    stock: Array  # (value,) what it would follow in the years of all the values


def add_indices(draft: Draft, curves: Curves) -> None:
    """Keep the indices whose expected values we reproduce, and say why any other is left out."""
    run, kept = draft.run, {}
    if run.report.find("INDEX_2") is None and any(own.startswith("LnQ") for own in run.parameters):
        warn(
            "the run's indices were left out, as the INDEX_2 table is missing. "
            "Run Stock Synthesis with detailed output"
        )
    for fleet in map(int, run.indices.fleet.unique()) if len(run.indices) else ():
        try:
            kept[fleet] = _add_index(draft, curves, fleet)
        except LeftOutError as reason:
            warn(f"index {run.name(fleet)} was left out: {reason}")
    draft.notes += _notes(run, list(kept))
    if not kept:
        return
    values, errors = (
        pd.DataFrame(
            {
                run.name(fleet): pd.Series(six_figures(getattr(own, field)), own.years)
                for fleet, own in kept.items()
            }
        ).sort_index()
        for field in ("observed", "se")
    )
    draft.raw["data"] |= {
        "indices": {"file": draft.add_table("indices.csv", values), "columns": list(values)},
        "se": draft.add_table("se.csv", errors),
    }


def _units(run: SynthesisRun, fleet: int) -> int:
    """What an index measures. Version 3.24 says so by a selectivity pattern that is not printed."""
    rows = run.indices[run.indices.fleet == str(fleet)]
    if (run.report.version or "").startswith("3.24"):
        history = run.history.set_index("yr").loc[rows.yr]
        for units, column in ((SPAWNING_OUTPUT, history.spawnbio), (RECRUITS, history.recruit_0)):
            if np.allclose(numbers(rows.vuln_bio), numbers(column), rtol=PRINT_TOLERANCE, atol=0):
                return units
    return run.definitions[fleet].index_units


def _add_index(draft: Draft, curves: Curves, fleet: int) -> IndexValues:
    name, units = draft.run.name(fleet), _units(draft.run, fleet)
    if units not in (*UNITS, SPAWNING_OUTPUT, RECRUITS):
        raise LeftOutError(f"it measures {SPECIAL_UNITS.get(units, f'survey type {units}')}")
    values = read_index(draft.run, fleet)
    found = {timing: _find(draft, curves, fleet, values, timing) for timing in set(values.timing)}
    # We sample at one time of year: the latest. Other months' values differ by a known factor.
    latest = found[values.timing[-1]]
    stocks = np.array([found[timing].stock[row] for row, timing in enumerate(values.timing)])
    catchability = six_figures(values.catchability ** (1 / values.power) * (stocks / latest.stock))
    keys = dict(latest.sampler.keys)
    if (curve := add_curve(draft, latest.sampler.curve)) != name:
        keys["selectivity"] = curve
    if len(set(catchability)) > 1:
        by_year = dict(zip(values.years.tolist(), catchability, strict=True))
        keys["catchability"] = draft.by_year(f"{name} catchability", catchability[0], by_year)
    draft.model.setdefault("indices", {})[name] = keys
    draft.notes += values.notes
    if (stocks != latest.stock).any():
        draft.notes.append(
            f"Index {name} was taken in different months. It has the timing of its last value, and "
            "its catchability makes up the difference in other years."
        )
    if values.power != 1:
        observation = draft.raw.setdefault("observation", {})
        observation.setdefault("hyperstability", {})[name] = values.power
    return values


def _find(draft: Draft, curves: Curves, fleet: int, values: IndexValues, timing: float) -> Found:
    """The sampler that gives the stock that the run printed, for the values with one timing."""
    own, nearest = values.timing == timing, np.inf
    for samplers in _samplers(draft, curves, fleet, float(timing)):
        stocks = _simulate(draft, samplers)[values.years - draft.run.years[0]].T
        with np.errstate(divide="ignore"):
            gaps = np.abs(np.log(stocks[:, own] / values.available[own])).max(axis=1)
        best = int(gaps.argmin())
        if gaps[best] <= INDEX_TOLERANCE:
            return Found(samplers[best], stocks[best])
        nearest = min(nearest, gaps[best])
    raise LeftOutError(
        "its selectivity and timing do not give the stock that the run says it follows"
        + (f" (they miss by {np.expm1(nearest):.1%})" if np.isfinite(nearest) else "")
    )


def _samplers(draft: Draft, curves: Curves, fleet: int, timing: float) -> Iterator[list[Sampler]]:
    """Sets of samplers to try in turn: first the one that the report describes."""
    run, name = draft.run, draft.run.name(fleet)
    definition = run.definitions[fleet]
    if _units(run, fleet) not in UNITS:
        yield [_special_sampler(draft, curves, fleet)]
        return
    discards = has_discards(run, fleet)
    at_length = name in draft.model.get("discards", {})
    curve = curves.from_parts(fleet) if at_length or not discards else None

    at_age = cache(partial(curves.at_age, fleet, "Keep" if discards else "Lsel"))

    def sampler(when: float | str, sizes_at: float, trim: bool = False) -> Sampler:
        keys: Raw = {"unit": UNITS[definition.index_units], "timing": when}
        keys |= {"sizes_at": sizes_at} if sizes_at != (MID_YEAR if when == "mean" else when) else {}
        if curve and not trim:
            return Sampler(keys | ({"retention": name} if at_length else {}), curve)
        return Sampler(keys, at_age(sizes_at, trim))

    # Sizes are those at the start of the sub-season. Version 3.24 has only mid-year sizes.
    parts = int(run.report.setting(r"N_sub_seasons:\s*(\d+)") or 2)
    sizes_at = round(np.floor(timing * parts + 0.005) / parts, 6)
    described: list[tuple[float | str, float]] = [("mean", MID_YEAR), (timing, sizes_at)]
    # A run that trims its age-length key does so for every index, even one selected by age.
    trims = (False, True) if run.curves.key_tolerance else (False,)
    for (when, size), trim in product(described[:: 1 if definition.whole_season else -1], trims):
        yield [sampler(when, size, trim)]
    # Older reports print the middle of the season, whenever in it the index was taken.
    times = sorted({*np.arange(0, 101, 1) / 100, *(np.arange(12) / 12).round(4)})
    for trim in trims:
        yield [sampler(float(when), size, trim) for when in times for size in (MID_YEAR, 0.0)]


def _special_sampler(draft: Draft, curves: Curves, fleet: int) -> Sampler:
    run, name = draft.run, draft.run.name(fleet)
    if _units(run, fleet) == RECRUITS:
        keys = {"unit": "numbers", "timing": curves.life.biology.settlement}
        return Sampler(keys, NamedCurve(name, {"type": "flat", "max_age": 0}, ()))
    share = curves.life.biology.female_fraction if len(run.sexes) == 1 else 1.0
    table: Raw = {"type": "at-age", "values": six_figures(share * run.at_age("mat*fecund")[0])}
    table |= {"male_scale": 0.0} if len(run.sexes) == 2 else {}
    note = f"Index {name} follows spawning output, so its selectivity is a table of that at age."
    return Sampler({"unit": "numbers", "timing": 0.0}, NamedCurve(name, table, (note,)))


def _simulate(draft: Draft, samplers: list[Sampler]) -> Array:
    """The stock (year, sampler) that each would follow in the draft's history."""
    selectivity, indices = dict(draft.model["selectivity"]), {}
    for number, (keys, curve) in enumerate(samplers):
        name = next((key for key, own in selectivity.items() if own == curve.table), f"_{number}")
        selectivity[name], indices[f"trial {number}"] = curve.table, keys | {"selectivity": name}
    fleets = {name: name for name in map(draft.run.name, draft.fleets)}
    model = draft.model | {"selectivity": selectivity, "indices": indices}
    model["fleets"] = fleets | model.get("fleets", {})
    observation = {"simulated": dict.fromkeys(indices, int(draft.run.years[0])), "sd": 0.1}
    return draft.replay(operating_model=model, observation=observation).past.abundance[0]


def _notes(run: SynthesisRun, fleets: list[int]) -> list[str]:
    """How the run's use of the indices differs from that of our estimators."""
    weights = (run.report.setting(r"Surv_lambda:\s+_\s+(.*)") or "").split()
    printed = run.report.table("INDEX_2", "obs", required=False)
    unused = set(printed.fleet) - set(run.indices.fleet) if len(printed) else set()
    outside = printed[~np.isin(numbers(printed.yr), run.years)] if len(printed) else printed
    groups = {
        "have values outside the years of the catch, which were left out": [
            fleet for fleet in fleets if len(outside) and str(fleet) in set(outside.fleet)
        ],
        "have Student's t errors in the run, and only the integrated estimator keeps those": [
            fleet for fleet in fleets if run.definitions[fleet].index_errors > 0
        ],
        "had no weight in the run's fit (a lambda of 0), but the SPM and ASPM will use them": [
            fleet for fleet in fleets if fleet <= len(weights) and not float(weights[fleet - 1])
        ],
        "were left out, as the run fitted none of their values": sorted(map(int, unused)),
    }
    return [
        f"These indices {text}: {', '.join(map(run.name, members))}."
        for text, members in groups.items()
        if members
    ]
