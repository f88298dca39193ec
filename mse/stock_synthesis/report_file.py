"""Reading the tables of a Stock Synthesis Report.sso, versions 3.24 and 3.30."""

import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from mse.common import limits
from mse.data.sheets.text import read_bytes
from operating_models.common.errors import InputError
from operating_models.common.settings import Array

PRINT_TOLERANCE = 1e-4  # Values are printed to six figures.
EARLIEST_YEAR = 1300  # Fish alive in this year were born in a year of four digits.
# Headings differ between versions and between tables of one version.
ALIASES = {
    "year": "yr",
    "gender": "sex",
    "name": "fleet_name",
    "submorph": "platoon",
    "birthseas": "settlement",
    "yr.s": "time",
    "yr.frac": "time",
    "spawn_bio": "spawnbio",
}


@dataclass
class ReportFile:
    """A Report.sso as lines of words."""

    path: Path
    lines: list[str]
    _tables: dict[int, pd.DataFrame] = field(default_factory=dict, repr=False)

    @classmethod
    def open(cls, source: Path) -> "ReportFile":
        """From the file, or from the folder that holds it."""
        found = (
            [file for file in source.iterdir() if file.name.lower() == "report.sso"]
            if source.is_dir()
            else [source]
        )
        path = found[0] if found else source / "Report.sso"
        # Split before decoding, or a byte of a UTF-8 name could pass for the end of a line.
        lines = read_bytes(path, limits.REPORT_FILE_BYTES).splitlines()
        report = cls(path, [line.decode("latin-1") for line in lines])
        if report.version is None:
            raise InputError(f"{path}: this is not a Report.sso from Stock Synthesis 3.24 or 3.30")
        return report

    @cached_property
    def version(self) -> str | None:
        """Such as 3.30.22.00."""
        match = re.search(r"V(3\.(?:24|30)[\w.]*)", " ".join(self.lines[:3]))
        return match[1] if match else None

    @cached_property
    def year_shift(self) -> int:
        """What is added to the run's years in every table, as ours must have four digits."""
        first = int(self.setting(r"\d+\s+(-?\d+)\s+TIME\s") or EARLIEST_YEAR)
        return 0 if first >= EARLIEST_YEAR else 2000 - 1000 * (first // 1000)

    def find(self, pattern: str, start: int = 0) -> int | None:
        """The first line that begins with a pattern."""
        begins = re.compile(pattern).match
        return next((n for n in range(start, len(self.lines)) if begins(self.lines[n])), None)

    def setting(self, pattern: str) -> str | None:
        """The first group of the first line that begins with a pattern."""
        line = self.find(pattern)
        match = None if line is None else re.match(pattern, self.lines[line])
        return match[1] if match else None

    def table(self, section: str, heading: str, *, required: bool = True) -> pd.DataFrame:
        """The rows under a section's first line that has `heading`, with lower-case columns."""
        start = self.find(rf"{section}(\s|$)")
        for n in range(start + 1, min(start + 60, len(self.lines))) if start is not None else ():
            columns = self._headings(n)
            if heading in columns and not columns[0].startswith(("#", "note")):
                return self.table_at(n)
        if required:
            name = section.split("\\")[0]
            raise InputError(
                f"{self.path}: the {name} table is missing. "
                "Run Stock Synthesis with detailed output"
            )
        return pd.DataFrame()

    def table_at(self, line: int) -> pd.DataFrame:
        """The rows under a line of headings."""
        if line not in self._tables:
            self._tables[line] = self._rows(line + 1, self._headings(line))
        return self._tables[line].copy(deep=False)

    def _headings(self, line: int) -> list[str]:
        return [ALIASES.get(word, word) for word in self.lines[line].lower().split()]

    def _rows(self, start: int, columns: list[str]) -> pd.DataFrame:
        rows = []
        for line in itertools.islice(self.lines, start, None):
            words = line.split()
            if len(words) < 2 or re.match(r"report:\d", words[1]):
                break
            if not words[0].startswith("#"):
                rows.append([*words, *[""] * len(columns)][: len(columns)])
        table = pd.DataFrame(rows, columns=columns, dtype=object)
        table = table.loc[:, ~table.columns.duplicated()]
        if "yr" in table and self.year_shift:
            years = [
                str(int(cell) + self.year_shift) if re.fullmatch(r"-?\d+", cell) else cell
                for cell in table.yr
            ]
            table = table.assign(yr=pd.Series(years, dtype=object))
        return table


def numbers(cells: pd.DataFrame | pd.Series) -> Array:
    """Words as floats, with NaN for the placeholders that Stock Synthesis writes."""
    flat = pd.to_numeric(pd.Series(cells.to_numpy().ravel()), errors="coerce")
    return flat.to_numpy(dtype=float).reshape(cells.shape)


def as_numbers(words: Iterable[str]) -> Array:
    """Likewise, for words that are not in a table."""
    return np.array([_number(word) for word in words])


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:  # Such as -1.#IND, which Windows prints for NaN.
        return np.nan
