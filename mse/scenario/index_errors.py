"""Finding the standard error of each index value."""

import numpy as np

from estimators.weighting import cv_to_sd
from mse.scenario.files import Files
from mse.scenario.messages import span
from mse.tables.cells import fold
from mse.tables.series import Quantity, Series, Table
from operating_models.errors import InputError, warn
from operating_models.settings import Array

MOST_SE = 5.0
SUSPECT_SE = 1.5


def read_errors(
    index_table: Table | None,
    source: Table | float | None,
    kind: Quantity,
    files: Files,
    indices: list[Series],
    years: Array,
) -> Array:
    """Log SDs (year, index) from a table, from one number, or from the indices' own table."""
    if source is None and index_table and (own := files.reader(index_table).own_errors):
        kind, source = own, index_table
    if not isinstance(source, Table):
        errors = np.full((len(years), len(indices)), source or 0.0)
    else:
        assert index_table is not None
        paired = _pair(index_table, source, files, indices, kind)
        errors = np.transpose(
            [_fill(*pair, years, kind) for pair in zip(indices, paired, strict=True)]
        )
    return cv_to_sd(errors) if kind == "cv" else errors


def _pair(
    index_table: Table, table: Table, files: Files, indices: list[Series], kind: Quantity
) -> list[Series]:
    """Each index's errors: by name, or else by position where that is safe."""
    errors = files.reader(table).read(kind)
    same_sheet = (table.file, table.sheet) == (index_table.file, index_table.sheet)
    by_own_name = {fold(each.name): each for each in errors}
    if all(fold(index.name) in by_own_name for index in indices):
        if same_sheet and not files.reader(table).own_errors:
            raise InputError(f"data.{kind} points at the index values themselves; give its columns")
        return [by_own_name[fold(index.name)] for index in indices]
    listed = bool(table.columns and index_table.columns)
    candidates = files.reader(
        index_table if listed else index_table.model_copy(update={"columns": None})
    ).read()
    names = [fold(each.name) for each in candidates]
    crossed = any(
        fold(e.name) in names and fold(e.name) != n for e, n in zip(errors, names, strict=False)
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
                warn(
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


def _fill(index: Series, errors: Series, years: Array, kind: Quantity) -> list[float]:
    given = {year: errors.values[year] for year in index.values if year in errors.values}
    for year, value in given.items():
        if not 0 <= value <= MOST_SE:
            raise InputError(
                f"{errors.where(year)}: {value:g} is not a plausible {kind}. It must lie between 0 "
                f"and {MOST_SE:g}, on the log scale and not as a percentage"
            )
    if not given:
        raise InputError(
            f"{errors.file}, column '{errors.name}': no {kind} in any year of the index"
        )
    mean = float(np.mean(list(given.values())))
    if mean > SUSPECT_SE:
        warn(
            f"{errors.file}, column '{errors.name}': "
            f"a mean {kind} of {mean:.2g} was used as it is. Is it on the log scale?"
        )
    if lacking := index.values.keys() - given.keys():
        warn(
            f"{errors.file}, column '{errors.name}': no {kind} in {span(lacking)}; its mean, "
            f"{mean:.3g}, was used"
        )
    return [given.get(year, mean) for year in years.tolist()]
