"""Which runs make up an ensemble, with their weights and their labels."""

import math
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from mse.common.wording import quoted
from mse.data.sheets.cells import Cell, candidate_sheets, fold, tidy
from mse.data.sheets.text import decode, read_bytes
from mse.data.sheets.workbooks import is_workbook, read_workbook
from mse.stock_synthesis.ensemble.folders import MOST_NAMED, find_runs, is_run, location
from operating_models.common.errors import InputError, suggest

Weights: TypeAlias = Iterable[float | str] | Mapping[str, float] | None
RunsTable: TypeAlias = str | PathLike[str] | Mapping[str, Any] | pd.DataFrame | None

FOLDER_HEADINGS = ("folder", "directory", "dir", "path", "run")  # The first that is present counts.
WEIGHT_HEADINGS = ("weight", "weights")


class Member(NamedTuple):
    """A run of an ensemble."""

    name: str
    path: Path
    weight: float
    labels: dict[str, str]  # Its level, by axis.


class _Entry(NamedTuple):
    """A row of the table of runs."""

    folder: str
    weight: float | None
    labels: dict[str, str]


def list_members(paths: Sequence[Path], weights: Weights, table: RunsTable) -> list[Member]:
    """The runs in `paths`, or else those that the table lists."""
    members = _from_table(paths, table, weights) if table is not None else _from_folders(paths)
    if weights is not None:
        members = _weighted(members, weights)
    if not any(member.weight for member in members):
        raise InputError("the runs' weights are all zero. Give at least one a weight")
    return members


def _from_folders(paths: Sequence[Path]) -> list[Member]:
    if not paths:
        raise InputError("give the folder of a run, several, or their parent, or a table of runs")
    return [Member(name, path, 1.0, {}) for name, path in find_runs(paths).items()]


def _weighted(members: list[Member], weights: Iterable[Any]) -> list[Member]:
    names = [member.name for member in members]
    if isinstance(weights, pd.Series) and weights.index.dtype.kind not in "iu":
        weights = weights.to_dict()
    if isinstance(weights, Mapping):
        if unknown := [name for name in weights if name not in names]:
            hint = suggest(str(unknown[0]), names)
            raise InputError(f"weights: there is no run '{unknown[0]}'. {hint}")
        if lacking := [name for name in names if name not in weights]:
            raise InputError(f"weights: give one for {quoted(lacking, MOST_NAMED)} too")
        weights = [weights[name] for name in names]
    if isinstance(weights, str) or not isinstance(weights, Iterable):
        raise InputError("weights: give a list of numbers, or numbers by the runs' names")
    if len(values := list(weights)) != len(members):
        raise InputError(
            f"weights: {len(values)} given for {len(members)} runs. Give one for each, in this "
            f"order: {quoted(names, 3 * MOST_NAMED)}"
        )
    return [
        member._replace(weight=_weight(value, f"the weight of run '{member.name}'"))
        for member, value in zip(members, values, strict=True)
    ]


def _weight(value: Any, what: str) -> float:
    try:
        weight = float(value)
    except (TypeError, ValueError):
        weight = math.nan
    if not 0 <= weight < math.inf:
        raise InputError(f"{what} is '{value}'. Give a number of 0 or more, such as 0.25")
    return weight


def _from_table(paths: Sequence[Path], table: RunsTable, weights: Weights) -> list[Member]:
    """Rows are matched to runs by name, never by position. Runs keep the table's order."""
    is_file = isinstance(table, str | PathLike)
    source, home = (str(table), Path(str(table)).parent) if is_file else ("runs", Path())
    entries = _entries(_file_rows(Path(source)) if is_file else _python_rows(table), source)
    if weights is not None and entries[0].weight is not None:
        raise InputError(f"{source} has a column of weights, so give no other weights")
    if not paths:
        paths = [home / entry.folder for entry in entries]
        for path in paths:
            if not is_run(path):
                raise InputError(
                    f"{source}: there is no Report.sso in {path}. Correct or remove that row, or "
                    "give the runs' parent folder too"
                )
    found = find_runs(paths)
    by_place = {location(path).resolve(): name for name, path in found.items()}
    members: dict[str, Member] = {}
    for folder, weight, labels in entries:
        name = folder if folder in found else by_place.get(location(home / folder).resolve())
        if name is None:
            raise InputError(f"{source}: there is no run '{folder}'. {suggest(folder, found)}")
        if name in members:
            raise InputError(f"{source}: run '{name}' has two rows. Remove one")
        members[name] = Member(name, found[name], 1.0 if weight is None else weight, labels)
    if lacking := [name for name in found if name not in members]:
        raise InputError(
            f"{source}: there is no row for {quoted(lacking, MOST_NAMED)}. Add rows, or give the "
            "table and no folder, to import only the runs that it lists"
        )
    return list(members.values())


def _file_rows(path: Path) -> list[list[Cell]]:
    content = read_bytes(path)
    if is_workbook(content):
        return [row.cells for row in read_workbook(str(path), content, None).rows]
    text = decode(content, str(path))
    for sheet in candidate_sheets(str(path), text):
        if sheet.rows and len(sheet.rows[0].cells) > 1:
            return [row.cells for row in sheet.rows]
    return [[line.strip().strip('"')] for line in text.splitlines() if line.strip()]


def _python_rows(table: Any) -> list[list[Cell]]:
    """From a DataFrame, a dict of columns, or a dict with a dict for each folder."""
    if isinstance(table, Mapping) and all(isinstance(own, Mapping) for own in table.values()):
        table = [{"folder": folder, **own} for folder, own in table.items()]
    try:
        frame = pd.DataFrame(table)
    except (TypeError, ValueError) as error:
        raise InputError(f"runs: give a file, a DataFrame or a dict of columns ({error})") from None
    frame = frame.reset_index(drop=not any(frame.index.names))
    cells = frame.astype(object).where(frame.notna(), "")
    return [list(frame.columns), *cells.to_numpy().tolist()]


def _entries(rows: list[list[Cell]], source: str) -> list[_Entry]:
    headings = [tidy(cell) for cell in rows[0]] if rows else []
    folded = [fold(heading) for heading in headings]
    folder = next((folded.index(own) for own in FOLDER_HEADINGS if own in folded), None)
    if folder is None or len(rows) < 2:
        raise InputError(
            f"{source}: it needs a column headed 'folder', and a row for each run. "
            "A column 'weight' is optional, and any others are axes"
        )
    if len(set(filter(None, folded))) < sum(map(bool, folded)):
        raise InputError(f"{source}: two columns have the same heading. Rename one")
    weight = next((folded.index(own) for own in WEIGHT_HEADINGS if own in folded), None)
    # A column with no heading is passed over, since R and pandas write row numbers so.
    axes = [n for n, heading in enumerate(headings) if heading and n not in (folder, weight)]
    entries = []
    for number, row in enumerate(rows[1:], start=1):
        cells = [tidy(cell) for cell in row] + [""] * (len(headings) - len(row))
        if any(cells[len(headings) :]):
            raise InputError(f"{source}: run {number} has more values than there are headings")
        if empty := [headings[n] for n in (folder, *axes) if not cells[n]]:
            raise InputError(f"{source}: run {number} has nothing under '{empty[0]}'. Fill it in")
        name, labels = cells[folder].replace("\\", "/"), {headings[n]: cells[n] for n in axes}
        own = (
            None if weight is None else _weight(cells[weight], f"{source}: the weight of '{name}'")
        )
        entries.append(_Entry(name, own, labels))
    return entries
