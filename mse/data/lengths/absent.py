"""What a blank cell or a missing row means.

A bin that a sample does not list may have had no fish, or may be no bin of that sample. To take
the first for the second only widens the bin below. To take the second for the first would tell a
model that fish of those lengths were never caught. So zeros are filled in only on evidence.
"""

from collections import Counter
from typing import NamedTuple

from mse.data.lengths.labels import Bin, common_step, widths_between
from mse.data.lengths.roles import Roles
from mse.data.lengths.samples import Sample
from mse.data.lengths.settings import LengthTable
from mse.data.sheets.remarks import doubt, remark


class Group(NamedTuple):
    """Samples that share their bins."""

    samples: list[Sample]
    labels: frozenset[Bin]
    is_complete: bool  # No bin is missing from among the labels.


def groups_of(table: LengthTable, roles: Roles, samples: list[Sample]) -> list[Group]:
    """The samples, divided by fleet and by their bins."""
    fleets: dict[str, list[Sample]] = {}
    for sample in samples:
        fleets.setdefault(sample.key.source, []).append(sample)
    has_zeros = any(own.has_zero for own in samples)
    lists_all = [
        (roles.is_imported and has_zeros) or _lists_all_bins(own, has_zeros)
        for own in fleets.values()
    ]
    if table.absent or not roles.counts:
        lists_all = [table.absent == "no-bin"] * len(fleets)
    elif not has_zeros and not all(lists_all):  # Then the table leaves its zeros out.
        lists_all = [False] * len(fleets)
    groups = []
    for own, is_listed in zip(fleets.values(), lists_all, strict=True):
        if is_listed:
            for labels in dict.fromkeys(sample.bins for sample in own):
                groups.append(Group([each for each in own if each.bins == labels], labels, True))
        else:
            labels = _shared_labels(table, roles, own, has_zeros, is_alone=len(fleets) == 1)
            groups.append(Group(own, labels, roles.is_wide))
        if not (table.absent or table.bins or table.bin_width):
            _warn_of_differences(table, roles, own, is_listed, has_zeros)
    if not (table.absent or table.bins or table.bin_width or roles.is_imported):
        _doubt_gaps(table, groups, may_omit=not (has_zeros or roles.is_wide))
    return groups


def _lengths(labels: frozenset[Bin]) -> list[float]:
    return sorted({own.length for own in labels})


def _lists_all_bins(samples: list[Sample], has_zeros: bool) -> bool:
    """Whether each of a fleet's samples seems to list all of its own bins."""
    sets = Counter(sample.bins for sample in samples)
    if len(sets) == 1 or (min(sets.values()) > 1 and min(map(len, sets)) > 3):
        return True

    def is_whole(sample: Sample) -> bool:
        own = sample.bins
        wider = next((other for other in sets if own < other), None)
        if sets[own] > 1 or wider is None:
            return True
        ends = (pick(own, key=lambda label: label.length) for pick in (min, max))
        is_padded = any(not any(fish.get(end) for fish in sample.fish.values()) for end in ends)
        widths = widths_between(_lengths(own))
        is_coarser = len(own) > 3 and widths.isdisjoint(widths_between(_lengths(wider)))
        return len(widths) == 1 and (is_padded or is_coarser)

    return has_zeros and all(map(is_whole, samples))


def _shared_labels(
    table: LengthTable, roles: Roles, samples: list[Sample], has_zeros: bool, *, is_alone: bool
) -> frozenset[Bin]:
    """The bins of a fleet whose samples leave out those with no fish."""
    listed = frozenset().union(*(own.bins for own in samples))
    headed = frozenset(own.bin for own in roles.counts if own.bin)
    if not roles.is_wide or (has_zeros and not table.absent):
        return listed
    if is_alone or table.absent:
        return headed
    # Columns that are blank throughout may be other fleets' bins.
    lengths = _lengths(listed)
    if len(widths_between(lengths)) == 1 and len(lengths) > 3:
        return listed
    return frozenset(own for own in headed if lengths[0] <= own.length <= lengths[-1])


def _warn_of_differences(
    table: LengthTable, roles: Roles, samples: list[Sample], is_listed: bool, has_zeros: bool
) -> None:
    """Warn where one fleet's samples, or a sample's sexes, do not list the same bins."""
    sets = Counter(own.bins for own in samples)
    odd = [own for own in samples if own.bins != sets.most_common(1)[0][0]]
    if roles.is_imported:  # Its fleets may have several sets of bins, but rows may be added too.
        odd = [
            own
            for own in odd
            if sets[own.bins] == 1 and not own.has_zero and any(own.bins < each for each in sets)
        ]
    if odd and is_listed:
        doubt(
            f"{odd[0].place(table.file)}: this sample lists other bins than most of its fleet's, "
            'and was read with its own. Say so with absent = "no-bin", or if the bins that it '
            'lacks had no fish, set absent = "zero"'
        )
    elif odd and roles.is_wide:
        (doubt if has_zeros else remark)(
            f"{odd[0].place(table.file)}: its blank cells differ from those of its fleet's other "
            'rows, and were taken as no fish. Write 0 in them, or set absent = "zero" or "no-bin"'
        )
    elif has_zeros and is_listed:
        ragged = [own for own in samples if any(own.bins != {*each} for each in own.fish.values())]
        for sample in ragged[:1]:
            doubt(
                f"{sample.place(table.file)}: one sex lacks bins that another has, which were "
                'taken to have no fish. Write 0 in them, or set absent = "zero"'
            )


def _doubt_gaps(table: LengthTable, groups: list[Group], *, may_omit: bool) -> None:
    """Warn of uneven bins that look like even ones, less those in which no fish was ever seen."""
    for samples, labels, is_complete in groups:
        lengths = _lengths(labels)
        step = common_step(lengths)
        if not is_complete or any(own.upper or own.end == "under" for own in labels):
            continue
        narrow = [
            n for n in range(len(lengths) - 1) if widths_between(lengths[n : n + 2]) == {step}
        ]
        # Bins that are meant to be uneven are wide towards their ends.
        among = (
            range(len(lengths) - 1)
            if may_omit
            else range(min(narrow, default=0), max(narrow, default=0))
        )
        if narrow and (wide := [lengths[n : n + 2] for n in among if n not in narrow]):
            doubt(
                f"{samples[0].place(table.file)}: the bins were read as uneven, with one from "
                f'{wide[0][0]:g} to {wide[0][1]:g}. Say so with absent = "no-bin", or if bins with '
                f"no fish were left out, set bin_width = {step * table.scale:g}"
            )
            return
