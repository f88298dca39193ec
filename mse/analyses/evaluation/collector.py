"""Putting batches, in whatever order they come, into one labelled Dataset."""

import math
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from mse.analyses.evaluation.batches import Batch
from mse.analyses.evaluation.blames import Blames
from mse.analyses.evaluation.variables import BY_FATE, INTERIM, OWN_VALUES, SHARED, VARIABLES
from mse.common import limits
from mse.results.grid_cells import cell_coordinates
from mse.results.variables import QUANTITIES
from mse.scenario.grid import Cell
from operating_models.common.settings import Array
from operating_models.truth.model import OperatingModel


@dataclass
class ResultShape:
    """The extent of an experiment's results."""

    cells: list[Cell]
    cycles: dict[str, range]  # When each subject's cycles start, in years into the projection.
    replicates: range
    history: Array  # The years of data.
    future: Array  # The years of management. Any between the two are interim years.
    indices: list[str] = field(default_factory=list)
    parameters: list[str] = field(default_factory=list)  # Those drawn for each replicate.
    discards_by_length: bool = False  # Whether any fleet does, in any cell.

    @property
    def interim(self) -> Array:
        """The years between the data and management."""
        return np.arange(self.history[-1] + 1, self.future[0])

    def add_model(self, model: OperatingModel) -> None:
        """Cells may have different indices and priors; results have them all."""
        indices = model.observation_model.real.index_names
        self.indices += [name for name in indices if name not in self.indices]
        self.parameters += [name for name in model.parameters if name not in self.parameters]
        self.discards_by_length |= model.discards_by_length

    def of(self, name: str) -> dict[str, int]:
        """A variable's dimensions and their sizes."""
        sizes = {
            "om": len(self.cells),
            "procedure": len(self.cycles),
            "replicate": len(self.replicates),
            "year": len(self.future),
            "history_year": len(self.history),
            "interim_year": len(self.interim),
            "cycle": max(map(len, self.cycles.values()), default=0),
            "index": len(self.indices),
            "parameter": len(self.parameters),
            "quantity": len(QUANTITIES),
        }
        is_shared = name in SHARED or name in OWN_VALUES or name in INTERIM
        leading = ("om", "replicate") if is_shared else ("om", "procedure", "replicate")
        return {dim: sizes[dim] for dim in (*leading, *VARIABLES[name].dims)}

    def require_memory(self) -> None:
        """Refuse results too large to hold, before allocating them."""
        names = [name for name in VARIABLES if self.discards_by_length or name not in BY_FATE]
        values = sum(math.prod(self.of(name).values()) for name in names)
        limits.require_memory(values, "Use fewer replicates or procedures, or set grid.sample")


