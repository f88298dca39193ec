"""The table of targets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

HEADER = (
    "| Measure | Ours, s | Baseline, s | Ratio of medians | Of means | Target | |\n"
    "|---|--:|--:|--:|--:|--:|---|"
)


class Row(NamedTuple):
    """Our seconds and a baseline's, for each repeat of some work."""

    measure: str
    ours: Sequence[float]
    baseline: Sequence[float]
    target: float  # As a multiple of the baseline's time.
    note: str = ""
    is_sound: bool = True  # Whether the work that was timed gave the right answer.

    @property
    def ratios(self) -> list[float]:
        """Of the medians, and of the means, which a few slow fits can raise far above that."""
        return [float(own(self.ours) / own(self.baseline)) for own in (np.median, np.mean)]

    @property
    def verdict(self) -> str:
        """A target is met only if both ratios meet it."""
        if not self.is_sound:
            return "VOID"
        return {
            (True, True): "met",
            (True, False): "missed by the mean",
            (False, True): "missed by the median",
            (False, False): "missed",
        }[tuple(ratio <= self.target for ratio in self.ratios)]

    def __str__(self) -> str:
        times = [f"{np.median(own):.3g} ({np.mean(own):.3g})" for own in (self.ours, self.baseline)]
        ratios = [f"{ratio:.3g}" for ratio in (*self.ratios, self.target)]
        return f"| {' | '.join([self.measure, *times, *ratios, self.verdict])} |"


def table(rows: Sequence[Row]) -> str:
    """In Markdown, with the notes below it."""
    notes = [f"- {row.measure}: {row.note}" for row in rows if row.note]
    return "\n".join([HEADER, *map(str, rows), "", "Times are the median (and the mean).", *notes])
