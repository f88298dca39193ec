"""Trying a `biology` table against the values that a run printed."""

import numpy as np
from pydantic import ValidationError

from mse.scenario.editing import Raw
from mse.stock_synthesis.run import PRINT_TOLERANCE
from operating_models.common.settings import Array
from operating_models.stock.biology import Biology, Schedules

NEGLIGIBLE = 1e-6  # Of the largest value. Below this, the run's normal tails are approximate.


def schedules_of(biology: Raw) -> Schedules | None:
    """The values at age of a table, or None if the table is impossible."""
    try:
        return Schedules(Biology.model_validate(biology))
    except ValidationError:
        return None


def agrees(ours: Array, printed: Array) -> bool:
    """Whether our values are the run's, as far as parameters of six figures can give them."""
    least = NEGLIGIBLE * np.abs(printed).max()
    return bool(np.allclose(ours, printed, rtol=PRINT_TOLERANCE, atol=least))
