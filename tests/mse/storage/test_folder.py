"""An output folder is never overwritten by surprise."""

import shutil
from pathlib import Path

import pytest

import mse
from tests.helpers import production, table


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out = tmp_path_factory.mktemp("finished")
    mse.run(production(), out=out)
    return out


def contents():
    return {file: file.read_bytes() for file in Path("out").rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"seed": 2}, "another seed"),
        ({"data.catch": table(fleet=44.0)}, "different data"),
        ({"operating_model.r": 0.25}, "different scenario"),
        ({"procedures.steady.multiple": 0.5}, "'steady' with different settings"),
        ({"procedures": {"other": {"rule": "no-fishing"}}}, "'steady', which this run leaves out"),
        ({"simulation.replicates": 1}, "2 replicates"),
    ],
)
def test_other_results_are_refused_with_the_reason_and_left_whole(finished, changes, reason):
    shutil.copytree(finished, "out")
    before = contents()
    with pytest.raises(mse.InputError, match=f"{reason}.*--overwrite"):
        mse.run(production(changes), out="out")
    assert contents() == before


def test_overwriting_replaces_our_files_and_spares_the_users(finished):
    shutil.copytree(finished, "out")
    Path("out/notes.txt").write_text("mine")
    mse.run(production({"operating_model.r": 0.4}), out="out", overwrite=True)
    assert mse.open_results("out").msy.mean() == pytest.approx(100)
    assert Path("out/notes.txt").read_text() == "mine"


def test_a_file_from_elsewhere_is_not_replaced():
    Path("out").mkdir()
    Path("out/kobe.csv").write_text("mine")
    with pytest.raises(mse.InputError, match="kobe.csv from somewhere else"):
        mse.run(production(), out="out")
    assert Path("out/kobe.csv").read_text() == "mine"
