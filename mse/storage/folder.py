"""An output folder: locked while in use, written atomically, and never overwritten by surprise."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import filelock

from mse.version import VERSION
from operating_models.common.errors import InputError

FORMAT = 1
MANIFEST = "manifest.json"
BATCHES = "batches"
START = f"{BATCHES}/start.json"  # What was learnt of the operating models before any batch.
PARTIAL = ".partial"
Out = str | PathLike[str] | None
# The keys of a folder's identity, each with how a message describes a mismatch in it.
DIFFERENCES = {
    "command": "the output of another command",
    "version": "results from another release of shark-mse",
    "code": "results from before shark-mse's own code was changed",
    "seed": "results with another seed",
    "data": "results from different data",
    "scenario": "results from a different scenario",
}


def _move(source: Path, target: Path) -> None:
    """On Windows a virus scanner may hold a new file for a moment, so try for a few seconds."""
    for _ in range(20 if sys.platform == "win32" else 0):
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(0.1)
    source.replace(target)


def write_atomically(
    path: Path, write: Callable[[Path], object], *, wait_for_disk: bool = True
) -> None:
    """Have `write` fill a temporary file, and move it into place only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}{PARTIAL}")
    try:
        write(temporary)
        if wait_for_disk:
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        _move(temporary, path)
    except OSError as error:
        if error.errno is None:
            raise
        # A failed write names no file, and a failed move names the temporary one.
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


@dataclass
class Folder:
    """An output folder, with the contents of its manifest file."""

    path: Path
    identity: dict[str, str]  # What made the results, by the keys of `DIFFERENCES`.
    subjects: dict[str, str] = field(default_factory=dict)  # Their fingerprints, by name.
    files: list[str] = field(default_factory=list)  # Those that shark-mse wrote, and may replace.

    def refuse(self, holds: str) -> InputError:
        """The error for a folder that holds something else."""
        return InputError(
            f"{self.path} holds {holds}. Choose another --out, or add --overwrite to replace it"
        )

    def claim_subjects(self, fingerprints: dict[str, str]) -> None:
        """Record procedures, refusing one that has changed since its batches were saved."""
        for name, fingerprint in fingerprints.items():
            if self.subjects.setdefault(name, fingerprint) != fingerprint:
                raise self.refuse(f"results for '{name}' with different settings or code")
        self.save_manifest()

    def write(self, name: str, content: bytes | Callable[[Path], object]) -> None:
        """Write one of our files."""
        if name not in self.files:
            self.files.append(name)
            self.save_manifest()
        write_atomically(
            self.path / name,
            content if callable(content) else lambda path: path.write_bytes(content),
        )

    @contextmanager
    def saving(self, results: object) -> Iterator[None]:
        """If writing the outputs fails, the error carries `results`, and says what is kept."""
        try:
            yield
        except Exception as error:
            vars(error)["results"] = results
            error.add_note(self._what_is_kept())
            raise

    def _what_is_kept(self) -> str:
        note = f"The outputs in {self.path} are incomplete, and some may be from an earlier run. "
        if any((self.path / BATCHES).glob("*.npz")):
            note += (
                "All the simulations are kept there. Put this right, or move the folder and give "
                "it as --out, then repeat the command without --overwrite"
            )
        else:
            note += "Put this right, or choose another --out, then repeat the command"
        return note

    def save_manifest(self) -> None:
        """Write the manifest."""
        manifest = {
            "format": FORMAT,
            "identity": self.identity,
            "parts": self.subjects,
            "files": self.files,
        }
        text = json.dumps(manifest, indent=1)
        write_atomically(self.path / MANIFEST, lambda path: path.write_text(text, encoding="utf-8"))

    def clear(self) -> None:
        """Remove what the manifest lists as ours, and nothing else."""
        root = self.path.resolve()
        for file in [
            *(self.path / name for name in [*self.files, START]),
            *(self.path / BATCHES).glob("*.npz"),
        ]:
            if file.resolve().is_relative_to(root) and file.is_file():
                file.unlink()


def read_manifest(path: Path) -> Folder | None:
    """What an earlier command left in a folder, if anything; an empty identity if unreadable."""
    if not (path / MANIFEST).exists():
        return None
    try:
        manifest = json.loads((path / MANIFEST).read_text(encoding="utf-8"))
        if manifest["format"] <= FORMAT:
            return Folder(
                path,
                dict(manifest["identity"]),
                dict(manifest["parts"]),
                list(map(str, manifest["files"])),
            )
    except (ValueError, KeyError, TypeError):
        pass
    return Folder(path, {})


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Lock a folder. The system frees the lock when its process dies, however that happens."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(path / ".lock").acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"{path} is in use by a run that is still in progress. Wait, or choose another --out"
        ) from None
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"{path} cannot be used as an output folder ({error.strerror}). Choose another --out"
        ) from None
    with lock:
        yield


@contextmanager
def claim(
    out: Out, identity: dict[str, str], outputs: Iterable[str], overwrite: bool
) -> Iterator[Folder | None]:
    """Lock the folder `out` for the work that `identity` describes; None if there is no `out`.

    Without `overwrite`, it refuses a folder with the results of other work, or with someone else's
    file under one of the names in `outputs`.
    """
    if out is None:
        yield None
        return
    folder = Folder(Path(out), {"version": VERSION} | identity)
    with locked(folder.path):
        earlier = read_manifest(folder.path)
        if earlier and overwrite:
            earlier.clear()
        elif earlier:
            if not earlier.identity:
                raise folder.refuse(
                    f"a {MANIFEST} that is damaged, from a newer release, or not ours"
                )
            for key, holds in DIFFERENCES.items():
                if earlier.identity.get(key) != folder.identity.get(key):
                    if earlier.files or any((folder.path / BATCHES).glob("*.npz")):
                        raise folder.refuse(holds)
                    earlier.subjects = {}  # That attempt failed before it made anything.
            folder.subjects, folder.files = earlier.subjects, earlier.files
        for name in () if overwrite else outputs:
            if name not in folder.files and (folder.path / name).exists():
                raise folder.refuse(f"a file {name} from somewhere else")
        for leftover in (folder.path / BATCHES).glob(f".*{PARTIAL}"):
            leftover.unlink()
        folder.save_manifest()
        yield folder
