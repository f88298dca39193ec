"""What a release has stored opens whole in every later one."""

import shutil
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mse
from mse.common.stored_format import FORMAT

RELEASES = sorted(Path(__file__).with_name("stored").iterdir())
TABLES = {
    "results.nc": "performance",
    "fit.nc": "summary",
    "projection.nc": "kobe",
    "simtest.nc": "simtest",
}
each_format = pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)


def test_every_format_has_its_files():
    assert [folder.name for folder in RELEASES] == [f"format-{n + 1}" for n in range(FORMAT)]


@each_format
@pytest.mark.parametrize("name", TABLES)
def test_a_stored_file_opens_whole_and_gives_the_table_that_it_gave(folder, name):
    opened = mse.open_results(folder / name)
    tree = opened if isinstance(opened, xr.DataTree) else xr.DataTree(opened)
    with xr.open_datatree(folder / name) as plain:
        for group in plain.subtree:
            for key, variable in group.variables.items():
                xr.testing.assert_equal(tree[group.path].variables[key], variable)
    mse.report(folder / name, out="out")
    table = f"{TABLES[name]}.csv"
    pd.testing.assert_frame_equal(pd.read_csv(f"out/{table}"), pd.read_csv(folder / table))


@each_format
def test_a_stored_scenario_keeps_its_meaning(folder):
    stored = mse.open_results(folder / "results.nc")
    again = mse.run(folder / "scenario.toml", procedures="steady", workers=1)
    xr.testing.assert_equal(*(own.weight.drop_vars("conditioning_ess") for own in (again, stored)))
    assert (again.conditioning_ess >= again.conditioning_ess_wanted).all()
    # The TAC depends on no draw. SPRmsy does a little, through the fleets' mix, so it is averaged.
    np.testing.assert_allclose(again.tac, stored.tac.sel(procedure=again.procedure))
    means = (own.spr_msy.mean("replicate") for own in (again, stored))
    np.testing.assert_allclose(*means, rtol=1e-3)


@pytest.mark.parametrize("name", TABLES)
def test_a_newer_format_is_refused(name):
    shutil.copy(RELEASES[-1] / name, name)
    with h5netcdf.File(name, "a") as file:
        file.attrs["format_version"] = FORMAT + 1
    with pytest.raises(mse.InputError, match="newer than this release reads"):
        mse.open_results(name)


def test_a_damaged_file_is_named():
    Path("results.nc").write_bytes((RELEASES[-1] / "results.nc").read_bytes()[:5000])
    with pytest.raises(mse.InputError, match="results.nc is damaged"):
        mse.open_results(".")
