"""Taking turns to compile, so that of many workers one compiles a kernel and the others load it."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import filelock

LONGEST_WAIT = 300  # Seconds. After that, whoever holds the lock is taken to be stuck.
NOTICES = logging.getLogger(__name__)


@cache
def announce() -> None:
    """Say, once, why the wait is long. Only the command and its workers show this."""
    NOTICES.info("Compiling models for this machine, which can take a minute. They are then kept.")


@contextmanager
def turn_to_compile(file: Path) -> Iterator[None]:
    """Hold the lock on a kernel's file. If another process has it, wait, and go on without it.

    The lock only saves work, so a disk that has no locks is no error.
    """
    path = file.with_suffix(".lock")
    with ExitStack() as held:
        # A timeout is an OSError. The other is filelock's error for a disk that has no locks.
        with suppress(OSError, NotImplementedError):
            path.parent.mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(path)
            try:
                lock.acquire(timeout=0)
            except filelock.Timeout:
                lock.acquire(timeout=LONGEST_WAIT)
                lock.release()
            else:
                held.callback(_remove, path)
                held.callback(lock.release)
        yield


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
