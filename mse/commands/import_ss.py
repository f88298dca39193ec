"""`mse import-ss`: turn a Stock Synthesis run, or an ensemble of them, into a scenario."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import pandas as pd

from mse.execution.cluster import Executor
from mse.scenario.bundled import FILE_NAME
from mse.stock_synthesis.ensemble.folders import is_run
from mse.stock_synthesis.ensemble.importing import import_members
from mse.stock_synthesis.ensemble.members import RunsTable, Weights, list_members
from mse.stock_synthesis.ensemble.merging import merge
from mse.stock_synthesis.imported import Imported, import_run
from mse.stock_synthesis.scenario_text import scenario_text
from mse.stock_synthesis.starters import comments_on_starters
from mse.storage.fingerprint import fingerprint
from mse.storage.folder import Folder, Out, claim
from mse.storage.spreadsheets import csv_bytes


def import_ss(
    directory: str | PathLike[str] | Iterable[str | PathLike[str]] = (),
    *,
    weights: Weights = None,
    runs: RunsTable = None,
    out: Out = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Write a scenario whose operating models are Stock Synthesis runs, and replay them as a check.

    Parameters
    ----------
    directory : path or list of paths
        The folder with Report.sso, from version 3.24 or 3.30. A list of them, or a folder with runs
        below it, is an ensemble: one scenario with a grid cell for each run.
    weights : list or dict, optional
        For an ensemble, each run's weight, in order or by name. Default: equal.
    runs : path, DataFrame or dict, optional
        A table with a row for each run: its `folder`, optionally its `weight`, and its label on
        each axis in any other columns. With no `directory`, the runs are those that it lists.
    out : path, optional
        Where to write `scenario.toml` and its tables.
    overwrite : bool
        Replace an earlier import there, and any edits to it.
    workers : int, optional
        Local processes for an ensemble. Default: up to one for each core.
    progress : bool
        Show a progress bar for an ensemble.

    Returns
    -------
    pandas.DataFrame
        Spawning output by `year`: `stock_synthesis`, `replay`, and their relative `difference`.
        Its `attrs["references"]` has the rows of `references.csv`, `attrs["likelihood"]` has those
        of `likelihood.csv`, and `attrs["notes"]` explains any gaps in them and says what else to
        know. For an ensemble, the tables have a column `run`, and
        `attrs["weights"]` has each run's share of the weight.

    Examples
    --------
    >>> comparison = import_ss("base-case", out="my-stock")  # doctest: +SKIP
    >>> pd.DataFrame(comparison.attrs["references"]).quantity.tolist()  # doctest: +SKIP
    ['MSY', 'SBmsy', 'SPRmsy']
    >>> import_ss(["low-m", "base-case"], weights=[1, 2], out="both")  # doctest: +SKIP
    """
    is_one = isinstance(directory, str | PathLike)
    paths = [Path(directory)] if isinstance(directory, str | PathLike) else [*map(Path, directory)]
    shares = {}
    if is_one and is_run(paths[0]) and weights is None and runs is None:
        imported = import_run(paths[0])
        if any(paths[0].glob("*/[Rr]eport.sso")):
            imported.notes.append(
                "This folder is itself a run, so the runs in its subfolders were not imported. "
                "To make an ensemble of those, list them."
            )
    else:
        members = list_members(paths, weights, runs)
        with Executor(workers) as executor:
            imported = merge(members, import_members(members, executor, progress))
        total = sum(member.weight for member in members)
        shares = {"weights": {member.name: member.weight / total for member in members}}
    _save(imported, out, overwrite)
    comparison = imported.comparison
    comparison.attrs = {
        "references": imported.references.to_dict("records"),
        "likelihood": imported.likelihood.to_dict("records"),
        "notes": imported.notes,
        **shares,
    }
    return comparison


def _save(imported: Imported, out: Out, overwrite: bool) -> None:
    comments = {(): imported.notes} | comments_on_starters(imported.raw)
    files = imported.files | {
        FILE_NAME: scenario_text(imported.raw, comments).encode(errors="replace"),
        "comparison.csv": csv_bytes(imported.comparison),
        "references.csv": csv_bytes(imported.references),
    }
    if len(imported.likelihood):
        files["likelihood.csv"] = csv_bytes(imported.likelihood)
    identity = {"command": "import-ss", "scenario": fingerprint(files)}
    with claim(out, identity, files, overwrite) as folder:
        if folder:
            if not overwrite:
                _refuse_edited(folder, files)
            for name, content in files.items():
                folder.write(name, content)


def _refuse_edited(folder: Folder, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        path = folder.path / name
        if path.exists() and path.read_bytes() != content:
            raise folder.refuse(f"a {name} that has been edited")
