"""Adding files to a folder: all of them or none, and never in place of another."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

from mse.storage.folder import write_atomically
from operating_models.common.errors import InputError


def write_new_files(
    folder: Path, contents: Mapping[str, bytes], may_be_there: Collection[str] = ()
) -> None:
    """Write files by name. One of `may_be_there` is left alone if it has that content already."""
    made: list[Path] = []  # Each folder comes before what it holds.
    try:
        if folder.is_file():
            raise InputError(f"{folder} is a file. Choose a folder")
        wanted = {}
        for name, content in contents.items():
            path = folder / name
            if not path.exists() and not path.is_symlink():
                wanted[path] = content
            elif not (name in may_be_there and path.is_file() and path.read_bytes() == content):
                raise InputError(f"{path} already exists. Choose an empty folder")
        made += [own for own in (*reversed(folder.parents), folder) if not own.exists()]
        for path, content in wanted.items():
            write_atomically(path, partial(Path.write_bytes, data=content))
            made.append(path)
    except BaseException as error:
        for path in reversed(made):
            with suppress(OSError):
                path.rmdir() if path.is_dir() else path.unlink()
        if isinstance(error, OSError):
            raise InputError(
                f"{folder} cannot be written ({error.strerror}). Put that right, or choose "
                "another folder"
            ) from None
        raise
