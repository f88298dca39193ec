"""The keys that say where a table is, and how to read it. `mse.data` does the reading."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from operating_models.common.errors import InputError
from operating_models.common.settings import Settings

Label = str | bool | int | float
Filter = dict[str, Label | Annotated[list[Label], Field(min_length=1)]]
Quarter = Annotated[int, Field(ge=1, le=4)]


class Table(Settings):
    """Where a table is, and how to read it. A bare path stands for `{ file = path }`."""

    file: str
    """Path of a CSV, TSV, xlsx, xls or ods file, relative to the scenario file."""
    sheet: str | None = None
    """The sheet, for a workbook with several."""
    columns: list[str] | None = None
    """The columns, or a long table's series, to read. Default: all but those that are plainly
    something else."""
    year_column: str | None = None
    """Heading of the year column, if it is not found."""
    value_column: str | Annotated[list[str], Field(min_length=1)] | None = None
    """Heading of a long table's values. Several, such as landings and discards, are added up."""
    series_column: str | list[str] | None = None
    """Heading of the column that names each row's fleet or index. Several are joined by a space,
    and `[]` makes all rows one series. Default: a column headed series, fleet, survey, name or
    index."""
    se_column: str | None = None
    """Heading of the SEs, in a table of indices. Default: se or se_log, in a long table."""
    cv_column: str | None = None
    """Heading of the CVs, in place of `se_column`. Default: cv, in a long table."""
    where: Filter | None = None
    """The rows to read: for each heading, a value or a list of values."""
    where_not: Filter | None = None
    """The rows to leave out, in the same form."""
    combine: Literal["sum", "mean"] | None = None
    """What to do with rows of one series and year. Default: refuse them."""
    quarters: Annotated[list[Quarter], Field(min_length=1)] | None = None
    """The quarters to read, where the year column holds dates or times such as 1995.25."""
    split_year: Literal["first", "last"] | None = None
    """Whether 1995/96 is 1995 or 1996. Default: the first, with a warning."""
    missing: Label | list[Label] | None = None
    """Codes that stand for no value, such as 999 or "conf", beside blanks, NA and dashes."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Default: whichever the numbers show."""
    encoding: str | None = None
    """Text encoding, such as `cp1250`. Default: detected."""

    @property
    def headings(self) -> list[str]:
        """Every heading that the keys list."""
        lists = (self.columns, as_list(self.value_column), as_list(self.series_column))
        return [name for own in (*lists, self.where, self.where_not) for name in own or ()]

    def refuse_error_columns(self, key: str) -> None:
        """For a table that holds anything but indices."""
        if self.se_column is not None or self.cv_column is not None:
            raise InputError(
                f"{key}: se_column and cv_column go with indices. Here, name the column to read "
                "with value_column"
            )

    @model_validator(mode="after")
    def _has_one_kind_of_error(self) -> Self:
        self._require_one("se_column", "cv_column", optional=True)
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _from_path(cls, value: Any, validate: Any) -> Any:
        return validate({"file": value} if isinstance(value, str) else value)


def as_list(given: Any) -> list[Any]:
    """A key that takes one value or several, as a list."""
    return given if isinstance(given, list) else [] if given is None else [given]
