"""Choosing, naming and combining rows by scenario keys, against pandas and by hand."""

import re
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse
from tests.helpers import read_table as read
from tests.helpers import shared

LONG = """Species,Year,Flag,Gear,Landed,Dead
SMA,2001,ESP,LL,10,1
SMA,2001,ESP,GN,20,2
SMA,2001,JPN,LL,45,3
SMA,2002,ESP,LL,80,4
BSH,2001,ESP,LL,1000,5
BSH,unknown,ESP,LL,n.d.,6
"""
MAKO = {"where": {"species": "sma"}, "value_column": "Landed", "combine": "sum"}
QUARTERS = [(year, quarter) for year in (2001, 2002, 2003) for quarter in (1, 2, 3, 4)]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, {"landed": {2001: 75, 2002: 80}}),
        ({"value_column": ["Landed", "Dead"]}, {"landed + dead": {2001: 81, 2002: 84}}),
        ({"series_column": "Gear"}, {"ll": {2001: 55, 2002: 80}, "gn": {2001: 20}}),
        ({"series_column": "Gear", "columns": ["GN"]}, {"gn": {2001: 20}}),
        ({"where_not": {"Flag": ["JPN"]}}, {"landed": {2001: 30, 2002: 80}}),
        ({"combine": "mean"}, {"landed": {2001: 25, 2002: 80}}),
        (
            {"series_column": ["Flag", "Gear"], "combine": None},
            {"esp ll": {2001: 10, 2002: 80}, "esp gn": {2001: 20}, "jpn ll": {2001: 45}},
        ),
        (
            {"value_column": None},
            {"landed": {2001: 75, 2002: 80}, "dead": {2001: 6, 2002: 4}},
        ),
    ],
)
def test_keys_choose_name_and_add_up_rows(keys, expected):
    assert read(LONG, **(MAKO | keys)) == expected


@given(
    st.lists(
        st.tuples(
            st.sampled_from("AB"),
            st.integers(2001, 2004),
            st.sampled_from("xyz"),
            st.integers(0, 999),
        ),
        max_size=25,
    ),
    st.sampled_from(["sum", "mean"]),
)
def test_any_long_table_gives_what_pandas_gives(rows, how):
    frame = pd.DataFrame([("A", 2001, "x", 1), *rows], columns=["Stock", "Year", "Gear", "Qty"])
    keys = {"where": {"Stock": "A"}, "value_column": "Qty", "series_column": "Gear"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mse.InputWarning)
        found = read(frame.to_csv(index=False), combine=how, **keys)
    expected = frame[frame.Stock == "A"].groupby(["Gear", "Year"]).Qty.agg(how).to_dict()
    flat = {(gear, year): own for gear in found for year, own in found[gear].items()}
    assert flat == pytest.approx(expected)


@pytest.mark.parametrize(
    "write",
    [
        lambda year, quarter: f"{year + (quarter - 1) / 4}",
        lambda year, quarter: f"{year + (quarter - 0.5) / 4}".replace(".", ","),
        lambda year, quarter: f"{year}.{quarter}",
        lambda year, quarter: f"{year}-{3 * quarter:02}-15",
        lambda year, quarter: f"{year}-{3 * quarter:02}",  # 2002-03 is March here.
        lambda year, quarter: f"{year}.{3 * quarter:02}",
        lambda year, quarter: f"{year} Q{quarter}",
        lambda year, quarter: f"15-{['Feb', 'May', 'Aug', 'Nov'][quarter - 1]}-{year}",
    ],
)
def test_quarters_in_the_year_column_are_picked_or_averaged(write):
    text = "Time\tcpue\n" + "".join(f"{write(y, q)}\t{y - 2000 + 10 * q}\n" for y, q in QUARTERS)
    assert read(text, combine="mean") == {"cpue": {2001: 26, 2002: 27, 2003: 28}}
    assert read(text, quarters=[3]) == {"cpue": {2001: 31, 2002: 32, 2003: 33}}


def test_a_column_of_quarters_is_picked_or_averaged_whatever_its_heading():
    text = "Vuosi,Jakso,cpue\n" + "".join(f"{y},{q},{y - 2000 + 10 * q}\n" for y, q in QUARTERS)
    with pytest.warns(mse.InputWarning, match="'Vuosi': taken as the year"):
        assert read(text, combine="mean") == {"cpue": {2001: 26, 2002: 27, 2003: 28}}
    picked = read(text, year_column="Vuosi", where={"Jakso": 3})
    assert picked == {"cpue": {2001: 31, 2002: 32, 2003: 33}}


@pytest.mark.parametrize("years", ["1999/00 2000/01", "1999-00 2000-01", "1999–2000 2000–2001"])
def test_a_split_year_is_its_first_with_a_warning_unless_a_key_says(years):
    text = "Season,catch\n{},1\n{},2\n".format(*years.split())
    with pytest.warns(mse.InputWarning, match="was read as 1999.*split_year"):
        assert read(text) == {"catch": {1999: 1, 2000: 2}}
    assert read(text, split_year="last") == {"catch": {2000: 1, 2001: 2}}


