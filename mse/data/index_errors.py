"""Finding the standard error of each index value."""

from dataclasses import replace

import numpy as np

from estimators.weighting import cv_to_sd
from mse.common.wording import quoted, span
from mse.data.files import Files
from mse.data.screening.doubts import NATURAL_SCALE, doubt_errors, rise_together
from mse.data.settings import DataSettings
from mse.data.sheets.cells import fold
from mse.data.sheets.remarks import doubt, remark
from mse.data.tables.overlap import share_cells
from mse.data.tables.series import Quantity, Series
from operating_models.common.errors import InputError
from operating_models.common.settings import Array, require_known
from operating_models.common.table_settings import Table

MOST_SE = 5.0


def read_errors(settings: DataSettings, files: Files, indices: list[Series], years: Array) -> Array:
    """Log SDs (year, index) from a table, from one number, or from the indices' own table."""
    kind: Quantity = "se" if settings.cv is None else "cv"
    source, index_table = settings.errors, settings.indices
    if source is None and index_table and (own := files.reader(index_table).own_errors):
        kind, source = own, index_table
    scales = _scales(settings, files, indices)
    if "natural" in scales and (kind == "cv" or not isinstance(source, Table)):
        raise InputError(
            'data.se_scale = "natural" needs a table of SEs, given by data.se or se_column'
        )
    if "natural" in scales and index_table and index_table.combine == "sum":
        raise InputError('data.se_scale = "natural" cannot go with summed indices; average them')
    if not isinstance(source, Table):
        errors = np.full((len(years), len(indices)), source or 0.0)
        return cv_to_sd(errors) if kind == "cv" else errors
    assert index_table is not None
    _doubt_other_rows(index_table, source)
    errors_read = files.reader(source).read(kind, in_values=settings.errors_are_values)
    paired = _pair_with_indices(index_table, source, files, indices, errors_read, kind)
    columns, suspect = [], []
    for index, given, scale in zip(indices, paired, scales, strict=True):
        is_natural = scale == "natural"
        column = np.array(
            _errors_by_year(index, _as_cvs(index, given) if is_natural else given, years, kind)
        )
        columns.append(cv_to_sd(column) if is_natural or kind == "cv" else column)
        if scale is None and rise_together(index, given):
            suspect.append(index.name)
    if suspect:
        doubt(
            f"{source.file}: the {kind.upper()}s of {quoted(suspect)} rise and fall with the "
            f"index, as SEs on the natural scale do, but were used as they are. {NATURAL_SCALE}. "
            'If they are on the log scale, say so with "log"'
        )
    return np.transpose(columns)


def _scales(settings: DataSettings, files: Files, indices: list[Series]) -> list[str | None]:
    """Each index's `se_scale`; None where the scenario gives none."""
    if not isinstance(settings.se_scale, dict):
        return [settings.se_scale] * len(indices)
    known = files.reader(settings.indices).names if settings.indices else []
    scales = {fold(name): scale for name, scale in settings.se_scale.items()}
    unknown = [name for name in settings.se_scale if fold(name) not in map(fold, known)]
    require_known(unknown, known, "data.se_scale")
    return [scales.get(fold(index.name)) for index in indices]


def _doubt_other_rows(indices: Table, errors: Table) -> None:
    for_indices, for_errors = (
        (own.where, own.where_not, own.quarters) for own in (indices, errors)
    )
    if errors.combine and for_indices != for_errors:
        doubt(
            f"{errors.file}: errors were averaged over rows that are not chosen as the indices' "
            "are. Give both tables the same where, where_not and quarters"
        )


def _as_cvs(index: Series, errors: Series) -> Series:
    years = [year for year in errors.values if year in index.values]
    cvs = {year: errors.values[year] / index.values[year] for year in years}
    return replace(errors, values=cvs)


def _pair_with_indices(
    index_table: Table,
    table: Table,
    files: Files,
    indices: list[Series],
    errors: list[Series],
    kind: Quantity,
) -> list[Series]:
    """Each index's errors: by name, or else by position where that is safe."""
    by_own_name = {fold(each.name): each for each in errors}
    if all(fold(index.name) in by_own_name for index in indices):
        if share_cells(table, index_table) and not files.reader(table).own_errors:
            raise InputError(f"data.{kind} points at the index values themselves; give its columns")
        return [by_own_name[fold(index.name)] for index in indices]
    listed = bool(table.columns and index_table.columns)
    candidates = files.reader(
        index_table if listed else index_table.model_copy(update={"columns": None})
    ).read()
    names = [fold(each.name) for each in candidates]
    known = {*names, *files.reader(index_table).every_label}
    crossed = any(
        fold(e.name) in known and fold(e.name) != n for e, n in zip(errors, names, strict=False)
    )
    if len(errors) == len(candidates) and not crossed:
        paired = [errors[names.index(fold(index.name))] for index in indices]
        same_years = all(
            {year for year, value in index.values.items() if value > 0} == own.values.keys()
            for index, own in zip(candidates, errors, strict=True)
        )
        if listed or same_years:
            if not listed:
                pairs = ", ".join(
                    f"{e.name} with {i.name}" for i, e in zip(indices, paired, strict=True)
                )
                remark(
                    f"{table.file}: headings differ from the indices', so paired by position: "
                    f"{pairs}"
                )
            return paired
    lacking = next(index.name for index in indices if fold(index.name) not in by_own_name)
    raise InputError(
        f"{table.file}: there is no column for index '{lacking}', and the columns do not line up "
        "with the indices'. Rename it, or list columns in matching order in data.indices and "
        f"data.{kind}"
    )


def _errors_by_year(index: Series, errors: Series, years: Array, kind: Quantity) -> list[float]:
    """An index's checked errors in each of `years`, with their mean where none is given."""
    given = {year: errors.values[year] for year in index.values if year in errors.values}
    for year, value in given.items():
        if not 0 <= value <= MOST_SE:
            raise InputError(
                f"{errors.where(year)}: {value:g} is not a plausible {kind}. It must lie between 0 "
                f"and {MOST_SE:g}, on the log scale and not as a percentage"
                + f". {NATURAL_SCALE}"
                * (kind == "se")
            )
    if not given:
        raise InputError(f"{errors.place}: no {kind} in any year of the index")
    doubt_errors(errors, given, kind)
    mean = float(np.mean(list(given.values())))
    if lacking := index.values.keys() - given.keys():
        remark(f"{errors.place}: no {kind} in {span(lacking)}; its mean, {mean:.3g}, was used")
    return [given.get(year, mean) for year in years.tolist()]
