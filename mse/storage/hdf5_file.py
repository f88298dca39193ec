"""Letting HDF5 write a netCDF file on a disk that may fail.

HDF5 cannot recover from a failed write: it leaves the file half closed, and later crashes the
interpreter. Building the file in memory would double the memory of a large run. So HDF5 writes to
the disk through a layer that hides a failure until it has finished.
"""

import io
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

LARGEST_READ_BACK = 4 * 2**20  # Larger writes are whole arrays, which HDF5 never reads again.


def write_safely(path: Path, write: Callable[[Any], object]) -> None:
    """Have `write` fill a file object for `path`. A full disk is an ordinary `OSError`."""
    # HDF5 would take Ctrl-C for a failed write, so it works in a thread, which never gets one.
    with path.open("w+b", buffering=0) as disk, ThreadPoolExecutor(1) as thread:
        file = _ErrorDeferringFile(disk)
        failure = thread.submit(write, file).exception()
    if error := file.error or failure:
        raise error


class _ErrorDeferringFile(io.RawIOBase):
    """A file whose writes always seem to succeed. The first real error is kept in `error`.

    After that error, it holds in memory whatever HDF5 might read back.
    """

    def __init__(self, disk: io.FileIO) -> None:
        self.error: OSError | None = None
        self._disk = disk
        self._size = 0  # As HDF5 believes it to be.
        self._unwritten: list[tuple[int, bytes]] = []

    @contextmanager
    def _advancing(self, count: int) -> Iterator[None]:
        """Move on by `count` bytes, whether or not the disk takes them."""
        end = self.tell() + count
        try:
            yield
        except OSError as error:
            self.error = self.error or error.with_traceback(None)
        self.seek(end)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            return self._disk.seek(self._size + offset)
        return self._disk.seek(offset, whence)

    def write(self, data: Any) -> int:
        content, position, done = memoryview(data).cast("B"), self.tell(), 0
        with self._advancing(len(content)):
            while done < len(content) and not self.error:
                done += self._disk.write(content[done:])
        if self.error and len(content) <= LARGEST_READ_BACK:
            self._unwritten.append((position, bytes(content)))
        self._size = max(self._size, self.tell())
        return len(content)

    def readinto(self, buffer: Any) -> int:
        target, position = memoryview(buffer).cast("B"), self.tell()
        target[:] = bytes(len(target))  # What has not been written reads as zeros.
        with self._advancing(len(target)):
            self._disk.readinto(target)
        for written_at, content in self._unwritten:
            offset = written_at - position
            start, end = max(offset, 0), min(offset + len(content), len(target))
            if start < end:
                target[start:end] = content[start - offset : end - offset]
        return len(target)

    def truncate(self, size: int | None = None) -> int:
        self._size = self.tell() if size is None else size
        with self._advancing(0):
            self._disk.truncate(self._size)
        return self._size
