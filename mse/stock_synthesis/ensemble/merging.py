"""One scenario from several imported runs: a central one as written, and all of them as cells."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from mse.stock_synthesis.ensemble.differences import differences
from mse.stock_synthesis.ensemble.importing import with_their_runs
from mse.stock_synthesis.ensemble.members import Member
from mse.stock_synthesis.ensemble.shared_starters import integrated_notes, with_shared_starters
from mse.stock_synthesis.imported import Imported


def merge(members: Sequence[Member], runs: Mapping[str, Imported]) -> Imported:
    """The ensemble. Its tables of comparisons have a column `run`."""
    base = _central(members, runs)
    files: dict[str, bytes] = {}
    tables = {}
    for name, folder in _subfolders(dict.fromkeys([base, *runs])).items():
        if name == base:
            base_folder = folder
        # A table that is the same as the base's is written once, so that it is no difference.
        places = {
            file: f"{base_folder if runs[base].files.get(file) == content else folder}/{file}"
            for file, content in runs[name].files.items()
        }
        files |= {place: runs[name].files[file] for file, place in places.items()}
        tables[name] = _relocated(runs[name].raw, places)
    about_fits = integrated_notes(tables, base)
    tables = with_shared_starters(tables, base, files)
    listed = {
        member.name: {"weight": member.weight}
        | ({"labels": member.labels} if member.labels else {})
        | differences(tables[base], tables[member.name])
        for member in members
    }
    title = f"An ensemble of {len(runs)} Stock Synthesis run{'s' * (len(runs) > 1)}"
    about_base = (
        f"The scenario as written is run '{base}', and grid.runs says how each run differs from "
        "it. The starter procedures and any robustness tests are based on that run."
    )
    return Imported(
        raw=tables[base] | {"name": title, "grid": {"runs": listed}},
        files=files,
        comparison=_stacked({name: run.comparison for name, run in runs.items()}),
        references=_stacked({name: run.references for name, run in runs.items()}),
        likelihood=_stacked({name: run.likelihood for name, run in runs.items()}),
        notes=[
            about_base,
            *about_fits,
            *with_their_runs({name: run.notes for name, run in runs.items()}),
        ],
    )


def _central(members: Sequence[Member], runs: Mapping[str, Imported]) -> str:
    """Of the runs with most weight, that with the median MSY. The first is often an extreme."""
    most = max(member.weight for member in members)
    names = [member.name for member in members if member.weight == most]
    ranked = sorted(names, key=lambda name: runs[name].msy)
    middle = ranked[(len(names) - 1) // 2 : len(names) // 2 + 1]  # One run, or two.
    return min(middle, key=names.index)


def _subfolders(names: Iterable[str]) -> dict[str, str]:
    """A folder for each run that any system can hold, even one that ignores case."""
    folders, taken = {}, set()
    for name in names:
        folder = stem = "runs/" + (re.sub(r"[^\w.+=-]+", "_", name)[-100:].strip(".") or "run")
        number = 1
        while folder.casefold() in taken:
            folder = f"{stem}-{(number := number + 1)}"
        taken.add(folder.casefold())
        folders[name] = folder
    return folders


def _relocated(value: Any, places: Mapping[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _relocated(item, places) for key, item in value.items()}
    if isinstance(value, list):
        return [_relocated(item, places) for item in value]
    return places.get(value, value) if isinstance(value, str) else value


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    tables = {name: own for name, own in tables.items() if len(own)} or tables
    return pd.concat(tables, names=["run", None]).reset_index("run").reset_index(drop=True)