@pytest.mark.parametrize("dates", ["31/12/1999 1/2/2000", "19991231 20000101", "1999年 2000年"])
def test_a_date_gives_its_year(dates):
    assert read("Date,a\n{},1\n{},2\n".format(*dates.split())) == {"a": {1999: 1, 2000: 2}}


def test_a_decimal_year_is_never_rounded_up():
    with pytest.warns(mse.InputWarning, match="'1995.75' was read as 1995"):
        assert read("Year,a\n1995.75,1\n1996.75,2\n") == {"a": {1995: 1, 1996: 2}}


def test_catches_that_look_like_years_are_not_taken_for_them():
    with pytest.raises(mse.InputError, match="no header with a year column"):
        read("north,south\n1950,3\n2010,4\n1875,5\n1990,6\n")


@pytest.mark.parametrize(
    ("text", "keys", "column"),
    [
        ("Stock,yr,ct\nray,2001,1\ndog,2001,2\n", {}, "Stock"),
        ("Year,Gear,Catch\n2001,LL,1\n2001,GN,2\n", {}, "Gear"),
        ("Year,Pyydys,Catch\n2001,siima,1\n2001,verkko,2\n", {}, "Pyydys"),
        ("Year,Quarter,CPUE\n2001,1,1\n2001,2,2\n", {}, "Quarter"),
        ("year,fleet,area,obs\n2001,a,1,1\n2001,a,2,2\n2001,b,1,2\n", {}, "area"),
        ("Time,CPUE\n2001-02-01,1\n2001-05-01,2\n", {}, "Time"),
        (LONG, MAKO | {"combine": None}, "Flag"),
    ],
)
def test_a_repeated_year_names_the_column_and_each_remedy_is_a_key_that_works(text, keys, column):
    with pytest.raises(mse.InputError, match=f"differ in column '{column}'") as refusal:
        read(text, **keys)
    assert not re.search("(?i)delete|remove|keep one", str(refusal.value))
    remedies = re.findall(r'\w+ = (?:\{.*?\}|\[.*?\]|".*?")', str(refusal.value))
    assert remedies
    for remedy in remedies if not keys else ():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mse.InputWarning)
            assert read(text, **tomllib.loads(remedy))


SUMMED = {"value_column": "t", "combine": "sum"}
PARTS = "".join(f"{y},a,{y - 2000}\n{y},b,7\n{y},c,{y - 1993}\n" for y in (2001, 2002, 2003))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (LONG, {"where": {"Species": "SMO"}}, "no row has 'SMO'. Did you mean 'SMA'"),
        (LONG, {"where": {"Specie": "SMA"}}, "no column 'Specie'. Did you mean 'Species'"),
        (LONG, {"where": {"Species": "BSH", "Flag": "JPN"}}, "no row meets all"),
        (LONG, MAKO | {"where": None}, "row 7.*'unknown' is not a four-digit year"),
        (LONG, MAKO | {"series_column": "Landed"}, "two roles"),
        (LONG, MAKO | {"quarters": [1]}, "does not show its quarter"),
        (LONG.replace("20,2", "-999,2"), MAKO, "row 3, column 'Landed': -999 is negative"),
        ("year,gear,t\n" + PARTS.replace(",c,", ",Total,"), SUMMED, "'Total' would be summed"),
        ("Country,2001,2002,2003\nSpain,1,2,3\nTAC,9,9,9\n", {"combine": "sum"}, "'TAC' would be"),
        ("year,t\n2001,1\n2002,2\n2001-02,3\n", {"combine": "sum"}, "split year among others"),
        ("date,t\n01/02/2001,1\n01/05/2001,2\n", {"quarters": [1]}, "does not show its quarter"),
    ],
)
def test_refusals(text, keys, message):
    with pytest.raises(mse.InputError, match=message):
        read(text, **keys)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("year,gear,t\n" + PARTS, SUMMED, "row 4: this equals the sum of the year's other rows"),
        ("year,species,t\n2001,SMA,1\n2001,BSH,2\n", SUMMED, "'SMA', 'BSH' were summed together"),
        ("year,unit,t\n2001,t,1\n2001,no,2\n", SUMMED, "'t', 'no' were summed together"),
        ("year,gear,t\n2001,All,1\n2001,b,1\n", SUMMED, "'All' was summed with the rest"),
        (
            "year,gear,t\n2001,a,1\n2001,Total a,1\n2001,Total,1\n",
            SUMMED | {"where_not": {"gear": "Total"}},
            "'Total a' was summed with the rest",
        ),
        ("year,gear,t\n2001,a,1\n2001,b,2\n2001,c,99\n", SUMMED, "row 4.*99 is far above"),
        ("year,gear,t\n2001,a,1\n2001,a,1\n", SUMMED, "rows 2 and 3: these are the same"),
        ("year,gear,t\n2001,a,1\n2001,b,\n", SUMMED, "some cells are blank in 2001"),
        ("sp,year,t\nSMA,2001,1\n,2002,2\n", {"where": {"sp": "SMA"}}, "blank there"),
        ("sp,year,t\nSMA,2001,1\nSMA.,2002,2\n", {"where": {"sp": "SMA"}}, "not match 'SMA.'"),
        (
            "year,quarter,t\n" + "".join(f"{y},{q},{q * q}\n" for y, q in QUARTERS[:-1]),
            SUMMED,
            "in 2003, there are fewer than the usual 4 parts",
        ),
    ],
)
def test_rows_that_may_not_belong_together_get_a_warning(text, keys, message):
    with pytest.warns(mse.InputWarning, match=message):
        read(text, **keys)


