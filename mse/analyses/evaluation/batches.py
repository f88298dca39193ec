"""The unit of parallel work: some replicates of one operating model, under some subjects."""

import pickle
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import index
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from mse.analyses.evaluation import variables
from mse.analyses.evaluation.subjects import EstimatorTest, Subject
from mse.analyses.evaluation.variables import Record, Variable
from mse.conditioning.fits import Draws
from mse.management import loop
from mse.management.assessment import Assessor
from mse.management.records import Failure
from operating_models.common.errors import InputError
from operating_models.common.settings import Array
from operating_models.dynamics.population import Basis
from operating_models.truth.model import OperatingModel
from operating_models.truth.replicate import Replicate

Values = dict[str, ArrayLike]  # Of one replicate, by the variable's name.


@dataclass(frozen=True)
class Batch:
    """Output variables, with a row for each replicate: those shared, and those of each subject."""

    model: str
    replicates: list[int]
    index_names: list[str]
    parameters: list[str]  # Those drawn for each replicate.
    shared: dict[str, Array]
    subjects: dict[str, dict[str, Array]]
    seconds: float = 0.0  # How long it took.
    # What it was `unpacked` from, which its arrays still share. `replace` leaves this out.
    _source: list[Any] = field(default_factory=list, init=False, repr=False)

    def packed(self) -> tuple[list[Any], bytes | memoryview]:
        """Plain values and one block of bytes, which are far quicker to send and save."""
        if self._source:
            return self._source[0], self._source[1]
        groups = [self.shared, *self.subjects.values()]
        layout = [
            [(name, own.dtype.str, own.shape) for name, own in group.items()] for group in groups
        ]
        labels = self.model, self.replicates, self.index_names, self.parameters
        values = b"".join([own.tobytes() for group in groups for own in group.values()])
        return [labels, list(self.subjects), layout, self.seconds], values

    @staticmethod
    def unpacked(header: list[Any], values: bytes | memoryview) -> "Batch":
        """The batch that was `packed`. Its arrays are read-only."""
        (model, replicates, index_names, parameters), names, layout, seconds = header
        values = memoryview(values).toreadonly()
        groups: list[dict[str, Array]] = [{} for _ in layout]
        start = 0
        for group, entries in zip(groups, layout, strict=True):
            for name, kind, shape in entries:
                if kind[1] not in "biufU":  # A file's bytes must never be taken for objects.
                    raise TypeError(f"the output variable '{name}' is neither numbers nor text")
                own = group[name] = np.ndarray(shape, kind, values, start)
                start += own.nbytes
        subjects = dict(zip(names, groups[1:], strict=True))
        batch = Batch(model, replicates, index_names, parameters, groups[0], subjects, seconds)
        batch._source.extend((header, values))
        return batch

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        """Dask sends a `PickleBuffer` as it is, which spares its scheduler and client a copy."""
        header, values = self.packed()
        block = pickle.PickleBuffer(values) if index(protocol) >= 5 else bytes(values)
        return Batch.unpacked, (header, block)


@dataclass(frozen=True)
class Simulation:
    """What the batches of one operating model have in common. Calling it makes one."""

    model: OperatingModel
    subjects: dict[str, Subject]
    seed: int
    basis: Basis

    def __call__(self, draws: Draws, replicates: list[int]) -> Batch:
        return simulate(self.model, draws, replicates, self.subjects, self.seed, self.basis)


def simulate(
    model: OperatingModel,
    draws: Draws,
    replicates: list[int],
    subjects: dict[str, Subject],
    seed: int,
    basis: Basis,
) -> Batch:
    """Run every subject on every replicate. `draws` has a row for each replicate."""
    assessor, shared, start = Assessor(seed), [], time.perf_counter()
    by_subject: dict[str, list[Values]] = {name: [] for name in subjects}
    resimulate = any(isinstance(subject, EstimatorTest) for subject in subjects.values())
    for row, number in enumerate(replicates):
        draw = {key: values[row : row + 1] for key, values in draws.items()}
        try:
            replicate = Replicate(model, draw, seed, number, resimulate=resimulate)
        except InputError as error:
            raise InputError(f"operating model '{model.name}': {error}") from None
        summary = loop.summarise_replicate(replicate, draw)
        own_values = _read(variables.OWN_VALUES, summary) if model.parameters else {}
        interim = _read(variables.INTERIM, summary) if model.interim_years else {}
        shared.append(_read(variables.SHARED, summary) | own_values | interim)
        for name, subject in subjects.items():
            by_subject[name].append(_run_subject(subject, replicate, assessor, basis))
    return Batch(
        model.name,
        replicates,
        list(model.observation_model.real.index_names),
        model.parameters,
        _stack(shared),
        {name: _stack(rows) for name, rows in by_subject.items()},
        time.perf_counter() - start,
    )


def _run_subject(
    subject: Subject, replicate: Replicate, assessor: Assessor, basis: Basis
) -> Values:
    if isinstance(subject, EstimatorTest):
        judged = loop.assess_unmanaged(
            replicate, subject.estimator, assessor, basis, subject.effort, subject.years
        )
        failure = Failure(judged.assessment.failure, judged.assessment.blame)
        return _read_cycles(variables.BY_ASSESSMENT, [judged]) | _read_failures([failure])
    run = loop.manage(replicate, subject, assessor, basis)
    values = _read(variables.BY_YEAR, run) | _read(variables.WHOLE_RUN, run)
    if replicate.model.discards_by_length:
        values |= _read(variables.BY_FATE, run)
    has_real = bool(replicate.model.observation_model.real.lengths)
    if has_real and subject.reads_lengths and replicate.past_lengths:
        values |= _read(variables.WITH_LENGTHS, replicate.past_lengths)
    if run.assessments:
        values |= _read_cycles(variables.BY_ASSESSMENT, run.assessments)
    return values | _read_failures(run.failures)


def _read(table: Mapping[str, Variable[Record]], record: Record) -> Values:
    return {name: variable.value(record) for name, variable in table.items()}


def _read_cycles(table: Mapping[str, Variable[Record]], cycles: Sequence[Record]) -> Values:
    return {
        name: np.array([variable.value(cycle) for cycle in cycles])
        for name, variable in table.items()
    }


def _read_failures(failures: Sequence[Failure]) -> Values:
    """With the places and the first traceback, which end as attributes; see `Blames`."""
    return _read_cycles(variables.BY_FAILURE, failures) | {
        "failure_place": [failure.blame.place for failure in failures],
        "traceback": next(filter(None, (failure.blame.traceback for failure in failures)), ""),
    }


def _stack(rows: Sequence[Values]) -> dict[str, Array]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
