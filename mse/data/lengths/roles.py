"""What each column of a table of lengths holds."""

import re
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from mse.common.wording import quoted
from mse.data.lengths.labels import (
    PARTS,
    SEXES,
    Bin,
    meaning_of,
    read_heading,
    with_ranges_restored,
)
from mse.data.lengths.settings import LengthTable
from mse.data.sheets.cells import fold
from mse.data.sheets.headings import Kind, kind_of, letters, may_be_total, words
from mse.data.sheets.numbers import is_missing
from mse.data.sheets.remarks import doubt
from mse.data.tables.layout import Layout
from operating_models.common.errors import InputError
from operating_models.common.table_settings import as_list

SHARE_NAMES = "proportion proportions prop percent percentage pct share proporción"
# The usual headings of each role. Those of a later line count only if there is none of an earlier.
USUAL = {
    "fleet": (
        "fleet fleetname fltsvy flt fishery flota flotte frota",
        "index survey series",
        "source name gear",
    ),
    "sex": ("sex sexes gender sexo sexe sexcode 性別",),
    "part": ("part partition fate disposition catchtype catchcategory",),
    "sample": ("sample sampleid",),
    "timing": ("timing",),
    "month": ("month mes mois",),
    "sizes_at": ("sizesat",),
    "length": (
        "length lengths len lengthbin lenbin lbin bin lengthclass sizeclass sizebin lngtclass "
        "lower loweredge binlower lengthlower midpoint midlength lengthmid binmid mid talla taille "
        "longitud longueur comprimento 体長",
        "size fl tl pcl forklength totallength precaudallength l",
    ),
    "count": (
        "count counts number numbers num frequency freq número nombre frecuencia 尾数",
        SHARE_NAMES,
        "value obs observed",
    ),
    "sample_size": (
        "samplesize nsamp nsamps nsampin inputn nsample nsamples sampsize",
        "neff effn ess effectivesamplesize",
    ),
}
# These are the numbers in a bin if nothing else is, and otherwise the size of the whole sample.
FISH_NAMES = "n nfish"
IMPORTED = "fleet,year,sample,sex,part,timing,sizes_at,sample_size,length,count"
MEASURE_NAMES = ("lengthtype", "lengthcode", "lencode", "measure", "lengthunit")
UNIT = re.compile(r"\s*[(\[].*[)\]]$|[ _.]+[cm]m\.?$")


class Counts(NamedTuple):
    """A column of numbers of fish, with what its heading says of them."""

    position: int
    sex: str = ""
    bin: Bin | None = None


@dataclass(frozen=True)
class Roles:
    """The positions of a table's columns. A table with no `counts` has a row for each fish."""

    single: dict[str, int]  # By the roles of `USUAL`.
    sample: list[int]
    counts: list[Counts]
    others: list[int]
    are_shares: bool  # The heading of the counts says so.
    are_midpoints: bool  # The key `labels` or the heading of the lengths does.
    is_imported: bool  # It has the headings that `mse import-ss` writes, and so lists every bin.

    @property
    def is_wide(self) -> bool:
        """Whether there is a column for each bin."""
        return "length" not in self.single


