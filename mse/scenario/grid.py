"""The `[grid]` section: one mechanism for sensitivity runs and for sets of operating models."""

import math
from collections.abc import Collection
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mse.common import limits
from operating_models.common.errors import InputError
from operating_models.common.random_streams import stream
from operating_models.common.settings import NonNegative, Settings

VARIABLE_SECTIONS = (
    "data", "estimators", "life_history", "operating_model", "observation", "implementation",
    "procedures",
)  # fmt: skip
BASE = "base"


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


class Grid(Settings):
    """Variants of the scenario."""

    design: Literal["factorial", "one-at-a-time"] = "factorial"
    """Every combination, or the scenario as written and then each level alone."""
    sample: Annotated[int, Field(ge=1)] | None = None
    """Use only this many cells of a factorial design, picked at random with the scenario's seed."""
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

    def cells(self, seed: int, prefixes: Collection[str]) -> list[Cell]:
        """The cells, with weights that add to 1, and then the robustness tests.

        `prefixes` are the dotted keys that the command reads. An axis or test that changes none of
        them is left out.
        """

        def is_relevant(*changes: Change) -> bool:
            keys = (f"{key}." for change in changes for key in change.keys)
            return any(
                key.startswith(f"{p}.") or f"{p}.".startswith(key) for key in keys for p in prefixes
            )

        axes = {name: axis.resolved() for name, axis in self.axes.items()}
        axes = {name: levels for name, levels in axes.items() if is_relevant(*levels.values())}
        cells = self._factorial(axes, seed) if self.design == "factorial" else _one_at_a_time(axes)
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

    def _factorial(self, axes: dict[str, dict[str, Level]], seed: int) -> list[Cell]:
        sizes = [len(levels) for levels in axes.values()]
        total = math.prod(sizes)
        limits.require_within(total, 2**62, "grid: combinations", "Remove axes")
        count = min(total, self.sample or total)
        limits.require_within(
            count, limits.GRID_CELLS, "grid: cells", "Set grid.sample to use fewer"
        )
        if not axes:
            return [Cell(BASE, 1.0, {}, [])]
        numbers = (
            np.arange(total)
            if count == total
            else np.sort(stream(seed, "grid").choice(total, count, replace=False))
        )
        labels, cells = [list(levels) for levels in axes.values()], []
        for picks in zip(*np.unravel_index(numbers, sizes), strict=True):
            chosen = {name: own[pick] for name, own, pick in zip(axes, labels, picks, strict=True)}
            levels = [axes[name][level] for name, level in chosen.items()]
            name = ", ".join(f"{axis}={level}" for axis, level in chosen.items())
            cells.append(
                Cell(name, math.prod(level.weight for level in levels), chosen, list(levels))
            )
        return cells


def _one_at_a_time(axes: dict[str, dict[str, Level]]) -> list[Cell]:
    unchanged = dict.fromkeys(axes, BASE)
    return [Cell(BASE, 1.0, unchanged, [])] + [
        Cell(f"{axis}={name}", level.weight, unchanged | {axis: name}, [level])
        for axis, levels in axes.items()
        for name, level in levels.items()
        if level.keys  # A level that changes nothing is the base, which must not count twice.
    ]
