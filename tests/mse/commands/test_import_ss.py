"""What an import writes and prints, for one run and for an ensemble."""

import re
import shutil
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomlkit

import mse
from mse.__main__ import main
from mse.assembly.procedures import ProcedureBuilder
from mse.scenario.editing import merged
from mse.scenario.grid import VARIABLE_SECTIONS
from mse.stock_synthesis.ensemble.importing import with_their_runs
from tests.helpers import ROOT, replicate, shared

# They differ in having a regime, catch multipliers, discards and time blocks.
VARIANTS = ["simple-3.30", "simple-regime", "simple-catchmult-block", "simple-options"]


def copied(name, folder, renamed=None):
    """A copy of a run, in which some words are replaced."""
    Path(folder).mkdir(parents=True)
    for file in shared(f"ss3/{name}").iterdir():
        shutil.copyfile(file, copy := Path(folder) / file.name)
        for old, new in (renamed or {}).items():
            copy.write_bytes(copy.read_bytes().replace(old.encode(), new.encode()))
    return folder


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mse.InputWarning)
        return function(*arguments, **keywords)


def cells_of(folder):
    scenario = mse.load_scenario(folder)
    cells = scenario.settings.grid.cells(1, VARIABLE_SECTIONS)
    return {cell.name: scenario.in_cell(cell) for cell in cells}


def test_reference_points_are_written_printed_and_returned(capsys):
    folder = shared("ss3/simple-3.30")
    with pytest.raises(SystemExit) as stop:
        main(["import-ss", str(folder), "--out", "stock"])
    assert stop.value.code == 0
    table = pd.read_csv("stock/references.csv")
    assert list(table) == ["quantity", "stock_synthesis", "ours"]
    printed = re.search(r"Dead_Catch_MSY +(\S+)", (folder / "Report.sso").read_text())[1]
    assert table.set_index("quantity").stock_synthesis["MSY"] == float(printed)
    said = capsys.readouterr().out
    assert re.search(rf"MSY +{printed}", said)
    assert re.search(r"Integrated estimator: all \d+ components are within .* lacks 2 more", said)
    returned = mse.import_ss(folder).attrs["references"]
    pd.testing.assert_frame_equal(pd.DataFrame(returned), table)


def test_each_cell_is_exactly_its_run_imported_alone():
    folders = [shared(f"ss3/{name}") for name in VARIANTS]
    weights = range(1, len(folders) + 1)
    comparison = quietly(mse.import_ss, folders, weights=weights, out="all")
    results = quietly(mse.run, "all", procedures="constant-catch", replicates=1, workers=1)
    assert results.om.values.tolist() == VARIANTS == comparison.run.unique().tolist()
    np.testing.assert_allclose(results.weight, np.divide(weights, sum(weights)))
    references = pd.read_csv("all/references.csv").set_index("run")
    assert pd.read_csv("all/likelihood.csv").run.unique().tolist() == VARIANTS
    assert "The integrated estimator was left out" in " ".join(comparison.attrs["notes"])
    for folder, (name, cell) in zip(folders, cells_of("all").items(), strict=True):
        quietly(mse.import_ss, folder, out=name)
        alone = mse.load_scenario(name)
        for own, other in zip(cell.data.lengths, alone.data.lengths, strict=True):
            np.testing.assert_array_equal(own.shares, other.shares)
        ours, theirs = replicate(cell), replicate(alone)
        np.testing.assert_array_equal(ours.past.annual, theirs.past.annual)
        np.testing.assert_array_equal(ours.initial_references, theirs.initial_references)
        np.testing.assert_array_equal(ours.environment.deviations, theirs.environment.deviations)
        assert cell.data.digest() == alone.data.digest()
        assert cell.settings.observation == alone.settings.observation
        assert references.ours[name].tolist() == pd.read_csv(f"{name}/references.csv").ours.tolist()


def test_the_starters_fit_each_runs_fleets_and_indices_and_know_only_the_base():
    folders = [
        copied("simple-3.30", "base"),
        copied("simple-catchmult-block", "other", {"SURVEY1": "JPN.II"}),
        copied("simple-regime", "third", {"SURVEY1": "JPN.II"}),
    ]
    labels = {"folder": folders, "weight": [2, 1, 1], "index": ["old", "new", "new"]}
    quietly(mse.import_ss, runs=labels, out="all")
    base, other, third = (
        ProcedureBuilder().estimator(cell, "aspm") for cell in cells_of("all").values()
    )
    assert other.selectivity["FISHERY"] == base.selectivity["FISHERY"]
    assert other.selectivity["JPN.II"] == third.selectivity["JPN.II"]
    assert other.r0 == base.r0
    scenario = mse.load_scenario("all", {"simulation.years": 1})
    results = quietly(mse.run, scenario, replicates=1, workers=1)
    assert not results.fallback_reason.any()
    assert set(mse.by_axis(results).level) == {"old", "new"}


def test_every_run_that_cannot_be_imported_is_named_and_nothing_is_written():
    copied("simple-3.30", "all/good")
    for name in ("cut", "empty"):
        Path(copied("simple-3.30", f"all/{name}"), "Report.sso").write_text("")
    with pytest.raises(mse.InputError, match="(?s)2 of the 3 runs.*'cut'.*'empty'"):
        mse.import_ss("all", out="stock")
    assert not Path("stock").exists()


def test_runs_with_different_years_are_refused_by_name():
    folders = [shared("ss3/simple-3.30"), shared("ss3/whitetip-2025")]
    with pytest.raises(mse.InputError, match="'simple-3.30': 2011 to 2022.*'whitetip-2025': 1995"):
        mse.import_ss(folders)


def test_a_warning_names_its_run():
    report = Path(copied("simple-3.30", "all/odd"), "Report.sso")
    copied("simple-3.30", "all/plain")
    pattern = r"(?m)^(1 2020 TIME 1 \S+ \S+ )(\S+)"
    report.write_text(re.sub(pattern, lambda m: f"{m[1]}{float(m[2]) * 1.004}", report.read_text()))
    with pytest.warns(mse.InputWarning) as caught:
        mse.import_ss("all")
    assert any(str(own.message).startswith("run 'odd': the replay differs") for own in caught)


def test_sentences_that_differ_only_in_figures_are_said_once():
    said = {
        "a": ["S1 is 2.5% off"],
        "b": ["S1 is 12% off", "S1 is 3% off"],
        "c": ["S2 is 2.5% off"],
    }
    assert with_their_runs(said) == [
        "runs 'a', 'b' (with the figures of 'a'): S1 is 2.5% off",
        "run 'b': S1 is 3% off",
        "run 'c': S2 is 2.5% off",
    ]


def test_the_pages_prior_axis_and_listed_run_work_on_an_imported_run():
    page = (ROOT / "docs/from-stock-synthesis.md").read_text(encoding="utf-8")
    mse.import_ss(shared("ss3/simple-3.30"), out="stock")
    raw = tomllib.loads(Path("stock/scenario.toml").read_text(encoding="utf-8"))
    prior, axis, run = map(tomllib.loads, re.findall(r"(?ms)^```toml\n(.*?)^```", page))
    for fragment, cells in ((prior, 1), (axis, 3), (run, 1)):
        Path("stock/scenario.toml").write_text(tomlkit.dumps(merged(raw, fragment)))
        results = quietly(mse.run, "stock", procedures="constant-catch", replicates=2, workers=1)
        assert results.sizes["om"] == cells
        assert len(np.unique(results.msy)) == (2 if fragment is prior else cells)
