"""A dask cluster on this machine."""

import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from mse.execution import keeper, worker
from mse.execution.worker import ADDRESS_FILE, LOOPBACK, QUIET
from operating_models.compiler.turns import NOTICES

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Workers import these as they start, only to save time. Their tasks would import them anyway.
PRELOADS = ("mse.analyses.evaluation.experiment", "operating_models.compiler.decorators")


@contextmanager
def local_cluster(count: int) -> Iterator[tuple[Any, subprocess.Popen[bytes]]]:
    """A client, and the keeper of its workers, which ends when the last of them does."""
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        # The workers start first, since their imports take longest, and they end first.
        workers = stack.enter_context(ExitStack())
        process = workers.enter_context(_workers(scratch, count))
        client = stack.enter_context(_client())
        stack.callback(workers.close)
        with suppress(FileNotFoundError):  # A keeper whose workers have stopped removes it.
            draft = Path(scratch, "draft")
            draft.write_text(client.scheduler.address, encoding="utf-8")
            draft.replace(draft.with_name(ADDRESS_FILE))
        yield client, process


@contextmanager
def _client() -> Iterator[Any]:
    """The client of a new scheduler, which runs in this process and has no workers yet."""
    import dask
    from distributed import Client, LocalCluster

    with (
        dask.config.set(QUIET),
        LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            protocol="tcp://",
            scheduler_port=0,
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def _workers(scratch: str, count: int) -> Iterator[subprocess.Popen[bytes]]:
    """Start plain subprocesses, so that a user's script is never imported a second time."""
    python = [sys.executable, "-P"]
    # Forks share one process's imports. Only Linux's libraries are all safe to fork.
    starts, forks = (1, count) if sys.platform == "linux" else (count, 0)
    level = NOTICES.getEffectiveLevel() if NOTICES.handlers else logging.WARNING
    work = [*python, worker.__file__, scratch, str(forks), str(level), *PRELOADS]
    process = subprocess.Popen(
        [*python, keeper.__file__, str(os.getpid()), scratch, str(starts), *work],
        stdin=subprocess.DEVNULL,
        env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    )
    try:
        yield process
    finally:
        if sys.platform == "win32" and process.poll() is None:
            keeper.kill_descendants(process.pid)  # There the keeper gets no notice of its end.
        process.terminate()
        process.wait()
