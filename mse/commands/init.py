"""`mse init`: start a scenario."""

import logging
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from mse.common.escapes import without_escapes
from mse.scenario.bundled import FILE_NAME, bundled_folders, copy_bundled
from mse.storage.new_files import write_new_files
from operating_models.common.errors import InputError, InputWarning


def init(
    name: str | PathLike[str] | None = None,
    folder: str | PathLike[str] | None = None,
    *,
    catch: Any = None,
    indices: Any = None,
    se: Any = None,
    cv: Any = None,
    lengths: Any = None,
    **data: Any,
) -> Path:
    """Copy a bundled scenario to edit, or write a first scenario for your own tables.

    Call it as ``init(name, folder)``, or as ``init(folder, catch=...)``. The second copies the
    tables, and tells the logger `mse` what it read and guessed.

    Parameters
    ----------
    name : str
        A bundled scenario.
    folder : path
        Where to put it. No file there is ever replaced.
    catch, indices, lengths : path, DataFrame or dict
        A table, or a dict of its keys such as ``{"file": "data.xlsx", "sheet": "CPUE"}``.
    se, cv : path, DataFrame, dict or float
        The indices' errors, likewise, or one number for all.
    **data
        Any other key of `[data]`, such as `catch_unit`, `mean_weight` or `years`.

    Returns
    -------
    pathlib.Path
        The new scenario file.

    Examples
    --------
    >>> init("np-blue", "my-blue").name
    'scenario.toml'
    >>> init("mine", catch="my-blue/catch.csv", indices="my-blue/cpue.csv", se=0.2).name
    'scenario.toml'
    """
    tables = {"catch": catch, "indices": indices, "se": se, "cv": cv, "lengths": lengths}
    given = {key: value for key, value in (tables | data).items() if value is not None}
    target = name if folder is None else folder
    if not given and name is not None and folder is not None:
        return copy_bundled(str(name), folder)
    if not given or target is None:
        raise InputError(
            f"give a bundled scenario ({', '.join(bundled_folders())}) and a folder, "
            "or a folder and a table of catch"
        )
    if name is not None and folder is not None:
        raise InputError(
            f"with tables of your own, give only the folder, and not '{name}' and '{folder}'. "
            "A bundled scenario comes with its own tables"
        )
    if catch is None:
        raise InputError("a new scenario needs a table of catch. Give one")
    return _from_tables(Path(target), given)


def _from_tables(folder: Path, given: Mapping[str, Any]) -> Path:
    from mse.analyses.starting.analysis import start

    # The tables are read several times over, and each warning is wanted once.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        new = start(folder.resolve().name, given)
    for category, message in dict.fromkeys((own.category, str(own.message)) for own in caught):
        warnings.warn(message, category, stacklevel=3)
    tables = [name for name in new.files if name != FILE_NAME]
    write_new_files(folder, new.files, may_be_there=tables)
    for verb, lines in (("Read", new.read), ("Guessed:", new.guessed)):
        for line in lines:
            logging.getLogger("mse").warning("%s %s", verb, without_escapes(line))
    return folder / FILE_NAME
