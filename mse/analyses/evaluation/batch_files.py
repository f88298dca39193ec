"""Batches saved in an output folder, so that a run can be resumed or extended."""

import io
import json
from collections.abc import Container, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse.analyses.evaluation.batches import Batch
from mse.storage.fingerprint import fingerprint
from mse.storage.folder import BATCHES, Folder, write_atomically
from operating_models.common.errors import warn
from operating_models.common.settings import Array

FORMAT = 1


class _Header(NamedTuple):
    """What a file holds. It is saved as a JSON list, beside the arrays."""

    stamp: str
    model: str
    replicates: list[int]
    index_names: list[str]
    parameters: list[str]
    subjects: list[str]
    array_count: int


def _stamp(folder: Folder, subjects: Sequence[str]) -> str:
    fingerprints = [folder.subjects[name] for name in subjects]
    return fingerprint(FORMAT, sorted(folder.identity.items()), fingerprints)


def save(batch: Batch, folder: Folder) -> None:
    """Keep a batch as plain arrays in a zip file, whose checksums reveal damage."""
    names, groups = list(batch.subjects), [batch.shared, *batch.subjects.values()]
    arrays = {
        f"{n}.{key}": values for n, group in enumerate(groups) for key, values in group.items()
    }
    header = _Header(
        _stamp(folder, names),
        batch.model,
        batch.replicates,
        batch.index_names,
        batch.parameters,
        names,
        len(arrays),
    )
    content = io.BytesIO()
    np.savez(content, header=json.dumps(header), allow_pickle=False, **arrays)
    path = folder.path / BATCHES / f"{fingerprint(header)}.npz"
    write_atomically(path, lambda target: target.write_bytes(content.getvalue()))


def load_all(folder: Folder, wanted: Container[str]) -> Iterator[Batch]:
    """The saved batches of some subjects. A damaged one is removed, to be computed again."""
    # On some disks macOS puts a file that starts with "._" beside each of ours.
    for path in sorted((folder.path / BATCHES).glob("[!.]*.npz")):
        content = path.read_bytes()
        try:
            header = _header(content)
            if not any(name in wanted for name in header.subjects):
                continue
            batch = _read(content, header, folder)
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


def _header(content: bytes) -> _Header:
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        return _Header(*json.loads(str(file["header"])))


def _read(content: bytes, header: _Header, folder: Folder) -> Batch:
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        if file.zip.testzip() is not None:
            raise ValueError("a checksum is wrong")
        keys = set(file.files) - {"header"}
        if header.stamp != _stamp(folder, header.subjects) or len(keys) != header.array_count:
            raise ValueError("the header is wrong")
        groups: list[dict[str, Array]] = [{} for _ in range(len(header.subjects) + 1)]
        for key in keys:
            group, variable = key.split(".")
            groups[int(group)][variable] = file[key]
    shared, *by_subject = groups
    subjects = dict(zip(header.subjects, by_subject, strict=True))
    return Batch(
        header.model, header.replicates, header.index_names, header.parameters, shared, subjects
    )