def find_roles(table: LengthTable, layout: Layout, filters: set[int]) -> Roles:
    """The roles that the keys give, and otherwise those that the usual headings do."""
    sample = [layout.find(name, "sample_column") for name in as_list(table.sample_column)]
    single = {
        role: layout.find(name, f"{role}_column")
        for role in USUAL
        if role != "sample" and (name := getattr(table, f"{role}_column")) is not None
    }
    named = [layout.year_column, *single.values()]
    if twice := [layout.title(position) for position in named if named.count(position) > 1]:
        raise InputError(f"{table.file}: column '{twice[0]}' is given two roles. Give it one")
    ignored = {layout.find(name, "ignore") for name in table.ignore}
    free = [n for n in layout.value_columns if n not in {*named, *ignored}]
    is_long = "length" in single or all(
        any(
            _name(layout.header[n]) in USUAL[role][0].split() and layout.has_numbers(n)
            for n in free
        )
        for role in ("length", "count")
    )
    counts = [] if is_long else _bin_columns(table, layout, free)
    if counts and "count" in single:
        raise InputError(f"{table.file}: count_column goes with a long table. Give length_column")
    free = [n for n in free if n not in {own.position for own in counts}]
    settled = {"length", "count"} if counts else set()
    settled |= {"sample"} if sample else set()
    settled |= {"sample_size"} if table.sample_size else set()
    for role, ranks in USUAL.items():
        has_time = role in ("timing", "month") and single.keys() & {"timing", "month"}
        if role not in {*single, *settled} and not has_time:
            is_named = role == "fleet" and table.fleet  # Then "gear" or "source" is something else.
            _take_usual(role, ranks[:1] if is_named else ranks, layout, free, single)
    counts = counts or _long_counts(table, layout, free, single)
    if "sample_size" not in {*single, *settled}:
        _take_usual("sample_size", (FISH_NAMES,), layout, free, single)
    sample += [single.pop("sample")] if "sample" in single else []
    _check_constants(table, layout, single)
    others = [n for n in free if n not in sample]
    _doubt_others(layout, [n for n in others if n not in filters], counts, single)
    _doubt_neighbours(layout, [n for n in others if n not in filters], counts)
    count, length = (
        layout.header[single[own]] if own in single else "" for own in ("count", "length")
    )
    return Roles(
        single,
        sample,
        counts,
        others,
        are_shares="%" in count or _name(count) in map(letters, SHARE_NAMES.split()),
        are_midpoints=table.labels == "midpoints" or (not table.labels and "mid" in fold(length)),
        is_imported=set(layout.header) == set(IMPORTED.split(",")),
    )


def _name(heading: str) -> str:
    return letters(UNIT.sub("", fold(heading)))


def _take_usual(
    role: str, ranks: tuple[str, ...], layout: Layout, free: list[int], single: dict[str, int]
) -> None:
    """Move the column that has a usual heading for a role from `free` to `single`."""
    for rank in ranks:
        names = set(map(letters, rank.split()))
        found = [n for n in free if _name(layout.header[n]) in names]
        if len(found) > 1:
            raise InputError(
                f"{layout.file}: each of {quoted(map(layout.title, found))} could hold the "
                f'{role.replace("_", " ")}. Say which, with {role}_column = "..."'
            )
        if found:
            single[role] = found[0]
            free.remove(found[0])
            return


def _bin_columns(table: LengthTable, layout: Layout, free: list[int]) -> list[Counts]:
    """The columns that are headed by a length; none if the table is not wide."""
    header = with_ranges_restored(layout.header)
    found = [Counts(n, *own) for n in free if (own := read_heading(header[n], table.decimal))]
    if len(found) < 2:
        return []
    positions = [own.position for own in found]
    for n in free:
        is_among = positions[0] < n < positions[-1] and not words(header[n]) & {"total", "n", "sum"}
        is_beside = n in (positions[0] - 1, positions[-1] + 1) and re.search(r"\d|^$", header[n])
        if n not in positions and (is_among or is_beside) and layout.has_numbers(n):
            raise InputError(
                f"{layout.place(n)}: this stands with the length bins, but its heading is not a "
                "length. Head it with the bin's lower edge, or list it in ignore = [...]"
            )
    if len({bool(own.sex) for own in found}) > 1:
        raise InputError(
            f"{table.file}: the headings of some bins give a sex and others do not. "
            "Head them like f50 and m50, and like u50 for fish that were not sexed"
        )
    for sex in dict.fromkeys(own.sex for own in found):
        _check_order(layout, [own for own in found if own.sex == sex])
    return found


def _check_order(layout: Layout, columns: list[Counts]) -> None:
    seen = set()
    for before, own in pairwise(columns):
        assert before.bin and own.bin
        seen.add(before.bin)
        if own.bin in seen:
            raise InputError(
                f"{layout.place(own.position)}: this bin is there twice. Give each one column; if "
                "they are females and then males, head them like f50 and m50"
            )
        if own.bin.length < before.bin.length:
            raise InputError(
                f"{layout.place(own.position)}: the bins are out of order, as this comes after "
                f"'{layout.title(before.position)}'. Correct the heading, or sort the columns"
            )


