"""What we do not model is refused by name, also where an older report does not state it."""

import re
from pathlib import Path

import numpy as np
import pytest

import mse
from tests.helpers import shared
from tests.mse.stock_synthesis.altered import Report

EMPIRICAL, LATE = "empirical weight at age", "spawning after the start of the year"


@pytest.mark.parametrize(
    ("name", "pattern", "replacement", "cause"),
    [
        ("simple-3.30", r"^Spawn_month: 1", "Spawn_month: 4", LATE),
        ("simple-3.30", r"^(Empirical_wt_at_age\S+) 0", r"\1 1", EMPIRICAL),
        ("simple-3.30", r"^1 1 1 1 1 1 0 0 ", "1 1 1 1 1 1 1 0 ", "settle after their first year"),
        ("simple-3.30", r"^3( # SR_Function)", r"2\1", "Ricker"),
        ("simple-3.30.01", r"^SPAWN_RECRUIT", "Other", "SPAWN_RECRUIT table is missing"),
        ("simple-3.30", r" F:_1 ", " Hrate:_1 ", "Pope's"),
        ("simple-3.30.01", r"^(1990 +0.1 )21.6552", r"\g<1>22", "time-varying growth"),
        ("simple-3.30.01", r"^(MEAN_BODY_WT\(begin\))", r"\1 as read from wtatage.ss", EMPIRICAL),
        ("simple-3.30.01", r"^(1 1990 TIME 1 )\S+", r"\g<1>5e4", EMPIRICAL),
        ("simple-3.30.01", r"^#_rows are fleets", "#", "fleets and their units are missing"),
    ],
)
def test_a_report_is_refused_by_name(name, pattern, replacement, cause):
    with pytest.raises(mse.InputError, match=cause):
        Report(name).sub(pattern, replacement).run()


def test_retention_at_age_is_refused():
    report = Report()
    report.insert("AGE_SELEX", [f"Aret 1 2011 1 {sex} 1 _" + " 0.5" * 21 for sex in (1, 2)])
    with pytest.raises(mse.InputError, match="retention at age in fleet FISHERY"):
        report.convert()


def test_late_spawning_shows_in_an_old_reports_own_numbers():
    def edit(row):
        return [row | {"SpawnBio": float(row["SpawnBio"]) * np.exp(-0.1 / 12)}]

    with pytest.raises(mse.InputError, match=LATE):
        Report("simple-3.30.01").edit_rows("TIME_SERIES", "Area", edit).run()


@pytest.mark.parametrize(
    ("name", "file", "pattern", "replacement", "cause"),
    [
        ("simple-3.30.01", "simple.dat", r"1( #_spawn_)", r"7\1", LATE),
        ("simple-3.30.01", "simple.ctl", r"0( +# 0 means do not)", r"1\1", EMPIRICAL),
        ("na-blue-3.24", "control.ss_new", r"3( #_maturity_option)", r"5\1", EMPIRICAL),
    ],
)
def test_an_old_runs_input_files_are_read(name, file, pattern, replacement, cause):
    text, count = re.subn(pattern, replacement, shared(f"ss3/{name}/{file}").read_text())
    assert count == 1
    Path(file).write_text(text)
    with pytest.raises(mse.InputError, match=cause):
        Report(name).run()
