"""Saying what went wrong in a user's rule or estimator, and where in their code."""

import json
import logging
import sysconfig
import traceback
from collections.abc import Mapping
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

from mse.namesakes import OWN_PACKAGES

LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
LONGEST_DESCRIPTION = 200


def is_own(module: str) -> bool:
    """Whether a module is part of this package."""
    return module.split(".")[0] in OWN_PACKAGES


class Blame(NamedTuple):
    """Where an exception was raised, for a report of failures. Empty if there was none."""

    place: str = ""  # Such as "rules.py, line 7", if the user's code had a part in it.
    traceback: str = ""


NO_BLAME = Blame()


def describe(error: BaseException) -> str:
    """An exception in one short line."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:LONGEST_DESCRIPTION]


def with_place(text: str, place: str) -> str:
    """A failure, followed by its place if that is known."""
    return f"{text} ({place})" if place else text


def explain(error: BaseException) -> str:
    """An exception in full, with its place."""
    return with_place(f"{type(error).__name__}: {error}", place_of(error))


def blame(error: BaseException, method: object) -> Blame:
    """The place and the traceback of an exception from calling `method`."""
    return Blame(place_of(error, method), "".join(traceback.format_exception(error)))


def log_tracebacks(attributes: Mapping[Any, Any]) -> None:
    """Log each procedure's first traceback, which `--debug` shows."""
    for name, text in json.loads(attributes.get("tracebacks", "{}")).items():
        logging.getLogger("mse").debug("The first failure of '%s':\n%s", name, text)


def place_of(error: BaseException, method: object = None) -> str:
    """The last line of the user's code in a traceback, as "rules.py, line 7"; empty if none.

    `method` is the user's function that was called. If it is not in the traceback, as when it
    returned a value that could not be used, its first line is given instead.
    """
    module = getattr(method, "__module__", None) or OWN_PACKAGES[0]
    places = [
        (frame.f_code, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if _is_user_code(frame, module)
    ]
    code = getattr(method, "__code__", None)
    if not places and code is not None and not is_own(module):
        places = [(code, code.co_firstlineno)]
    return f"{Path(places[-1][0].co_filename).name}, line {places[-1][1]}" if places else ""


def _is_user_code(frame: FrameType, called: str) -> bool:
    """Code is the user's if it is not installed, or is installed with the module `called`."""
    module = frame.f_globals.get("__package__") or frame.f_globals.get("__name__", "")
    if is_own(module):
        return False
    file = Path(frame.f_code.co_filename)
    is_library = (
        not file.is_absolute()  # Compiled or generated code.
        or file.is_relative_to(sysconfig.get_path("stdlib"))
        or not LIBRARY_FOLDERS.isdisjoint(file.parts)
    )
    return not is_library or module.split(".")[0] == called.split(".")[0]
