"""The keys of the `[data]` section."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from estimators.weighting import Weighting
from mse.data.assumed_catch import AssumedCatch
from mse.data.lengths.settings import LengthTables
from mse.data.sheets.cells import fold
from mse.data.tables.overlap import read_different_rows, share_cells
from operating_models.common.settings import LogSd, Positive, Settings, YearRange
from operating_models.common.table_settings import Table, as_list


def _number_or_table(value: Any) -> str:
    return "<number>" if isinstance(value, int | float) else "<table>"


Errors = Annotated[
    Annotated[LogSd, Tag("<number>")] | Annotated[Table, Tag("<table>")],
    Discriminator(_number_or_table),
]


Scale = Literal["log", "natural"]


class DataSettings(Settings):
    """The real history."""

    catch: Table | None = None
    """Dead catch, one series for each fleet."""
    effort: Table | None = None
    """Relative fishing mortality by fleet, in place of `catch`, for a simulated history."""
    indices: Table | None = None
    """Abundance indices."""
    se: Errors | None = None
    """SD of each log index value, or one number for all."""
    se_scale: Scale | dict[str, Scale] | None = None
    """`natural` for a table of SEs in the index's own units, which are divided by it to give CVs.
    One value, or a table by index. Default: `log`, with a warning if they look otherwise."""
    cv: Errors | None = None
    """CV of each index value, in place of `se`; converted to a log SD."""
    lengths: LengthTables | None = None
    """Length samples: one table, or a list of them."""
    years: YearRange | None = None
    """First and last year to use."""
    assumed_catch: AssumedCatch | None = None
    """Total catch in weight in the years from the last catch to the newest index value or length
    sample: one number, a list with one for each year, or `last` to repeat the last catch. Default:
    those newer data are left out."""
    catch_unit: str = "t"
    """Unit of catch in weight, for labels."""
    mean_weight: dict[str, Positive] = Field(default_factory=dict)
    """The fleets that report numbers, each with its mean weight: kg for thousands of fish."""
    weighting: Weighting = Field(default_factory=Weighting)
    """Adjustments to the SEs."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self._require_one("catch", "effort")
        self._require_one("se", "cv", optional=True)
        if self.indices is None and self.errors is not None:
            raise ValueError("se and cv need indices")
        if self.effort and self.assumed_catch is not None:
            raise ValueError("assumed_catch goes with catch, not effort")
        if self.effort and self.lengths is not None:
            raise ValueError("a history from effort is simulated, so it cannot have real lengths")
        self._check_error_columns()
        self._check_shared_table()
        return self

    @property
    def errors(self) -> Table | float | None:
        """Whichever of `se` and `cv` is given."""
        return self.se if self.cv is None else self.cv

    @property
    def errors_are_values(self) -> bool:
        """Whether the errors' table names them by a `value_column` that is not the indices'."""
        errors, indices = self.errors, self.indices
        if not isinstance(errors, Table) or indices is None or errors.value_column is None:
            return False
        if errors.se_column or errors.cv_column:
            return False
        return not share_cells(errors, indices)

    def _check_error_columns(self) -> None:
        for key, table in (("catch", self.catch), ("effort", self.effort)):
            if table:
                table.refuse_error_columns(key)
        indices, is_given = self.indices, self.errors is not None
        if indices and (indices.se_column or indices.cv_column) and is_given:
            raise ValueError("the indices name their own errors, so remove data.se or data.cv")
        if indices and len(as_list(indices.value_column)) > 1:
            raise ValueError("indices cannot be added up, so give them one value_column")

    def _check_shared_table(self) -> None:
        catch, indices = self.catch, self.indices
        if not (catch and indices) or (catch.file, catch.sheet) != (indices.file, indices.sheet):
            return
        if read_different_rows(catch, indices):
            return
        of_catch, of_indices = (
            [*(own.columns or ()), *as_list(own.value_column)] for own in (catch, indices)
        )
        if not (of_catch and of_indices):
            raise ValueError(
                f"catch and indices are both in {catch.file}, so give each its columns"
            )
        if catch.value_column and indices.value_column:  # One name may have catch and an index.
            catch_values = {*map(fold, as_list(catch.value_column))}
            if catch_values.isdisjoint(map(fold, as_list(indices.value_column))):
                return
            if catch.columns and indices.columns:
                of_catch, of_indices = catch.columns, indices.columns
        if both := {*map(fold, of_catch)} & {*map(fold, of_indices)}:
            raise ValueError(f"column '{min(both)}' cannot be both catch and an index")
