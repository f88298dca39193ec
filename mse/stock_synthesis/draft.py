"""The scenario that is being written from a run, which each step of an import adds to."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.assembly.operating_model import build_model
from mse.conditioning.draws import condition
from mse.data.files import Files
from mse.data.sheets.cells import fold, frame_to_csv, tidy
from mse.scenario.editing import Raw
from mse.scenario.loading import Scenario
from mse.scenario.schema import FORMAT
from mse.stock_synthesis.run import SynthesisRun
from operating_models.common.settings import Array
from operating_models.truth.replicate import Replicate

SEXES = ("female", "male")
MOST_INLINE_CHANGES = 6  # A value that changes in more years goes in a file.


def six_figures(values: Array | float) -> Any:
    """Six figures, as Stock Synthesis prints them."""
    return np.vectorize(lambda value: float(f"{value:.6g}"))(values).tolist()


@dataclass
class Draft:
    """A run, and the scenario's tables and files so far. `model` is `[operating_model]`."""

    run: SynthesisRun
    files: Files = field(default_factory=lambda: Files(Path(), quiet=True))
    # Sentences to print at import, and to write as comments in the scenario.
    notes: list[str] = field(default_factory=list)
    # For each curve in `selectivity` that is made of a fleet's own curves, that fleet.
    curve_fleets: dict[str, int] = field(default_factory=dict)
    _frames: dict[str, pd.DataFrame] = field(default_factory=dict)  # Files of columns, by name.

    def __post_init__(self) -> None:
        run = self.run
        self.fleets = [
            f
            for f in run.fleets
            if run.by_fleet("dead(b)", f).any() or run.by_fleet("f", f, "INIT").any()
        ]
        self.model: Raw = {"type": "age-structured"}
        self.raw: Raw = {
            "format": FORMAT,
            "name": (
                f"{run.report.path.absolute().parent.name}, "
                f"from Stock Synthesis {run.report.version}"
            ),
            "data": {},
            "operating_model": self.model,
        }

    def scenario(self, **sections: Raw) -> Scenario:
        """The scenario so far, with any of its `sections` replaced."""
        self.files.clear_caches()
        return Scenario(self.raw | sections, str(self.run.report.path), self.files)

    def replay(self, **sections: Raw) -> Replicate:
        """Simulate that scenario's history with our own dynamics."""
        unconditioned = build_model(self.scenario(**sections))
        return Replicate(unconditioned.model, condition(unconditioned, 0, [0]), 0, 0)

    def add_table(self, name: str, frame: pd.DataFrame) -> str:
        """Add a file with a row for each year, and return its name."""
        self.files.contents[name] = frame_to_csv(frame.rename_axis("year"))
        return name

    def by_age(self, heading: str, values: Array) -> Raw:
        """Put values at ages 0 to the plus age in a file, and return the reference to them."""
        rows = pd.RangeIndex(len(values), name="age")
        return self._add_column("at-age.csv", rows, heading, six_figures(values))

    def by_length(self, heading: str, lengths: Array, values: Array) -> Raw:
        """Put values at length in a file, and return a curve's `lengths` and `values`."""
        rows = pd.Index(six_figures(lengths), name="length")
        names = ("at-length.csv" if n == 1 else f"at-length-{n}.csv" for n in itertools.count(1))
        name = next(n for n in names if n not in self._frames or self._frames[n].index.equals(rows))
        return {
            "lengths": {"file": name, "column": "length"},
            "values": self._add_column(name, rows, heading, six_figures(values)),
        }

    def by_year(self, heading: str, base: Any, by_year: Mapping[int, Any]) -> Any:
        """What to write for a value that is `base` at first, and then as `by_year` says.

        Values are numbers, arrays at age, or anything else that a scenario takes. A year that
        repeats the one before is left out, and a value that never changes is written plainly.
        """
        changes, last = {}, base
        for year in sorted(by_year):
            if not np.array_equal(by_year[year], last):
                changes[int(year)] = last = by_year[year]

        def written(value: Any, own_heading: str) -> Any:
            if isinstance(value, np.ndarray) and value.ndim:
                return self.by_age(own_heading, value)
            return float(value) if isinstance(value, Real) else value

        first = written(base, heading)
        if not changes:
            return first
        later = {year: written(value, f"{heading} from {year}") for year, value in changes.items()}
        if len(later) <= MOST_INLINE_CHANGES or not all(type(v) is float for v in later.values()):
            return {"value": first, "from": {str(year): value for year, value in later.items()}}
        rows = pd.Index(list(later), name="year")
        return {
            "value": first,
            "from": self._add_column("by-year.csv", rows, heading, [*later.values()]),
        }

    def _add_column(self, name: str, rows: pd.Index, heading: str, values: list[float]) -> Raw:
        """Add a column to a file. If other values have its heading already, it is numbered."""
        column = pd.Series(values, index=rows, dtype=float)
        frame = self._frames.get(name, pd.DataFrame(index=rows))
        taken = {fold(own): frame[own].dropna() for own in frame} | {str(rows.name): pd.Series()}
        headings = (tidy(heading if n == 1 else f"{heading} {n}") for n in itertools.count(1))
        heading = next(own for own in headings if taken.get(fold(own), column).equals(column))
        if fold(heading) not in taken:
            self._frames[name] = pd.concat([frame, column.rename(heading)], axis=1).sort_index()
            self.files.contents[name] = frame_to_csv(self._frames[name])
        return {"file": name, "column": heading}
