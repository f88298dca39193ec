"""How many workers one client can feed: its CPU for each batch, against a batch's duration.

Usage: python -m benchmarks.client [SCENARIO PROCEDURE [BATCHES]]    (default: np-blue spm-h 600)

The client is the real one: it cuts the work, packs and sends it, fetches each batch, saves it,
collects it and shows progress. It is told that there are 2,000 workers. Two real ones, on loopback,
stand in for them, and answer at once with copies of a replicate that they really ran.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import psutil
from distributed import Client

import mse
from mse.analyses.evaluation import batches
from mse.analyses.evaluation.experiment import MOST_PER_BATCH
from mse.analyses.evaluation.planning import plan_run
from mse.assembly.operating_model import build_model
from mse.assembly.procedures import ProcedureBuilder
from mse.conditioning.draws import condition
from mse.execution.cluster import Executor
from mse.execution.pacing import Pacer
from mse.storage.folder import claim

WORKERS = 2000
TIMED_REPLICATES = 4


class Feeding(NamedTuple):
    """What one batch takes, in seconds. The first three are CPU time."""

    client: float
    scheduler: float
    duration: float
    replicates: int
    batches: int

    @property
    def workers(self) -> int:
        """How many are kept busy before the client or the scheduler has no time left."""
        return int(self.duration / max(self.client, self.scheduler))


class _TimedExecutor(Executor):
    """Believes in `WORKERS` workers, and times the latest set of tasks."""

    dispatcher: psutil.Process

    def _threads(self) -> int:
        return max(super()._threads(), WORKERS)

    def run(self, *arguments: Any, **more: Any) -> Iterator[Any]:
        own, other = time.process_time(), sum(self.dispatcher.cpu_times()[:2])
        self.count = 0
        for result in super().run(*arguments, **more):
            self.count += 1
            yield result
        self.cpu = time.process_time() - own, sum(self.dispatcher.cpu_times()[:2]) - other


def _real_replicate(scenario: mse.Scenario, procedure: str) -> tuple[batches.Batch, float]:
    """A batch of one replicate, and the CPU seconds that a replicate takes in a longer one."""
    unconditioned = build_model(scenario)
    subjects = ProcedureBuilder().build_procedures(scenario, [procedure])
    simulation = batches.Simulation(unconditioned.model, dict(subjects), 1, "F")
    numbers = list(range(TIMED_REPLICATES))
    draws = condition(unconditioned, 1, numbers)
    first = simulation(draws, numbers[:1])  # It compiles.
    before = time.process_time()
    simulation(draws, numbers)
    return first, (time.process_time() - before) / len(numbers)


@contextmanager
def _stand_ins(real: batches.Batch, folder: Path) -> Iterator[tuple[Client, psutil.Process]]:
    """A client of a new scheduler with two workers, and that scheduler's process."""

    def install() -> None:
        def simulate(model: Any, draws: Any, replicates: list[int], *others: Any) -> batches.Batch:
            def repeated(group: dict[str, Any]) -> dict[str, Any]:
                return {name: own.repeat(len(replicates), axis=0) for name, own in group.items()}

            subjects = {name: repeated(group) for name, group in real.subjects.items()}
            arrays: dict[str, Any] = {"shared": repeated(real.shared), "subjects": subjects}
            return replace(real, model=model.name, replicates=replicates, **arrays)

        batches.simulate = simulate  # type: ignore[assignment]

    file = folder / "scheduler.json"
    common = [f"--scheduler-file={file}", "--host=127.0.0.1", "--no-dashboard"]
    common.append("--dashboard-address=127.0.0.1:0")
    with ExitStack() as stack:

        def start(*words: str) -> psutil.Process:
            command = [sys.executable, "-m", "dask", *words, *common]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return psutil.Process(process.pid)

        scheduler = start("scheduler", "--port=0")
        for _ in range(2):
            start("worker", "--nthreads=1", "--no-nanny", f"--local-directory={folder}")
        client = stack.enter_context(Client(scheduler_file=str(file), set_as_default=False))
        client.wait_for_workers(2, timeout=200)
        client.run(install)
        yield client, scheduler


def measure(source: str = "np-blue", procedure: str = "spm-h", count: int = 600) -> Feeding:
    """Push about `count` batches through, of the size that a long run on 2,000 workers has."""
    scenario = mse.load_scenario(source, {"grid": None})
    real, seconds = _real_replicate(scenario, procedure)
    size = Pacer(3600.0 * WORKERS, 4 * WORKERS).take(seconds, MOST_PER_BATCH, WORKERS)
    scenario = scenario.changed({"simulation.replicates": size * count})
    experiment, plan = plan_run(scenario, ProcedureBuilder(), procedure)
    with (
        tempfile.TemporaryDirectory() as scratch,
        _stand_ins(real, Path(scratch)) as (client, scheduler),
        _TimedExecutor(scheduler=client) as executor,
        claim(Path(scratch) / "out", plan.identity, (), False) as folder,
        mock.patch.object(Pacer, "take", lambda self, each, most, workers: min(size, most)),
    ):
        executor.dispatcher = scheduler
        results = experiment.run(plan, executor, folder, progress=True)
    assert results.sb.notnull().all()
    own, other = (cpu / executor.count for cpu in executor.cpu)
    return Feeding(own, other, size * seconds, size, executor.count)


if __name__ == "__main__":
    words: list[Any] = [*sys.argv[1:3], *map(int, sys.argv[3:])]
    found = measure(*words)
    print(
        f"{found.batches} batches of {found.replicates} replicates, which really take "
        f"{found.duration:.1f} s each. CPU for each: client {1000 * found.client:.2f} ms, "
        f"scheduler {1000 * found.scheduler:.2f} ms. That feeds {found.workers:,} workers"
    )
