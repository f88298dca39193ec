"""Running tasks in this process, on a local dask cluster, or on one that already exists."""

import itertools
import math
import queue
import subprocess
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from typing import Any, Self, TypeVar

from threadpoolctl import threadpool_limits

from mse.execution import local, remote
from mse.version import VERSION
from operating_models.common.errors import InputError, warn

T = TypeVar("T")
CONNECT_SECONDS = 8
ARRIVAL_SECONDS = 120  # How long to wait with no local worker before giving up.
FETCH_SECONDS = 30  # A result is lost if its worker dies before it has been fetched.
MOST_WORKERS = 1024
# An adaptive cluster grows with the work that its scheduler can see. So an existing cluster is sent
# up to this many tasks and bytes in advance, and its work is cut into at least this many batches.
BACKLOG_TASKS = 2000
BACKLOG_BYTES = 64 * 2**20
FEWEST_BATCHES = 32
MOST_AT_ONCE = 100  # Tasks to send, or results to fetch, in one message.


class ClusterError(RuntimeError):
    """The dask cluster cannot do the work."""


class Executor:
    """Runs tasks and yields their results as they finish. A cluster starts only when needed.

    Linear algebra is held to one thread everywhere: it is faster at these sizes, and it keeps
    results the same to the last bit however the work is divided.
    """

    def __init__(self, workers: int | None = None, scheduler: Any = None) -> None:
        if workers is not None and scheduler is not None:
            raise InputError(
                "give workers or a scheduler, not both: an existing cluster has its own workers"
            )
        if workers is not None and not 1 <= workers <= MOST_WORKERS:
            raise InputError(f"workers must be between 1 and {MOST_WORKERS}, not {workers}")
        self.workers, self.scheduler = workers, scheduler
        self._client: Any = None
        self._keeper: subprocess.Popen[bytes] | None = None  # The parent of the local workers.
        self._local_workers = 0
        self.chores: list[Callable[[], object]] = []  # Done here once the workers have tasks.
        self.busy = 1  # How many workers share the tasks at this moment.
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        if self.scheduler is not None:  # Fail now, not after the scenario has been built.
            try:
                self._connect()
            except BaseException:
                self._cleanup.close()
                raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop the workers that were started here. A user's own client stays open."""
        self._cleanup.close()

    def size(self, seconds: float) -> int:
        """How many workers would share work that takes about `seconds` on one."""
        if self._client is not None:
            return max(self._local_workers, sum(self._client.nthreads().values()), 1)
        if self.workers is not None:
            return self.workers
        from dask.system import CPU_COUNT

        return max(min(CPU_COUNT, int(seconds / 5)), 1)  # A worker takes seconds to start.

    def batches(self, seconds: float) -> int:
        """The fewest batches that would keep the workers busy, for work of about `seconds`."""
        return max(4 * self.size(seconds), 0 if self.scheduler is None else FEWEST_BATCHES)

    def run(
        self, tasks: Iterable[Callable[[], T]], seconds: float, objects: Iterable[Any] = ()
    ) -> Iterator[T]:
        """The tasks' results, in any order.

        `seconds` is a guess at their total time, which decides how many workers to start. `objects`
        are the estimators and rules that they hold, whose modules may have to be sent to the
        workers.
        """
        pending = iter(tasks)
        first = next(pending, None)
        if first is None:
            return
        pending = itertools.chain([first], pending)
        if self._client is None:
            if (count := self.size(seconds)) > 1:
                self._start(count)
            # The first task runs here while workers start, and fills the kernel cache for them.
            with threadpool_limits(1):
                for task in itertools.islice(pending, 1 if self._client else None):
                    yield task()
        if self._client is not None:
            yield from self._submit(pending, list(objects))

    def _connect(self) -> None:
        from distributed import Client

        self._client = self.scheduler
        if isinstance(self.scheduler, str):
            try:
                client = Client(self.scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise ClusterError(
                    f"no dask scheduler answers at {self.scheduler} ({error}). Check the address, "
                    "and that it is running"
                ) from None
            self._client = self._cleanup.enter_context(client)
        elif not isinstance(self.scheduler, Client):
            raise InputError("scheduler must be an address or a dask Client")
        # A worker that is just leaving cannot answer, and every task repeats the check.
        problems = self._client.run(remote.worker_check(VERSION), on_error="ignore")
        for worker, problem in problems.items():
            if problem:
                raise ClusterError(f"worker {worker} {problem}")
        if not problems:
            warn("the scheduler has no workers yet; waiting for some to join")

    def _start(self, count: int) -> None:
        self._client, self._keeper = self._cleanup.enter_context(local.local_cluster(count))
        self._local_workers = count

    def _threads(self) -> int:
        """How many threads the cluster has now. Raises if its workers or scheduler are gone."""
        if self._keeper and self._keeper.poll() is not None:
            raise ClusterError("every local worker has stopped; try --workers 1 to see why")
        try:
            if self._client.status == "running":
                return sum(self._client.nthreads().values())
        except OSError:
            pass
        raise ClusterError(
            "the scheduler was lost. Finished work is kept if there is an output folder"
        )

    def _has_room(self, tasks: int, size: int) -> bool:
        """Whether to send another task, given those sent and their bytes. This bounds memory."""
        if tasks < 3 * self.busy + 2:
            return True
        return self.scheduler is not None and tasks < BACKLOG_TASKS and size < BACKLOG_BYTES

    def _fetch(self, finished: queue.SimpleQueue[Any]) -> list[tuple[Any, Any]]:
        """Some finished futures, each with its outcome. Empty if none comes within a second."""
        futures = []
        with suppress(queue.Empty):
            futures.append(finished.get(timeout=1))
            while len(futures) < MOST_AT_ONCE:
                futures.append(finished.get_nowait())
        # A task that failed comes alone and last, so that the results beside it are saved first.
        sound = [future for future in futures if future.status not in ("error", "cancelled")]
        chosen = sound or futures[:1]
        for future in set(futures) - set(chosen):
            finished.put(future)
        if not chosen:
            return []
        try:
            outcomes = self._client.sync(
                lambda: self._client.gather(chosen, asynchronous=True),
                callback_timeout=FETCH_SECONDS if self._keeper else None,
            )
        except TimeoutError:
            if not sound:
                raise
            for future in chosen:  # A worker died, or is stuck.
                future.add_done_callback(finished.put)
            return []
        return list(zip(chosen, outcomes, strict=True))

    def _submit(self, tasks: Iterator[Callable[[], T]], objects: list[Any]) -> Iterator[T]:
        from distributed import KilledWorker

        call = remote.task_runner(VERSION)
        running: dict[Any, int] = {}  # The size of each future's task.
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        size, checked_at, seconds_without_workers = 0, -math.inf, 0
        try:
            while True:
                if time.monotonic() - checked_at >= 1:  # Workers come and go on a shared cluster.
                    threads, checked_at = self._threads(), time.monotonic()
                    self.busy = max(threads, self._local_workers, 1)
                    seconds_without_workers = 0 if threads else seconds_without_workers + 1
                # Stop sending while results pile up, so that they are saved promptly.
                while finished.qsize() <= 2 * self.busy:
                    packs: list[bytes] = []
                    while len(packs) < MOST_AT_ONCE and self._has_room(
                        len(running) + len(packs), size
                    ):
                        if (task := next(tasks, None)) is None:
                            break
                        packs.append(remote.pack(task, objects))
                        size += len(packs[-1])
                    if not packs:
                        break
                    futures = self._client.map(call, packs, pure=False)
                    for future, packed in zip(futures, packs, strict=True):
                        future.add_done_callback(finished.put)
                        running[future] = len(packed)
                if not running:
                    return
                while self.chores:
                    self.chores.pop()()
                if self._keeper and seconds_without_workers > ARRIVAL_SECONDS:
                    raise ClusterError(
                        f"no local worker has answered for {ARRIVAL_SECONDS} seconds. A firewall "
                        "may be blocking 127.0.0.1, or a plug-in may be stuck; try --workers 1"
                    )
                for future, (problem, result) in self._fetch(finished):
                    if problem:
                        raise ClusterError(f"a worker {problem}")
                    size -= running.pop(future)
                    yield result
        except KilledWorker:
            raise ClusterError(
                "one task keeps killing its workers; try --workers 1 to see why"
            ) from None
        except CancelledError:
            raise ClusterError("the scheduler was lost, or it cancelled the work") from None
        finally:
            for future in running:
                future.release()
