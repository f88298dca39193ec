"""The command line: what it prints, where, and with which exit code."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import mse
from mse.__main__ import main
from tests.helpers import production, write


@pytest.fixture
def cli(capsys):
    def call(*words):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        return stop.value.code, *capsys.readouterr()

    return call


def edit(file, old, new):
    text = Path(file).read_text()
    assert old in text
    Path(file).write_text(text.replace(old, new, 1))


@pytest.mark.parametrize("name", ["run", "assess", "project", "simtest", "tune", "advise", "check"])
@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("scenario.toml", '"catch.csv"', '"cach.csv"', "no such file. Did you mean 'catch.csv'?"),
        ("scenario.toml", "z_frac", "zfrac", "unknown key 'zfrac'. Did you mean 'z_frac'?"),
        ("catch.csv", "\n1972,", "\n1972,-5", "catch.csv, row 3, column 'Canada'"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2_before_any_work(cli, name, file, old, new, message):
    assert cli("init", "np-blue", "blue")[0] == 0
    edit(f"blue/{file}", old, new)
    code, out, errors = cli(name, "blue/scenario.toml")
    assert (code, out, errors.count("\n")) == (2, "", 1) and message in errors
    assert not Path("results").exists()


def test_debug_shows_the_traceback():
    with pytest.raises(mse.InputError, match="np-mako"):
        main(["run", "np-maco", "--debug"])


def test_a_run_prints_the_matrix_and_writes_the_documented_files(cli):
    code, out, errors = cli("run", write(production()), "--quiet")
    assert (code, errors) == (0, "") and "the green quadrant" in out
    folder = Path("results/stock-run")
    with xr.open_dataset(folder / "results.nc") as results:
        for name in ("sb_sbmsy", "f_fmsy", "h_hmsy", "intensity_ratio", "catch", "tac"):
            assert results[name].dims == ("om", "procedure", "replicate", "year")
        assert results.kobe_probability.dims == ("procedure", "year", "quadrant")
        assert results.quadrant.values.tolist() == ["green", "yellow", "orange", "red"]
        assert all({"long_name", "units"} <= set(own.attrs) for own in results.data_vars.values())
    columns = pd.read_csv(folder / "kobe.csv").columns.tolist()
    assert columns == ["strategy", "year", "p_green", "p_stock", "p_fishing"]

    written = {name: (folder / name).read_bytes() for name in ("report.html", "performance.csv")}
    for name in written:
        (folder / name).unlink()
    assert cli("report", folder)[0] == 0
    assert written == {name: (folder / name).read_bytes() for name in written}


def test_an_objective_out_of_reach_is_exit_1(cli):
    code, _, errors = cli("tune", write(production()), "--objective=landings", "--level=900")
    assert code == 1 and "cannot be reached" in errors


@pytest.mark.parametrize("name", mse.list_scenarios())
def test_bundled_scenarios_are_listed_and_checked(cli, name):
    assert name in cli("list")[1]
    code, out, errors = cli("check", name)
    assert code == 0 and "The scenario is valid" in out
    assert {line.split()[0] for line in errors.splitlines()} == {"Read"}  # And no warning.


def test_help_imports_nothing_heavy():
    code = "import sys, mse.cli; print({'numpy', 'numba', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
