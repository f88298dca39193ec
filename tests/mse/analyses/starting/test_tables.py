"""`init` finds sheets, columns and units where the headings are plain, and refuses otherwise."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mse
from tests.helpers import YEARS, table

CATCH = np.linspace(100, 480, 20) + 30 * (YEARS % 3)
OTHER = 50.0 + 7 * (YEARS % 5)
INDEX = (np.linspace(2, 1, 20) + 0.1 * (YEARS % 2)).round(3)
SECOND = (0.5 + 0.04 * (YEARS % 7)).round(3)
SE = (0.2 + 0.01 * (YEARS % 4)).round(2)


def started(**given):
    return mse.load_scenario(mse.init("stock", **given))


def columns(names, values):
    return dict(zip(names, values.T.tolist(), strict=True))


def assert_read(scenario, fleets, indices, se):
    data = scenario.data
    np.testing.assert_equal(columns(data.fleets, data.catch), fleets)
    np.testing.assert_equal(columns(data.index_names, data.indices), indices)
    np.testing.assert_allclose(data.se.T, np.broadcast_to(se, data.se.T.shape))


def as_sd(cv):
    return np.sqrt(np.log(1 + cv**2))


@pytest.mark.parametrize(
    ("values", "fleets", "indices", "se"),
    [
        ({"catch": CATCH, "cpue": INDEX, "cv": SE}, ["catch"], ["cpue"], as_sd(SE)),
        ({"LL": CATCH, "PS": OTHER, "CPUE": INDEX}, ["LL", "PS"], ["CPUE"], 0.2),
        ({"Nets": CATCH, "ID": OTHER + 0.5 * INDEX, "CPUE": INDEX}, ["Nets", "ID"], ["CPUE"], 0.2),
        ({"ct": CATCH, "bt": INDEX}, ["ct"], ["bt"], 0.2),
        ({"Landings": CATCH, "TAC": OTHER, "Index": INDEX}, ["Landings"], ["Index"], 0.2),
        ({"catch": CATCH, "cv_catch": SE, "cpue": INDEX}, ["catch"], ["cpue"], 0.2),
        (
            {"catch": CATCH, "A cpue": INDEX, "B cpue": SECOND, "B_se": 2 * SE, "A_se": SE},
            ["catch"],
            ["A cpue", "B cpue"],
            [SE, 2 * SE],
        ),
    ],
)
def test_one_table_is_divided_by_its_headings(values, fleets, indices, se):
    fleets, indices = ({name: values[name] for name in own} for own in (fleets, indices))
    assert_read(started(catch=table(**values)), fleets, indices, se)


def test_other_columns_are_indices_if_the_table_is_given_for_both():
    both = table(catch=CATCH, JPN=INDEX, JPN_cv=SE, USA=SECOND, USA_cv=2 * SE)
    indices, se = {"JPN": INDEX, "USA": SECOND}, as_sd(np.array([SE, 2 * SE]))
    assert_read(started(catch=both, indices=both), {"catch": CATCH}, indices, se)


def test_a_given_se_takes_the_place_of_the_tables_own():
    scenario = started(catch=table(LL=CATCH), indices=table(JPN=INDEX, se=SE), se=0.3)
    assert_read(scenario, {"LL": CATCH}, {"JPN": INDEX}, 0.3)


def test_a_long_table_gives_catch_index_and_errors_by_fleet():
    rows = pd.concat(
        [
            table(fleet="LL", catch=CATCH, cpue=INDEX, se=SE),
            table(fleet="PS", catch=OTHER, cpue=SECOND, se=2 * SE),
        ]
    )
    fleets, indices = {"LL": CATCH, "PS": OTHER}, {"LL": INDEX, "PS": SECOND}
    assert_read(started(catch=rows), fleets, indices, [SE, 2 * SE])


def test_a_long_table_is_divided_by_the_names_of_its_series():
    rows = table(Landings=CATCH, CPUE=INDEX).melt("year", var_name="series")
    assert_read(started(catch=rows), {"Landings": CATCH}, {"CPUE": INDEX}, 0.2)


def test_a_choice_of_stock_holds_for_the_whole_of_a_shared_table():
    rows = pd.concat(
        [table(Stock="a", ct=OTHER, bt=SECOND), table(Stock="b", ct=CATCH, bt=INDEX)],
    )
    scenario = started(catch={"file": rows, "where": {"Stock": "b"}})
    assert_read(scenario, {"ct": CATCH}, {"bt": INDEX}, 0.2)


def workbook(sheets):
    with pd.ExcelWriter("data.xlsx") as book:
        for title, frame in sheets.items():
            frame.to_excel(book, sheet_name=title, index=False)
    return "data.xlsx"


def test_a_workbook_is_named_once_and_its_sheets_are_found_by_title(caplog):
    sheets = {
        "Catch at length": table(LL=OTHER),
        "Catch CV": table(JPN=2 * SE),
        "CPUE CV": table(JPN=SE),
        "Catch rates": table(JPN=INDEX),
        "Catch data": table(LL=CATCH),
    }
    assert_read(started(catch=workbook(sheets)), {"LL": CATCH}, {"JPN": INDEX}, as_sd(SE))
    assert "not read: 'Catch at length', 'Catch CV'." in caplog.text
    assert {own.name for own in Path("stock").iterdir()} == {"data.xlsx", "scenario.toml"}


def test_two_sheets_that_may_be_the_catch_need_a_choice():
    file = workbook({"Landings": table(LL=CATCH), "Discards": table(LL=OTHER)})
    with pytest.raises(mse.InputError, match="catch.sheet. Choose from: 'Landings', 'Discards'"):
        started(catch=file)
    assert_read(started(catch={"file": file, "sheet": "Discards"}), {"LL": OTHER}, {}, 0)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"LL": CATCH, "JPN": INDEX}, "do not say which"),
        ({"catch": CATCH, "bycatch": OTHER, "cpue": INDEX}, "do not say which"),
        ({"Total": CATCH + OTHER, "LL": CATCH, "JPN": INDEX}, "do not say which"),
        ({"catch": CATCH, "summer": INDEX, "ses": SE}, "not plain which"),
        ({"catch": CATCH, "A": INDEX, "B": SECOND, "se": SE}, "goes with each index"),
        ({"catch": CATCH, "A": INDEX, "A_se": SE, "B": SECOND, "B_cv": SE}, "goes with each"),
        ({"catch": CATCH, "cv": SE, "cpue": INDEX}, "goes with each index"),
        ({"catch": CATCH, "year.index": YEARS + 1, "index": INDEX}, "not the row's year"),
        ({"LL (t)": CATCH, "Sport (n)": OTHER, "cpue": INDEX}, "headed as numbers"),
        ({"LL (t)": CATCH, "GN (kg)": OTHER, "cpue": INDEX}, "headed in 'kg', 't'"),
    ],
)
def test_a_table_with_two_readings_is_refused_and_nothing_is_written(values, message):
    both = table(**values)
    with pytest.raises(mse.InputError, match=message):
        started(catch=both, indices=both)
    assert not Path("stock").exists()


def test_the_unit_comes_from_the_headings_and_numbers_are_weighed(caplog):
    catch = table(**{"LL (kg)": CATCH, "Sport (n)": OTHER})
    scenario = started(catch=catch, mean_weight={"Sport (n)": 40})
    assert scenario.settings.data.catch_unit == "kg"
    largest = (CATCH + 40 * OTHER).max()
    assert scenario.raw["operating_model"]["K"]["median"] == pytest.approx(
        2 * largest / 0.15, rel=0.02
    )
    assert f"{40 * OTHER.sum() / (CATCH + 40 * OTHER).sum():.1%} of all the catch" in caplog.text


def test_a_unit_that_contradicts_the_heading_gets_a_warning():
    with pytest.warns(mse.InputWarning, match="headed kg, but catch_unit is t"):
        started(catch=table(catch_kg=CATCH), catch_unit="t")


def test_naming_the_columns_does_not_silence_a_doubt():
    with pytest.warns(mse.InputWarning, match="beside 'Nominal', 'GAM' was also summed"):
        file = mse.init("stock", catch=table(Nominal=CATCH, GAM=OTHER))
    with pytest.warns(mse.InputWarning, match="beside 'Nominal'"):
        mse.check(file)
    assert '# columns = ["Nominal", "GAM"]' in file.read_text()


def test_a_total_is_left_out_of_the_columns_that_are_named():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        file = mse.init("stock", catch=table(LL=CATCH, PS=OTHER, Total=CATCH + OTHER))
    assert ["'Total'" in str(own.message) for own in caught] == [True]
    assert mse.load_scenario(file).raw["data"]["catch"]["columns"] == ["LL", "PS"]
