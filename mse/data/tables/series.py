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
    """A fleet's catch, an index, or the errors of one."""

    file: str
    name: str
    values: dict[int, float] = field(default_factory=dict)  # By year.
    lines: dict[int, int] = field(default_factory=dict)  # By year, even if its cell is blank.
    heading: str = ""  # In a long table, the heading of the column of values.

    @cached_property
    def at_year(self) -> Array:
        """The values as an array that is indexed by calendar year, with NaN where there is none."""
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
