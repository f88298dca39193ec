"""Opening a scenario. This reads and checks; it never runs a user's code."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import tomlkit
from pydantic import BaseModel

from mse.data.assumed_catch import describe_assumption
from mse.data.files import Files
from mse.data.lengths.reading import Surveys
from mse.data.lengths.settings import LengthTable
from mse.data.newer_values import NewerLengths, NewerValues
from mse.data.reading import DataAsRead, read_data
from mse.data.sheets.text import decode, read_bytes
from mse.scenario.bundled import FILE_NAME, bundled_folders
from mse.scenario.column_references import with_columns_read
from mse.scenario.editing import Raw, edited, plain
from mse.scenario.formats import with_own_defaults
from mse.scenario.grid import Cell
from mse.scenario.messages import validate
from mse.scenario.schema import FORMAT, ScenarioSettings
from mse.scenario.toml_text import cleaned, parse_toml
from operating_models.common.errors import InputError, suggest
from operating_models.fishery.observations import Observations


@dataclass(frozen=True, eq=False)
class Scenario:
    """A checked scenario and its data. Make one with `load_scenario`.

    Attributes
    ----------
    raw : dict
        The tables as written, with any changes.
    source : str
        The file or bundled name, for messages.
    """

    raw: Raw = field(repr=False)
    source: str
    files: Files = field(repr=False)
    # In a grid cell: the tables before the cell's changes.
    base: Raw | None = field(default=None, repr=False)
    settings: ScenarioSettings = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "raw", cleaned(self.raw, self.source))
        tables = dict(self.raw)
        if "operating_model" in tables:
            tables["operating_model"] = self.resolved(tables["operating_model"], "operating_model")
        object.__setattr__(self, "settings", read_settings(tables, self.source))

    def resolved(self, table: Raw, key: str) -> Raw:
        """A model's table, with the numbers in place of each `{ file, column }`.

        `key` is what messages call the table.
        """
        read: Raw = with_columns_read(table, self.files, f"{self.source}: {key}")
        return read

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with values replaced by dotted key. None removes a key.

        Examples
        --------
        >>> load_scenario("np-blue").changed({"simulation.years": 10}).raw["simulation"]["years"]
        10
        """
        if not changes:
            return self
        values = {key: plain(value, self.files) for key, value in changes.items()}
        return replace(self, raw=edited(self.raw, values))

    def in_cell(self, cell: Cell) -> "Scenario":
        """The variant for one cell of the grid."""
        if not cell.changes:
            return self
        source = f"{self.source}, grid cell '{cell.name}'"
        raw = {key: value for key, value in self.raw.items() if key != "grid"}
        try:
            for change in cell.changes:
                raw = edited(raw, change.set, change.unset)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        return Scenario(raw, source, self.files, self.raw)

    def require(self, section: str) -> None:
        """Refuse to go on without a section."""
        if not getattr(self.settings, section):
            name = f"{section}.NAME" if section in ("estimators", "procedures") else section
            raise InputError(f"{self.source}: this command needs the section [{name}]")

    @cached_property
    def _as_written(self) -> "Scenario":
        return Scenario(self.base, self.source, self.files) if self.base else self

    def _read(self) -> DataAsRead:
        self.require("data")
        data = self.settings.data
        assert data is not None
        spellings, until = frozenset(_series_names(self.settings)), 0
        surveys = Surveys(_declared_indices(self.settings) if data.lengths else frozenset())
        if self.base and "data" in self.base and (data.assumed_catch is not None or data.lengths):
            written = self._as_written.series
            if data.assumed_catch is not None:
                # A cell that leaves out the newest index must still end when the others do.
                until = max(written.assumed_years, default=0)
            if data.lengths:
                sampled = {own.source for own in written.lengths} - surveys.declared
                names = {*written.fleets, *written.index_names, *sampled}
                surveys = surveys._replace(as_written=frozenset(names))
        absolute = frozenset(
            _series_names([own.get("q_priors") for own in self.settings.estimators.values()])
        )
        key = f"{data.model_dump_json()} {until}", spellings, absolute, surveys
        if key not in self.files.readings:
            self.files.readings[key] = read_data(
                data, self.files, spellings, absolute, until, surveys
            )
            self._log_what_was_read(self.files.readings[key])
        reading: DataAsRead = self.files.readings[key]
        return reading

    def _log_what_was_read(self, reading: DataAsRead) -> None:
        """Log how each table was read, once. It is not a warning, as nothing need be wrong."""
        for text, is_guess, omits in () if self.files.quiet else reading.statements:
            # A grid cell leaves columns out on purpose, so that is not reported.
            if (is_guess or (omits and self.base is None)) and text not in self.files.logged:
                self.files.logged.add(text)
                logging.getLogger("mse").warning("Read %s", text)

    @property
    def series(self) -> Observations:
        """The tables of `[data]`, in which effort may stand in the place of catch."""
        return self._read().observations

    @property
    def newer_values(self) -> list[NewerValues]:
        """The index values that were left out because the data end before them."""
        return self._read().newer

    @property
    def newer_lengths(self) -> list[NewerLengths]:
        """The length samples that were left out because the data end before them."""
        return self._read().later_lengths

    @property
    def data_notes(self) -> dict[str, str]:
        """What a report must say about the end of the data, as attributes for stored results.

        `assumed_catch` says which years' catch was assumed, and `left_out` which newer indices or
        lengths had no catch to go with them. Each is absent when there is nothing to say.
        """
        if self.settings.data is None:
            return {}
        newer: list[NewerValues | NewerLengths] = [*self.newer_values, *self.newer_lengths]
        notes = {
            "assumed_catch": describe_assumption(self.series, self.settings.data.catch_unit),
            "left_out": ". ".join(own.explain() for own in newer if own.cause == "catch"),
        }
        if notes["assumed_catch"] and "assumed_catch" in repr(self.raw.get("grid")):
            notes["assumed_catch"] += ". That is the scenario as written; its grid has other values"
        return {key: f"{note}." for key, note in notes.items() if note}

    @property
    def table_notes(self) -> dict[str, str]:
        """How the tables were read, as attributes for stored results, with one item to a line.

        `tables_read` says which columns were taken as what, `table_doubts` has the warnings that
        could change the result, and `table_remarks` the routine ones.
        """
        if self.settings.data is None:
            return {}
        reading = self._read()
        notes = {
            "tables_read": [own.text for own in reading.statements],
            "table_doubts": [text for text, is_doubt in reading.remarks.items() if is_doubt],
            "table_remarks": [text for text, is_doubt in reading.remarks.items() if not is_doubt],
        }
        return {key: "\n".join(lines) for key, lines in notes.items() if lines}

    @property
    def data(self) -> Observations:
        """The real catch, indices and lengths, as the estimators get them."""
        if self.settings.data and self.settings.data.effort:
            raise InputError(
                f"{self.source}: its history is simulated from effort, so there are no real data. "
                "Use run or simtest, or give data.catch and data.indices"
            )
        return self.series

    @property
    def title(self) -> str:
        """Its name, or else its file's."""
        return self.settings.name or Path(self.source).name

    def to_toml(self) -> str:
        """The scenario as text."""
        return tomlkit.dumps(self.raw)


