"""The layout of `advice.csv`."""

from collections.abc import Sequence
from typing import Literal, NotRequired, TypedDict

import pandas as pd

FIGURES = ["value", "lower", "upper"]
Section = Literal[
    "before",  # The TAC in force.
    "procedure",  # Its name.
    "assumed",  # Catches that are not records.
    "estimate",  # The fit's status and convergence.
    "mode",  # Status in each mode of the posterior.
    "caution",  # Warnings about the fit.
    "rule",  # The rule's working.
    "advice",  # The TAC.
    "measure",  # 1 if it is in force, and 0 if not.
    "alert",  # Data that the TAC leaves out.
    "check",  # New values beside their simulated ranges.
    "verdict",  # Whether there are exceptional circumstances.
]


class AdviceRow(TypedDict):
    """One row. A key that is left out is blank in the table."""

    section: Section
    step: str
    value: NotRequired[float]
    lower: NotRequired[float]
    upper: NotRequired[float]
    note: NotRequired[str]


def advice_table(rows: Sequence[AdviceRow]) -> pd.DataFrame:
    """The rows as a table with every column."""
    return (
        pd.DataFrame(rows, columns=["section", "step", *FIGURES, "note"])
        .astype(dict.fromkeys(FIGURES, float))
        .fillna({"note": ""})
    )
