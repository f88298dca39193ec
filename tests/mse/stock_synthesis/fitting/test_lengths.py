"""Importing a run's length samples, from data files that are altered to have their oddities."""

import re
from pathlib import Path

import numpy as np
import pytest

from mse.stock_synthesis.conversion import convert
from mse.stock_synthesis.fishery.curves import Curves
from mse.stock_synthesis.fitting import estimator
from mse.stock_synthesis.report_file import ReportFile
from mse.stock_synthesis.run import SynthesisRun
from tests.helpers import shared
from tests.mse.stock_synthesis.altered import Report


def with_fit(report, *edits, name="data.ss"):
    """The draft and its refit, with simple-options' data file beside the report."""
    text = (shared("ss3/simple-options") / "data.ss").read_text()
    for pattern, replacement in edits:
        text, count = re.subn(pattern, replacement, text, flags=re.MULTILINE)
        assert count, pattern
    Path(name).write_text(text)
    draft = report.convert()
    return draft, estimator.add_integrated(draft, Curves(draft))


def years(refit, source):
    found = [own.years for own in refit.data.lengths if own.source == source]
    return sorted(np.concatenate(found).tolist())


def test_samples_that_the_run_ignores_are_left_out_and_a_super_period_is_named():
    report = Report("simple-options")
    report.sub(r"^(1 FISHERY 1  2012 1 2 7 2012.5 0 2 _ ) _", r"\1 skip")
    report.sub(r"^1 FISHERY 1  2013 1 2 7 2013.5 1 2 _ .*\n", "")
    edits = [("^2012 7 1 0", "2012 7 -1 0"), ("^2013 7 1 1", "-2013 7 1 1")]
    draft, refit = with_fit(report, *edits, ("^2016 7 1 0", "2016 -7 1 0"), name="data_echo.ss_new")
    assert years(refit, "FISHERY") == sorted([2011, 2015, *range(2014, 2023)])
    assert "super-periods in the lengths of FISHERY" in " ".join(draft.notes)


def test_a_data_file_that_is_not_the_runs_gives_no_lengths_and_the_estimator_is_not_first():
    draft, refit = with_fit(Report("simple-options"), (r"^2012 7 1 0 2 50.*\n", ""))
    assert "lengths" not in draft.raw["data"]
    assert "does not hold the samples that FIT_LEN_COMPS lists" in " ".join(draft.notes)
    assert list(draft.raw["estimators"]) == ["spm", "aspm", "integrated"]
    assert not any(name.startswith("selectivity") for name in refit.unknowns.values)


def test_a_survey_with_lengths_and_no_index_gets_its_gear_and_its_months():
    report = Report("simple-options").edit_survey(lambda row: [])
    draft, refit = with_fit(report, ("^2011 7 1 3", "2011 1010 1 3"))
    assert refit.data.index_names == ("SURVEY2",)
    assert draft.model["selectivity"]["SURVEY1"]["length_50"] == 34.106
    assert "selectivity.SURVEY1.length_50" in refit.unknowns.values
    times = {
        (own.source, year): (timing, sizes_at)
        for own in refit.data.lengths
        for year, timing, sizes_at in zip(own.years, own.timing, own.sizes_at, strict=True)
    }
    assert times["SURVEY1", 2013] == (0.25, 0.0)
    assert times["SURVEY1", 2016] == times["FISHERY", 2011] == (0.75, 0.5)
    assert np.isnan(times["FISHERY", 2012]).all()


def test_a_failure_leaves_the_operating_model_as_it_was(monkeypatch):
    def fail(*_):
        raise KeyError("unforeseen")

    monkeypatch.setattr(estimator, "add_mortality_unknowns", fail)
    draft, refit = with_fit(Report("simple-options"))
    plain = convert(SynthesisRun(ReportFile.open(Path("Report.sso"))))
    assert refit is None
    assert (draft.raw, draft.files.contents) == (plain.raw, plain.files.contents)
    assert "KeyError: 'unforeseen'" in draft.notes[-1]


def test_what_the_run_estimated_of_its_errors_reaches_the_other_users_of_the_data():
    draft, refit = with_fit(Report("simple-options"))
    assert draft.model["length_errors"]["theta"] == {"SURVEY1": pytest.approx(0.749036, rel=1e-5)}
    theta = draft.raw["observation"]["lengths"]["SURVEY1"]["theta"]
    assert (1 + 50 * theta) / (1 + theta) == pytest.approx(32.691, rel=2e-3)  # The run's Nsamp_DM.
    seen = np.isfinite(refit.data.indices[:, 0])
    assert refit.data.se[seen, 0] == pytest.approx(0.393974)
    assert refit.data.added_se["SURVEY1"] == pytest.approx(0.093974, abs=1e-6)
