"""Which bins each sample has.

A bin that a sample does not list may have had no fish, or may be no bin of that sample. To take
the second for the first would tell a model that fish of those lengths were never caught.
"""

import math
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mse.data.lengths.labels import Bin
from mse.data.lengths.roles import Roles
from mse.data.lengths.samples import Sample
from mse.data.lengths.settings import MOST_BINS, LengthTable
from mse.data.sheets.remarks import doubt
from operating_models.common.errors import InputError
from operating_models.common.settings import Array

DIGITS = 6  # Lengths that agree to this many decimals are equal.
COMB_BINS = 8  # So many bins in a row, each with an empty one between, are no accident.


class Binned(NamedTuple):
    """A sample with its fish counted into bins."""

    sample: Sample
    edges: tuple[float, ...]
    fish: dict[str, Array]  # By sex.


def binned(table: LengthTable, roles: Roles, samples: list[Sample]) -> list[Binned]:
    """The samples with their bins, in the unit that `scale` gives."""
    by_source: dict[str, list[Sample]] = {}
    for sample in samples:
        by_source.setdefault(sample.key.source, []).append(sample)
    has_zeros = any(0 in fish.values() for own in samples for fish in own.fish.values())
    lists_all = {
        source: (roles.is_imported and has_zeros) or _lists_all_bins(own, has_zeros)
        for source, own in by_source.items()
    }
    if table.absent or not roles.counts:
        lists_all = dict.fromkeys(by_source, table.absent == "no-bin")
    elif not has_zeros and not all(lists_all.values()):  # Then the table never writes a zero.
        lists_all = dict.fromkeys(by_source, False)
    found = []
    for source, own in by_source.items():
        groups: dict[frozenset[Bin] | None, list[Sample]] = {}
        for sample in own:
            groups.setdefault(sample.bins if lists_all[source] else None, []).append(sample)
        if not table.absent and not (table.bins or table.bin_width):
            _doubt_absent(table, roles, own, lists_all[source], has_zeros)
        for group in groups.values():
            found += _bin_group(table, roles, group, lists_all[source])
    return found


def _lists_all_bins(samples: list[Sample], has_zeros: bool) -> bool:
    """Whether each of a fleet's samples seems to list all of its own bins."""
    sets = Counter(sample.bins for sample in samples)
    if len(sets) == 1 or (min(sets.values()) > 1 and (has_zeros or min(map(len, sets)) > 3)):
        return True

    def is_whole(sample: Sample) -> bool:
        own = sample.bins
        wider = [other for other in sets if own < other]
        if sets[own] > 1 or not wider:
            return True
        ends = min(own, key=_length), max(own, key=_length)
        is_padded = any(not any(fish.get(end) for fish in sample.fish.values()) for end in ends)
        widths = _widths(map(_length, own))
        is_coarser = len(own) > 3 and widths.isdisjoint(_widths(map(_length, wider[0])))
        return len(widths) == 1 and (is_padded or is_coarser)

    return has_zeros and all(map(is_whole, samples))


def _doubt_absent(
    table: LengthTable, roles: Roles, samples: list[Sample], lists_all: bool, has_zeros: bool
) -> None:
    """Warn where the table leaves it open what a bin that is not listed means."""
    common = Counter(own.bins for own in samples).most_common(1)[0][0]
    odd = next((own for own in samples if own.bins != common), None)
    if odd and lists_all and not roles.is_imported:
        doubt(
            f"{odd.place(table.file)}: this sample lists other bins than most of its fleet's, and "
            'was read with its own. Say so with absent = "no-bin", or if the bins that it lacks '
            'had no fish, set absent = "zero"'
        )
    elif odd and not lists_all and has_zeros and roles.is_wide:
        doubt(
            f"{odd.place(table.file)}: its blank cells differ from those of its fleet's other "
            'rows, and were taken as no fish. Write 0 in them, or set absent = "zero" or "no-bin"'
        )
    elif lists_all and len(samples) == 1 and not has_zeros and _is_gapped(common):
        doubt(
            f"{samples[0].place(table.file)}: the bins were read as uneven. Say so with absent = "
            '"no-bin", or if those with no fish are left out, set absent = "zero"'
        )


def _is_gapped(bins: frozenset[Bin]) -> bool:
    lengths = [own.length for own in bins]
    widths = _widths(lengths)
    return len(widths) > 1 and min(widths) == _step(lengths) and not any(own.upper for own in bins)


