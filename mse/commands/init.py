"""`mse init`: start a scenario."""

from os import PathLike
from pathlib import Path

from mse.scenario.bundled import copy_bundled


def init(name: str, folder: str | PathLike[str]) -> Path:
    """Copy a bundled scenario, to edit.

    Parameters
    ----------
    name : str
        A bundled scenario.
    folder : path
        Where to put it. No file there is ever replaced.

    Returns
    -------
    pathlib.Path
        The new scenario file.

    Examples
    --------
    >>> init("np-blue", "my-blue").name
    'scenario.toml'
    """
    return copy_bundled(name, folder)
