"""Warnings about a table, which are also recorded so that a report can repeat them.

A *remark* is a routine adjustment. A *doubt* is something that could change the result.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from operating_models.common.errors import warn

Remarks = dict[str, bool]  # Each message, and whether it is a doubt.
_recorded: ContextVar[Remarks | None] = ContextVar("remarks", default=None)


def remark(message: str) -> None:
    """Warn of a routine adjustment."""
    record({message: False})
    warn(message)


def doubt(message: str) -> None:
    """Warn of something that could change the result. A report shows these above its answer."""
    record({message: True})
    warn(message)


def record(remarks: Remarks) -> None:
    """Add to the remarks of the enclosing `recording` block, if there is one."""
    if (kept := _recorded.get()) is not None:
        kept.update(remarks)


@contextmanager
def recording() -> Iterator[Remarks]:
    """Collect the remarks made within the block."""
    remarks: Remarks = {}
    token = _recorded.set(remarks)
    try:
        yield remarks
    finally:
        _recorded.reset(token)
