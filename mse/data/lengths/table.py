"""Reading one table of lengths, and saying how it was read."""

import math
from typing import NamedTuple, cast

from mse.common.wording import quoted
from mse.data.files import Files
from mse.data.lengths.bins import binned
from mse.data.lengths.compositions import Composition, compositions, without_empty
from mse.data.lengths.roles import Roles, find_roles
from mse.data.lengths.samples import Sample, SampleReader
from mse.data.lengths.settings import LengthTable
from mse.data.screening.statement import conditions_of
from mse.data.sheets.headings import Kind, kind_of
from mse.data.sheets.numbers import likely_missing_codes
from mse.data.sheets.remarks import Remarks, doubt, record, recording
from mse.data.tables.layout import Layout
from mse.data.tables.rows import choose_rows
from operating_models.common.errors import InputError


class TableAsRead(NamedTuple):
    """The compositions of one table."""

    table: LengthTable
    found: list[Composition]
    notes: list[str]  # Sentences on how it was read.


def read_table(table: LengthTable, files: Files) -> TableAsRead:
    """All that a table holds. It is read once, however many grid cells use it."""
    key = "lengths", table.model_dump_json()
    if key not in files.readings:
        with recording() as remarks:
            files.readings[key] = _read_table(table, files), remarks
    read, remarks = cast(tuple[TableAsRead, Remarks], files.readings[key])
    record(remarks)
    return read


def _read_table(table: LengthTable, files: Files) -> TableAsRead:
    whole = files.layout(table.table)
    record(whole.remarks)
    chosen = choose_rows(table.table, whole)
    roles = find_roles(table, chosen.layout, chosen.filters)
    reader = SampleReader(table, whole, chosen, roles)
    samples = without_empty(table, reader.read())
    if reader.has_combined:
        _refuse_summed_shares(table, roles, samples, reader.counts)
    _doubt_roles(table, chosen.layout, roles, samples)
    _doubt_values(table, roles, samples)
    found, sizes = compositions(table, roles, binned(table, roles, samples))
    notes = [*_describe_columns(table, chosen.layout, roles), sizes]
    if unused := quoted(map(chosen.layout.title, roles.others)):
        notes.append(f"Not used: {unused}")
    return TableAsRead(table, found, [own for own in notes if own])


def _doubt_roles(table: LengthTable, layout: Layout, roles: Roles, samples: list[Sample]) -> None:
    numeric = quoted(layout.title(n) for n in roles.others if layout.has_numbers(n))
    counts = [[own for fish in each.fish.values() for own in fish.values()] for each in samples]
    if not roles.counts and numeric and max(map(max, counts)) == 1:
        doubt(
            f"{table.file}: each row was read as one fish, but no length is repeated in a sample. "
            f"If one of {numeric} holds the counts, name it with count_column"
        )
    is_flat = all(len({*own}) == 1 and len(own) > 3 and own[0] > 1 for own in counts)
    if "count" in roles.single and table.count_column is None and is_flat:
        doubt(
            f"{layout.place(roles.single['count'])}: this was read as the fish in each bin, but is "
            "the same throughout each sample. Name it with count_column or sample_size_column"
        )
    if "sample_size" not in roles.single and not table.sample_size and roles.counts:
        for position in roles.others:
            heading = layout.title(position)
            if kind_of(heading) in (Kind.SAMPLE, Kind.EFFORT) and layout.has_numbers(position):
                doubt(
                    f"{layout.place(position)}: this was not read, and the fish were counted in "
                    f'its place. Set sample_size_column = "{heading}", or sample_size = "count"'
                )
    if "month" in roles.single and not table.month_column and table.sex_codes == "stock-synthesis":
        heading = layout.title(roles.single["month"])
        doubt(
            f"{layout.place(roles.single['month'])}: each sample was taken to be of that month, "
            "though Stock Synthesis spreads most fleets' over the year. For that, set ignore = "
            f'["{heading}"]; to keep the months, month_column = "{heading}"'
        )


def _refuse_summed_shares(
    table: LengthTable, roles: Roles, samples: list[Sample], counts: list[float]
) -> None:
    """A sum of proportions would give a small sample the say of a large one."""
    are_percentages = len(samples) > 1 and all(
        abs((own.total() + 50) % 100 - 50) < 1 for own in samples
    )
    if table.sample_size != "count" and (
        roles.are_shares or are_percentages or (max(counts) <= 1 and any(n % 1 for n in counts))
    ):
        raise InputError(
            f"{table.file}: these seem to be proportions, which combine cannot add up. Keep the "
            "samples apart with sample_column, or give numbers of fish"
        )


def _doubt_values(table: LengthTable, roles: Roles, samples: list[Sample]) -> None:
    """Warn of a code such as 999, and of fish that seem to be listed twice."""
    values = {
        (n, sex, label): count if roles.counts else label.length
        for n, sample in enumerate(samples)
        for sex, fish in sample.fish.items()
        for label, count in fish.items()
    }
    for key in likely_missing_codes(values)[:1] if not roles.is_imported else ():
        doubt(
            f"{samples[key[0]].place(table.file)}: {values[key]:g} is far above the other values, "
            f"and was used. If it stands for no value, set missing = {values[key]:g}"
        )
    totals = {own.key: own.total() for own in samples}
    for sample in (own for own in samples if own.key.part == "all"):
        parts = [totals.get(sample.key._replace(part=own), 0) for own in ("retained", "discarded")]
        if all(parts) and math.isclose(sum(parts), sample.total()):
            doubt(
                f"{sample.place(table.file)}: these are as many as the retained and discarded fish "
                "together. If they are the same fish, they count twice; use where_not"
            )
            return


def _describe_columns(table: LengthTable, layout: Layout, roles: Roles) -> list[str]:
    read = [
        f"{role.replace('_', ' ').replace('sizes at', 'sizes_at')} from '{layout.title(n)}'"
        for role, n in roles.single.items()
    ]
    shape = "a column for each bin" if roles.is_wide else "a row for each bin"
    conditions = conditions_of(table.table)
    return [
        f"It has {shape if roles.counts else 'a row for each fish'}"
        + f", with {', '.join(read)}" * bool(read),
        f"Lengths were read as {'midpoints' if roles.are_midpoints else 'lower edges'}"
        * bool(roles.counts),
        f"They were multiplied by {table.scale:g}" * (table.scale != 1),
        f"{len(layout.rows):,} rows were read, where {conditions}" * bool(conditions),
        "Rows of one sample were summed, with their sample sizes" * bool(table.combine),
    ]
