"""The unit of parallel work: some replicates of one operating model, under some subjects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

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


def simulate(
    model: OperatingModel,
    draws: Draws,
    replicates: list[int],
    subjects: dict[str, Subject],
    seed: int,
    basis: Basis,
) -> Batch:
    """Run every subject on every replicate. `draws` has a row for each replicate."""
    assessor, shared = Assessor(seed), []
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
        shared.append(_read(variables.SHARED, summary) | own_values)
        for name, subject in subjects.items():
            by_subject[name].append(_run_subject(subject, replicate, assessor, basis))
    return Batch(
        model.name,
        replicates,
        list(model.observation_model.real.index_names),
        model.parameters,
        _stack(shared),
        {name: _stack(rows) for name, rows in by_subject.items()},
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
