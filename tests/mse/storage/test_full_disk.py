"""A disk that fills up costs no results, leaves no half file, and does not crash the process."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import mse
from tests.helpers import ROOT, Survey, production, table

# In a process of its own, because HDF5 crashes some time after a write that it saw fail.
FILLING = """
import gc, resource, sys
from pathlib import Path

import mse
from mse.storage.folder import write_atomically
from mse.storage.netcdf import write_netcdf

for file in map(Path, sys.argv[1:]):
    results = mse.open_results(file)
    for room in (0, 3000, file.stat().st_size // 2, resource.RLIM_INFINITY):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
        try:
            write_atomically(Path(file.name), lambda path: write_netcdf(results, path))
        except OSError as error:
            print(error.filename)
            assert not list(Path().iterdir())
        gc.collect()
    assert mse.open_results(file.name).identical(results)
    Path(file.name).unlink()
"""


@pytest.mark.skipif(os.name == "nt", reason="needs a limit on the size of files")
def test_hdf5_survives_a_write_that_fails():
    files = [ROOT / "tests/stored/format-1" / name for name in ("results.nc", "fit.nc")]
    printed = subprocess.check_output([sys.executable, "-B", "-c", FILLING, *files], text=True)
    assert printed.split() == ["results.nc"] * 3 + ["fit.nc"] * 3


def fill_disk_at(monkeypatch, name):
    def sync(descriptor):
        if Path(f"out/.{name}.partial").exists():
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", sync)


@pytest.mark.parametrize("name", ["results.nc", "kobe.csv"])
def test_the_error_carries_the_results_and_says_what_is_kept(monkeypatch, name):
    fill_disk_at(monkeypatch, name)
    with pytest.raises(OSError, match=f"(?s)No space.*{name}.*All the simulations") as caught:
        mse.run(production(), out="out")
    assert caught.value.errno == errno.ENOSPC
    assert not Path("out", name).exists() and not list(Path("out").rglob("*.partial"))
    caught.value.results.to_netcdf("elsewhere.nc", engine="h5netcdf")
    xr.testing.assert_equal(mse.open_results("elsewhere.nc"), mse.run(production()))


def test_a_fit_is_carried_too_and_is_not_said_to_be_kept(monkeypatch):
    fill_disk_at(monkeypatch, "fit.nc")
    scenario = {"data": {"catch": table(fleet=45.0), "indices": table(cpue=1.0), "se": 0.2}}
    with pytest.raises(OSError, match="choose another --out") as caught:
        mse.assess(scenario, estimator=Survey(), diagnostics=False, out="out")
    assert caught.value.results.attrs["converged"]
