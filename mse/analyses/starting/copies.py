"""The user's tables, under the names that their copies will have beside the scenario."""

import re
import unicodedata
from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from mse.data.files import Files
from mse.data.sheets.cells import frame_to_csv
from mse.data.sheets.text import read_bytes
from mse.scenario.bundled import FILE_NAME
from mse.scenario.editing import Raw, plain
from operating_models.common.errors import InputError

TABLES = ("catch", "indices", "se", "cv", "lengths")
LONGEST_NAME = 60  # In letters, which take up to four of the 255 bytes that a name may have.


def with_copies(given: Mapping[str, Any], files: Files) -> Raw:
    """The keys of `[data]`, with each table as a dict whose `file` is held in `files`."""

    def copied(role: str, table: Any) -> Any:
        if role in ("se", "cv") and isinstance(table, int | float):
            return plain(table, files)
        if role == "lengths" and isinstance(table, list | tuple):
            return [copied(role, own) for own in table]
        keys = dict(table) if isinstance(table, Mapping) else {"file": table}
        name = _hold(role, keys.pop("file", None), files)
        return {"file": name} | plain(keys, files)

    return {
        key: copied(key, value) if key in TABLES else plain(value, files)
        for key, value in given.items()
        if value is not None
    }


def _hold(role: str, source: Any, files: Files) -> str:
    """Keep a table's bytes, and return their name. One table given twice is kept once."""
    if hasattr(source, "to_csv"):
        name, content = f"{role}.csv", frame_to_csv(source)
    elif isinstance(source, str | PathLike):
        path = Path(fspath(source)).expanduser()
        name, content = _portable(path.name), read_bytes(path)
    else:
        raise InputError(f"{role}: give a file or a DataFrame, not {source!r:.60}")
    for held, own in files.contents.items():
        if own == content:
            return held
    # Some file systems take no notice of case.
    while name.casefold() in map(str.casefold, (FILE_NAME, *files.contents)):
        name = f"{role}-{name}"
    files.contents[name] = content
    return name


def _portable(name: str) -> str:
    """A file name that every system allows, and that reads back the same from a scenario."""
    letters = unicodedata.normalize("NFC", name)[-LONGEST_NAME:]
    printable = "".join(own if own.isprintable() else "_" for own in letters)
    return re.sub(r'[\\<>:"|?*]|[. ]$', "_", printable)
