"""Showing results on stdout. Users' text is never read as markup or as terminal escapes."""

from collections.abc import Mapping

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mse.common.escapes import without_escapes
from mse.reports.page import Page, TextTable, text_table
from mse.reports.sections.notes import Note

STYLES = {
    "band50": "black on #e5f5e0",
    "band60": "black on #c7e9c0",
    "band70": "black on #a1d99b",
    "band80": "black on #74c476",
    "band90": "white on #238b45",
    "fail": "bold",
}


def _console() -> Console:
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:  # A file or a pipe has no width, and nothing may be cut off.
        console.width = 10_000
    return console


def say(message: str) -> None:
    """Print one paragraph."""
    _console().print(without_escapes(message), soft_wrap=True)


def _show_table(block: TextTable) -> None:
    """One table. Headings wrap before numbers do."""
    table = Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1), safe_box=True
    )
    console = _console()
    heading_width = 18 if console.width >= 100 else 0
    for position, name in enumerate(map(without_escapes, block.header)):
        is_number = bool(block.rows) and "number" in block.styles[0][position]
        widest = max(
            [len(row[position]) for row in block.rows] + [len(word) for word in name.split()],
            default=1,
        )
        if is_number:
            table.add_column(
                Text(name),
                justify="right",
                overflow="fold",
                min_width=widest,
                max_width=max(widest, heading_width),
            )
        else:
            table.add_column(Text(name), overflow="fold")
    for row, styles in zip(block.rows, block.styles, strict=True):
        table.add_row(
            *(
                Text(without_escapes(cell), STYLES.get(style.removeprefix("number").strip(), ""))
                for cell, style in zip(row, styles, strict=True)
            )
        )
    console.print(without_escapes(f"\n{block.caption}"), style="bold", soft_wrap=True)
    console.print(table, crop=False)


def show_page(page: Page) -> None:
    """A report's alerts, its answer, and its main tables with their notes."""
    for alert in page.alerts:
        _console().print(without_escapes(alert), style="bold red", soft_wrap=True)
    say(page.title)
    say(page.subtitle)
    for lines in filter(None, (page.opening, page.answer)):
        for line in ("", *lines):
            say(line)
    for block in page.blocks:
        if isinstance(block, TextTable) and block.brief:
            _show_table(block)
        elif isinstance(block, Note):
            say(f"\n{block.text}")


def show_tables(tables: Mapping[str, pd.DataFrame], *, exact: bool = False) -> None:
    """DataFrames under their captions; with `exact`, to ten figures."""
    for caption, table in tables.items():
        if exact:
            table = table.map(_ten_figures)
        if len(table):
            _show_table(text_table(table, caption))


def _ten_figures(value: object) -> object:
    if not isinstance(value, float):
        return value
    return "" if pd.isna(value) else f"{value:.10g}"
