"""From the labels of bins to their lower edges, and the fish in each."""

import math
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from mse.data.lengths.absent import Group, groups_of
from mse.data.lengths.labels import DIGITS, Bin, common_step, widths_between
from mse.data.lengths.roles import Roles
from mse.data.lengths.samples import Sample
from mse.data.lengths.settings import MOST_BINS, LengthTable
from mse.data.sheets.remarks import doubt
from operating_models.common.errors import InputError
from operating_models.common.settings import Array

COMB_BINS = 8  # So many bins with fish, and an empty one between each two, are no accident.
WIDER_RUN = 4  # So many equal gaps in a row are wider bins, and not bins with no fish.
SLIGHT = 10.0**-DIGITS / 2


class Binned(NamedTuple):
    """A sample with its fish counted into bins."""

    sample: Sample
    edges: tuple[float, ...]
    fish: dict[str, Array]  # By sex.


def binned(table: LengthTable, roles: Roles, samples: list[Sample]) -> list[Binned]:
    """The samples with their bins, in the unit that `scale` gives."""
    groups = groups_of(table, roles, samples)
    return [own for group in groups for own in _bin_group(table, roles, group)]


def _bin_group(table: LengthTable, roles: Roles, group: Group) -> list[Binned]:
    place = group.samples[0].place(table.file)
    lower = _lower_edges(table, roles, group, place)
    scaled = {label: round(edge * table.scale, 2 * DIGITS) for label, edge in lower.items()}
    if table.bins or table.bin_width:
        edges = _stated_edges(table, scaled, place)
    else:
        filled = _with_gaps_filled(table, lower, place, is_complete=group.is_complete)
        edges = [round(edge * table.scale, 2 * DIGITS) for edge in filled]
    if len(edges) < 2:
        raise InputError(
            f"{place}: its fleet has only one length bin. Check the fleet's name, or give bins"
        )
    below = np.searchsorted(edges, np.array(list(scaled.values())) + SLIGHT) - 1
    position = dict(zip(scaled, below.clip(0).tolist(), strict=True))
    found = []
    for sample in group.samples:
        fish = {
            sex: np.bincount([position[own] for own in counts], [*counts.values()], len(edges))
            for sex, counts in sample.fish.items()
        }
        found.append(Binned(sample, tuple(edges), fish))
    _doubt_combs(table, [own for own in found if len(own.sample.bins) < len(edges)])
    return found


def _in_order(labels: frozenset[Bin], place: str) -> list[Bin]:
    """The labels from the smallest up, checked not to overlap."""
    ordered = sorted(labels, key=lambda own: (own.length, own.end != "under", str(own)))
    if backward := [own for own in ordered if own.upper is not None and own.upper < own.length]:
        raise InputError(f"{place}: the bin {backward[0]} is out of order. Correct it")
    for before, own in pairwise(ordered):
        is_same = own.length == before.length and before.end != "under"
        is_within = own.length < (before.upper or 0) or before.end == "plus" or own.end == "under"
        if is_same or is_within:
            raise InputError(
                f"{place}: the bins {before} and {own} overlap. Correct them, or if the samples "
                'have different bins, list them all and set absent = "no-bin"'
            )
    return ordered


def _lower_edges(table: LengthTable, roles: Roles, group: Group, place: str) -> dict[Bin, float]:
    """Each label's lower edge, in rising order and in the table's own unit."""
    ordered = _in_order(group.labels, place)
    lengths = [own.length for own in ordered if own.end != "under"] or [ordered[0].length]
    step, shift = common_step(lengths), 0.0
    if roles.are_midpoints:
        if any(own.upper or own.end for own in ordered):
            raise InputError(
                f'{place}: labels such as 50-55 or 300+ are not midpoints. Set labels = "lower"'
            )
        if group.is_complete and len(widths_between(lengths)) > 1 and not table.bin_width:
            raise InputError(
                f"{place}: the midpoints are uneven, so they do not show where the bins meet. "
                "Label the bins by their lower edges, or if some are left out, give bin_width"
            )
        shift = min(step or math.inf, (table.bin_width or math.inf) / table.scale) / 2
        shift = 0.0 if table.bins or math.isinf(shift) else shift
    elif roles.counts and not (table.labels or roles.is_imported):
        is_halfway = step and math.isclose(lengths[0] % step, step / 2)
        if is_halfway and lengths[0] % 1:
            doubt(
                f"{table.file}: lengths such as {lengths[0]:g} look like midpoints, but were read "
                'as lower edges. Say which they are, with labels = "midpoints" or "lower"'
            )
    edges = {own: max(own.length - shift, 0.0) for own in ordered}
    if ordered[0].end == "under":  # "<50" is taken to be as wide as the next bin.
        start = ordered[0].length
        edges[ordered[0]] = max(2 * start - next((n for n in lengths if n > start), 2 * start), 0)
    return edges


