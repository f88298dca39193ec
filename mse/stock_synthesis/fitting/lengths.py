"""A run's length samples, as `lengths.csv` and the estimator's `length_errors`."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mse.data.sheets.cells import frame_to_csv
from mse.scenario.editing import Raw
from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.fishery.curves import Curves
from mse.stock_synthesis.fishery.discards import has_discards
from mse.stock_synthesis.fishery.gear import add_curve
from mse.stock_synthesis.fitting.unknowns import EXP, Unknowns
from mse.stock_synthesis.reading.compositions import Compositions, Controls, Sample, UnreadError
from mse.stock_synthesis.reading.curves import MID_YEAR
from mse.stock_synthesis.report_file import numbers
from mse.stock_synthesis.run import SynthesisRun
from operating_models.age_structured.length_errors import LengthErrors

FILE_NAME = "lengths.csv"
COLUMNS = "fleet year sample sex part timing sizes_at sample_size length count"
PARTS = ("all", "discarded", "retained")
# By Stock Synthesis's code: our name for each row of a sample, and its place in the counts.
SEX_ROWS = ({"pooled": 0}, {"female": 0}, {"male": 1}, {"female": 0, "male": 1})
OWN_MONTH = 1000  # Added to a month, it gives a fishery's sample that time of year.
LEAST_CONSTANT = 1e-12
LINEAR, SATURATING = 1, 2  # The forms of the Dirichlet-multinomial.
ALL_YEAR = None


class Source(NamedTuple):
    """Samples of one fleet that are fitted alike, and their name in the scenario."""

    name: str
    fleet: int
    kind: str
    samples: list[Sample]


def add_lengths(draft: Draft, curves: Curves, unknowns: Unknowns) -> list[Source]:
    """Write the samples that we can fit, and the gear of any source that has none yet."""
    run = draft.run
    reader = Compositions(run.report, len(run.sexes), len(run.definitions))
    groups: dict[tuple[Any, ...], list[Sample]] = defaultdict(list)
    for sample in _read(draft, reader, unknowns):
        groups[sample.fleet, sample.kind, sample.controls].append(sample)
    sources: list[Source] = []
    for (fleet, kind, _), samples in groups.items():
        if name := _add_gear(draft, curves, fleet, [own.name for own in sources]):
            sources.append(Source(name, fleet, kind, samples))
        else:
            unknowns.lacking.append(
                f"the lengths of {run.name(fleet)}, which has no curve at length"
            )
    if not sources:
        return []
    old = reader.old_timings() if (run.report.version or "").startswith("3.24") else None
    rows = [row for source in sources for row in _rows(draft, source, old)]
    draft.files.contents[FILE_NAME] = frame_to_csv(pd.DataFrame(rows, columns=COLUMNS.split()))
    draft.raw["data"]["lengths"] = FILE_NAME
    _add_errors(unknowns, sources)
    for source in sources:
        if any(own.month < 0 for own in source.samples):
            unknowns.lacking.append(
                f"super-periods in the lengths of {source.name} (each is taken as one year's)"
            )
    return sources


def _read(draft: Draft, reader: Compositions, unknowns: Unknowns) -> list[Sample]:
    samples = []
    for component, subject, read in (
        ("length_comp", "lengths", reader.lengths),
        ("sizefreq", "size frequencies", reader.size_frequencies),
    ):
        try:
            samples += read() if unknowns.likelihoods.total(component) else []
        except UnreadError as reason:
            draft.notes.append(f"The run's {subject} were not imported, as {reason}.")
            unknowns.lacking.append(f"the {subject} that were not imported")
    unknowns.lacking += reader.notes
    return [own for own in samples if own.year in draft.run.years]


def _add_gear(draft: Draft, curves: Curves, fleet: int, taken: list[str]) -> str | None:
    """The name under which a fleet's samples are fitted; None if we cannot predict them."""
    run, model, name = draft.run, draft.model, draft.run.name(fleet)
    keeps = name in model.get("discards", {})
    curve = curves.from_parts(fleet)
    if curve is None or (has_discards(run, fleet) and not keeps):
        return None
    written, gear = add_curve(draft, curve), model.get("indices", {}).get(name)
    is_used = gear is not None and gear.get("selectivity", name) == written
    if name not in taken and (fleet in draft.fleets or is_used):
        return name
    # A survey with no index, or samples that are not weighted as the fleet's others are.
    known = {*taken, *model.get("indices", ()), *map(run.name, draft.fleets)}
    others = {own.name for own in run.definitions.values()} - {name}
    names = (name if n == 1 else f"{name} {n}" for n in itertools.count(1))
    own_name = next(own for own in names if own not in known | others)
    keys: Raw = {"unit": "numbers", "selectivity": written}
    keys |= {"timing": "mean"} if run.definitions[fleet].whole_season is not False else {}
    model.setdefault("indices", {})[own_name] = keys | ({"retention": name} if keeps else {})
    return own_name


