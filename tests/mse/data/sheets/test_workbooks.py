"""The three kinds of workbook read alike, hidden cells and all."""

import datetime
import io
import zipfile

import odfdo
import openpyxl
import pytest
import xlwt

import mse
from mse.common import limits
from tests.helpers import read_table as read

ROWS = [["Year", "north", "south"], [2001, 1.5, 7], [2002, None, 7], [2003, 7, 7]]
VALUES = {"north": {2001: 1.5, 2003: 7}, "south": {2001: 7, 2002: 7, 2003: 7}}


def saved(book):
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def xlsx(rows, hidden_column=None, hidden_row=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if hidden_column:
        book.active.column_dimensions["ABC"[hidden_column]].hidden = True
    if hidden_row:
        book.active.row_dimensions[hidden_row + 1].hidden = True
    return saved(book)


def xls(rows, hidden_column=None, hidden_row=None):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    page = book.add_sheet("Sheet")
    for r, row in enumerate(rows):
        for c, value in enumerate(row):
            if value == "#REF!":
                page.row(r).set_cell_error(c, value)
            else:
                page.write(r, c, value, *[dated] * isinstance(value, datetime.date))
    if hidden_column:
        page.col(hidden_column).hidden = True
    if hidden_row:
        page.row(hidden_row).hidden = True
    return saved(book)


def ods(rows, hidden_column=None, hidden_row=None, last_row=None):
    book, page = odfdo.Document("spreadsheet"), odfdo.Table("Sheet")
    page.set_values(rows)
    if hidden_column:
        column = odfdo.Column()
        column.set_attribute("table:visibility", "collapse")
        page.set_column(hidden_column, column)
    if hidden_row:
        page.get_row(hidden_row, clone=False).set_attribute("table:visibility", "filter")
    # LibreOffice ends a formatted sheet with a million empty rows, written once.
    last = odfdo.Row(repeated=1_048_000)
    last.append_cell(odfdo.Cell(last_row, repeated=16_000))
    page.append(last)
    book.body.clear()
    book.body.append(page)
    return saved(book)


each_kind = pytest.mark.parametrize("write", [xlsx, xls, ods])


@each_kind
def test_values_blanks_and_a_title(write):
    content = write([["Catch in tonnes"], *ROWS])
    assert read(content) == read(content, sheet="sheet") == VALUES
    with pytest.raises(mse.InputError, match="no sheet 'Sheat'. Did you mean 'Sheet'"):
        read(content, sheet="Sheat")


@each_kind
def test_dates_give_their_years(write):
    rows = [ROWS[0], *([datetime.date(year, 12, 31), *rest] for year, *rest in ROWS[1:])]
    assert read(write(rows)) == VALUES


@each_kind
def test_a_hidden_column_is_read_only_by_name(write):
    content = write(ROWS, hidden_column=1)
    with pytest.warns(mse.InputWarning, match="'north': left out, since it is hidden"):
        assert read(content) == {"south": VALUES["south"]}
    with pytest.warns(mse.InputWarning, match="'north': it is hidden, but was read"):
        assert read(content, columns=["north", "south"]) == VALUES


@each_kind
def test_hidden_rows_are_read_with_a_warning(write):
    with pytest.warns(mse.InputWarning, match="row 3: hidden rows were read"):
        assert read(write(ROWS, hidden_row=2)) == VALUES


@each_kind
def test_an_error_in_a_cell_is_neither_a_number_nor_a_blank(write):
    with pytest.raises(mse.InputError, match="row 5, column 'south': '#REF!' is not a number"):
        read(write([*ROWS, [2004, 1, "#REF!"]]))


@each_kind
def test_a_file_cut_short_is_named(write):
    with pytest.raises(mse.InputError, match="catch.csv: cannot be read as an xlsx, xls or ods"):
        read(write(ROWS)[:700])


@pytest.mark.parametrize("write", [xlsx, xls, ods, lambda rows: "\n".join(map(str, rows))])
def test_too_many_rows_are_refused(write, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 3)
    with pytest.raises(mse.InputError, match="rows: .* is above the limit of 3"):
        read(write(ROWS))


def test_small_files_that_stand_for_huge_tables_are_refused():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("content.xml", "")
        archive.infolist()[0].file_size = limits.UNPACKED_BYTES + 1
    ragged = "year,a" + "," * 5000 + "\n" + "2001,1\n" * 1000
    for content in (ods(ROWS, last_row=1), packed.getvalue(), ragged):
        with pytest.raises(mse.InputError, match="above the limit"):
            read(content)


def test_empty_rows_do_not_count_towards_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 3)
    assert read("year,a\n2001,1\n" + ",\n" * 10) == {"a": {2001: 1}}
