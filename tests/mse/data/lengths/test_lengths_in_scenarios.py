"""Lengths go wherever the other data go."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mse
from operating_models import LengthSeries
from tests.helpers import YEARS, table, write


def samples(*which):
    rows = [(fleet, year, 10, 1, 0, year % 7 + 1) for fleet, year in which]
    return pd.DataFrame(rows, columns=["fleet", "year", "n", 50, 60, 70])


def scenario(lengths, changes=None):
    data = {
        "catch": table(LL=10.0, PS=5.0),
        "indices": table(survey=np.linspace(2, 1, len(YEARS)), other=np.linspace(1, 3, len(YEARS))),
        "se": 0.2,
        "lengths": lengths,
    }
    procedure = {"rule": "constant-catch", "catch": 10, "data_lag": 1}
    return mse.load_scenario({"data": data, "procedures": {"steady": procedure}}, changes)


def held(own):
    return {series.source: series.years.tolist() for series in own.data.lengths}


def test_a_list_of_tables_needs_no_index_and_is_stated(caplog):
    lengths = [samples(("ll", 2001)), {"file": samples(("PS", 2002)), "scale": 2}]
    own = scenario(lengths, {"data.indices": None, "data.se": None})
    with caplog.at_level(logging.WARNING, "mse"):
        assert held(own) == {"LL": [2001], "PS": [2002]}
    assert isinstance(own.data.lengths[0], LengthSeries)
    stated = "taken as lengths: 'PS' (pooled), 1 sample in 2002, 3 bins of 20 from 100 to 140+"
    assert stated in caplog.text
    assert stated in own.table_notes["tables_read"]


def test_lengths_are_written_out_and_are_part_of_the_datas_identity():
    own = scenario([samples(("LL", 2001)), {"file": samples(("PS", 2002))}])
    assert mse.load_scenario(write(own)).data.digest() == own.data.digest()
    assert own.changed({"data.lengths": samples(("LL", 2001))}).data.digest() != own.data.digest()


def test_a_key_can_be_added_to_a_bare_path():
    own = scenario(samples(("LL", 2001), ("PS", 2001)), {"data.lengths.fleets": ["ps"]})
    assert held(own) == {"PS": [2001]}


@pytest.mark.parametrize(
    ("lengths", "message"),
    [
        (samples(("LL", 2001), ("surveys", 2001)), "row 3: there is no fleet or index 'surveys'"),
        (samples(("LL", 2001)).drop(columns="fleet"), "no column says which fleet or index"),
        ([samples(("LL", 2001)), samples(("ll", 2001))], "sample of 'LL' in 2001 is also in"),
        ({"file": "l.csv", "bins": [60, 50]}, "data.lengths: bins are out of order"),
        ([{"file": "l.csv", "flet": "LL"}], r"data.lengths\[1\]: unknown key 'flet'"),
    ],
)
def test_what_is_refused(lengths, message):
    with pytest.raises(mse.InputError, match=message):
        held(scenario(lengths))


@pytest.mark.parametrize(
    "changes",
    [
        {"observation.simulated": {"trawl": 2000}},
        {"estimators.own": {"type": "integrated", "indices": {"trawl": {}}}},
    ],
)
def test_a_survey_needs_no_index_values(changes):
    assert held(scenario(samples(("trawl", 2001)), changes)) == {"trawl": [2001]}


def test_leaving_out_a_fleet_or_an_index_leaves_out_its_lengths():
    lengths = samples(("LL", 2001), ("PS", 2001), ("survey", 2001), ("other", 2001))
    fewer = {"data.catch.columns": ["LL"], "data.indices.columns": ["other"]}
    described = {"estimators.own": {"type": "integrated", "indices": {"survey": {}}}}
    own = scenario(lengths, described | {"grid.robustness.fewer": {"set": fewer}})
    cell = own.settings.grid.cells(1, ("data",))[-1]
    assert list(held(own)) == ["LL", "PS", "other", "survey"]
    assert list(held(own.in_cell(cell))) == ["LL", "other"]
    with pytest.warns(mse.InputWarning, match="lengths of '(PS|survey)' were left out"):
        assert list(held(scenario(lengths, fewer))) == ["LL", "other"]


def test_years_outside_the_catch():
    lengths = samples(("LL", 1980), ("LL", 2001), ("LL", 2012))
    assert held(scenario(lengths, {"data.years": [1995, 2005]})) == {"LL": [2001]}
    own = scenario(lengths)
    with pytest.warns(mse.InputWarning) as caught:
        assert held(own) == {"LL": [2001]}
    later, earlier = (str(each.message) for each in caught)
    assert "row 2: the lengths of 1980 were left out, as the catch starts in 1991" in earlier
    assert "row 4: Lengths of 'LL': 2012 left out, as there is no catch then" in later
    assert "assumed_catch" in own.data_notes["left_out"]
    own = scenario(lengths[1:], {"data.assumed_catch": "last"})
    with pytest.warns(mse.InputWarning, match="run to 2012"):
        assert held(own) == {"LL": [2001, 2012]}


def test_advice_tells_of_lengths_that_are_too_new_for_the_lag():
    own = scenario(samples(("LL", 2009), ("LL", 2010)), {"data.indices": None, "data.se": None})
    with pytest.warns(mse.InputWarning, match="Lengths of 'LL': 2010 left out.*--year 2012"):
        advice = mse.advise(own, year=2011)
    assert advice[advice.section == "alert"].step.tolist() == ["lengths of 2010 are not used"]


def test_check_shows_the_samples_in_a_form_that_reads_back():
    Path("l.csv").write_text(
        "year,fleet,month,n,f50,f60,m50,m60\n2001,LL,1,5,1,0,2,1\n2001,LL,7,15,0,1,0,1\n"
    )
    own = scenario("l.csv")
    tables = mse.check(own)
    assert tables["length_series"].mean_length.item() == pytest.approx((5 * 57.5 + 15 * 65) / 20)
    assert own.changed({"data.lengths": tables["lengths"]}).data.digest() == own.data.digest()


def test_what_weighting_adds_to_each_se_is_recorded():
    weighting = {"added_se": {"survey": 0.05}, "min_mean_se": {"survey": 0.4}}
    own = scenario(None, {"data.weighting": weighting})
    assert own.data.added_se == pytest.approx({"survey": 0.2})
