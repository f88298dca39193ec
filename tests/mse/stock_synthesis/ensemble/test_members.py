"""Finding the runs of an ensemble, and matching weights and labels to them."""

from pathlib import Path

import pandas as pd
import pytest

import mse
from mse.stock_synthesis.ensemble.members import list_members


def make_runs(*folders):
    for folder in map(Path, folders):
        folder.mkdir(parents=True)
        (folder / "Report.sso").touch()


def members(*paths, weights=None, table=None):
    found = list_members([*map(Path, paths)], weights, table)
    return {member.name: (member.weight, member.labels) for member in found}


def test_nested_runs_come_in_natural_order_and_their_own_subfolders_are_not_runs():
    make_runs("all/h0.3/run10", "all/h0.3/run2", "all/h0.25/run1", "all/h0.25/run1/retro-1")
    assert list(members("all")) == ["h0.25/run1", "h0.3/run2", "h0.3/run10"]


def test_a_subfolder_that_is_no_run_is_named():
    make_runs("all/a/1")
    for folder in ("all/a/2", "all/plots/png", "all/.git"):
        Path(folder).mkdir(parents=True)
    with pytest.warns(mse.InputWarning, match="passed over 'a/2', 'plots', where"):
        assert list(members("all")) == ["a/1"]


def test_folders_of_one_name_are_told_apart():
    make_runs("north/base", "south/base", "south/low")
    found = members("north/base", "south/base/Report.sso", "south/low", weights=[1, 2, 3])
    assert found == {"north/base": (1, {}), "south/base": (2, {}), "low": (3, {})}


@pytest.mark.parametrize(
    "table",
    [
        "runs.csv",
        {"Folder": ["all/02", "all/01"], "weight": [3, 1], "M": ["high", "low"]},
        {"02": {"weight": 3, "M": "high"}, "01": {"weight": 1, "M": "low"}},
        pd.DataFrame({"run": ["02", "01"], "weight": [3, 1], "M": ["high", "low"]}).set_index(
            "run"
        ),
    ],
)
def test_a_table_is_matched_by_name_and_not_by_position(table):
    make_runs("all/01", "all/02")
    Path("runs.csv").write_text('"";"folder";"Weight";"M"\n1;02;3;high\n2;01;1;low\n')
    assert members("all", table=table) == {"02": (3, {"M": "high"}), "01": (1, {"M": "low"})}


def test_a_table_alone_chooses_the_runs_beside_it():
    make_runs("all/a", "all/b", "all/c")
    Path("all/runs.csv").write_text("folder\nc\na\n")
    assert list(members(table="all/runs.csv")) == ["c", "a"]


@pytest.mark.parametrize(
    ("paths", "given", "cause"),
    [
        (["all"], {"weights": [1, 2, 3]}, "3 given for 2 runs.*'a', 'b'"),
        (["all"], {"weights": [1, -1]}, "weight of run 'b'"),
        (["all"], {"weights": ["1", "nan"]}, "weight of run 'b'"),
        (["all"], {"weights": [0, 0]}, "all zero"),
        (["all"], {"weights": {"a": 1}}, "give one for 'b'"),
        (["all"], {"weights": {"a": 1, "b": 1, "c": 1}}, "no run 'c'"),
        (["all"], {"table": {"folder": ["a"]}}, "no row for 'b'"),
        (["all"], {"table": {"folder": ["a", "b", "c"]}}, "no run 'c'"),
        (["all"], {"table": {"folder": ["a", "b", "all/a"]}}, "two rows"),
        (["all"], {"table": {"folder": ["a", "b"], "M": [1, None]}}, "nothing under 'M'"),
        (["all"], {"table": {"folder": ["a", "b"], "weight": [1, None]}}, "weight of 'b'"),
        (["all"], {"table": {"model": ["a", "b"]}}, "headed 'folder'"),
        (["all"], {"table": {"folder": ["a"], "weight": [1]}, "weights": [1]}, "no other weights"),
        (["all", "all/a"], {}, "given 2 times"),
        (["all", "typo"], {}, "no such folder"),
        ([], {"table": {"folder": ["all"]}}, "no Report.sso in all"),
        ([], {}, "give the folder"),
    ],
)
def test_what_does_not_match_is_refused(paths, given, cause):
    make_runs("all/a", "all/b")
    with pytest.raises(mse.InputError, match=cause):
        members(*paths, **given)