def _rows(draft: Draft, source: Source, old: list[float] | None) -> Iterator[tuple[Any, ...]]:
    """A row of `COLUMNS` for each sample, sex and bin."""
    run, seen = draft.run, Counter[tuple[int, str]]()
    keeps = run.name(source.fleet) in draft.model.get("discards", {})
    usual = _usual_time(draft, source.name)
    for sample in sorted(source.samples, key=lambda own: own.year):
        part = PARTS[sample.part if keeps else 0]
        seen[sample.year, part] += 1
        when = _time(run, sample, old)
        timing, sizes_at = (np.nan, np.nan) if when == usual else when or (MID_YEAR, MID_YEAR)
        for sex, row in SEX_ROWS[sample.sex if len(run.sexes) == 2 else 0].items():
            labels = (source.name, sample.year, seen[sample.year, part], sex, part)
            for length, count in zip(sample.edges, sample.counts[row].tolist(), strict=True):
                yield *labels, timing, sizes_at, sample.size, length, count


def _usual_time(draft: Draft, name: str) -> tuple[float, float] | None:
    """The timing and `sizes_at` of a sample that gives neither."""
    if name in map(draft.run.name, draft.fleets):
        return ALL_YEAR
    gear = draft.model["indices"][name]
    timing = gear.get("timing", MID_YEAR)
    return ALL_YEAR if timing == "mean" else (timing, gear.get("sizes_at", timing))


def _time(run: SynthesisRun, sample: Sample, old: list[float] | None) -> tuple[float, float] | None:
    """When a sample was taken, and when the fish had their sizes. `old` are 3.24's timings."""
    if old:
        return ALL_YEAR if old[sample.fleet - 1] < 0 else (old[sample.fleet - 1], MID_YEAR)
    month = abs(sample.month)
    if month < OWN_MONTH and run.definitions[sample.fleet].whole_season:
        return ALL_YEAR
    timing = (month % OWN_MONTH - 1) / 12
    parts = int(run.report.setting(r"N_sub_seasons:\s*(\d+)") or 2)
    part = math.floor(timing * parts + 0.005)
    # A fleet's data in one part of a year share the time of the first, and indices come first.
    if len(rows := run.indices) and "month" in rows:
        rows = rows[(rows.fleet == str(sample.fleet)) & (rows.yr == str(sample.year))]
        times = (numbers(rows.month) - 1) / 12
        timing = next(iter(times[np.floor(times * parts + 0.005) == part]), timing)
    return round(float(timing), 4), round(part / parts, 6)


def _add_errors(unknowns: Unknowns, sources: list[Source]) -> None:
    by_source = {own.name: _errors(unknowns, own) for own in sources}
    for key in next(iter(by_source.values())):
        default = LengthErrors.model_fields[key].default
        values = {name: own[key] for name, own in by_source.items() if own[key] != default}
        if len(values) == len(sources) and len(set(values.values())) == 1:
            unknowns.put(("length_errors", key), next(iter(values.values())))
        elif values:
            unknowns.put(("length_errors", key), values)
    for source in sources:
        _add_theta(unknowns, source, source.samples[0].controls)


def _errors(unknowns: Unknowns, source: Source) -> Raw:
    controls, printed = source.samples[0].controls, unknowns.likelihoods
    multiplier = printed.size_multiplier(source.kind, source.fleet)
    least = min(own.size for own in source.samples) * multiplier
    return {
        "size_multiplier": max(multiplier, LEAST_CONSTANT),
        "least_size": controls.least_size if controls.least_size > least else 0.0,
        "weight": printed.fleet_weight(source.kind, source.fleet),
        "added_share": max(controls.constant, LEAST_CONSTANT),
        "tail_share": controls.tail if controls.tail >= 0 else None,
        "top_bins_joined": int(controls.top_bins),
        "unsexed_bins": max(int(controls.unsexed_bins), 0),
    }


def _add_theta(unknowns: Unknowns, source: Source, controls: Controls) -> None:
    if not controls.errors:
        return
    if controls.errors not in (LINEAR, SATURATING):
        unknowns.lacking.append(f"Tweedie errors in the lengths of {source.name}")
        return
    place = ("length_errors", "theta", source.name)
    own = unknowns.parameters.matching(r"ln\((DM|EffN).*")[int(controls.theta_number) - 1]
    if controls.errors == SATURATING:  # Its parameter is theta times the sample size.
        size = np.mean([sample.size for sample in source.samples])
        size *= unknowns.likelihoods.size_multiplier(source.kind, source.fleet)
        unknowns.put(place, float(f"{math.exp(own.value) / size:.6g}"))
        unknowns.lacking.append(
            f"the saturating Dirichlet-multinomial for {source.name} (ours is linear)"
        )
    elif own.label in unknowns.places:
        unknowns.put(place, unknowns.places[own.label][-1])
    else:
        unknowns.add(own, place, EXP, f"theta[{source.name}]")
