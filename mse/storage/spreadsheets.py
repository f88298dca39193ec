"""Tables as CSV and xlsx, in which users' names stay text and never become formulas."""

import io
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mse.storage.folder import write_atomically
from operating_models.common.errors import InputError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _escape_formula(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def csv_bytes(table: pd.DataFrame) -> bytes:
    """UTF-8 CSV. Text that a spreadsheet would run gets a leading apostrophe."""
    safe = table.apply(
        lambda cells: cells if cells.dtype.kind in "fiub" else cells.map(_escape_formula)
    )
    return str(
        safe.rename(columns=_escape_formula).to_csv(
            index=False, lineterminator="\n", float_format="%.10g"
        )
    ).encode()


def xlsx_bytes(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """A workbook with a sheet for each table."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book, content = Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, table in tables.items():
        sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]]", " ", name)[:31])
        for r, row in enumerate([list(table.columns), *table.itertuples(index=False)], start=1):
            for c, value in enumerate(row, start=1):
                if isinstance(value, str):
                    sheet.cell(r, c, ILLEGAL_CHARACTERS_RE.sub(" ", value)).data_type = "s"
                elif not pd.isna(value):
                    sheet.cell(r, c, value)
        sheet.freeze_panes = "A2"
    book.save(content)
    return content.getvalue()


def save_table(table: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Save a table so that a name such as `=base` stays text in a spreadsheet.

    Parameters
    ----------
    table : pandas.DataFrame
    path : path
        Ending in `.csv` or `.xlsx`.

    Examples
    --------
    >>> save_table(pd.DataFrame({"procedure": ["=base"], "pgk": [0.6]}), "table.xlsx")
    """
    file = Path(path)
    if file.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{file}: a table is saved as .csv or .xlsx")
    table = table.reset_index() if any(table.index.names) else table
    content = csv_bytes(table) if file.suffix.lower() == ".csv" else xlsx_bytes({file.stem: table})
    write_atomically(file, lambda target: target.write_bytes(content))
