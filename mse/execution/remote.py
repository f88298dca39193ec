"""What is sent to a worker: a packed task, and the functions that check the worker and run it.

Nested functions are pickled with their code, so they run even on a worker that cannot import this
package. For the same reason, `task_runner` returns a plain tuple and not a class of ours.
"""

import pickle
import sys
import sysconfig
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle

from mse import namesakes
from mse.common.blame import is_own
from mse.namesakes import installed_root, prefer_ours, require_ours
from operating_models.common.errors import InputError

cloudpickle.register_pickle_by_value(namesakes)


def worker_check(expected: str) -> Callable[[], str]:
    """A function that returns why its worker cannot run release `expected`, or "" if it can."""

    def problem() -> str:
        if (root := installed_root()) is None:
            return f"does not have shark-mse. Install release {expected} there"
        prefer_ours(root)  # dask-jobqueue's workers look in their working folder first.
        try:
            require_ours(root)
            from mse.version import VERSION as found
        except ImportError as error:
            return f"cannot import shark-mse: {error}. Then restart the workers"
        if found != expected:
            return f"has shark-mse {found}, but this is {expected}. Install the same release"
        return ""

    return problem


def task_runner(expected: str) -> Callable[[bytes], tuple[str, Any]]:
    """A function that runs a packed task. It returns ("", result), or (problem, None)."""
    check = worker_check(expected)  # Again with each task, for workers that join later.

    def call(packed: bytes) -> tuple[str, Any]:
        import platform

        if problem := check():
            return f"on {platform.node()} {problem}", None
        from threadpoolctl import threadpool_limits

        try:
            task = pickle.loads(packed)
        except (ImportError, AttributeError) as error:
            return f"lacks a module that a plug-in needs ({error}). Install it there", None
        threadpool_limits(1)
        try:
            return "", task()
        except Exception as error:
            error.add_note(f"This happened on a worker on {platform.node()}")
            raise

    return call


class Repeated:
    """A function that many tasks call, and that is costly to pickle, so that is done only once."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._packed = function, b""

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        self._packed = self._packed or cloudpickle.dumps(self._function)
        return pickle.loads, (self._packed,)


@cache
def _is_installed(file: str | None) -> bool:
    folders = map(sysconfig.get_path, ("purelib", "platlib", "stdlib"))
    return not file or any(map(Path(file).is_relative_to, folders))


def pack(task: Callable[[], Any], objects: list[Any]) -> bytes:
    """Pickle a task, with users' own modules inside it, since workers may not share our disk."""
    names = {owner.__module__ for each in objects for owner in type(each).__mro__}
    names -= cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as registered:
        for name in names:
            module = sys.modules.get(name)
            if not is_own(name) and not _is_installed(getattr(module, "__file__", None)):
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(task))
        except Exception as error:
            raise InputError(
                f"an estimator or rule cannot be sent to the workers ({error}). "
                "Open files and locks inside its methods, or use one worker"
            ) from error
