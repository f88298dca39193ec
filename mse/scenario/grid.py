"""The `[grid]` section: one mechanism for sensitivity runs and for sets of operating models."""

import math
from collections.abc import Collection, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mse.common import limits
from operating_models.common.errors import InputError
from operating_models.common.random_streams import stream
from operating_models.common.settings import NonNegative, Settings

VARIABLE_SECTIONS = (
    "data", "estimators", "life_history", "operating_model", "observation", "implementation",
    "interim", "procedures",
)  # fmt: skip
BASE = "base"
RUN_AXIS = "run"  # The axis of listed runs that have no labels.


class Change(Settings):
    """Settings that differ from the scenario's own."""

    set: dict[str, Any] = Field(default_factory=dict)
    """New values, by quoted dotted key. Each replaces the whole of what is at that key."""
    unset: list[str] = Field(default_factory=list)
    """Dotted keys to remove."""

    @model_validator(mode="after")
    def _changes_what_can_vary(self) -> Self:
        for key in self.keys:
            if key.split(".")[0] not in VARIABLE_SECTIONS:
                raise ValueError(
                    f"'{key}' cannot vary in a grid; keys start with {', '.join(VARIABLE_SECTIONS)}"
                )
            if "." not in key and key in self.set:
                raise ValueError(f'put the dotted key in quotes, as in "{key}.name" = value')
        return self

    @property
    def keys(self) -> list[str]:
        """Every key that is touched."""
        return [*self.set, *self.unset]


class Level(Change):
    """One level of an axis."""

    weight: NonNegative = 1.0
    """Its plausibility, relative to the axis's other levels."""


class ListedRun(Change):
    """One of a list of variants, which need not be every combination of their labels."""

    weight: NonNegative = 1.0
    """Its plausibility, relative to the other runs."""
    labels: dict[str, str] = Field(default_factory=dict)
    """Its level on each axis by which results are grouped. Default: each run is its own group."""


