"""Importing real Stock Synthesis runs."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import mse
from tests.helpers import shared


@pytest.mark.parametrize("name", ["simple-3.30", "na-blue-3.24"])
def test_the_written_scenario_replays_the_runs_spawning_output(name):
    folder = shared(f"ss3/{name}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mse.InputWarning)
        comparison = mse.import_ss(folder, out="stock")
        results = mse.run("stock", procedures="constant-catch", replicates=2, workers=1)
    pattern = r"(?m)^ *(?:SSB|SPB)_(\d{4}) +(\S+)"
    printed = dict(re.findall(pattern, (folder / "Report.sso").read_text(errors="replace")))
    expected = [float(printed[str(year)]) for year in results.history_year.values]
    np.testing.assert_allclose(results.history_sb[0, 0], expected, rtol=0.01)
    assert comparison.difference.abs().max() < 0.01


@pytest.mark.parametrize(
    ("pattern", "replacement", "cause"),
    [
        (r"(?m)^1( 2020 TIME 1 )", r"2\1", "more than one area"),
        (r"(?m)^(1 2020 TIME )1 ", r"\g<1>2 ", "more than one season"),
        (r"(?s)\nTIME_SERIES report:16\b.*", "", "TIME_SERIES"),
    ],
)
def test_what_cannot_be_represented_is_refused_by_name(pattern, replacement, cause):
    text = (shared("ss3/simple-3.30") / "Report.sso").read_text()
    changed, count = re.subn(pattern, replacement, text)
    Path("Report.sso").write_text(changed)
    assert count
    with pytest.raises(mse.InputError, match=cause):
        mse.import_ss(".", out="stock")
    assert not Path("stock/scenario.toml").exists()


def test_a_second_import_does_not_undo_edits():
    mse.import_ss(shared("ss3/simple-3.30"), out="stock")
    Path("stock/scenario.toml").write_text("edited")
    with pytest.raises(mse.InputError, match="has been edited"):
        mse.import_ss(shared("ss3/simple-3.30"), out="stock")