def _with_gaps_filled(
    table: LengthTable, lower: dict[Bin, float], place: str, *, is_complete: bool
) -> list[float]:
    """The edges, with those of bins that no sample lists because they had no fish."""
    edges = list(lower.values())
    if any(own.upper for own in lower):
        return _between_ranges(lower, place)
    if is_complete or len(widths_between(edges)) < 2:
        return edges
    step, remedy = common_step(edges), "Say what the bins are, with bin_width or bins = [...]"
    steps = np.rint(np.diff(edges) / step)
    has_wider = any(size > 1 and len([*run]) >= WIDER_RUN for size, run in groupby(steps))
    if has_wider or steps.min() > 1 or steps.mean() > 3:
        raise InputError(
            f"{place}: its fleet's samples list different lengths, from {edges[0]:g} to "
            f"{edges[-1]:g}, which are too unevenly spaced to show the bins. {remedy}"
        )
    filled = _even(edges[0], edges[-1], step, place)
    added = sorted(set(filled) - {round(own, DIGITS) for own in edges})
    doubt(
        f"{place}: no sample of its fleet lists the bin from {added[0]:g}"
        + f", nor {len(added) - 1} more" * (len(added) > 1)
        + f". The bins were taken to be {step:g} wide, with no fish in those. {remedy}"
    )
    return filled


def _between_ranges(lower: dict[Bin, float], place: str) -> list[float]:
    """Labels such as 50-55 show their gaps, though 50-54 may be followed by 55."""
    edges = list(lower.values())
    ends = [(a.upper, b.length) for a, b in pairwise(lower) if a.upper is not None]
    spans = {round(own.upper - own.length, DIGITS) for own in lower if own.upper}
    slack = min((start - end for end, start in ends), default=0.0)
    if slack > 1:  # No two are side by side.
        slack = 0.0 if _is_multiple(common_step(edges), min(spans)) else 1.0
    gaps = [end + slack for end, start in ends if start - end > slack + SLIGHT]
    if gaps and len(spans) == 1 and _is_multiple(common_step(edges), min(spans) + slack):
        return _even(edges[0], edges[-1], min(spans) + slack, place)
    return sorted([*edges, *gaps])


def _stated_edges(table: LengthTable, lower: dict[Bin, float], place: str) -> list[float]:
    """The edges that `bins` or `bin_width` gives, checked against the table's own."""
    lengths = list(lower.values())
    step, edges = common_step(lengths), table.bins
    if edges is None:
        width = table.bin_width or 1.0
        is_binned = step > width / 2 and _is_multiple(step, width)
        start = lengths[0] if is_binned else width * math.floor(round(lengths[0] / width, DIGITS))
        edges = _even(start, lengths[-1], width, place)
    elif lengths[0] >= edges[-1] or lengths[-1] < edges[1]:
        raise InputError(
            f"{place}: the lengths, {lengths[0]:g} to {lengths[-1]:g}, all fall in an end bin. "
            "Give bins in the unit of the lengths after scale"
        )
    for label, length in lower.items():
        top = {"plus": math.inf, "under": label.length}.get(label.end, label.upper or 0)
        bottom = 0.0 if label.end == "under" else length
        if any(bottom + SLIGHT < edge < top * table.scale - SLIGHT for edge in edges[1:]):
            raise InputError(
                f"{place}: the bin {label} cannot be divided. Give bins whose edges are the table's"
            )
    inner = [edge for edge in edges if lengths[0] < edge < lengths[-1]]
    cutting = [own for own in inner if not _is_multiple(own - lengths[0], step)]
    is_centred = table.labels == "midpoints" and all(
        _is_multiple(own - lengths[0] + step / 2, step) for own in cutting
    )
    if cutting and not is_centred and len(lengths) > 3 and step > min(widths_between(edges)) / 10:
        doubt(
            f"{place}: the lengths go in steps of {step:g}, so the edge at {cutting[0]:g} cuts "
            "through one, whose fish all went to one side. Choose edges that are the table's"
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


def _is_multiple(length: float, step: float) -> bool:
    return step > 0 and float(round(length / step, DIGITS - 2)).is_integer()


def _even(first: float, last: float, width: float, place: str) -> list[float]:
    count = round((last - first) / width, DIGITS) + 1
    if count > MOST_BINS:
        raise InputError(
            f"{place}: lengths from {first:g} to {last:g} make {count:,.0f} bins of {width:g}. "
            "Check for a mistyped length, or give a wider bin_width"
        )
    return [round(first + n * width, DIGITS) for n in range(int(count))]
