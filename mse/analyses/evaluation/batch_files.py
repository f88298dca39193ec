"""Batches saved in an output folder, so that a run can be resumed or extended."""

import io
import json
import zipfile
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from mse.analyses.evaluation.batches import Batch
from mse.storage.fingerprint import fingerprint
from mse.storage.folder import BATCHES, Folder, write_atomically
from operating_models.common.errors import warn

FORMAT = 2
HEADER, VALUES = "header.json", "values"


@dataclass
class BatchFiles:
    """A folder's batches. Each is a zip file, whose checksums reveal damage."""

    folder: Folder
    # What each file holds, once known, so that a tuning's trial reads only its own.
    _subjects: dict[str, tuple[str, ...]] = field(default_factory=dict)
    _stamps: dict[tuple[str, ...], str] = field(default_factory=dict)

    def _stamp(self, subjects: tuple[str, ...]) -> str:
        if subjects not in self._stamps:
            fingerprints = [self.folder.subjects[name] for name in subjects]
            identity = sorted(self.folder.identity.items())
            self._stamps[subjects] = fingerprint(FORMAT, identity, fingerprints)
        return self._stamps[subjects]

    def save(self, batch: Batch) -> None:
        """Keep a batch, with no wait for the disk: one that a power cut damages is made again."""
        subjects, (header, values) = tuple(batch.subjects), batch.packed()
        stamp, content = self._stamp(subjects), io.BytesIO()
        with zipfile.ZipFile(content, "w") as file:
            file.writestr(HEADER, json.dumps([stamp, header]))
            file.writestr(VALUES, values)
        name = f"{fingerprint(stamp, repr((subjects, batch.model, batch.replicates)))}.npz"
        write_atomically(
            self.folder.path / BATCHES / name,
            lambda target: target.write_bytes(content.getbuffer()),
            wait_for_disk=False,
        )
        self._subjects[name] = subjects

    def load(self, wanted: Container[str]) -> Iterator[Batch]:
        """The saved batches of some subjects. A damaged one is removed, to be computed again."""
        # On some disks macOS puts a file that starts with "._" beside each of ours.
        for path in sorted((self.folder.path / BATCHES).glob("[!.]*.npz"), key=str):
            known = self._subjects.get(path.name)
            if known and not any(name in wanted for name in known):
                continue
            content = path.read_bytes()
            try:
                batch = self._read(content)
            except MemoryError:  # The file itself may be sound.
                raise
            except Exception:  # Damage can surface as almost any error of the zip reader.
                warn(
                    f"{Path(BATCHES) / path.name} is damaged or from another run; "
                    "its work is done again"
                )
                path.unlink()
                continue
            self._subjects[path.name] = tuple(batch.subjects)
            if any(name in wanted for name in batch.subjects):
                yield batch

    def _read(self, content: bytes) -> Batch:
        with zipfile.ZipFile(io.BytesIO(content)) as file:
            stamp, header = json.loads(file.read(HEADER))
            batch = Batch.unpacked(header, file.read(VALUES))
        if stamp != self._stamp(tuple(batch.subjects)):
            raise ValueError("the header is wrong")
        return batch