class Collector:
    """The results so far; `done` says which (om, procedure, replicate) they cover."""

    def __init__(self, shape: ResultShape) -> None:
        self.shape = shape
        self.done = np.zeros(
            (len(shape.cells), len(shape.cycles), len(shape.replicates)), dtype=bool
        )
        self._models = {cell.name: position for position, cell in enumerate(shape.cells)}
        self._arrays: dict[str, Array] = {}
        self._subjects = {name: position for position, name in enumerate(shape.cycles)}
        self._checked: set[tuple[str, tuple[int, ...]]] = set()  # Variables, and their shapes.
        self._reasons = {"": 0}
        self._blames = Blames()

    def _array(self, name: str) -> Array:
        if name not in self._arrays:
            self._arrays[name] = np.full(tuple(self.shape.of(name).values()), np.nan)
        return self._arrays[name]

    def add(self, batch: Batch) -> None:
        """Take from a batch whatever this experiment wants."""
        numbers = self.shape.replicates
        wanted = [row for row, number in enumerate(batch.replicates) if number in numbers]
        if not (rows := [numbers.index(batch.replicates[row]) for row in wanted]):
            return
        model, source, target = self._models[batch.model], _span(wanted), _span(rows)
        columns = {
            "index": [self.shape.indices.index(name) for name in batch.index_names],
            "parameter": [self.shape.parameters.index(name) for name in batch.parameters],
        }
        for name, values in batch.shared.items():
            self._place(name, (model,), target, values[source], columns)
        for subject, own in batch.subjects.items():
            if (position := self._subjects.get(subject)) is None:
                continue
            arrays = {name: values[source] for name, values in own.items()}
            self._blames.add(subject, model, rows, arrays)
            del arrays["failure_place"], arrays["traceback"]
            arrays["fallback_reason"] = self._reason_codes(arrays["fallback_reason"])
            for name, values in arrays.items():
                self._place(name, (model, position), target, values, columns)
            self.done[model, position, target] = True

    def _reason_codes(self, reasons: Array) -> Array:
        known, codes, failed = self._reasons, np.zeros(reasons.shape, int), reasons != ""
        codes[failed] = [known.setdefault(text, len(known)) for text in reasons[failed].tolist()]
        return codes

    def _place(
        self,
        name: str,
        leading: tuple[int, ...],
        rows: slice | list[int],
        values: Array,
        columns: dict[str, list[int]],
    ) -> None:
        """Write some replicates. A subject may have fewer cycles, and a cell fewer `columns`."""
        target, sizes, dims = self._array(name)[leading], values.shape[1:], VARIABLES[name].dims
        if (name, sizes) not in self._checked:
            if values.ndim != target.ndim or any(
                size != full and dim not in ("cycle", *columns)
                for dim, size, full in zip(dims, sizes, target.shape[1:], strict=True)
            ):  # Numpy would spread the values, or leave gaps, without a word.
                raise ValueError(
                    f"the output variable '{name}' has dimensions {dims}, of shape "
                    f"{target.shape[1:]}, but its value has shape {sizes}"
                )
            self._checked.add((name, sizes))
        if columns.keys().isdisjoint(dims):  # Slices are several times faster than lists of places.
            target[rows, *map(slice, sizes)] = values
            return
        places = [columns.get(dim, range(size)) for dim, size in zip(dims, sizes, strict=True)]
        target[np.ix_(range(len(target))[rows] if isinstance(rows, slice) else rows, *places)] = (
            values
        )

    def finish(self) -> xr.Dataset:
        """The Dataset, without the units and attributes that a scenario supplies."""
        shape, reasons = self.shape, sorted(self._reasons)
        # Codes were given in order of arrival; sorting makes them the same in every run.
        recode = np.array([reasons.index(text) for text in self._reasons], dtype=np.int32)
        arrays = {  # Those by cycle are always there, if only as NaN where nothing was fitted.
            name: self._array(name)
            for name in VARIABLES
            if name in self._arrays or VARIABLES[name].dims[:1] == ("cycle",)
        }
        arrays["fallback_reason"] = recode[np.nan_to_num(arrays["fallback_reason"]).astype(int)]
        arrays["retried"] = arrays["retried"] == 1
        variables = {
            name: (tuple(shape.of(name)), values, VARIABLES[name].label._asdict())
            for name, values in arrays.items()
        }
        cycle_years = np.full((len(shape.cycles), arrays["ess"].shape[-1]), np.nan)
        for row, starts in zip(cycle_years, shape.cycles.values(), strict=True):
            row[: len(starts)] = shape.future[0] + np.array(starts)
        results = xr.Dataset(
            variables,
            coords={
                **cell_coordinates(shape.cells, "om"),
                "procedure": list(shape.cycles),
                "replicate": np.array(shape.replicates),
                "year": shape.future,
                "history_year": shape.history,
                "cycle": np.arange(cycle_years.shape[1]) + 1,
                "cycle_year": (
                    ("procedure", "cycle"),
                    cycle_years,
                    {"long_name": "First year of the cycle's TAC"},
                ),
                "index": np.array(shape.indices, dtype=str),
                "quantity": list(QUANTITIES),
                "reason": reasons,
            },
        )
        if len(shape.interim):
            results.coords["interim_year"] = shape.interim
        if shape.parameters:
            results.coords["parameter"] = np.array(shape.parameters, dtype=str)
        results["fallback"] = (results.fallback_reason > 0).assign_attrs(
            long_name="The TAC stayed as it was after a failure", units="1"
        )
        results.attrs |= self._blames.attributes()
        # It belongs to the model, and as a coordinate it stays with every selection of results.
        return results.assign_coords(conditioning_ess=results.conditioning_ess.variable[:, 0])


def _span(rows: list[int]) -> slice | list[int]:
    """Rows as a slice, if they follow one another."""
    stop = rows[0] + len(rows)
    return slice(rows[0], stop) if rows == list(range(rows[0], stop)) else rows
