"""Deciding whether an exception is recorded as a model's failure, or stops the work.

A recorded failure counts against a procedure, and is saved and reused. So only a failure that the
same data would cause on any machine may be recorded. A fault, such as a full disk or a bug in this
package, stops the work instead.
"""

import builtins
import pickle
import re
import subprocess
import traceback
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor

import numpy as np

from estimators.protocol import FitError
from mse.common.blame import describe, is_own, place_of, with_place
from operating_models.common.errors import InputError

MACHINE_ERRORS = (
    OSError,
    MemoryError,
    ImportError,
    SystemError,
    EOFError,
    pickle.UnpicklingError,
    BrokenExecutor,
    subprocess.TimeoutExpired,
)
COMPILER_MODULES = ("numba.core.", "llvmlite.")
SHELL_FAULTS = (126, 127, 137, 143)  # The program could not start, is missing, or was killed.
FITTING_ERRORS = (FitError, InputError, ArithmeticError, np.linalg.LinAlgError)
# Numerical trouble in math, numpy and scipy is a plain ValueError, and so are many bugs.
NUMERICAL_TROUBLE = re.compile(
    r"\b(nans?|infs?|infinity|finite|math domain|expected a \w+ input|different signs)\b", re.I
)


class FaultError(RuntimeError):
    """The machine or this package failed, so the work stopped and no result records it."""


class MemoryFaultError(FaultError, MemoryError):
    """A fault that callers can also catch as the `MemoryError` that it was."""


def is_plugin(part: object, method: str) -> bool:
    """Whether this method of an estimator, rule or estimate is a user's code."""
    owner = next((own for own in type(part).__mro__ if method in vars(own)), type(part))
    return not is_own(owner.__module__)


def stop_if_fault(error: Exception, *, in_plugin: bool) -> None:
    """Raise `FaultError` unless `error` is a failure of the model, which the caller may record.

    `in_plugin` says that a user's code was running. Any mistake in it counts as the model's
    failure.
    """
    if fault := next(filter(_is_machine_fault, _with_causes(error)), None):
        kind = MemoryFaultError if isinstance(fault, MemoryError) else FaultError
        hint = ". If it does mean that the model failed, raise FitError(...) from None" * in_plugin
        raise kind(
            f"{with_place(describe(fault), place_of(fault))}. This is taken as a fault of the "
            "machine or the installation, and is not recorded as a result. Put it right, and "
            f"repeat the command without --overwrite to go on from any saved work{hint}"
        ) from error
    if not in_plugin and not _is_fitting_failure(error):
        raise FaultError(
            f"{describe(error)}. This is a bug in shark-mse, and is not recorded as a result. "
            "Please report it, with the scenario and the traceback that --debug shows"
        ) from error


def reads_as_fault(reason: str) -> bool:
    """Whether the stored reason for a fallback names an error of the machine."""
    name = reason.removeprefix("rule: ").partition(":")[0]
    kind = getattr(builtins, name, None) or getattr(pickle, name, None)
    return isinstance(kind, type) and issubclass(kind, MACHINE_ERRORS)


def _with_causes(
    error: BaseException, seen: frozenset[int] = frozenset()
) -> Iterator[BaseException]:
    """An exception and all that led to it."""
    if id(error) in seen:
        return
    yield error
    earlier = list(error.exceptions) if isinstance(error, BaseExceptionGroup) else []
    if error.__cause__ is not None:
        earlier.append(error.__cause__)
    elif (handled := error.__context__) and handled.__traceback__:
        # One that our caller was already handling, before the work began, had no part in it.
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        if not error.__suppress_context__ and handled.__traceback__.tb_frame in frames:
            earlier.append(handled)
    for each in earlier:
        yield from _with_causes(each, seen | {id(error)})


def _is_machine_fault(error: BaseException) -> bool:
    if isinstance(error, subprocess.CalledProcessError):
        return error.returncode < 0 or error.returncode in SHELL_FAULTS
    # Compiled code runs outside numba's Python, so an error inside it came from compiling.
    return isinstance(error, MACHINE_ERRORS) or any(
        frame.f_globals.get("__name__", "").startswith(COMPILER_MODULES)
        for frame, _ in traceback.walk_tb(error.__traceback__)
    )


def _is_fitting_failure(error: Exception) -> bool:
    """Whether difficult data, and not a bug, would explain an error in our own code."""
    return isinstance(error, FITTING_ERRORS) or (
        isinstance(error, ValueError) and bool(NUMERICAL_TROUBLE.search(str(error)))
    )