ScenarioLike: TypeAlias = Scenario | str | PathLike[str] | Mapping[str, Any]


def _series_names(value: Any) -> Iterator[str]:
    """The strings and keys in some settings that may be the name of a fleet or an index."""
    if isinstance(value, ScenarioSettings):
        sections = (value.data, value.operating_model, value.observation, value.implementation)
        shared = [own.get(key) for own in value.estimators.values() for key in _ESTIMATOR_NAME_KEYS]
        yield from _series_names(
            [*sections, *shared, [own.get("index") for own in value.procedures.values()]]
        )
    elif isinstance(value, LengthTable):  # Its names take the spelling of the other tables.
        return
    elif isinstance(value, BaseModel):
        yield from _series_names(
            [item for key, item in value if key != "biology" and not isinstance(item, str)]
        )
    elif isinstance(value, dict):
        yield from value
    elif isinstance(value, list):
        for item in value:
            yield from [item] if isinstance(item, str) else _series_names(item)


def _declared_indices(settings: ScenarioSettings) -> frozenset[str]:
    """The indices that the models describe. One may have lengths though it has no values."""
    tables = [own.get("indices") for own in settings.estimators.values()]
    tables += [getattr(settings.operating_model, "indices", None), settings.observation.simulated]
    return frozenset(name for own in tables if isinstance(own, dict) for name in own)


_ESTIMATOR_NAME_KEYS = (
    "q_priors",
    "shared_q",
    "shared_variance",
    "fleets",
    "indices",
    "selectivity",
    "initial_fleets",
    "discards",
    "catchability",
)


def read_settings(raw: Raw, source: str) -> ScenarioSettings:
    """Check a scenario's tables against the schema."""
    version = raw.get("format")
    if not isinstance(version, int):
        raise InputError(f"{source}: the first line should be: format = {FORMAT}")
    if version > FORMAT:
        raise InputError(
            f"{source}: format {version} is newer than this release reads ({FORMAT}). "
            "Upgrade shark-mse"
        )
    if isinstance(model := raw.get("operating_model"), dict):
        raw = raw | {"operating_model": {"type": "age-structured"} | model}
    return validate(ScenarioSettings, with_own_defaults(raw), source)


def load_scenario(scenario: ScenarioLike, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Open and check a scenario.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
        A TOML file or its folder, a bundled name, or the file's tables as a dict. In a dict,
        a pandas DataFrame can stand wherever a file name can.
    changes : dict, optional
        Values to replace, by dotted key. None removes a key.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> load_scenario("np-blue", {"data.years": [1980, 2015]}).data.years[[0, -1]]
    array([1980, 2015])
    """
    if isinstance(scenario, Scenario):
        return scenario.changed(changes or {})
    if isinstance(scenario, Mapping):
        files, source = Files(Path.cwd()), "scenario"
        # A program that was written before there were other formats keeps its meaning.
        raw = {"format": 1} | plain(scenario, files)
    else:
        path, source = _locate(str(scenario))
        files, raw = Files(path.parent), parse_toml(decode(read_bytes(path), source), source)
    values = {key: plain(value, files) for key, value in (changes or {}).items()}
    return Scenario(edited(raw, values), source, files)


def _locate(name: str) -> tuple[Path, str]:
    """The scenario file that a name stands for, and what messages should call it."""
    path, known = Path(name), bundled_folders()
    if (path / FILE_NAME).is_file() and name not in known:
        return (path / FILE_NAME).absolute(), str(path / FILE_NAME)
    if name in known and not path.is_file():
        if (path / FILE_NAME).is_file():
            raise InputError(
                f"'{name}' is both a bundled scenario and a folder here. For the folder write "
                f"{path / FILE_NAME}; for the bundled one, run from another directory"
            )
        return known[name] / FILE_NAME, name
    if not path.is_file() and not path.suffix:
        raise InputError(
            f"'{name}' is neither a scenario file nor a bundled scenario. {suggest(name, known)}"
        )
    return path.absolute(), name
