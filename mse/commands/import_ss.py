"""`mse import-ss`: turn a Stock Synthesis run into a scenario."""

from os import PathLike
from pathlib import Path

import pandas as pd

from mse.scenario.bundled import FILE_NAME
from mse.stock_synthesis.conversion import Conversion
from mse.stock_synthesis.report_file import ReportFile, numbers
from mse.stock_synthesis.run import SynthesisRun
from mse.storage.fingerprint import fingerprint
from mse.storage.folder import Out, claim
from mse.storage.spreadsheets import csv_bytes
from operating_models.common.errors import InputError, warn
from operating_models.dynamics import trajectory as column

AGREEMENT = 0.01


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
    report = ReportFile.open(Path(directory))
    try:
        run = SynthesisRun(report)
        conversion = Conversion(run)
    except InputError:
        raise
    except (AttributeError, LookupError, ValueError) as error:
        raise InputError(
            f"{report.path}: a table is cut short or laid out in a way that is not known "
            f"({type(error).__name__}: {error})"
        ) from error
    theirs, ours = numbers(run.history.spawnbio), conversion.replay().past.annual[0, :, column.SB]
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
    files = conversion.files.contents | {
        FILE_NAME: conversion.scenario().to_toml().encode(),
        "comparison.csv": csv_bytes(comparison),
    }
    with claim(
        out, {"command": "import-ss", "scenario": fingerprint(files)}, files, overwrite
    ) as folder:
        for name, content in files.items() if folder and not overwrite else ():
            if (
                folder
                and (folder.path / name).exists()
                and (folder.path / name).read_bytes() != content
            ):
                raise folder.refuse(f"a {name} that has been edited")
        for name, content in files.items():
            if folder:
                folder.write(name, content)
    return comparison
