"""The error and the warning that every package raises about a user's input."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """Input that was used after an adjustment. The message says what was done."""


def warn(message: str) -> None:
    """Tell the user what was done with their input."""
    warnings.warn(message, InputWarning, stacklevel=2)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest known name, or else listing them."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1)
    if nearest:
        return f"Did you mean '{folded[nearest[0]]}'?"
    if not choices:
        return "There are none."
    return f"Choose from: {', '.join(choices[:30])}{', ...' if len(choices) > 30 else '.'}"
