"""From an xlsx, xls or ods workbook to rows of cells, noting which of them are hidden."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import zip_longest
from typing import Any, NamedTuple, TypeVar
from xml.parsers import expat

from mse.common import limits
from mse.data.sheets.cells import TOO_LARGE, Cell, Row, Sheet, fold, require_size, tidy
from operating_models.common.errors import InputError, suggest

Worksheet = TypeVar("Worksheet")
ZIP_MARK, XLS_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class _Hidden(NamedTuple):
    columns: frozenset[int]  # Positions, from 0.
    rows: frozenset[int]  # Line numbers.


class SheetNotNamedError(InputError):
    """A workbook has several sheets that hold something, and none was named."""

    titles: list[str]


def is_workbook(content: bytes) -> bool:
    """Whether a file is a workbook, whatever its name ends in."""
    return content.startswith((ZIP_MARK, XLS_MARK))


def read_workbook(name: str, content: bytes, sheet: str | None) -> Sheet:
    """The named sheet, or else the only one that holds anything."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            if content.startswith(XLS_MARK):
                return _xls(name, content, sheet)
            archive = zipfile.ZipFile(io.BytesIO(content))
            size = sum(item.file_size for item in archive.infolist())
            limits.require_within(size, limits.UNPACKED_BYTES, f"{name}: unpacked bytes", TOO_LARGE)
            read = _ods if "content.xml" in archive.namelist() else _xlsx
            return read(name, content, sheet)
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook can fail anywhere in the zip and XML layers.
        raise InputError(
            f"{name}: cannot be read as an xlsx, xls or ods workbook ({error}). If it has a "
            "password or is of another kind, save it again as xlsx or CSV"
        ) from None


def _choose_worksheet(
    name: str,
    sheet: str | None,
    pages: Mapping[str, Worksheet],
    has_values: Callable[[Worksheet], bool],
) -> Worksheet:
    if sheet is None:
        found = [page for page in pages.values() if has_values(page)]
    else:
        found = [page for title, page in pages.items() if fold(title) == fold(sheet)]
    if sheet is None and len(found) > 1:
        titles = [tidy(title) for title, page in pages.items() if any(page is own for own in found)]
        error = SheetNotNamedError(f"{name}: say which sheet to read. {suggest('', titles)}")
        error.titles = titles
        raise error
    if len(found) != 1:
        problem = f"there is no sheet '{sheet}'" if sheet else "say which sheet to read"
        raise InputError(f"{name}: {problem}. {suggest(sheet or '', map(tidy, pages))}")
    return found[0]


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else tidy(value)


def _filled_rows(name: str, rows: Iterable[tuple[int, Iterable[Any]]]) -> list[Row]:
    """The rows that hold anything, stopping as soon as there are too many."""
    kept, count = [], 0
    for line, values in rows:
        cells = [_cell(value) for value in values]
        count += len(cells) + 1
        if cells.count("") < len(cells):
            kept.append(Row(line, cells))
        require_size(name, len(kept), count)
    return kept


def _no_result(name: str, line: int, position: int) -> InputError:
    return InputError(
        f"{name}, row {line}, column {position + 1}: this formula has no saved result. "
        "Open the workbook in a spreadsheet program and save it again"
    )


def _count(pattern: bytes, xml: bytes) -> int:
    return sum(1 for _ in re.finditer(pattern, xml))


def _xlsx(name: str, content: bytes, sheet: str | None) -> Sheet:
    from openpyxl.reader.excel import ExcelReader

    def opened(results: bool) -> ExcelReader:
        reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=results)
        reader.read()
        for page in reader.wb.worksheets:
            page.reset_dimensions()  # Some writers record a wrong size, which would cut rows off.
        return reader

    reader = opened(results=True)
    pages = {page.title: page for page in reader.wb.worksheets}
    page = _choose_worksheet(name, sheet, pages, lambda own: any(any(row) for row in own.values))
    parts = {own.name: link.target for own, link in reader.parser.find_sheets()}
    xml = reader.archive.read(parts[page.title])
    require_size(name, rows=_count(rb"[/:](?:v|is)>\s*</(?:\w+:)?c>\s*</(?:\w+:)?row>", xml))
    require_size(name, cells=_count(rb"[<:]c[ >]", xml))
    rows = _filled_rows(name, enumerate(page.values, start=1))
    if re.search(rb"[<:]f[ >/]", xml):
        written = zip(page.values, opened(results=False).wb[page.title].values, strict=True)
        for line, (values, formulas) in enumerate(written, start=1):
            for position, (value, formula) in enumerate(zip_longest(values, formulas)):
                if value is None and formula is not None and '""' not in str(formula):
                    raise _no_result(name, line, position)
    hidden = _hidden_in_xlsx(xml)
    return Sheet(rows, hidden_columns=hidden.columns, hidden_rows=hidden.rows)


