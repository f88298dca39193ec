"""Adding files to a folder is all or nothing."""

import errno
from pathlib import Path

import pytest

from mse.storage import new_files
from mse.storage.new_files import write_new_files
from operating_models.common.errors import InputError


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failure_removes_what_was_made_and_nothing_else(monkeypatch, error, raised):
    write = new_files.write_atomically

    def fail_on_the_last(path, fill):
        if path.name == "last":
            raise error
        write(path, fill)

    monkeypatch.setattr(new_files, "write_atomically", fail_on_the_last)
    Path("old").mkdir()
    Path("old/mine").write_bytes(b"0")
    for folder in ("old", "old/new/deeper"):
        with pytest.raises(raised):
            write_new_files(Path(folder), {"mine": b"0", "first": b"1", "last": b"2"}, ["mine"])
        assert list(Path().rglob("*")) == [Path("old"), Path("old/mine")]


def test_a_file_with_other_content_is_never_replaced():
    Path("mine").write_bytes(b"0")
    with pytest.raises(InputError, match="mine already exists"):
        write_new_files(Path(), {"first": b"1", "mine": b"2"}, ["mine"])
    assert {own.name: own.read_bytes() for own in Path().iterdir()} == {"mine": b"0"}
