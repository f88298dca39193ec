"""A batch: some replicates of one operating model under some treatments, and its saved form."""

import io
import json
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimators.protocol import Estimator
from mse.conditioning.draws import RECORDED, Draws
from mse.management import loop
from mse.management.assessment import Assessor
from mse.management.procedure import PERFECT, Procedure
from mse.storage.fingerprint import fingerprint
from mse.storage.folder import BATCHES, Folder, write_atomically
from operating_models.common.errors import InputError, warn
from operating_models.common.settings import Array
from operating_models.dynamics.population import Basis
from operating_models.truth.model import OperatingModel
from operating_models.truth.replicate import Replicate

FORMAT = 1


@dataclass(frozen=True)
class EstimatorTest:
    """Assess once, after some years of fixed effort."""

    estimator: Estimator
    effort: float
    years: int


Subject = Procedure | EstimatorTest


def cycle_starts(subject: Subject, years: int) -> range:
    """When each cycle happens, in years from the start of the projection."""
    if isinstance(subject, EstimatorTest):
        return range(subject.years, subject.years + 1)
    return range(0, years, subject.interval)


def rough_seconds(subject: Subject, years: int) -> float:
    """The time for one replicate. It sizes batches, and so has no effect on results."""
    estimator = subject.estimator
    cycle = 0.06
    if estimator is None or estimator == PERFECT:
        cycle = 0.0003
    elif getattr(estimator, "recruitment_deviations", None) is False:
        cycle = 0.015
    return cycle * len(cycle_starts(subject, years))


@dataclass(frozen=True)
class Batch:
    """Arrays with a row for each replicate: those shared, and those of each treatment."""

    model: str
    replicates: list[int]
    index_names: list[str]
    shared: dict[str, Array]
    subjects: dict[str, dict[str, Array]]


def _stack(records: Sequence[loop.Record]) -> dict[str, Array]:
    return {name: np.array([record[name] for record in records]) for name in records[0]}


def simulate(
    model: OperatingModel,
    draws: Draws,
    replicates: list[int],
    subjects: dict[str, Subject],
    seed: int,
    basis: Basis,
) -> Batch:
    """Run every treatment on every replicate. `draws` has a row for each replicate."""
    assessor, shared = Assessor(seed), []
    records: dict[str, list[loop.Record]] = {name: [] for name in subjects}
    resimulate = any(isinstance(subject, EstimatorTest) for subject in subjects.values())
    for row, number in enumerate(replicates):
        draw = {key: values[row : row + 1] for key, values in draws.items()}
        try:
            replicate = Replicate(model, draw, seed, number, resimulate=resimulate)
        except InputError as error:
            raise InputError(f"operating model '{model.name}': {error}") from None
        shared.append(loop.describe_replicate(replicate))
        for name, own in subjects.items():
            if isinstance(own, EstimatorTest):
                record = loop.assess_unmanaged(
                    replicate, own.estimator, assessor, basis, own.effort, own.years
                )
            else:
                record = loop.manage(replicate, own, assessor, basis)
            records[name].append(record)
    counts = {key: draws[key] for key in RECORDED}
    return Batch(
        model.name,
        replicates,
        list(model.observation_model.real.index_names),
        _stack(shared) | counts,
        {name: _stack(own) for name, own in records.items()},
    )


def _stamp(folder: Folder, names: Sequence[str]) -> str:
    return fingerprint(
        FORMAT, sorted(folder.identity.items()), [folder.parts[name] for name in names]
    )


def save(batch: Batch, folder: Folder) -> None:
    """Keep a batch as plain arrays in a zip file, whose checksums reveal damage."""
    names = list(batch.subjects)
    header = [_stamp(folder, names), batch.model, batch.replicates, batch.index_names, names]
    groups = [batch.shared, *batch.subjects.values()]
    arrays = {
        f"{n}.{key}": values for n, group in enumerate(groups) for key, values in group.items()
    }
    content = io.BytesIO()
    np.savez(content, header=json.dumps([*header, len(arrays)]), allow_pickle=False, **arrays)
    path = folder.path / BATCHES / f"{fingerprint(header)}.npz"
    write_atomically(path, lambda target: target.write_bytes(content.getvalue()))


def load_all(folder: Folder, wanted: Container[str]) -> Iterator[Batch]:
    """The saved batches of some treatments. A damaged one is removed, to be computed again."""
    # On some disks macOS puts a file that starts with "._" beside each of ours.
    for path in sorted((folder.path / BATCHES).glob("[!.]*.npz")):
        content = path.read_bytes()
        try:
            if not any(name in wanted for name in _treatments(content)):
                continue
            batch = _read(content, folder)
        except MemoryError:  # The file itself may be sound.
            raise
        except Exception:  # Damage can surface as almost any error of the zip or array readers.
            warn(
                f"{Path(BATCHES) / path.name} is damaged or from another run; "
                "its work is done again"
            )
            path.unlink()
        else:
            yield batch


def _treatments(content: bytes) -> list[str]:
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        return list(json.loads(str(file["header"]))[4])


def _read(content: bytes, folder: Folder) -> Batch:
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        if file.zip.testzip() is not None:
            raise ValueError("a checksum is wrong")
        stamp, model, replicates, index_names, names, count = json.loads(str(file["header"]))
        if stamp != _stamp(folder, names) or len(file.files) != count + 1:
            raise ValueError("the header is wrong")
        groups: list[dict[str, Array]] = [{} for _ in range(len(names) + 1)]
        for key in set(file.files) - {"header"}:
            group, variable = key.split(".")
            groups[int(group)][variable] = file[key]
    return Batch(
        model, replicates, index_names, groups[0], dict(zip(names, groups[1:], strict=True))
    )
