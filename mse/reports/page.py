"""A report as plain data, which the HTML page and the terminal both show."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NO_VALUE, NONE_OVERFISHED = "no value", "none start overfished"  # These stand in for numbers.
MOST_DOUBTS = 5  # More than this about the data would push the answer off the page.


@dataclass
class TextTable:
    """A table of text. `styles` gives each cell's CSS class; `brief` is for the terminal."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    styles: list[list[str]]
    brief: bool = False
    kind: Literal["table"] = "table"


@dataclass
class Picture:
    """A figure, drawn only when it is wanted."""

    name: str
    caption: str
    draw: Callable[[], "Figure"]
    kind: Literal["figure"] = "figure"


@dataclass
class Text:
    """A paragraph, or preformatted text under a heading that folds it away."""

    text: str
    folded: str = ""
    kind: Literal["text"] = "text"


Block = TextTable | Picture | Text


def _sentence(text: str) -> str:
    return text if text.endswith("?") else f"{text}."


@dataclass
class Page:
    """Alerts come first, then the answer, then the sections. `tables` are written as CSV files."""

    title: str
    subtitle: str
    alerts: list[str] = field(default_factory=list)
    answer: list[str] = field(default_factory=list)
    sections: dict[str, list[Block]] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def add(self, heading: str, *blocks: Block) -> None:
        """Add to a section, starting it if need be."""
        if blocks:
            self.sections.setdefault(heading, []).extend(blocks)

    def add_cautions(self, attributes: Mapping[Any, Any]) -> None:
        """An alert for each caution on the fit, and each note on the end of the data."""
        self.alerts += [f"Caution: {line}." for line in attributes.get("cautions", "").splitlines()]
        self.alerts += [
            attributes[key] for key in ("left_out", "assumed_catch") if key in attributes
        ]

    @property
    def blocks(self) -> list[Block]:
        """Everything in the sections."""
        return [block for blocks in self.sections.values() for block in blocks]

    def add_settings(self, attributes: Mapping[Any, Any], description: str) -> None:
        """How the tables were read, and what is needed to make these results again."""
        doubts = attributes.get("table_doubts", "").splitlines()
        self.alerts += [f"Check the data: {_sentence(line)}" for line in doubts[:MOST_DOUBTS]]
        if len(doubts) > MOST_DOUBTS:
            self.alerts.append(f"There are {len(doubts) - MOST_DOUBTS} more under Data as read.")
        remarks = [*doubts[MOST_DOUBTS:], *attributes.get("table_remarks", "").splitlines()]
        self.add("Data as read", *map(Text, attributes.get("tables_read", "").splitlines()))
        self.add("Data as read", *(Text(_sentence(line)) for line in remarks))
        versions = ", ".join(
            f"{name} {own}" for name, own in json.loads(attributes["versions"]).items()
        )
        paragraphs = [Text(" ".join(description.split()))] if description else []
        self.add(
            "Settings",
            *paragraphs,
            Text(f"Seed {attributes['seed']}. {versions}."),
            Text(attributes["scenario"], "The scenario"),
        )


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


def grid(
    table: pd.DataFrame,
    caption: str = "",
    *,
    brief: bool = False,
    styles: pd.DataFrame | None = None,
) -> TextTable:
    """A DataFrame as text. Cells that start with a digit or sign are aligned as numbers."""
    rows = [[number(value) for value in row] for row in table.itertuples(index=False)]
    starts = (*"0123456789+-", NO_VALUE, NONE_OVERFISHED)
    numeric = [
        n > 0 and all(not row[n] or row[n].startswith(starts) for row in rows)
        for n in range(table.shape[1])
    ]
    own = (
        table.map(lambda _: "")
        if styles is None
        else styles.reindex_like(table).astype(object).fillna("")
    )
    classes = [
        [
            f"{'number' * is_number} {style}".strip()
            for is_number, style in zip(numeric, row, strict=True)
        ]
        for row in own.itertuples(index=False)
    ]
    return TextTable(caption, [str(name) for name in table.columns], rows, classes, brief)
