"""Writing a scenario out with copies of its data, so that it runs from anywhere."""

import hashlib
from pathlib import PurePosixPath
from typing import Any

import tomlkit

from mse.scenario.loading import Scenario
from mse.storage.folder import Folder

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")


def write_scenario(scenario: Scenario, folder: Folder, name: str) -> None:
    """Write the scenario as `name`, and the tables that it mentions under `data/`."""
    files = scenario.files
    copies: dict[str, str] = {}

    def relocated(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: relocated(item) for key, item in value.items()}
        if isinstance(value, list):
            return [relocated(item) for item in value]
        if not isinstance(value, str):
            return value
        unread = value.lower().endswith(TABLE_SUFFIXES) and (files.folder / value).is_file()
        if value not in copies and (value in files.contents or unread):
            content, own = files.content(value), PurePosixPath(value.replace("\\", "/")).name
            target = folder.path / "data" / own
            taken = f"data/{own}" in copies.values() or (
                target.exists() and target.read_bytes() != content
            )
            copies[value] = (
                f"data/{hashlib.sha256(content).hexdigest()[:8]}-{own}" if taken else f"data/{own}"
            )
            if not (folder.path / copies[value]).exists():
                folder.write(copies[value], content)
        return copies.get(value, value)

    folder.write(name, tomlkit.dumps(relocated(scenario.raw)).encode())
