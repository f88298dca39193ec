"""From a CSV file, a workbook or a DataFrame to rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from mse import limits
from mse.tables.text import decode
from operating_models.errors import InputError, suggest

Cell = str | float
DELIMITERS = ("\t", ";", ",", "|", " ")
YEAR_NAMES = {
    *("year", "years", "yr", "yrs", "yy", "yyyy", "año", "años", "ano", "anio", "anno"),
    *("année", "années", "annee", "jahr", "年", "年度", "년", "연도", "год"),
}


class Sheet(NamedTuple):
    """Rows of cells with the line number that a user would see, and the delimiter if any."""

    rows: list[tuple[int, list[Cell]]]
    delimiter: str = ""


def fold(name: object) -> str:
    """A name with case and spacing taken out, for comparing."""
    return tidy(name).casefold()


def tidy(name: object) -> str:
    """A cell as a name, without stray spaces."""
    if isinstance(name, float) and name.is_integer():
        name = int(name)
    return " ".join(re.sub("[\u200b\u2060]", "", str(name)).split())


def readings(name: str, content: bytes, sheet: str | None, encoding: str | None) -> Iterator[Sheet]:
    """The ways a file might divide into cells, for the caller to find a header in."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: old or encrypted Excel files cannot be read. Save it as xlsx")
    if content.startswith(b"PK\x03\x04"):
        yield _workbook(name, content, sheet)
        return
    if sheet is not None:
        raise InputError(f"{name}: this is not a workbook, so it has no sheet '{sheet}'")
    text = decode(content, name, encoding)
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    for delimiter in (declared[1],) if declared else DELIMITERS:
        limits.require_within(
            text.count(delimiter), limits.TABLE_CELLS, f"{name}: cells", "Trim it"
        )
        source = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " ")) if delimiter == " " else text
        try:
            reader = csv.reader(io.StringIO(source), delimiter=delimiter, skipinitialspace=True)
            rows: list[tuple[int, list[Cell]]] = [
                (reader.line_num, [tidy(cell) for cell in row]) for row in reader
            ]
        except (csv.Error, ValueError) as error:
            raise InputError(f"{name}: cannot be read as a table ({error})") from None
        yield Sheet(rows, delimiter)


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else tidy(value)


def _workbook(name: str, content: bytes, sheet: str | None) -> Sheet:
    try:
        size = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist())
        limits.require_within(size, 10 * limits.FILE_BYTES, f"{name}: unpacked bytes", "Trim it")
        values, formulas = (_sheet_rows(name, content, sheet, only) for only in (True, False))
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail anywhere in the zip and XML layers.
        raise InputError(f"{name}: cannot be read as an xlsx workbook ({error})") from None
    for number, (row, written) in enumerate(zip(values, formulas, strict=True), start=1):
        for position, (value, formula) in enumerate(zip(row, written, strict=True), start=1):
            if value is None and formula is not None and '""' not in str(formula):
                raise InputError(
                    f"{name}, row {number}, column {position}: this formula has no saved result. "
                    "Open the workbook in a spreadsheet program and save it again"
                )
    return Sheet([(n, [_cell(value) for value in row]) for n, row in enumerate(values, start=1)])


def _sheet_rows(
    name: str, content: bytes, sheet: str | None, results: bool
) -> list[tuple[Any, ...]]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=results)
        for page in book.worksheets:
            page.reset_dimensions()  # Some writers record a wrong size, which would cut rows off.
        if sheet is None:
            pages = [page for page in book.worksheets if any(any(row) for row in page.values)]
        else:
            pages = [page for page in book.worksheets if fold(page.title) == fold(sheet)]
        if len(pages) != 1:
            problem = f"there is no sheet '{sheet}'" if sheet else "say which sheet to read"
            raise InputError(f"{name}: {problem}. {suggest(sheet or '', book.sheetnames)}")
        rows, count = [], 0
        for row in pages[0].values:
            count += len(row) + 1
            limits.require_within(count, limits.TABLE_CELLS, f"{name}: cells", "Trim it")
            rows.append(row)
    return rows


def frame_to_csv(frame: Any) -> bytes:
    """A DataFrame or Series as a clean CSV file, with a named or year-like index as a column."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    if not any(frame.index.names) and frame.index.dtype.kind in "iu" and len(frame):
        has_year = any(fold(column) in YEAR_NAMES for column in frame.columns)
        if not has_year and frame.index.min() >= 1000:
            frame = frame.rename_axis("year")
    return frame.to_csv(index=any(frame.index.names), lineterminator="\n").encode()
