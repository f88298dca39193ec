"""Scenarios whose lists are columns of tables."""

import shutil

import numpy as np
import pandas as pd
import pytest

import mse
from mse.assembly.estimator_tables import completed_table
from mse.results.stored_settings import settings_of
from mse.scenario.editing import merged
from tests.helpers import lognormal, replicate, shark, write

M = "operating_model.biology.female.mortality"
CURVE = "operating_model.selectivity.longline"
LOW, HIGH = np.linspace(0.3, 0.15, 16).tolist(), np.linspace(0.35, 0.2, 16).tolist()
AT_AGE = pd.DataFrame({"age": range(16), "low": LOW, "high": HIGH})
AT_LENGTH = pd.DataFrame({"length": [50.0, 150.0, 250.0], "caught": [0.0, 0.8, 1.0]})
BY_YEAR = pd.DataFrame({"year": [1995, 2000, 2005], "M": [0.25, None, 0.22]})


def column(frame, name):
    return {"file": frame, "column": name}


def at_length(lengths, values):
    return {"type": "at-length", "lengths": lengths, "values": values}


@pytest.mark.parametrize(
    ("key", "in_file", "inline"),
    [
        (M, column(AT_AGE, "low"), LOW),
        (
            M,
            {"value": 0.2, "from": column(BY_YEAR, "M")},
            {"value": 0.2, "from": {"1995": 0.25, "2005": 0.22}},
        ),
        (
            M,
            {"value": column(AT_AGE, "low"), "from": {"2000": column(AT_AGE, "high")}},
            {"value": LOW, "from": {"2000": HIGH}},
        ),
        (
            CURVE,
            at_length(column(AT_LENGTH, "length"), column(AT_LENGTH, "caught")),
            at_length([50, 150, 250], [0, 0.8, 1]),
        ),
    ],
)
def test_a_column_is_the_same_as_its_numbers_inline(key, in_file, inline):
    written = mse.load_scenario(write(shark({key: in_file})))
    assert "column" in written.to_toml()
    ours, expected = (replicate(own).past.annual for own in (written, shark({key: inline})))
    np.testing.assert_array_equal(ours, expected)


def test_values_for_other_lengths_are_refused():
    with pytest.raises(mse.InputError, match="lengths differ from the length column"):
        shark({CURVE: at_length([60, 150, 250], column(AT_LENGTH, "caught"))})


def test_a_file_needs_its_column():
    with pytest.raises(mse.InputError, match=r"female\.mortality: column: this key is required"):
        shark({M: {"file": AT_AGE}})


def test_a_grid_cell_reads_its_own_column_and_its_aspm_the_one_written():
    axis = {"key": f"{M}.column", "values": ["high"]}
    scenario = shark(
        {M: column(AT_AGE, "low"), "grid.axes.m": axis, "estimators.own": {"type": "aspm"}}
    )
    cell = scenario.in_cell(scenario.settings.grid.cells(1, ["operating_model"])[0])
    assert cell.settings.operating_model.biology.female.mortality == HIGH
    assert completed_table(cell, "own")["biology"]["female"]["mortality"] == LOW


def test_results_keep_the_numbers_after_the_files_have_gone():
    changing = {"value": column(AT_AGE, "low"), "from": {"2000": column(AT_AGE, "high")}}
    scenario = mse.load_scenario(write(shark({M: changing})))
    results = mse.run(scenario, workers=1)
    shutil.rmtree("stock")
    stored, given = settings_of(results).operating_model, scenario.settings.operating_model
    assert stored.model_dump() == given.model_dump()


FORMS = [
    {"0": 0.4, "5": 0.2},
    lognormal(0.2, 0.1),
    {"value": 0.2, "from": {"2000": 0.3}},
    {"value": 0.1, "from": {"2005": 0.4}},
    {"file": "m.csv", "column": "M"},
]


def test_one_form_of_a_value_replaces_another_whole():
    for below in FORMS:
        for own in FORMS:
            assert merged({"m": below}, {"m": own}) == {"m": own}


def test_part_of_a_prior_can_be_changed():
    assert merged({"m": lognormal(0.2, 0.1)}, {"m": {"median": 0.3}}) == {"m": lognormal(0.3, 0.1)}
