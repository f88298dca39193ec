"""Writing results to a netCDF file, and opening them again."""

from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from mse.common.stored_format import FORMAT, Stored
from mse.storage.hdf5_file import write_safely
from operating_models.common.errors import InputError

FILES = {
    "run": "results.nc",
    "assess": "fit.nc",
    "project": "projection.nc",
    "simtest": "simtest.nc",
    "condition": "conditioning.nc",
}


def write_netcdf(results: Stored, path: Path) -> None:
    """Write results that `open_results` can read."""
    write_safely(path, lambda file: results.to_netcdf(file, engine="h5netcdf"))


def open_results(path: str | PathLike[str]) -> Any:
    """Read what `run`, `assess`, `project`, `simtest` or `condition` stored.

    Parameters
    ----------
    path : path
        A netCDF file, or the output folder that holds it.

    Returns
    -------
    xarray.Dataset or xarray.DataTree
        What the command returned, wholly in memory.

    Examples
    --------
    >>> import mse
    >>> _ = mse.run("swp-blue", procedures="ban", replicates=1, out="ban")
    >>> open_results("ban").attrs["command"]
    'run'
    """
    file = Path(path)
    if file.is_dir():
        found = [file / name for name in FILES.values() if (file / name).is_file()]
        if len(found) != 1:
            raise InputError(
                f"{file} must hold exactly one of {', '.join(FILES.values())}. "
                "Only run, assess, project, simtest and condition store one; "
                "if one of them was interrupted, repeat it to finish"
            )
        file = found[0]
    if not file.is_file():
        raise InputError(f"{file}: there is no such file or folder")
    try:
        with xr.open_datatree(file, engine="h5netcdf") as opened:
            found_format = opened.attrs.get("format_version")
            tree = opened.load() if found_format is not None and found_format <= FORMAT else None
    except (MemoryError, ImportError, PermissionError):  # The file itself may be sound.
        raise
    except Exception as error:  # HDF5 reports damage through many kinds of error.
        raise InputError(f"{file} is damaged or is not a netCDF file ({error})") from None
    if found_format is None:
        raise InputError(f"{file} was not written by shark-mse")
    if tree is None:
        raise InputError(
            f"{file} has format {found_format}, newer than this release reads ({FORMAT}). "
            "Upgrade shark-mse"
        )
    return tree if tree.attrs["command"] == "assess" else tree.to_dataset()
