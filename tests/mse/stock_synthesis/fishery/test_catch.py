"""Catch is imported as it was recorded, in the units that the run states."""

import re

import numpy as np
import pytest

import mse
from mse.stock_synthesis.fishery.checks import replay_gaps
from tests.mse.stock_synthesis.altered import Report


def series(report, column):
    return [
        float(row[column]) for row in report.rows("TIME_SERIES", "Area") if row["Era"] == "TIME"
    ]


def test_a_multiplier_is_kept_apart_from_the_records_and_carries_on():
    report = Report("simple-catchmult-block")
    draft = report.convert()
    np.testing.assert_allclose(
        draft.scenario().data.catch[:, 0], series(report, "obs_cat:_1"), 1e-4
    )
    periods = [{"years": [2016, 2022], "multiplier": 1.25}]
    assert draft.model["catch_multiplier"] == {"FISHERY": periods}
    assert draft.raw["observation"]["reported_fraction"] == {"FISHERY": 0.8}


def test_a_fleet_with_retention_has_its_landings_as_its_catch():
    report = Report("simple-options")
    catch = report.convert().scenario().data.catch[:, 0]
    np.testing.assert_allclose(catch, series(report, "retain(B):_1"), rtol=1e-4)


@pytest.mark.parametrize("first_year", [2011, 2018])
def test_a_fleet_that_stops_landing_has_its_deaths_as_its_catch(first_year):
    def nothing_kept(row):
        zeros = dict.fromkeys(("retain(B):_1", "retain(N):_1", "obs_cat:_1"), 0)
        return [row | zeros if int(row["Yr"]) >= first_year else row]

    report = Report().edit_rows("TIME_SERIES", "Area", nothing_kept)
    last = re.findall(r"(?m)^(?:Ret|Keep) 1 2022 .*", report.text)
    report.insert("LEN_SELEX", [line.replace(" 2022 ", f" {first_year} ") for line in last])

    def no_retention(row):
        banned = row["Factor"] in ("Ret", "Keep") and int(row["Yr"]) >= first_year
        return [row | dict.fromkeys(list(row)[5:], 0) if banned else row]

    draft = report.edit_rows("LEN_SELEX", "Factor", no_retention).convert()
    retention = 0 if first_year == 2011 else {"value": 1, "from": {"2018": 0}}
    assert draft.model["discards"]["FISHERY"] == {
        "retention": retention,
        "mortality": 1,
        "reported": 1,
    }
    np.testing.assert_allclose(
        draft.scenario().data.catch[:, 0], series(report, "dead(B):_1"), 1e-4
    )
    assert max(replay_gaps(draft).values()) < 1e-4


def test_a_catch_that_the_replay_misses_is_named():
    def heavier(row):
        return [row | {"dead(N):_1": 1.01 * float(row["dead(N):_1"])}]

    with pytest.warns(mse.InputWarning, match="number killed by FISHERY differs .* 0.99%"):
        Report().edit_rows("TIME_SERIES", "Area", heavier).convert()