@pytest.mark.parametrize(("yes", "no"), [("1", "-1"), ("1", "0"), ("TRUE", "FALSE")])
def test_a_use_flag_is_honoured_unless_where_names_it(yes, no):
    text = f"Yr,Fleet,Obs,Use\n2001,3,1.5,{yes}\n2002,3,9,{no}\n"
    with pytest.warns(mse.InputWarning, match="not for use were left out"):
        assert read(text) == {"3": {2001: 1.5}}
    assert read(text, where={"Use": True}) == {"3": {2001: 1.5}}
    assert read(text, where={"Use": [yes, no]}) == {"3": {2001: 1.5, 2002: 9}}


def test_a_missing_code_blanks_its_cell_and_a_filter_on_values_keeps_its_column():
    text = "year,a,b\n2001,999,conf\n2002,1,2\n2003,999.0,3\n"
    assert read(text, missing=[999, "conf"]) == {"a": {2002: 1}, "b": {2002: 2, 2003: 3}}
    assert read(text, where_not={"a": 999}) == {"a": {2002: 1}, "b": {2002: 2}}


def test_errors_are_averaged_over_the_rows_that_have_values():
    text = "year,fleet,month,obs,se\n2001,a,1,5,0.2\n2001,a,2,,2\n2001,a,3,7,0.4\n"
    assert read(text, "se", combine="mean") == {"a": {2001: pytest.approx(0.3)}}


def test_series_that_are_numbered_in_a_column_called_index_stay_apart():
    text = "year,index,obs\n" + "".join(f"{2001 + n},{1 + n // 4},{n}.5\n" for n in range(8))
    assert {name: list(own) for name, own in read(text).items()} == {
        "1": [2001, 2002, 2003, 2004],
        "2": [2005, 2006, 2007, 2008],
    }


def field(file, **keys):
    return {"file": str(shared(f"field/{file}"))} | keys


def load(**data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mse.InputWarning)
        return mse.load_scenario({"data": data}).data


def test_one_stock_among_hundreds():
    table = field("cmsy-many-stocks/Stocks_Catch_EU_1.csv", where={"Stock": "rjc-bisc"})
    data = load(catch=table | {"columns": ["ct"]}, indices=table | {"columns": ["bt"]})
    rows = pd.read_csv(table["file"]).query("Stock == 'rjc-bisc'")
    np.testing.assert_array_equal(data.years, rows.yr)
    np.testing.assert_array_equal(np.hstack([data.catch, data.indices]), rows[["ct", "bt"]])


def test_ices_landings_summed_over_areas():
    where = {"ICES_stock_code": "rjc.27.3a47d"}
    table = field("ices-rays/landings_2009-2022.csv", where=where, combine="sum")
    rows = pd.read_csv(table["file"], sep=";").query("ICES_stock_code == 'rjc.27.3a47d'")
    np.testing.assert_allclose(load(catch=table).total_catch, rows.groupby("year").landings.sum())


def test_iccat_task_1():
    table = field("iccat-task1/iccat_df_edited.csv", value_column="Qty_t", combine="sum")
    data = load(catch=table | {"where": {"Species": "SMA", "Stock": "ATN"}})
    assert data.total_catch.sum() == pytest.approx(75_209.4, abs=0.05)
    assert data.total_catch[data.years == 2000] == pytest.approx(1_767.0, abs=0.05)


def test_stock_synthesis_tables_of_the_2024_mako_assessment():
    catch = field("np-mako-2024/0020-ASPMchgMX.catch.csv")
    indices = field("np-mako-2024/0020-ASPMchgMX.cpue.csv", series_column="Fleet_name")
    data = load(catch=catch | {"value_column": "sel_bio"}, indices=indices)
    assert data.total_catch.sum() == pytest.approx(126_278, abs=0.5)
    rows = pd.read_csv(indices["file"])
    assert data.index_names == tuple(rows.Fleet_name.unique())
    assert (np.nansum(data.indices), data.se.sum()) == pytest.approx(
        (rows.Obs.sum(), rows.SE.sum())
    )
    with pytest.warns(mse.InputWarning) as said:
        mse.check({"data": {"catch": catch}})
    assert any('value_column = "sel_bio"' in str(own.message) for own in said)
