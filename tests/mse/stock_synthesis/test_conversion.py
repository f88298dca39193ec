"""Importing real Stock Synthesis runs."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import mse
from mse.stock_synthesis.conversion import convert
from mse.stock_synthesis.fishery.checks import replay_gaps
from mse.stock_synthesis.report_file import ReportFile
from mse.stock_synthesis.run import SynthesisRun
from operating_models.dynamics import trajectory
from tests.helpers import shared
from tests.mse.stock_synthesis.altered import assert_indices_follow_the_run

RUNS = """
    bc-dogfish-A0 bc-dogfish-B2 big-skate-2019 na-blue-3.24 na-mako-2025-s1 np-mako-2018 sandbar
    simple-3.30 simple-3.30.01 simple-3.30.12 simple-catchmult-block simple-month1
    simple-normal-index simple-options simple-regime ssmse-cod whitetip-2025
"""
IN_NUMBERS = {"HookLine_Discards", "IPHC", "HBLL", "iRec", "Salmon_Bycatch"}


@pytest.mark.filterwarnings("ignore:the indices do not fit")  # Some runs were not fitted.
@pytest.mark.parametrize("name", RUNS.split())
def test_every_run_is_replayed_from_parameters_with_all_its_indices(name):
    report = ReportFile.open(shared(f"ss3/{name}"))
    draft = convert(SynthesisRun(report))
    printed = dict(re.findall(r"(?m)^ *(?:SSB|SPB)_(\d+) +(\S+)", "\n".join(report.lines)))
    expected = [float(printed[str(year - report.year_shift)]) for year in draft.run.years]
    np.testing.assert_allclose(draft.replay().past.annual[0, :, trajectory.SB], expected, rtol=1e-3)
    assert max(replay_gaps(draft).values()) < 1e-3
    assert_indices_follow_the_run(draft)
    assert not re.search("at-age|at-length", str(draft.model["selectivity"]))
    starts_on_curve = draft.model.get("initial_recruitment") == "equilibrium"
    assert starts_on_curve == (name == "np-mako-2018")
    if name.startswith("bc-dogfish"):
        assert set(draft.raw["data"]["mean_weight"]) == IN_NUMBERS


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
    np.testing.assert_allclose(results.history_sb[0, 0], expected, rtol=0.001)
    assert comparison.difference.abs().max() < 0.001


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
