"""`mse import-ss`: turn a Stock Synthesis run into a scenario."""

from os import PathLike
from pathlib import Path

import pandas as pd

from mse.scenario.bundled import FILE_NAME
from mse.stock_synthesis.conversion import convert
from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.report_file import ReportFile, numbers
from mse.stock_synthesis.run import SynthesisRun
from mse.storage.fingerprint import fingerprint
from mse.storage.folder import Folder, Out, claim
from mse.storage.spreadsheets import csv_bytes
from operating_models.common.errors import InputError, warn
from operating_models.dynamics import trajectory

AGREEMENT = 0.01  # The largest relative difference in spawning output that passes.


def import_ss(
    directory: str | PathLike[str], *, out: Out = None, overwrite: bool = False
) -> pd.DataFrame:
    """Write a scenario whose operating model is a Stock Synthesis run, and replay it as a check.

    Parameters
    ----------
    directory : path
        The folder with Report.sso, from version 3.24 or 3.30.
    out : path, optional
        Where to write `scenario.toml` and its tables.
    overwrite : bool
        Replace an earlier import there, and any edits to it.

    Returns
    -------
    pandas.DataFrame
        Spawning output by `year`: `stock_synthesis`, `replay`, and their relative `difference`.

    Examples
    --------
    >>> import_ss("base-case", out="my-stock").difference.abs().max() < 0.01  # doctest: +SKIP
    True
    """
    conversion = _convert(ReportFile.open(Path(directory)))
    comparison = _compare_spawning_output(conversion)
    files = conversion.files.contents | {
        FILE_NAME: conversion.scenario().to_toml().encode(),
        "comparison.csv": csv_bytes(comparison),
    }
    identity = {"command": "import-ss", "scenario": fingerprint(files)}
    with claim(out, identity, files, overwrite) as folder:
        if folder:
            if not overwrite:
                _refuse_edited(folder, files)
            for name, content in files.items():
                folder.write(name, content)
    return comparison


def _convert(report: ReportFile) -> Draft:
    """Read and convert a run. A table that cannot be parsed is bad input."""
    try:
        return convert(SynthesisRun(report))
    except InputError:
        raise
    except (AttributeError, LookupError, ValueError) as error:
        raise InputError(
            f"{report.path}: a table is cut short or laid out in a way that is not known "
            f"({type(error).__name__}: {error})"
        ) from error


def _compare_spawning_output(conversion: Draft) -> pd.DataFrame:
    """Replay the run in the imported model, and warn if the two differ."""
    run = conversion.run
    theirs = numbers(run.history.spawnbio)
    ours = conversion.replay().past.annual[0, :, trajectory.SB]
    comparison = pd.DataFrame(
        {
            "year": run.years,
            "stock_synthesis": theirs,
            "replay": ours,
            "difference": ours / theirs - 1,
        }
    )
    if not (worst := comparison.difference.abs().max()) <= AGREEMENT:
        warn(
            f"the replay differs from the run by up to {worst:.1%}, "
            "so the run has something that was not imported. Do not rely on it"
        )
    return comparison


def _refuse_edited(folder: Folder, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        path = folder.path / name
        if path.exists() and path.read_bytes() != content:
            raise folder.refuse(f"a {name} that has been edited")
