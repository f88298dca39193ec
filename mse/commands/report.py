"""`mse report`: rebuild tables and report from stored results."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path

import pandas as pd

from mse.common.stored_format import Stored
from mse.reports import outputs
from mse.storage.folder import Folder, Out, locked, read_manifest
from mse.storage.netcdf import open_results
from operating_models.common.errors import InputError, suggest


def report(
    results: Stored | str | PathLike[str],
    *,
    out: Out = None,
    formats: Sequence[str] = (),
    overwrite: bool = False,
) -> dict[str, pd.DataFrame]:
    """Write `report.html` and the CSV tables again, without the scenario's files.

    Parameters
    ----------
    results : path, xarray.Dataset or xarray.DataTree
        An output folder or its netCDF file, or what `run`, `assess`, `project`, `simtest` or
        `condition` gave.
    out : path, optional
        Where to write. Default: the folder that the results are in.
    formats : list of {"png", "svg", "xlsx"}
        Also save every figure under `figures/`, or every table in `tables.xlsx`.
    overwrite : bool
        Replace files that did not come from these results.

    Returns
    -------
    dict of pandas.DataFrame
        The tables, by the name of their file.

    Examples
    --------
    >>> import mse
    >>> results = mse.run("swp-blue", procedures="ban", replicates=1)
    >>> "performance" in report(results, out="ban-report", formats=["xlsx"])
    True
    """
    formats = [formats] if isinstance(formats, str) else formats
    for name in set(formats) - set(outputs.FORMATS):
        raise InputError(f"'{name}' is not a format. {suggest(name, outputs.FORMATS)}")
    source = None
    if isinstance(results, str | PathLike):
        source = Path(results) if Path(results).is_dir() else Path(results).parent
        results = open_results(results)
    target = source if out is None else Path(out)
    if target is None:
        raise InputError("say where to write the report, with out")
    page = outputs.page_of(results)
    with locked(target):
        folder = read_manifest(target) or Folder(target, {"command": "report"})
        holds_results = source is not None and target.resolve() == source.resolve()
        if not overwrite:
            _refuse_foreign_files(folder, outputs.file_names(page, formats), holds_results)
        outputs.save_page(page, folder, formats)
    return page.tables


def _refuse_foreign_files(folder: Folder, names: Iterable[str], holds_results: bool) -> None:
    """Only the folder that holds these results may have its own earlier files replaced."""
    if not folder.identity:
        raise folder.refuse("a manifest that is damaged, from a newer release, or not ours")
    for name in names:
        if (folder.path / name).exists() and not (holds_results and name in folder.files):
            raise folder.refuse(f"a file {name} from somewhere else")