def _bin_group(
    table: LengthTable, roles: Roles, samples: list[Sample], lists_all: bool
) -> list[Binned]:
    """Samples that share their bins."""
    place = samples[0].place(table.file)
    labels = frozenset().union(*(own.bins for own in samples))
    is_regrouped = bool(table.bins or table.bin_width)
    if roles.is_wide and not lists_all and not is_regrouped:
        headed = frozenset(own.bin for own in roles.counts if own.bin)
        is_one_set = len({(own.length, own.end == "under") for own in headed}) == len(headed)
        labels = (
            headed
            if (is_one_set and table.absent == "zero") or (is_one_set and _never_zero(samples))
            else labels
        )
    lower = _lower_edges(table, roles, labels, place, lists_all)
    scaled = {label: round(edge * table.scale, DIGITS + 3) for label, edge in lower.items()}
    if is_regrouped:
        edges = _stated_edges(table, scaled, place)
    else:
        own = _with_gaps_filled(table, lower, place, may_lack=not (lists_all or roles.is_wide))
        edges = [round(edge * table.scale, DIGITS + 3) for edge in own]
    if len(edges) < 2:
        raise InputError(f"{place}: there is only one length bin. Give at least two")
    found = np.searchsorted(edges, np.array(list(scaled.values())) + 1e-9, side="right") - 1
    position = dict(zip(scaled, found.clip(0).tolist(), strict=True))
    result = []
    for sample in samples:
        fish = {
            sex: np.bincount([position[own] for own in counts], [*counts.values()], len(edges))
            for sex, counts in sample.fish.items()
        }
        result.append(Binned(sample, tuple(edges), fish))
    if is_regrouped or not lists_all:
        _doubt_combs(table, result)
    return result


def _never_zero(samples: list[Sample]) -> bool:
    return not any(0 in fish.values() for own in samples for fish in own.fish.values())


def _lower_edges(
    table: LengthTable, roles: Roles, labels: frozenset[Bin], place: str, lists_all: bool
) -> dict[Bin, float]:
    """Each label's lower edge, in rising order and in the table's own unit."""
    ordered = sorted(
        labels, key=lambda own: (own.length, own.end != "under", own.end, own.upper or 0)
    )
    for before, own in pairwise(ordered):
        is_over = (own.length == before.length and before.end != "under") or own.length < (
            before.upper or 0
        )
        if is_over or before.end == "plus" or own.end == "under":
            raise InputError(
                f"{place}: the bins {_written(before)} and {_written(own)} overlap. Correct them, "
                'or if the samples have different bins, list them all and set absent = "no-bin"'
            )
    if backward := [own for own in ordered if own.upper is not None and own.upper < own.length]:
        raise InputError(f"{place}: the bin {_written(backward[0])} is out of order. Correct it")
    lengths = [own.length for own in ordered if own.end != "under"]
    if not lengths:
        raise InputError(f"{place}: there is only one length bin. Give at least two")
    step, shift = _step(lengths), 0.0
    if table.labels == "midpoints" or (table.labels is None and roles.are_midpoints):
        if any(own.upper or own.end for own in ordered):
            raise InputError(
                f'{place}: labels such as 50-55 or 300+ are not midpoints. Set labels = "lower"'
            )
        if (lists_all or roles.is_wide) and len(_widths(lengths)) > 1:
            raise InputError(
                f"{place}: the midpoints are uneven, so they do not show where the bins meet. "
                "Label the bins by their lower edges"
            )
        shift = step / 2
    elif table.labels is None and step > 1 and lengths[0] % 1 and lengths[0] % step == step / 2:
        doubt(
            f"{table.file}: lengths such as {lengths[0]:g} look like midpoints, but were read as "
            'lower edges. Say which they are, with labels = "midpoints" or "lower"'
        )
    first_width = lengths[1] - lengths[0] if len(lengths) > 1 else lengths[0]
    return {
        own: max(lengths[0] - first_width if own.end == "under" else own.length - shift, 0.0)
        for own in ordered
    }


