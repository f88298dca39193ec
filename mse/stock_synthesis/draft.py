"""The scenario that is being written from a run, which each step of an import adds to."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.assembly.operating_model import build_model
from mse.conditioning.draws import condition
from mse.data.files import Files
from mse.data.sheets.cells import frame_to_csv
from mse.scenario.editing import Raw
from mse.scenario.loading import Scenario
from mse.scenario.schema import FORMAT
from mse.stock_synthesis.run import SynthesisRun
from operating_models.common.settings import Array
from operating_models.truth.replicate import Replicate

SEXES = ("female", "male")


def six_figures(values: Array | float) -> Any:
    """Six figures, as Stock Synthesis prints them."""
    return np.vectorize(lambda value: float(f"{value:.6g}"))(values).tolist()


@dataclass
class Draft:
    """A run, and the scenario's tables and files so far. `model` is `[operating_model]`."""

    run: SynthesisRun
    files: Files = field(default_factory=lambda: Files(Path()))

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

    def by_age(self, heading: str, values: Array) -> Any:
        """What to write in the scenario for values at ages 0 to the plus age."""
        return six_figures(values)