class Axis(Settings):
    """One uncertainty: either `key` and `values`, or named `levels`."""

    key: str | None = None
    """Dotted key of the setting that varies."""
    values: Annotated[list[Any], Field(min_length=1)] | None = None
    """Its values."""
    labels: list[str] | None = None
    """A name for each value. Default: the value itself, or its position."""
    weights: list[NonNegative] | None = None
    """A weight for each value. Default: equal."""
    levels: Annotated[dict[str, Level], Field(min_length=1)] | None = None
    """Named levels, each of which may change several settings."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self._require_one("key", "levels")
        self._require_one("values", "levels")
        for key in ("labels", "weights"):
            given = getattr(self, key)
            if given is not None and len(given) != len(self.values or ()):
                raise ValueError(f"{key} needs one entry for each of values")
        levels = self.resolved()
        if len(levels) < len(self.values or ()):
            raise ValueError("two values have the same label")
        if not any(level.weight for level in levels.values()):
            raise ValueError("the weights are all zero")
        return self

    def resolved(self) -> dict[str, Level]:
        """The levels, whichever way they were written."""
        if self.levels is not None:
            return self.levels
        values = self.values or []
        labels = self.labels or [label(value, n) for n, value in enumerate(values, start=1)]
        weights = self.weights or [1.0] * len(values)
        return {
            name: Level(set={self.key or "": value}, weight=weight)
            for name, value, weight in zip(labels, values, weights, strict=True)
        }


def label(value: Any, position: int) -> str:
    """A short name for a value; for a table or a list of numbers, its position."""
    if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
        return "+".join(value)
    if isinstance(value, bool):
        return str(value).lower()
    return str(position if isinstance(value, dict | list) else value)


class Cell(NamedTuple):
    """One variant of the scenario. Robustness cells have no weight in pooled results."""

    name: str
    weight: float
    levels: dict[str, str]  # The label of its level, by axis.
    changes: list[Change]
    robustness: bool = False


def _combined(parts: Sequence[Cell]) -> Cell:
    """The cell that makes the changes of all its parts, in their order."""
    return Cell(
        ", ".join(part.name for part in parts),
        math.prod(part.weight for part in parts),
        {axis: level for part in parts for axis, level in part.levels.items()},
        [change for part in parts for change in part.changes],
    )


class Grid(Settings):
    """Variants of the scenario."""

    design: Literal["factorial", "one-at-a-time"] = "factorial"
    """Every combination, or the scenario as written and then each level alone."""
    sample: Annotated[int, Field(ge=1)] | None = None
    """Use only this many cells of a factorial design, picked at random with the scenario's seed."""
    runs: dict[str, ListedRun] = Field(default_factory=dict)
    """Variants listed one by one, by name, such as an ensemble of assessments. They take the place
    of the scenario as written in the reference set, and the axes are applied to each."""
    axes: dict[str, Axis] = Field(default_factory=dict)
    """The axes of the reference set, by name."""
    robustness: dict[str, Change] = Field(default_factory=dict)
    """Variants that are run and reported, but never pooled."""

    @model_validator(mode="after")
    def _axes_are_separate(self) -> Self:
        if self.sample and self.design != "factorial":
            raise ValueError("sample needs a factorial design")
        owners: dict[str, str] = {}
        for name, axis in self.axes.items() if self.design == "factorial" else ():
            for key in {key for level in axis.resolved().values() for key in level.keys}:
                for other, owner in owners.items():
                    if owner != name and f"{other}.".startswith(f"{key}."):
                        raise ValueError(
                            f"axis '{name}' would undo what axis '{owner}' sets at {other}"
                        )
                owners[key] = name
        return self

    @model_validator(mode="after")
    def _runs_have_the_same_axes(self) -> Self:
        cells = self._listed()
        for cell in cells[1:]:
            if odd := cell.levels.keys() ^ cells[0].levels.keys():
                raise ValueError(
                    f"runs '{cells[0].name}' and '{cell.name}' differ in the label '{min(odd)}'. "
                    "Give every run the same labels"
                )
        if cells and (both := cells[0].levels.keys() & self.axes.keys()):
            raise ValueError(f"'{min(both)}' is both an axis and a label of the runs; rename one")
        return self

    @property
    def combinations(self) -> int:
        """How many cells a factorial design has, before any sample is taken."""
        sizes = [len(axis.resolved()) for axis in self.axes.values()]
        return math.prod(sizes) * max(len(self.runs), 1)

    @property
    def variants(self) -> dict[str, list[Change]]:
        """The changes of the reference set, under the dotted key of each run and each axis."""
        return {
            **{f"grid.runs.{name}": [run] for name, run in self.runs.items()},
            **{f"grid.axes.{name}": [*own.resolved().values()] for name, own in self.axes.items()},
        }

    def cells(self, seed: int, prefixes: Collection[str]) -> list[Cell]:
        """The cells, with weights that add to 1, and then the robustness tests.

        `prefixes` are the dotted keys that the command reads. An axis, a test or a list of runs
        that changes none of them is left out. But every listed run is an operating model.
        """

        def is_relevant(*changes: Change) -> bool:
            keys = (f"{key}." for change in changes for key in change.keys)
            return any(
                key.startswith(f"{p}.") or f"{p}.".startswith(key) for key in keys for p in prefixes
            )

        axes = {name: axis.resolved() for name, axis in self.axes.items()}
        axes = {name: levels for name, levels in axes.items() if is_relevant(*levels.values())}
        lists_runs = "operating_model" in prefixes or is_relevant(*self.runs.values())
        runs = self._listed() if lists_runs else []
        if self.design == "factorial":
            factors = [_levels_as_cells(name, levels) for name, levels in axes.items()]
            cells = self._factorial([runs, *factors] if runs else factors, seed)
        elif runs and axes:
            cells = self._factorial([runs, _one_at_a_time(axes)], seed)
        else:
            cells = runs or _one_at_a_time(axes)
        total = sum(cell.weight for cell in cells)
        if not total:
            raise InputError("grid: every cell has a weight of zero")
        cells = [cell._replace(weight=cell.weight / total) for cell in cells]
        cells += [
            Cell(name, 0.0, {}, [change], robustness=True)
            for name, change in self.robustness.items()
            if is_relevant(change)
        ]
        if len({cell.name for cell in cells}) < len(cells):
            raise InputError(
                "grid: two cells have the same name; rename a robustness test or a level"
            )
        return cells

    def _listed(self) -> list[Cell]:
        return [
            Cell(name, run.weight, run.labels or {RUN_AXIS: name}, [run])
            for name, run in self.runs.items()
        ]

    def _factorial(self, factors: list[list[Cell]], seed: int) -> list[Cell]:
        """Every way to take one part from each factor, or a sample of them."""
        sizes = [len(parts) for parts in factors]
        total = math.prod(sizes)
        limits.require_within(total, 2**62, "grid: combinations", "Remove axes")
        count = min(total, self.sample or total)
        limits.require_within(
            count, limits.GRID_CELLS, "grid: cells", "Set grid.sample to use fewer"
        )
        if not factors:
            return [Cell(BASE, 1.0, {}, [])]
        numbers = (
            np.arange(total)
            if count == total
            else np.sort(stream(seed, "grid").choice(total, count, replace=False))
        )
        return [
            _combined([parts[pick] for parts, pick in zip(factors, picks, strict=True)])
            for picks in zip(*np.unravel_index(numbers, sizes), strict=True)
        ]


def _levels_as_cells(axis: str, levels: dict[str, Level]) -> list[Cell]:
    return [
        Cell(f"{axis}={name}", level.weight, {axis: name}, [level])
        for name, level in levels.items()
    ]


def _one_at_a_time(axes: dict[str, dict[str, Level]]) -> list[Cell]:
    unchanged = dict.fromkeys(axes, BASE)
    return [Cell(BASE, 1.0, unchanged, [])] + [
        Cell(f"{axis}={name}", level.weight, unchanged | {axis: name}, [level])
        for axis, levels in axes.items()
        for name, level in levels.items()
        if level.keys  # A level that changes nothing is the base, which must not count twice.
    ]
