"""Cells, and how text or a DataFrame divides into them."""

import csv
import io
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from mse.common import limits
from mse.common.escapes import without_escapes
from mse.data.sheets.headings import YEAR_NAMES
from operating_models.common.errors import InputError

Cell = str | float
DELIMITERS = ("\t", ";", ",", "|", " ")
EMPTY_LINE = r'[\t;,| "]*+'
# Japanese and Chinese keyboards give full-width forms of the ASCII characters.
NARROW = {0xFF00 + n: 0x20 + n for n in range(1, 95)}
TOO_LARGE = "Save the stock's own rows and columns as a smaller file"


class Row(NamedTuple):
    """One row of a file."""

    line: int  # Its number, as a user would see it.
    cells: list[Cell]


class Sheet(NamedTuple):
    """The rows of a file or worksheet that are not empty."""

    rows: list[Row]
    delimiter: str = ""  # Empty for a workbook.
    hidden_columns: frozenset[int] = frozenset()  # Positions, from 0.
    hidden_rows: frozenset[int] = frozenset()  # Line numbers.


def fold(name: object) -> str:
    """A name with its case and spacing made uniform, for comparing: a "folded" name."""
    return tidy(name).translate(NARROW).casefold()


def tidy(name: object) -> str:
    """A cell as a name, without stray spaces or terminal escapes."""
    if isinstance(name, float) and name.is_integer():
        name = int(name)
    return _tidy_text(str(name))


@lru_cache(maxsize=4096)  # Large tables repeat a few labels.
def _tidy_text(text: str) -> str:
    spaced = " ".join(text.split())
    if spaced.isprintable():
        return spaced
    return " ".join(re.sub("[\u200b\u2060]", "", without_escapes(spaced)).split())


def require_size(name: str, rows: int = 0, cells: int = 0, columns: int = 0) -> None:
    """Refuse a table that is too large to read."""
    limits.require_within(rows, limits.TABLE_ROWS, f"{name}: rows", TOO_LARGE)
    limits.require_within(columns, limits.TABLE_COLUMNS, f"{name}: columns", TOO_LARGE)
    limits.require_within(cells, limits.TABLE_CELLS, f"{name}: cells", TOO_LARGE)


def candidate_sheets(name: str, text: str) -> Iterator[Sheet]:
    """The text split by each delimiter that it contains. The caller picks one with a header."""
    require_size(name, cells=text.count("\n"))
    require_size(name, rows=sum(1 for _ in re.finditer(rf"(?m)^{EMPTY_LINE}[^\n]", text)))
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    for delimiter in (declared[1],) if declared else DELIMITERS:
        source = text
        if delimiter == " ":
            source = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
        if delimiter not in source:
            continue
        require_size(name, cells=text.count(delimiter))
        rows: list[Row] = []
        try:
            reader = csv.reader(io.StringIO(source), delimiter=delimiter, skipinitialspace=True)
            for row in filter(any, reader):
                require_size(name, columns=len(row))
                rows.append(Row(reader.line_num, [*map(_tidy_text, row)]))
        except InputError:
            raise
        except (csv.Error, ValueError) as error:
            raise InputError(f"{name}: cannot be read as a table ({error})") from None
        yield Sheet([row for row in rows if any(row.cells)], delimiter)


def frame_to_csv(frame: Any) -> bytes:
    """A DataFrame or Series as a clean CSV file, with a named or year-like index as a column."""
    require_size("a DataFrame", len(frame), frame.size)
    frame = frame.to_frame() if frame.ndim == 1 else frame
    if not any(frame.index.names) and len(frame):
        has_year = any(fold(column) in YEAR_NAMES for column in frame.columns)
        is_dated = hasattr(frame.index, "year")
        if not has_year and (
            is_dated or (frame.index.dtype.kind in "iu" and frame.index.min() >= 1000)
        ):
            frame = frame.rename_axis("year")
    return frame.to_csv(index=any(frame.index.names), lineterminator="\n").encode()
