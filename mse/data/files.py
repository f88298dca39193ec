"""The data files of a scenario: read once, and then held in memory."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mse.data.sheets.cells import frame_to_csv
from mse.data.sheets.text import read_bytes
from mse.data.tables.layout import open_layout
from mse.data.tables.reader import TableReader
from operating_models.common.table_settings import Table


@dataclass
class Files:
    """Files by the name that the scenario gives them, shared by all its variants."""

    folder: Path
    contents: dict[str, bytes] = field(default_factory=dict)
    parsed: dict[Any, Any] = field(default_factory=dict)  # So that no file is parsed twice.
    said: set[str] = field(default_factory=set)  # The statements of what was read, so far.

    def content(self, name: str) -> bytes:
        """A file's bytes. Backslashes work on every system, since scenarios travel."""
        if name not in self.contents:
            self.contents[name] = read_bytes(
                self.folder / name.replace("\\", "/").replace("\0", "")
            )
        return self.contents[name]

    def add_frame(self, frame: Any) -> str:
        """Hold a DataFrame as if it were a file, and return its name."""
        content = frame_to_csv(frame)
        name = f"DataFrame-{hashlib.sha256(content).hexdigest()[:8]}.csv"
        self.contents[name] = content
        return name

    def reader(self, table: Table) -> TableReader:
        """A reader for a table."""
        key = table.model_dump_json()
        if key not in self.parsed:
            sheet = table.file, table.sheet, table.encoding, table.year_column
            if sheet not in self.parsed:
                self.parsed[sheet] = open_layout(table, self.content(table.file))
            self.parsed[key] = TableReader(table, self.parsed[sheet])
        return self.parsed[key]
