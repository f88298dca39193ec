"""A report as plain data, which the HTML page and the terminal both show."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from mse.reports.formatting import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NO_VALUE, NONE_OVERFISHED = "no value", "none start overfished"  # These stand in for numbers.
MOST_ROWS = 60  # Of a table that may be long. Its CSV file has them all.
MOST_DOUBTS = 5  # More than this about the data would push the answer off the page.


@dataclass
class TextTable:
    """A table whose cells are ready to show."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    styles: list[list[str]]  # The CSS classes of each cell.
    brief: bool = False  # The terminal shows it too.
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
    """A paragraph. With `folded`, it is preformatted text that opens from under that heading."""

    text: str
    folded: str = ""
    kind: Literal["text"] = "text"


Block = TextTable | Picture | Text


def _sentence(text: str) -> str:
    return text if text.endswith("?") else f"{text}."


@dataclass
class Page:
    """Alerts come first, then any opening, the answer and the sections. `tables` become CSV."""

    title: str
    subtitle: str
    alerts: list[str] = field(default_factory=list)
    answer: list[str] = field(default_factory=list)
    sections: dict[str, list[Block]] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    opening: list[str] = field(default_factory=list)  # What the answer takes as given.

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


def text_table(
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
