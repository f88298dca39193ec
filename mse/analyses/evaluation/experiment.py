"""An experiment: treatments on every operating model of a grid. Run, tune and simtest share it."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import xarray as xr

from mse.analyses.evaluation import batches
from mse.analyses.evaluation.batches import EstimatorTest, Subject, cycle_starts, rough_seconds
from mse.analyses.evaluation.collector import Collector, ResultShape
from mse.assembly.operating_model import build_model
from mse.audit.commands import audit_run, audit_unmanaged
from mse.audit.findings import Audit, Findings, report
from mse.audit.plausibility import warn_of_units
from mse.audit.procedure import require_catch_for_priors
from mse.audit.sections import audit_grid, audit_life_history
from mse.conditioning.draws import Draws, UnconditionedModel, condition, require_fittable
from mse.execution.cluster import Executor
from mse.execution.progress import progress_bar
from mse.management.procedure import PERFECT, Procedure
from mse.management.rules import HockeyStick, IndexRule, RetentionBan
from mse.scenario.grid import VARIABLE_SECTIONS, Cell
from mse.scenario.loading import Scenario
from mse.storage.fingerprint import fingerprint
from mse.storage.folder import Folder
from operating_models.age_structured.history import AgeHistory
from operating_models.common.errors import InputError
from operating_models.common.settings import require_known

BATCH_SECONDS = 3.0
MOST_PER_BATCH = 500
Builder = Callable[[Scenario], dict[str, Subject]]


@dataclass
class Experiment:
    """A scenario's operating models. They are built when needed, to keep a large grid small."""

    scenario: Scenario
    cells: list[Cell] = field(init=False)
    foreseen: range = range(0)  # Replicates that later runs may want, so that one fit serves all.
    _draws: dict[int, tuple[list[int], Draws]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.scenario.require("operating_model")
        self.cells = self.scenario.settings.grid.cells(
            self.scenario.settings.seed, VARIABLE_SECTIONS
        )

    def _cell(self, position: int) -> tuple[Scenario, UnconditionedModel]:
        variant = self.scenario.in_cell(self.cells[position])
        return variant, build_model(variant, self.cells[position].name)

    def prepare(self, build: Builder, replicates: range) -> "ExperimentPlan":
        """Check every cell, before any computing, and work out what identifies the results."""
        settings, data, models = self.scenario.settings, hashlib.sha256(), hashlib.sha256()
        fingerprints: dict[str, set[str]] = defaultdict(set)
        shape: ResultShape | None = None
        audit = Audit(self.scenario.source)
        report(self.scenario, [*audit_grid(self.scenario), *audit_life_history(self.scenario)])
        for position, cell in enumerate(self.cells):
            variant, unconditioned = self._cell(position)
            subjects, model = build(variant), unconditioned.model
            stock = getattr(model.history, "stock", None)
            warn_of_units(unconditioned.settings, variant, "operating_model", stock)
            require_fittable(unconditioned)
            for name, subject in subjects.items():
                _check(subject, variant, unconditioned, name)
                if position == 0:
                    warn_of_units(subject.estimator, variant, f"the estimator of '{name}'")
                fingerprints[name].add(fingerprint(subject))
            audit.add(variant, _findings(variant, unconditioned, subjects))
            starts = {name: cycle_starts(own, len(model.future)) for name, own in subjects.items()}
            if shape is None:
                shape = ResultShape(
                    self.cells, starts, replicates, model.history.years, model.future
                )
                first = subjects
            if starts != shape.cycles or not np.array_equal(model.history.years, shape.history):
                raise InputError(
                    f"{variant.source}: cells must share their years of data and their intervals"
                    + ". With data.assumed_catch, the scenario as written needs the newest index"
                    * bool(variant.series.assumed_years)
                )
            shape.add_indices(model.observation_model.real.index_names)
            shape.require_memory()
            own = variant.settings
            data.update(fingerprint(variant.series.digest(), unconditioned.deviations).encode())
            if assumed := variant.series.assumed_years:  # They have no part in the first TAC.
                data.update(repr(assumed).encode())
            sections = [
                each.model_dump_json()
                for each in (unconditioned.settings, own.observation, own.implementation)
            ]
            sections.append(
                repr(model.implementation.warns_of_exact_effort)
            )  # Batches record its effect.
            early = getattr(model.history, "early", None)
            models.update(
                fingerprint(
                    cell.name, cell.weight, model.history.by_effort, early, sections
                ).encode()
            )
        assert shape is not None
        audit.warn()
        simulation = settings.simulation
        identity = {
            "seed": str(settings.seed),
            "data": data.hexdigest(),
            "scenario": fingerprint(
                models.hexdigest(), settings.name, simulation.years, simulation.fishing_measure
            ),
        }
        return ExperimentPlan(
            build,
            first,
            shape,
            identity,
            {name: fingerprint(sorted(own)) for name, own in fingerprints.items()},
            audit.traps,
        )

    def run(
        self, plan: "ExperimentPlan", executor: Executor, folder: Folder | None, progress: bool
    ) -> xr.Dataset:
        """Compute whatever the folder does not already hold, saving each batch as it arrives."""
        collector = Collector(plan.shape)
        if folder:
            folder.claim_parts(plan.fingerprints)
            for batch in batches.load_all(folder, plan.subjects):
                collector.add(batch)
        years = len(plan.shape.future)
        costs = np.array([rough_seconds(own, years) for own in plan.subjects.values()])
        seconds = float((~collector.done).sum(axis=(0, 2)) @ costs)
        self._condition(collector, executor, seconds, progress)
        target = min(BATCH_SECONDS, seconds / executor.batches(seconds))
        objects = [
            getattr(own, part, None)
            for own in plan.subjects.values()
            for part in ("estimator", "rule")
        ]
        with progress_bar(
            progress, "Simulating", collector.done.size, int(collector.done.sum())
        ) as advance:
            for batch in executor.run(
                self._tasks(plan, collector, costs, target), seconds, objects
            ):
                if folder:
                    batches.save(batch, folder)
                collector.add(batch)
                advance(len(batch.replicates) * len(batch.subjects))
        results = collector.finish()
        if plan.traps:
            results.attrs["cautions"] = "\n".join(plan.traps)
        return results

    def _condition(
        self, collector: Collector, executor: Executor, seconds: float, progress: bool
    ) -> None:
        """All conditioning comes first, so that an impossible history stops the run early."""
        numbers = np.array(collector.shape.replicates)
        wanted = {
            n: numbers[~done.all(axis=0)].tolist()
            for n, done in enumerate(collector.done)
            if not done.all()
        }
        wanted = {
            n: own
            for n, own in wanted.items()
            if not set(own) <= set(self._draws.get(n, ([], {}))[0])
        }
        for n in wanted:
            if self.foreseen and self._cell(n)[1].is_fitted:
                wanted[n] = sorted({*wanted[n], *self.foreseen})
        seed = self.scenario.settings.seed
        tasks = (partial(_conditioned, n, self._cell(n)[1], seed, own) for n, own in wanted.items())
        with progress_bar(progress, "Conditioning", len(wanted)) as advance:
            for position, draws in executor.run(tasks, seconds + 0.2 * len(wanted)):
                self._draws[position] = wanted[position], draws
                advance(1)

    def _tasks(
        self, plan: "ExperimentPlan", collector: Collector, costs: np.ndarray, target: float
    ) -> Iterator[Callable[[], batches.Batch]]:
        settings, names, first = (
            self.scenario.settings,
            np.array(list(plan.subjects), dtype=object),
            True,
        )
        for position in np.flatnonzero(~collector.done.all(axis=(1, 2))).tolist():
            variant, unconditioned = self._cell(position)
            subjects, (conditioned, draws) = plan.build(variant), self._draws[position]
            rows = {number: row for row, number in enumerate(conditioned)}
            groups = defaultdict(list)  # Replicates that lack the same treatments go together.
            for number, done in zip(
                plan.shape.replicates, collector.done[position].T.copy(), strict=True
            ):
                if not done.all():
                    groups[tuple(~done)].append(number)
            for lacking, numbers in groups.items():
                own = {name: subjects[name] for name in names[list(lacking)]}
                size = min(math.ceil(target / costs[list(lacking)].sum()), MOST_PER_BATCH)
                while numbers:
                    count, first = 1 if first else size, False  # Workers wait for the first.
                    chunk, numbers = numbers[:count], numbers[count:]
                    chosen = {
                        key: values[[rows[n] for n in chunk]] for key, values in draws.items()
                    }
                    basis = settings.simulation.fishing_measure
                    yield partial(
                        batches.simulate,
                        unconditioned.model,
                        chosen,
                        chunk,
                        own,
                        settings.seed,
                        basis,
                    )


@dataclass(frozen=True)
class ExperimentPlan:
    """Checked work. `subjects` are those of the first cell."""

    build: Builder
    subjects: dict[str, Subject]
    shape: ResultShape
    identity: dict[str, str]
    fingerprints: dict[str, str]
    traps: list[str]


def _conditioned(
    position: int, unconditioned: UnconditionedModel, seed: int, replicates: list[int]
) -> tuple[int, Draws]:
    return position, condition(unconditioned, seed, replicates)


def _findings(
    scenario: Scenario, unconditioned: UnconditionedModel, subjects: dict[str, Subject]
) -> Findings:
    if tests := {name: own for name, own in subjects.items() if isinstance(own, EstimatorTest)}:
        estimators = {name: own.estimator for name, own in tests.items()}
        years = max(own.years for own in tests.values())
        return audit_unmanaged(scenario, unconditioned, estimators, years)
    procedures = {name: own for name, own in subjects.items() if isinstance(own, Procedure)}
    return audit_run(scenario, unconditioned, procedures)


def _check(
    subject: Subject, scenario: Scenario, unconditioned: UnconditionedModel, name: str
) -> None:
    """Refuse what would fail in every cycle, so that it does not show up as a run of fallbacks."""
    model = unconditioned.model
    try:
        data, estimator = model.observation_model.example(), subject.estimator
        if isinstance(subject, EstimatorTest):
            data = data.until(int(model.future[0]) - 1 + subject.years)
            if (needed := getattr(estimator, "last_catch_needed", None) or 0) > data.years[-1]:
                raise InputError(
                    f"it has a prior on status that needs catch to {needed}, but simtest, which "
                    f"has no data lag, gives it catch to {data.years[-1]}. Put the prior on an "
                    "earlier year, or raise simtest.years"
                )
        else:
            data = data.until(int(model.future[0]) - 1 - subject.data_lag)
            _check_procedure(subject, scenario, unconditioned, len(data.years))
        if hasattr(estimator, "check"):
            estimator.check(data)
    except InputError as error:
        raise InputError(f"{scenario.source}: '{name}': {error}") from None


def _check_procedure(
    procedure: Procedure, scenario: Scenario, unconditioned: UnconditionedModel, known: int
) -> None:
    rule, names = procedure.rule, unconditioned.model.observation_model.real.index_names
    if known < 2:
        raise InputError("data_lag leaves fewer than two years of data")
    start = int(unconditioned.model.future[0])
    require_catch_for_priors(procedure, start, start - 1)
    if isinstance(rule, RetentionBan):
        scenario.settings.implementation.require_discard_mortality(
            "a retention ban", unconditioned.model.history.fleets
        )
    if isinstance(rule, IndexRule):
        if not unconditioned.model.observation_model.sampled.any():
            raise InputError(
                "an index rule needs an index that continues; see observation.continuing"
            )
        require_known([rule.index] if rule.index else [], names, "index")
    on_spr = isinstance(rule, HockeyStick) and rule.basis == "1-SPR"
    if (
        on_spr
        and procedure.estimator == PERFECT
        and not isinstance(unconditioned.model.history, AgeHistory)
    ):
        raise InputError("a surplus production operating model has no SPR")
