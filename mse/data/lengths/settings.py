"""The keys of a table of lengths."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from operating_models.common.settings import NonNegative, Positive, Settings, YearRange
from operating_models.common.table_settings import Filter, Label, Table
from operating_models.fishery.lengths import Part, Sexes

Names = Annotated[list[str], Field(min_length=1)]
MOST_BINS = 2000


class LengthTable(Settings):
    """A table of length samples. A bare path stands for `{ file = path }`."""

    file: str
    """Path of a CSV, TSV, xlsx, xls or ods file, relative to the scenario file."""
    sheet: str | None = None
    """The sheet, for a workbook with several."""
    year_column: str | None = None
    """Heading of the year column, if it is not found."""
    fleet_column: str | None = None
    """Heading of the fleet or index that was sampled. Default: fleet, index, survey or the like."""
    sex_column: str | None = None
    """Heading of the sexes. Default: sex or gender."""
    part_column: str | None = None
    """Heading of the column that says all, retained or discarded. Default: part or fate."""
    sample_column: str | Names | None = None
    """Headings of the labels that tell apart the samples of one year. Default: sample."""
    sample_size_column: str | None = None
    """Heading of the sample sizes. Default: sample_size, Nsamp or n."""
    length_column: str | None = None
    """Heading of a long table's lengths. Default: length, bin, size or the like."""
    count_column: str | None = None
    """Heading of a long table's numbers or proportions. Default: count, proportion or the like."""
    month_column: str | None = None
    """Heading of the months, from 1. A sample is taken as its month starts. Default: month."""
    timing_column: str | None = None
    """Heading of the share of the year gone when each sample was taken. Default: timing."""
    sizes_at_column: str | None = None
    """Heading of the share of the year gone when the fish had those sizes. Default: sizes_at."""
    ignore: list[str] = Field(default_factory=list)
    """Columns to pass over, whatever their headings say."""
    fleet: str | None = None
    """The fleet or index of every row, for a table with no such column."""
    sex: Literal["pooled", "female", "male"] | None = None
    """The sex of every row, likewise. Default: pooled."""
    part: Part | None = None
    """The part of every row, likewise. Default: all."""
    sample_size: Positive | Literal["count"] | None = None
    """One size for every sample, or `count` for its number of fish, in place of a column.
    Default: the column, or else `count` if the table holds whole numbers of fish."""
    fleet_codes: dict[str, str] = Field(default_factory=dict)
    """The fleet or index that each label stands for, such as `{ 1 = "Longline" }`."""
    sex_codes: dict[str, Sexes] | Literal["stock-synthesis"] | None = None
    """What each code stands for, such as `{ 1 = "male", 2 = "female" }`. Stock Synthesis has 0
    for pooled, 1 for female, 2 for male and 3 for joint."""
    part_codes: dict[str, Part] | Literal["stock-synthesis"] | None = None
    """Likewise. Stock Synthesis has 0 for all, 1 for discarded and 2 for retained."""
    sexes: Literal["joint", "separate", "pooled"] | None = None
    """Whether the females and males of a sample are one composition, two, or added up. Default:
    joint, but a sample with rows for only one sex is of that sex alone."""
    sample_size_of: Literal["sample", "sex"] | None = None
    """Whether a row's sample size is the whole sample's or its own sex's. Default: the sample's if
    females and males have the same throughout the table."""
    labels: Literal["lower", "midpoints"] | None = None
    """Whether a length is its bin's lower edge or its middle. Default: the lower edge."""
    scale: Positive = 1.0
    """Multiplies the lengths: 0.1 turns millimetres into centimetres."""
    bins: Annotated[list[NonNegative], Field(min_length=2, max_length=MOST_BINS)] | None = None
    """Lower edges to group the lengths by, after `scale`. Default: the table's own."""
    bin_width: Positive | None = None
    """Width of even bins, in place of `bins`. A table with a row for each fish needs one."""
    absent: Literal["zero", "no-bin"] | None = None
    """Whether a blank cell or a missing row means no fish, or that the sample has no such bin.
    Default: no such bin if the samples fall into sets with the same bins, and otherwise zero."""
    combine: Literal["sum"] | None = None
    """Add up the rows of one sample, sex and bin, such as its quarters. Default: refuse them."""
    years: YearRange | None = None
    """First and last year to use."""
    fleets: Names | None = None
    """The fleets and indices to use. Default: all."""
    where: Filter | None = None
    """The rows to read: for each heading, a value or a list of values."""
    where_not: Filter | None = None
    """The rows to leave out, in the same form."""
    split_year: Literal["first", "last"] | None = None
    """Whether 1995/96 is 1995 or 1996. Default: the first, with a warning."""
    missing: Label | list[Label] | None = None
    """Codes that stand for a blank cell, such as -1."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Default: whichever the numbers show."""
    encoding: str | None = None
    """Text encoding, such as `cp1250`. Default: detected."""

    @property
    def table(self) -> Table:
        """The keys that every table has, which find its rows and read its numbers."""
        return Table(**{key: value for key, value in self if key in Table.model_fields})

    @property
    def title(self) -> str:
        """The file and its sheet, for a message."""
        return self.file + (f", sheet '{self.sheet}'" if self.sheet else "")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for key in ("fleet", "sex", "part", "sample_size"):
            self._require_one(key, f"{key}_column", optional=True)
        self._require_one("bins", "bin_width", optional=True)
        self._require_one("month_column", "timing_column", optional=True)
        for before, edge in pairwise(self.bins or ()):
            if edge <= before:
                raise ValueError(f"bins are out of order: {edge:g} comes after {before:g}")
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _from_path(cls, value: Any, validate: Any) -> Any:
        return validate({"file": value} if isinstance(value, str) else value)


LengthTables = Annotated[
    Annotated[LengthTable, Tag("<one>")]
    | Annotated[list[LengthTable], Field(min_length=1), Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list) else "<one>"),
]
