"""The table reader on files as people really save them."""

import contextlib
import io
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse
from mse.common import limits
from tests.helpers import read_table as read

CLEAN = "year,north,south\n1971,1200.5,0\n1972,,30.25\n1973,12000,4\n"
VALUES = {"north": {1971: 1200.5, 1973: 12000}, "south": {1971: 0, 1972: 30.25, 1973: 4}}


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


ROWS = [["year", "north", "south"], [1971, 1200.5, 0], [1972, None, 30.25], [1973, "12000", 4]]
VARIANTS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": 'year,north,south\n"1,971","1,200.5",0\n"1,972",,30.25\n"1,973","12,000",4\n',
    "continental thousands": "year;north;south\n1971;1.200,5;0\n1972;;30,25\n1973;12.000;4\n",
    "spaced thousands": "year;north;south\n1971;1\xa0200,5;0\n1972;;30,25\n1973;12 000;4\n",
    **{f"missing as {mark}": CLEAN.replace(",,", f",{mark},") for mark in ("NA", "-", "–", " ")},
    "title": "Catch by year, in tonnes\n\n" + CLEAN,
    "empty rows and columns": "".join(f",{line},,\n,,,,,\n" for line in CLEAN.splitlines()),
    "write.csv": '"",year,north,south\n"1",1971,1200.5,0\n"2",1972,NA,30.25\n"3",1973,12000,4\n',
    "write.table": 'year north south\n"1" 1971 1200.5 0\n"2" 1972 NA 30.25\n"3" 1973 12000 4\n',
    "case and spaces": CLEAN.replace("year,north,south", " YEAR , North,SOUTH "),
    **{name: CLEAN.replace("year", name) for name in ("Yr", "YY", "Año", "Année")},
    **{f"years under '{own}'": CLEAN.replace("year", own) for own in ("", "Season", "YearC")},
    "row names": 'north south\n"1971" 1200.5 0\n"1972" NA 30.25\n"1973" 12000 4\n',
    "full-width": CLEAN.replace("1971,1200.5", "１９７１,１２００．５"),
    "provisional year": CLEAN.replace("1973", "1973*"),
    "years across": "Fleet,1971,1972,1973\nnorth,1200.5,,12000\nsouth,0,30.25,4\n",
    "years across, from R": ",X1971,X1972,X1973\nnorth,1200.5,NA,12000\nsouth,0,30.25,4\n",
    "escapes": CLEAN.replace("north", "\x1b[1;31mnorth\x1b[0m\x1b]0;title\x07"),
    "unsorted": "year,north,south\n1973,12000,4\n1971,1200.5,0\n1972,,30.25\n",
    "long": "year,series,value\n1971,north,1200.5\n1973,north,12000\n"
    "1971,south,0\n1972,south,30.25\n1973,south,4\n",
    "xlsx": workbook(data=[["Catch"], [], *ROWS]),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_each_way_of_saving_reads_as_the_clean_file(name):
    assert read(VARIANTS[name]) == VALUES


def test_a_code_page_is_read_with_a_warning():
    with pytest.warns(mse.InputWarning, match="cp1252"):
        assert read(CLEAN.replace("year", "Año").encode("cp1252")) == VALUES


def test_a_column_of_remarks_is_left_out_with_a_warning():
    with pytest.warns(mse.InputWarning, match="column 'Notes': left out"):
        found = read("year,Notes,a\n1971,,5\n1972,Revised in 2019,6\n")
    assert found == {"a": {1971: 5, 1972: 6}}


@pytest.mark.parametrize("units", ["year,t,t", ",(t),(1000 t)"])
def test_a_row_of_units_is_left_out_with_a_warning(units):
    with pytest.warns(mse.InputWarning, match="row 2: left out, as a row of units"):
        assert read(CLEAN.replace("\n", f"\n{units}\n", 1)) == VALUES


def test_a_workbook_with_several_sheets_needs_one_named():
    content = workbook(catch=ROWS, notes=[["see the catch"]])
    assert read(content, sheet="Catch") == VALUES
    with pytest.raises(mse.InputError, match="say which sheet"):
        read(content)


def test_a_number_that_reads_two_ways_is_never_guessed_silently():
    content = "year;catch\n1971;1.200\n1972;3.400\n"
    with pytest.raises(mse.InputError, match="row 2, column 'catch'.*1.2 or 1200"):
        read(content)
    assert read(content, decimal=",") == {"catch": {1971: 1200, 1972: 3400}}
    with pytest.warns(mse.InputWarning, match="it was read as 1200"):
        read('year,catch\n1971,"1,200"\n')


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "1972,1,1\n", "rows 3 and 5.*1972 is there twice"),
        (CLEAN.replace("30.25", "3O"), "catch.csv, row 3, column 'south': '3O' is not a number"),
        (CLEAN.replace("12000", "12,000"), "row 4: 4 cells under 3 headings"),
        (CLEAN.replace("1972", "72"), "row 3.*not a four-digit year"),
        ("Date,a\n36965,1\n", "column 'Date': '36965' is not a four-digit year"),
        (CLEAN.replace("south", "NORTH"), "is there twice"),
        (CLEAN.partition("\n")[2], "no header with a year column"),
        (CLEAN.replace("12000", "inf"), "not a number"),
        ("year,a,b\n1971,1,120 t\n", "'120 t' is not a number"),
        ("year,a,b\n1971,1,#REF!\n", "'#REF!' is not a number"),
        (workbook(data=[*ROWS, [1974, "=B2*2", 1]]), "formula has no saved result"),
        (b"PK\x03\x04 cut short", "cannot be read as an xlsx"),
        ("", "no header"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_refusals_name_the_place_and_the_cause(content, message):
    with pytest.raises(mse.InputError, match=message):
        read(content)


def test_an_oversized_file_is_refused_before_it_is_read():
    with Path("catch.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(mse.InputError, match="above the limit"):
        mse.check({"data": {"catch": "catch.csv"}})


def test_a_dataframe_keeps_every_digit_with_years_as_column_or_index():
    frame = pd.DataFrame({"fleet": [1 / 3, 1e-7, 123456.789]}, index=[2001, 2002, 2003])
    for own in (frame, frame.rename_axis("Year").reset_index(), frame.fleet):
        data = mse.load_scenario({"data": {"catch": own}}).data
        np.testing.assert_array_equal(data.catch, frame)


pieces = st.sampled_from(
    [*'\n\n,,;\t" .-#0', "year", "series", "value", "NA", "1971", "1972", "1,5", "2.5", "1e999"]
)


@pytest.mark.parametrize("start", ["", "year,a\n1971,1\n", "year;series;value\n"])
@given(content=st.lists(pieces, max_size=30).map("".join).map(str.encode) | st.binary(max_size=60))
def test_any_content_gives_finite_numbers_or_our_own_error(start, content):
    with warnings.catch_warnings(), contextlib.suppress(mse.InputError):
        warnings.simplefilter("ignore", mse.InputWarning)
        for values in read(start.encode() + content).values():
            assert np.isfinite(list(values.values())).all()


@given(st.lists(st.integers(0, 10**10), min_size=1, max_size=6), st.booleans())
def test_grouped_numbers_survive_either_convention(hundredths, continental):
    marks = str.maketrans(",.", ".,") if continental else {}
    rows = (f"{1971 + n};{value / 100:,.2f}".translate(marks) for n, value in enumerate(hundredths))
    found = read("year;catch\n" + "\n".join(rows))["catch"]
    assert list(found.values()) == [value / 100 for value in hundredths]