def _with_gaps_filled(
    table: LengthTable, lower: dict[Bin, float], place: str, *, may_lack: bool
) -> list[float]:
    """The edges, with those of bins that no sample lists because they had no fish."""
    edges = list(lower.values())
    ranges = [(a.upper, b.length) for a, b in pairwise(lower) if a.upper is not None]
    if ranges:  # These show their gaps, though 50-54 may be followed by 55.
        slack = min(1.0, *(start - end for end, start in ranges))
        gaps = [end + slack for end, start in ranges if start - end > slack + 1e-6]
        widths = {round(own.upper + slack - own.length, DIGITS) for own in lower if own.upper}
        if gaps and len(widths) == 1 and _step(edges) % min(widths) == 0:
            return _even(edges[0], edges[-1], min(widths), place)
        return sorted([*edges, *gaps])
    if not may_lack or len(_widths(edges)) < 2:
        return edges
    step = _step(edges)
    remedy = "Say what the bins are, with bin_width or bins = [...]"
    if step < min(_widths(edges)) or (edges[-1] - edges[0]) / step > 3 * len(edges):
        raise InputError(
            f"{place}: its fleet's samples list different lengths, which are unevenly spaced, so "
            f"the bins are not clear. {remedy}"
        )
    filled = _even(edges[0], edges[-1], step, place)
    added = sorted(set(filled) - {round(own, DIGITS) for own in edges})
    if table.absent is None:
        doubt(
            f"{place}: no sample of its fleet lists the length {added[0]:g}"
            + f" or {len(added) - 1} others" * (len(added) > 1)
            + f". The bins were taken to be {step:g} wide, with no fish in those. {remedy}"
        )
    return filled


def _stated_edges(table: LengthTable, lower: dict[Bin, float], place: str) -> list[float]:
    """The edges that `bins` or `bin_width` gives, checked against the table's own."""
    lengths = list(lower.values())
    step, edges = _step(lengths), table.bins
    if edges is None:
        width = table.bin_width or 1.0
        is_binned = step and round(step / width, DIGITS).is_integer()
        start = lengths[0] if is_binned else width * math.floor(round(lengths[0] / width, DIGITS))
        edges = _even(start, lengths[-1], width, place)
    elif lengths[0] >= edges[-1] or lengths[-1] < edges[1]:
        raise InputError(
            f"{place}: the lengths, {lengths[0]:g} to {lengths[-1]:g}, all fall in an end bin. "
            "Give bins in the unit of the lengths after scale"
        )
    for label, length in lower.items():
        if (label.end == "plus" and length < edges[-1]) or (
            label.end == "under" and label.length * table.scale > edges[1] + 1e-9
        ):
            raise InputError(
                f"{place}: the bin {_written(label)} cannot be divided. Give bins that end there"
            )
    inner = [edge for edge in edges if lengths[0] < edge < lengths[-1]]
    cutting = [own for own in inner if not round((own - lengths[0]) / step, DIGITS).is_integer()]
    if cutting and step > min(_widths(edges)) / 10:
        doubt(
            f"{place}: the lengths go in steps of {step:g}, so the edge at {cutting[0]:g} cuts "
            "through one, whose fish all went below it. Choose edges that are among the lengths"
        )
    return edges


def _doubt_combs(table: LengthTable, samples: list[Binned]) -> None:
    """Warn of a sample with fish in only every second bin or so, as wider bins would give."""
    for sample, _, fish in samples:
        steps = np.diff(np.flatnonzero(sum(fish.values())))
        if len(steps) + 1 >= COMB_BINS and steps.min() > 1 and np.median(steps) <= steps.min() + 1:
            doubt(
                f"{sample.place(table.file)}: no two bins with fish are next to each other, as if "
                "it was measured in wider bins. If so, give a wider bin_width, or give such "
                "samples a table of their own"
            )
            return


def _even(first: float, last: float, width: float, place: str) -> list[float]:
    count = math.floor(round((last - first) / width, DIGITS)) + 1
    if count > MOST_BINS:
        raise InputError(
            f"{place}: lengths from {first:g} to {last:g} make {count:,} bins of {width:g}. Check "
            "for a mistyped length, or give a wider bin_width"
        )
    return [round(first + n * width, DIGITS) for n in range(count)]


def _length(label: Bin) -> float:
    return label.length


def _widths(lengths: Iterable[float]) -> set[float]:
    return {round(b - a, DIGITS) for a, b in pairwise(sorted(set(lengths)))}


def _step(lengths: Iterable[float]) -> float:
    """The widest spacing of an even grid that holds all the lengths; 0 if there is only one."""
    return float(math.gcd(*(round(own * 10**DIGITS) for own in _widths(lengths))) / 10**DIGITS)


def _written(label: Bin) -> str:
    upper = "" if label.upper is None else f"-{label.upper:g}"
    return f"{'<' * (label.end == 'under')}{label.length:g}{upper}{'+' * (label.end == 'plus')}"
