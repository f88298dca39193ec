"""Numbers as text for reports: rounded, as percentages, or with their errors."""

import math
from typing import Any

import numpy as np


def number(value: Any) -> str:
    """A value for reading: three or four figures, and blank for NaN."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | np.floating):
        return str(value)
    if np.isnan(value):
        return ""
    size = abs(float(value))
    if size >= 100:
        return f"{value:,.0f}"
    return f"{value:.3g}" if size < 0.01 or value == round(value) else f"{value:#.3g}"


def percent(value: float, signed: bool = False) -> str:
    """A share as a whole percentage."""
    return "" if np.isnan(value) else f"{round(100 * value):{'+' if signed else ''}d}%"


def with_error(value: float, error: float, level: float = np.nan) -> str:
    """A value and its standard error, with the digits to tell it from a level that it is near."""
    if np.isnan(value) or np.isnan(error):
        return number(value)
    if value == error == 0:
        return "0"
    is_fine = 1e-9 < error < 0.005
    digits = 0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 3 if is_fine else 2
    while digits < 6 and round(value, digits) == level and abs(value - level) > 1e-9:
        digits += 1
    while 2 <= digits < 6 and error > 1e-6 and round(error, digits) == 0:
        digits += 1
    return f"{value:,.{digits}f} ± {error:,.{digits}f}"


def bound(value: float, end: float) -> str:
    """One end of a value's interval, rounded away from it."""
    if end > value:
        return f"< {math.ceil(1000 * end - 1e-6) / 1000:.3f}"
    return f"> {math.floor(1000 * end + 1e-6) / 1000:.3f}"


def with_bounds(value: float, lower: float, upper: float) -> str:
    """A share, or a difference of two, with whichever ends of its interval differ from it."""
    ends = [bound(value, end) for end in (lower, upper) if abs(end - value) > 1e-9]
    return f"{value:z.2f} ({', '.join(ends)})"
