"""The data files of a scenario: read once, and then held in memory."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mse.data.sheets.cells import frame_to_csv
from mse.data.sheets.text import read_bytes
from mse.data.tables.layout import Layout, open_layout
from mse.data.tables.reader import TableReader
from operating_models.common.table_settings import Table


@dataclass
class Files:
    """Files by the name that the scenario gives them, shared by all its variants."""

    folder: Path
    contents: dict[str, bytes] = field(default_factory=dict)
    # Caches, so that no file is parsed twice. `Scenario` fills the last with each `DataAsRead`.
    _layouts: dict[Hashable, Layout] = field(default_factory=dict)
    _readers: dict[str, TableReader] = field(default_factory=dict)
    readings: dict[Hashable, Any] = field(default_factory=dict)
    logged: set[str] = field(default_factory=set)  # Statements of what was read, not to repeat.
    quiet: bool = False  # Log none, as for tables that we wrote ourselves.

    def content(self, name: str) -> bytes:
        """A file's bytes. Backslashes in its name work on every system, as scenarios are shared."""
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

    def layout(self, table: Table) -> Layout:
        """The header and all the rows of a table."""
        sheet = table.file, table.sheet, table.encoding, table.year_column
        if sheet not in self._layouts:
            self._layouts[sheet] = open_layout(table, self.content(table.file))
        return self._layouts[sheet]

    def reader(self, table: Table) -> TableReader:
        """A reader for a table."""
        key = table.model_dump_json()
        if key not in self._readers:
            self._readers[key] = TableReader(table, self.layout(table))
        return self._readers[key]

    def clear_caches(self) -> None:
        """Forget what was parsed, after a change to `contents`."""
        for cache in (self._layouts, self._readers, self.readings):
            cache.clear()
