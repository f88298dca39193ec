"""Warning the user about a fit, from any depth within a command."""

import inspect
import warnings

from estimators.protocol import FitWarning

COMMAND_PACKAGES = ("mse.analyses.", "mse.commands.")


def warn_of_fit(message: str) -> None:
    """Give a `FitWarning` that points at the line that called the command."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(COMMAND_PACKAGES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)