def _hidden_in_xlsx(xml: bytes) -> _Hidden:
    """Hidden columns and rows, which openpyxl does not give when it streams a sheet."""
    columns: set[int] = set()
    rows: set[int] = set()
    line = 0

    def note(tag: str, attributes: dict[str, str]) -> None:
        nonlocal line
        tag, is_hidden = tag.rpartition(":")[2], attributes.get("hidden") in ("1", "true")
        if tag == "col" and (is_hidden or float(attributes.get("width", 1)) == 0):
            first, last = (
                min(abs(int(attributes[end])), limits.TABLE_COLUMNS) for end in ("min", "max")
            )
            columns.update(range(first - 1, last))
        elif tag == "row":
            line = int(float(attributes.get("r", line + 1)))
            if is_hidden:
                rows.add(line)

    parser = expat.ParserCreate()
    parser.StartElementHandler = note
    parser.Parse(xml, True)
    return _Hidden(frozenset(columns), frozenset(rows))


def _xls(name: str, content: bytes, sheet: str | None) -> Sheet:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def value(cell: Any) -> Any:
        # The format keeps dates, errors and truth values as numbers.
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def has_values(own: Any) -> bool:
        return any(any(own.row_values(n)) for n in range(own.nrows))

    page = _choose_worksheet(name, sheet, {own.name: own for own in book.sheets()}, has_values)
    return Sheet(
        _filled_rows(name, ((n + 1, map(value, page.row(n))) for n in range(page.nrows))),
        hidden_columns=frozenset(n for n, own in page.colinfo_map.items() if own.hidden),
        hidden_rows=frozenset(n + 1 for n, own in page.rowinfo_map.items() if own.hidden),
    )


def _ods(name: str, content: bytes, sheet: str | None) -> Sheet:
    from odfdo import Document

    xml = zipfile.ZipFile(io.BytesIO(content)).read("content.xml")
    require_size(name, xml.count(b"<table:table-row"), xml.count(b"<table:table-cell"))
    pages = {page.name: page for page in Document(io.BytesIO(content)).body.tables}
    page = _choose_worksheet(
        name, sheet, pages, lambda own: bool(own.xpath("(.//@office:value-type)[1]"))
    )
    hidden_rows: set[int] = set()

    def rows() -> Iterator[tuple[int, list[Any]]]:
        for lines, row in _with_positions(page, "descendant::table:table-row", "rows", start=1):
            values = _ods_values(name, lines.start, row)
            for line in lines if values else ():
                if _is_hidden(row):
                    hidden_rows.add(line)
                yield line, values

    columns = _with_positions(page, "descendant::table:table-column", "columns")
    hidden = {
        n for run, column in columns if _is_hidden(column) for n in run[: limits.TABLE_COLUMNS]
    }
    filled = _filled_rows(name, rows())
    return Sheet(filled, hidden_columns=frozenset(hidden), hidden_rows=frozenset(hidden_rows))


def _with_positions(
    parent: Any, path: str, unit: str, start: int = 0
) -> Iterator[tuple[range, Any]]:
    """Elements with their positions. One element can stand for a million empty rows."""
    for element in parent.get_elements(path):
        count = int(element.get_attribute_string(f"table:number-{unit}-repeated") or 1)
        yield range(start, start + count), element
        start += count


def _is_hidden(element: Any) -> bool:
    return element.get_attribute_string("table:visibility") in ("collapse", "filter")


def _ods_values(name: str, line: int, row: Any) -> list[Any]:
    values: list[Any] = []
    for positions, cell in _with_positions(
        row, "table:table-cell|table:covered-table-cell", "columns"
    ):
        kind = cell.get_attribute_string("office:value-type")
        shown = " ".join(own.inner_text for own in cell.get_elements("text:p"))
        value: Any = shown or cell.get_attribute_string("office:string-value")
        if shown.startswith("#") and shown.strip("#"):  # An error, which may be stored as 0.
            pass
        elif kind in ("float", "percentage", "currency"):
            value = float(cell.get_attribute_string("office:value"))
        elif kind in ("date", "boolean"):
            value = cell.get_attribute_string(f"office:{kind}-value")
        elif not kind and not cell.children and '""' not in (cell.formula or '""'):
            raise _no_result(name, line, positions.start)
        if value not in (None, ""):
            require_size(name, columns=positions.stop)
            values += [None] * (positions.start - len(values)) + [value] * len(positions)
    return values
