"""The imported integrated estimator against Stock Synthesis: its objective, and its fit."""

import re
import shutil
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import mse
from mse.assembly.procedures import ProcedureBuilder
from mse.stock_synthesis.imported import import_run
from tests.helpers import options, shared
from tests.mse.stock_synthesis.altered import Report

RUNS = ["np-mako-2018", "whitetip-2025", "simple-options", "na-mako-2025-s1"]


@cache
def imported(name):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "our MSY is")  # The Atlantic mako's old equilibrium.
        return import_run(shared(f"ss3/{name}"))


@cache
def report_text(name):
    return (shared(f"ss3/{name}") / "Report.sso").read_text(encoding="latin-1")


def printed(name, label):
    """The words that follow a label in a run's report."""
    return re.search(rf"(?m)^(?:\d+ )?{re.escape(label)} (.*)", report_text(name))[1].split()


@pytest.mark.parametrize("name", RUNS)
def test_at_the_runs_estimates_each_component_is_the_runs(name):
    table = imported(name).likelihood
    assert table.difference.abs().max(skipna=False) < 0.05
    ours = table.groupby("component").ours.sum()
    assert ours["index"] == pytest.approx(float(printed(name, "Survey")[0]), abs=0.05)
    assert ours["recruitment"] == pytest.approx(float(printed(name, "Recruitment")[0]), abs=0.05)
    assert ours.sum() == pytest.approx(float(printed(name, "TOTAL")[0]), abs=0.05)
    assert not re.search("integrated estimator (lacks|fixes)", " ".join(imported(name).notes))


@pytest.mark.parametrize("name", RUNS)
def test_a_refit_finds_the_runs_estimates_and_their_errors(name):
    scenario = imported(name).scenario()
    assert next(iter(scenario.settings.estimators)) == "integrated"
    estimate = ProcedureBuilder().estimator(scenario, "integrated").fit(scenario.data, options())
    ours = estimate.standard_errors().set_index("quantity")
    log_r0 = printed(name, "SR_LN(R0)")
    spawning, spawning_se = map(float, printed(name, f"SSB_{scenario.data.years[-1]}")[:2])
    r0 = ours["mode"]["r0"]
    assert np.log(r0) == pytest.approx(float(log_r0[0]), abs=0.02)
    assert ours["mode"]["sb"] == pytest.approx(spawning, rel=0.02)
    if name != "na-mako-2025-s1":  # It has the old equilibrium, and no Hessian.
        msy = float(printed(name, "Dead_Catch_MSY")[0])
        assert ours["mode"]["msy"] == pytest.approx(msy, rel=0.02)
        assert ours.se["r0"] / r0 == pytest.approx(float(log_r0[8]), rel=0.1)
        assert ours.se["sb"] == pytest.approx(spawning_se, rel=0.1)


def imported_with_data(report):
    shutil.copy(shared("ss3/simple-options") / "data.ss", "data.ss")
    report.run()
    return import_run(Path("Report.sso"))


def test_every_kind_of_block_offset_and_retention_parameter_lands_on_its_key():
    report = Report("simple-options")
    report.sub(r"^(\d+ (?:Size_|SzSel|Retain|DiscM)\S+ (?!-999)\S+) _ ", r"\1 99 ")
    run = imported_with_data(report)
    assert not re.search("integrated estimator (lacks|fixes)", " ".join(run.notes))
    table = run.raw["estimators"]["integrated"]
    assert table["selectivity"]["FISHERY"]["last"]["from"]["2020"]["like"] == 2015
    assert "dist" in table["discards"]["FISHERY"]["retention"]["large"]
    data = run.likelihood[~run.likelihood.component.str.contains("priors|bounds")]
    assert data.difference.abs().max(skipna=False) < 0.01


def test_a_gap_in_the_objective_is_noted_by_component_and_source():
    run = imported_with_data(Report("simple-options").sub("^(effN_mult_Lencomp ) 0.6", r"\1 0.66"))
    assert "in: lengths of FISHERY by +12.58." in " ".join(run.notes)  # A tenth of its 125.826.


def test_what_we_lack_is_named_and_the_rest_still_agrees():
    comparison = mse.import_ss(shared("ss3/simple-3.30"), out="stock")
    notes = " ".join(comparison.attrs["notes"])
    assert "will differ: ages; size at age." in notes
    assert "fixes at its estimates: growth." in notes
    rows = np.genfromtxt("stock/likelihood.csv", delimiter=",", names=True, dtype=None)
    assert np.isnan(rows["ours"][rows["component"] == "ages"]).all()
    assert np.abs(rows["difference"][rows["component"] == "lengths"]).max() < 0.05
