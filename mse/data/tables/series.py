"""One named series of numbers by year, and where in its file each one stands."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from operating_models.common.settings import Array

LAST_YEAR = 3000

Quantity = Literal["value", "se", "cv"]


@dataclass
class Series:
    """One named series. `lines` has every year listed, with or without a value."""

    file: str
    name: str
    values: dict[int, float] = field(default_factory=dict)
    lines: dict[int, int] = field(default_factory=dict)
    heading: str = ""  # In a long table, that of the values.

    @cached_property
    def calendar(self) -> Array:
        """The values with each at the position of its year, and NaN elsewhere."""
        values = np.full(LAST_YEAR + 1, np.nan)
        values[list(self.values)] = list(self.values.values())
        return values

    @property
    def place(self) -> str:
        """The series, for a message."""
        return f"{self.file}, {'series' if self.heading else 'column'} '{self.name}'"

    def where(self, year: int) -> str:
        """The cell of a year, for a message."""
        column = f"column '{self.heading or self.name}'"
        return f"{self.file}, row {self.lines[year]}, {column}" + (
            f", series '{self.name}'" if self.heading not in ("", self.name) else ""
        )