def _long_counts(
    table: LengthTable, layout: Layout, free: list[int], single: dict[str, int]
) -> list[Counts]:
    """The column of counts, or one for each sex."""
    if "length" not in single:
        raise InputError(
            f"{table.file}: no lengths were found. Head a column for each bin with its lower edge, "
            'such as 50 or L50, or name the column of lengths with length_column = "...". '
            f"The headings are {quoted(filter(None, layout.header), 12)}"
        )
    sexes = {n: meaning_of(layout.header[n], SEXES) for n in free if layout.has_numbers(n)}
    if table.count_column is None and {"female", "male"} & {*sexes.values()}:
        totals = ("total", "all", "both", "combined", "pooled")
        counts = [
            Counts(n, sex)
            for n, sex in sexes.items()
            if sex and _name(layout.header[n]) not in totals
        ]
        free[:] = [n for n in free if n not in {own.position for own in counts}]
        free += [single.pop("count")] if "count" in single else []
        return counts
    if "count" not in single:
        _take_usual("count", (FISH_NAMES,), layout, free, single)
    if "count" in single:
        return [Counts(single["count"])]
    if table.bins is None and table.bin_width is None:
        raise InputError(
            f'{table.file}: no column of counts was found. Name it with count_column = "...". If '
            "each row is one fish, say how to group them, with bin_width = 5 or bins = [...]"
        )
    return []


def _check_constants(table: LengthTable, layout: Layout, single: dict[str, int]) -> None:
    for key in ("fleet", "sex", "part"):
        if getattr(table, key) is not None and key in single:
            heading = layout.title(single[key])
            raise InputError(
                f"{layout.place(single[key])}: this gives each row's {key}, and so does the key "
                f'{key}. Remove the key and choose rows with where, or set ignore = ["{heading}"]'
            )
        if key != "fleet" and getattr(table, f"{key}_codes") and key not in single:
            raise InputError(f"{table.file}: {key}_codes needs a column. Name it with {key}_column")


def _doubt_neighbours(layout: Layout, others: list[int], counts: list[Counts]) -> None:
    """Warn of numbers beside the bins, which may be a bin too, such as "smaller" or "plus"."""
    bins = {own.position for own in counts if own.bin}
    for position in others:
        heading = layout.header[position]
        is_unknown = kind_of(heading) is None and not may_be_total(heading)
        if bins & {position - 1, position + 1} and is_unknown and layout.has_numbers(position):
            doubt(
                f"{layout.place(position)}: these numbers stand beside the length bins, and were "
                "not read. If they are a bin, head it with its lower edge; if sample sizes, name "
                "it with sample_size_column; else list it in ignore = [...]"
            )


def _doubt_others(
    layout: Layout, others: list[int], counts: list[Counts], single: dict[str, int]
) -> None:
    """Warn of a column that is not read, though its labels show that the rows are not alike."""
    for position in others:
        heading = layout.header[position]
        labels = list(
            dict.fromkeys(fold(own) for own in layout.column(position) if not is_missing(own))
        )
        is_measure = _name(heading) in MEASURE_NAMES
        if len(labels) > 1 and (is_measure or kind_of(heading) in (Kind.STOCK, Kind.UNIT)):
            doubt(
                f"{layout.place(position)}: rows for {quoted(labels, 4)} were read as if alike. "
                "Say which are meant, with where"
            )
        for role, known, telling in (("sex", SEXES, "female"), ("part", PARTS, "discarded")):
            is_unset = role not in single and not (role == "sex" and any(own.sex for own in counts))
            meanings = {meaning_of(own, known) for own in labels[:20]}
            if is_unset and telling in meanings and None not in meanings:
                doubt(
                    f"{layout.place(position)}: this seems to give the {role}, but was not read. "
                    f'Set {role}_column = "{heading}", or list it in ignore'
                )
