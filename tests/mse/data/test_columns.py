"""Reading a column of a table by age, length or year."""

import io

import pandas as pd
import pytest

import mse
from mse.data.columns import Column, ColumnTable


def opened(content, kind="age", **keys):
    content = content.encode() if isinstance(content, str) else content
    return ColumnTable.open(Column(file="m.csv", column="M", **keys), content, kind)


def workbook():
    buffer = io.BytesIO()
    pd.DataFrame({"age": [0, 1, 2], "M": [0.4, 0.25, 0.2]}).to_excel(buffer, index=False)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "age,M\n0,0.4\n1,0.25\n2,0.2\n",
        "M at age, females\n\nAge (years);m\r\n0;0,4\r\n1;0,25\r\n2+;0,2\r\n",
        "M\tAge\n0.4\t0\n# a note\n0.25\t1.0\n0.2\t2\n".encode("utf-16"),
        '"age" "M"\n"1" 0 0.4\n"2" 1 0.25\n"3" 2 0.2\n',
        "```\nage,M\n0,0.4\n1,0.25\n2,0.2\n```\n",
        workbook(),
    ],
    ids=["plain", "european", "utf-16", "r", "pasted", "xlsx"],
)
def test_a_table_is_read_however_it_was_saved(content):
    assert opened(content).values("M") == [0.4, 0.25, 0.2]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("age,M\n1,0.4\n2,0.3\n", "no row for age 0"),
        ("age,M\n0,0.4\n2,0.3\n", "no row for age 1"),
        ("age,M\n1,0.4\n0,0.3\n", "row 3: age 0 comes after 1"),
        ("age,M\n0,0.4\n1,0.3\n0,0.5\n", "row 4: age 0 is there twice"),
        ("age,M\n0,0.4\n0.5,0.3\n", "'0.5' is not a whole age"),
        ("age,M\n0,0.4\n#DIV/0!,0.3\n", "'#DIV/0!' is not a whole age"),
        ("age,M\n0,0.4\n1,\n", "no value for age 1"),
        ("age,M\n0,0.4\n1,low\n", "row 3, column 'M': 'low' is not a number"),
        ("age,M\n0,0,4\n1,0,3\n", "3 cells under 2 headings"),
        ("age,M,W\n0,0.4\n1,0.3,2\n", "2 cells under 3 headings"),
        ("age,M,m\n0,0.4,1\n", "there twice"),
        ("age;M\n0;1.250\n1;1.125\n", "could be 1.25 or 1250"),
        ("year,M\n2001,0.4\n", "no header with a column 'age'"),
        ("age,Mort\n0,0.4\n", "no column 'M'"),
    ],
)
def test_a_doubtful_table_is_refused_by_its_cause(content, cause):
    with pytest.raises(mse.InputError, match=cause):
        opened(content).values("M")


def test_a_row_of_units_is_left_out():
    with pytest.warns(mse.InputWarning, match="row of units"):
        assert opened("age,M\nyears,per year\n0,0.4\n1,0.3\n").values("M") == [0.4, 0.3]


def test_the_decimal_mark_can_be_given():
    assert opened("age;M\n0;1.250\n", decimal=",").values("M") == [1250]


def test_a_blank_year_is_no_change_and_a_total_is_left_out():
    with pytest.warns(mse.InputWarning, match="as a total"):
        table = opened("year,M\n2005,0.3\n2001,0.2\n2003,\nTotal,0.5\n", "year")
    assert list(table.changes("M").items()) == [("2001", 0.2), ("2005", 0.3)]
