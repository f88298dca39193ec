"""An experiment: subjects on every operating model of a grid. Run, tune and simtest share it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import compress
from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.analyses.evaluation import batches
from mse.analyses.evaluation.batch_files import BatchFiles
from mse.analyses.evaluation.checks import audit_subjects, require_workable
from mse.analyses.evaluation.collector import Collector, ResultShape
from mse.analyses.evaluation.fleet_facts import FleetFacts
from mse.analyses.evaluation.identity import ExperimentIdentity
from mse.analyses.evaluation.subjects import Subject, cycle_starts, rough_seconds
from mse.assembly.operating_model import build_model
from mse.audit.findings import Audit, report
from mse.audit.plausibility import warn_of_units
from mse.audit.sections import audit_grid, audit_life_history
from mse.conditioning.draws import condition, joined
from mse.conditioning.fits import Draws
from mse.conditioning.unconditioned import UnconditionedModel, require_fittable
from mse.execution.cluster import Executor
from mse.execution.pacing import Pacer
from mse.execution.progress import progress_bar
from mse.execution.remote import Repeated
from mse.scenario.grid import VARIABLE_SECTIONS, Cell
from mse.scenario.loading import Scenario
from mse.storage.folder import Folder
from operating_models.common.errors import InputError
from operating_models.common.settings import Array

MODELS_KEPT = 64  # So a small grid is built once, and a large one does not fill the memory.
MOST_PER_BATCH = 500
# Where each replicate has biology of its own: rough seconds to condition one, and how many at once.
OWN_FIT_SECONDS, OWN_FITS_PER_TASK = 1.0, 2
OWN_DRAW_SECONDS, OWN_DRAWS_PER_TASK = 0.01, 100
SubjectBuilder = Callable[[Scenario], dict[str, Subject]]  # From the scenario of one grid cell.


@dataclass(frozen=True)
class ExperimentPlan:
    """Work that has passed every check."""

    build: SubjectBuilder
    subjects: dict[str, Subject]  # Those of the first cell.
    shape: ResultShape
    identity: dict[str, str]  # See `ExperimentIdentity`.
    fingerprints: dict[str, str]  # Of each subject.
    traps: list[str]  # Warnings about the settings, which the results keep.
    fleets: FleetFacts


class _Histories(NamedTuple):
    """The conditioned pasts of some replicates of one grid cell."""

    cell: int  # Its position in the grid.
    replicates: list[int]
    draws: Draws  # A row for each replicate.


class _Conditioning(NamedTuple):
    """A task that makes `_Histories`."""

    cell: int
    replicates: list[int]
    seconds: float  # A rough guess.


def _draw_histories(
    cell: int, unconditioned: UnconditionedModel, seed: int, replicates: list[int]
) -> _Histories:
    return _Histories(cell, replicates, condition(unconditioned, seed, replicates))


@dataclass
class Experiment:
    """A scenario's operating models. They are built when needed, to keep a large grid small."""

    scenario: Scenario
    cells: list[Cell] = field(init=False)
    with_interim: bool = True  # Only management has interim years before it.
    foreseen: range = range(0)  # Replicates that later runs may want, so that one fit serves all.
    _histories: dict[int, _Histories] = field(default_factory=dict)  # By cell.
    _built: dict[str, tuple[Scenario, UnconditionedModel]] = field(default_factory=dict)
    _files: BatchFiles | None = None

    def __post_init__(self) -> None:
        self.scenario.require("operating_model")
        self.cells = self.scenario.settings.grid.cells(
            self.scenario.settings.seed, VARIABLE_SECTIONS
        )

    def _cell(self, position: int) -> tuple[Scenario, UnconditionedModel]:
        """The scenario as one grid cell has it, and that cell's operating model."""
        cell = self.cells[position]
        if (built := self._built.get(cell.name)) is None:
            variant = self.scenario.in_cell(cell)
            built = variant, build_model(variant, cell.name, with_interim=self.with_interim)
            if len(self.cells) <= MODELS_KEPT:
                self._built[cell.name] = built
        return built

    def model(self, cell: int) -> UnconditionedModel:
        """The operating model at a position in the grid."""
        return self._cell(cell)[1]

    def prepare(self, build: SubjectBuilder, replicates: range) -> ExperimentPlan:
        """Check every cell, before any computing, and work out what identifies the results."""
        identity, audit = ExperimentIdentity(self.scenario), Audit(self.scenario.source)
        shape: ResultShape | None = None
        fleets = FleetFacts()
        report(self.scenario, [*audit_grid(self.scenario), *audit_life_history(self.scenario)])
        for position, cell in enumerate(self.cells):
            variant, unconditioned = self._cell(position)
            subjects, model = build(variant), unconditioned.model
            stock = getattr(model.history, "stock", None)
            warn_of_units(unconditioned.settings, variant, "operating_model", stock)
            require_fittable(unconditioned)
            for name, subject in subjects.items():
                require_workable(subject, variant, unconditioned, name)
                if position == 0:
                    warn_of_units(subject.estimator, variant, f"the estimator of '{name}'")
                identity.add_subject(name, subject)
            audit.add(variant, audit_subjects(variant, unconditioned, subjects))
            starts = {name: cycle_starts(own, len(model.managed)) for name, own in subjects.items()}
            if shape is None:
                shape = ResultShape(
                    self.cells, starts, replicates, model.history.years, model.managed
                )
                first = subjects
            if starts != shape.cycles or not np.array_equal(model.history.years, shape.history):
                raise InputError(
                    f"{variant.source}: cells must share their years of data and their intervals"
                    + ". With data.assumed_catch, the scenario as written needs the newest index"
                    * bool(variant.series.assumed_years)
                )
            if model.managed[0] != shape.future[0]:
                raise InputError(f"{variant.source}: cells must share their interim years")
            fleets.add(model)
            shape.add_model(model)
            shape.require_memory()
            identity.add_cell(cell, variant, unconditioned)
        assert shape is not None
        audit.warn()
        return ExperimentPlan(
            build,
            first,
            shape,
            identity.of_experiment(),
            identity.of_subjects(),
            audit.traps,
            fleets,
        )

    def run(
        self, plan: ExperimentPlan, executor: Executor, folder: Folder | None, progress: bool
    ) -> xr.Dataset:
        """Compute whatever the folder does not already hold, saving each batch as it arrives."""
        collector = Collector(plan.shape)
        if not (self._files and self._files.folder is folder):
            self._files = BatchFiles(folder) if folder else None
        if files := self._files:
            files.folder.claim_subjects(plan.fingerprints)
            for batch in files.load(plan.subjects):
                collector.add(batch)
        years = len(plan.shape.future)
        costs = {name: rough_seconds(subject, years) for name, subject in plan.subjects.items()}
        seconds = float((~collector.done).sum(axis=(0, 2)) @ list(costs.values()))
        needed = np.asarray(~collector.done.all(axis=1))
        self.condition(plan.shape, needed, executor, seconds, progress)
        pacer = Pacer(seconds, executor.batches(seconds))
        tasks = self._tasks(
            plan,
            collector,
            lambda names, most: pacer.take(sum(map(costs.__getitem__, names)), most, executor.busy),
        )
        estimators_and_rules = [
            getattr(subject, part, None)
            for subject in plan.subjects.values()
            for part in ("estimator", "rule")
        ]
        with progress_bar(
            progress, "Simulating", collector.done.size, int(collector.done.sum())
        ) as advance:
            for batch in executor.run(tasks, seconds, estimators_and_rules):
                if files:
                    files.save(batch)
                collector.add(batch)
                guessed = len(batch.replicates) * sum(costs[name] for name in batch.subjects)
                pacer.note(guessed, batch.seconds)
                advance(len(batch.replicates) * len(batch.subjects))
        results = collector.finish()
        if plan.traps:
            results.attrs["cautions"] = "\n".join(plan.traps)
        return results

    def condition(
        self, shape: ResultShape, needed: Array, executor: Executor, seconds: float, progress: bool
    ) -> None:
        """Draw the pasts that are `needed` (om, replicate), before `seconds` of other work.

        All conditioning comes first, so that an impossible history stops the run early.
        """
        if not (wanted := list(self._lacking_histories(shape, needed))):
            return
        seed, found = self.scenario.settings.seed, defaultdict(list)
        model_of = lru_cache(maxsize=1)(self.model)
        tasks = (
            partial(_draw_histories, task.cell, model_of(task.cell), seed, task.replicates)
            for task in wanted
        )
        with progress_bar(progress, "Conditioning", len(wanted)) as advance:
            for histories in executor.run(tasks, seconds + sum(task.seconds for task in wanted)):
                found[histories.cell].append(histories)
                advance(1)
        for cell, parts in found.items():
            replicates = [number for part in parts for number in part.replicates]
            self.keep_histories(cell, replicates, joined([own.draws for own in parts]))

    def keep_histories(self, cell: int, replicates: list[int], draws: Draws) -> None:
        """Add to a cell's pasts, so that they are not drawn again."""
        if earlier := self._histories.get(cell):
            replicates, draws = replicates + earlier.replicates, joined([draws, earlier.draws])
        self._histories[cell] = _Histories(cell, replicates, draws)

    def histories(self, cell: int, replicates: Iterable[int]) -> Draws:
        """The pasts of some replicates of a cell, once they have been drawn."""
        kept = self._histories[cell]
        rows = {number: row for row, number in enumerate(kept.replicates)}
        chosen = [rows[number] for number in replicates]
        return {key: values[chosen] for key, values in kept.draws.items()}

    def _lacking_histories(self, shape: ResultShape, needed: Array) -> Iterator[_Conditioning]:
        """The tasks that draw the histories which the remaining work needs."""
        numbers = np.array(shape.replicates)
        for cell, own in enumerate(needed):
            drawn = set(self._histories[cell].replicates if cell in self._histories else [])
            if not (lacking := set(numbers[own].tolist()) - drawn):
                continue
            if not (shape.parameters or self.foreseen):
                yield _Conditioning(cell, sorted(lacking), 0.2)
                continue
            unconditioned = self.model(cell)
            if not unconditioned.has_own_values:  # One fit serves every replicate.
                foreseen = set(self.foreseen if unconditioned.is_fitted else ())
                yield _Conditioning(cell, sorted((lacking | foreseen) - drawn), 0.2)
                continue
            each, size = (
                (OWN_FIT_SECONDS, OWN_FITS_PER_TASK)
                if unconditioned.is_fitted
                else (OWN_DRAW_SECONDS, OWN_DRAWS_PER_TASK)
            )
            ordered = sorted(lacking)
            for start in range(0, len(ordered), size):
                chunk = ordered[start : start + size]
                yield _Conditioning(cell, chunk, each * len(chunk))

    def _tasks(
        self, plan: ExperimentPlan, collector: Collector, size: Callable[[Iterable[str], int], int]
    ) -> Iterator[Callable[[], batches.Batch]]:
        """The work that is left. `size` has a batch's subjects and the most replicates for it."""
        seed, basis = self.scenario.settings.seed, self.scenario.settings.simulation.fishing_measure
        for cell in np.flatnonzero(~collector.done.all(axis=(1, 2))).tolist():
            variant, unconditioned = self._cell(cell)
            subjects = plan.build(variant)
            for lacking, numbers in _by_lacking_subjects(collector, cell).items():
                to_run = {name: subjects[name] for name in compress(plan.subjects, lacking)}
                simulation = Repeated(batches.Simulation(unconditioned.model, to_run, seed, basis))
                start, pasts = 0, self.histories(cell, numbers)
                while start < len(numbers):
                    stop = start + size(to_run, min(len(numbers) - start, MOST_PER_BATCH))
                    draws = {key: values[start:stop].copy() for key, values in pasts.items()}
                    yield partial(simulation, draws, numbers[start:stop])
                    start = stop


def _by_lacking_subjects(collector: Collector, cell: int) -> dict[tuple[bool, ...], list[int]]:
    """A cell's unfinished replicates, grouped by which of the subjects they have yet to run."""
    groups = defaultdict(list)
    lacking = (~collector.done[cell].T).tolist()
    for number, own in zip(collector.shape.replicates, lacking, strict=True):
        if any(own):
            groups[tuple(own)].append(number)
    return groups
