"""The scenarios that ship with the package."""

import tomllib
from os import PathLike
from pathlib import Path

from mse.namesakes import ROOT
from mse.storage.new_files import write_new_files
from operating_models.common.errors import InputError, suggest

FILE_NAME = "scenario.toml"


def bundled_folders() -> dict[str, Path]:
    """Each bundled scenario's folder, by name."""
    # Not imported, since a user may have a `scenarios` of their own.
    files = (ROOT / "scenarios").glob(f"*/{FILE_NAME}")
    return {file.parent.name: file.parent for file in sorted(files)}


def list_scenarios() -> dict[str, str]:
    """The bundled scenarios.

    Returns
    -------
    dict
        Each one's title, by the name that commands accept.

    Examples
    --------
    >>> list(list_scenarios())
    ['np-blue', 'np-mako', 'swp-blue']
    """
    return {
        name: tomllib.loads((folder / FILE_NAME).read_text(encoding="utf-8"))["name"]
        for name, folder in bundled_folders().items()
    }


def copy_bundled(name: str, folder: str | PathLike[str]) -> Path:
    """Copy a bundled scenario into a folder, replacing nothing, and return its new file."""
    known, target = bundled_folders(), Path(folder)
    if name not in known:
        raise InputError(f"there is no bundled scenario '{name}'. {suggest(name, known)}")
    sources = [file for file in known[name].iterdir() if file.is_file()]
    write_new_files(target, {source.name: source.read_bytes() for source in sources})
    return target / FILE_NAME
