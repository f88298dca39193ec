"""Warnings about a table, which are also kept so that a report can repeat them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from operating_models.common.errors import warn

Remarks = dict[str, bool]  # Each message, and whether it is a doubt.
_kept: ContextVar[Remarks | None] = ContextVar("remarks", default=None)


def remark(message: str) -> None:
    """Warn of a routine adjustment."""
    keep({message: False})
    warn(message)


def doubt(message: str) -> None:
    """Warn of something that could change the result. A report shows these above its answer."""
    keep({message: True})
    warn(message)


def keep(remarks: Remarks) -> None:
    """Add to the remarks that are being recorded, if any are."""
    if (kept := _kept.get()) is not None:
        kept.update(remarks)


@contextmanager
def recording() -> Iterator[Remarks]:
    """Collect the remarks made within the block."""
    remarks: Remarks = {}
    token = _kept.set(remarks)
    try:
        yield remarks
    finally:
        _kept.reset(token)
