"""Real dask processes on loopback, each in a folder of its own as if on another machine."""

import errno
import logging
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from operator import length_hint
from pathlib import Path

import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import mse
from mse.__main__ import main
from mse.analyses.evaluation import batches
from mse.execution import cluster, worker
from tests.helpers import production, wait_until, write

# The worker that has a file called "doomed" in its folder dies as soon as it is given work.
PLUGIN = """
import os

class Follow:
    def advise(self, situation):
        if os.path.exists("doomed"):
            os._exit(9)
        return 40 * situation.data.indices[-1, 0]

RULES = {"follow": Follow}
"""
CHANGES = {"operating_model.process_sd": 0.1, "procedures": {"own": {"rule": "follow"}}}


@contextmanager
def dask(folder, *words):
    folder.mkdir(exist_ok=True)
    loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    words = [sys.executable, "-m", "dask", *words, *loopback]
    with subprocess.Popen(words, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def remote(tmp_path):
    """A client of a new scheduler, and a function that adds a worker."""
    file = tmp_path / "scheduler.json"
    with ExitStack() as stack:
        stack.enter_context(
            dask(tmp_path / "s", "scheduler", "--port=0", f"--scheduler-file={file}")
        )
        wait_until(file.exists)
        client = stack.enter_context(Client(scheduler_file=str(file), set_as_default=False))

        def add_worker(name):
            words = ["worker", client.scheduler.address, "--nthreads=1", "--no-nanny"]
            return stack.enter_context(dask(tmp_path / name, *words))

        yield client, add_worker


def test_a_plugin_travels_to_the_workers_and_a_run_survives_losing_one(remote):
    client, add_worker = remote
    Path("follow.py").write_text(PLUGIN)
    Path("b").mkdir()
    for name in ("mse", "estimators", "operating_models", "scenarios"):  # First on b's path.
        Path(f"b/{name}.py").write_text("raise RuntimeError('a worker imported this')")
    doomed, _ = add_worker("a"), add_worker("b")
    Path("a/doomed").touch()
    client.wait_for_workers(2, timeout=100)
    options = {"plugins": ["follow.py"], "replicates": 40}
    results = mse.run(production(CHANGES), scheduler=client.scheduler.address, **options)
    assert doomed.poll() == 9
    xr.testing.assert_equal(results, mse.run(production(CHANGES), workers=1, **options))
    xr.testing.assert_equal(results, mse.run(production(CHANGES), scheduler=client, **options))
    assert client.status == "running"


def test_a_worker_with_another_release_is_refused(remote, monkeypatch):
    client, add_worker = remote
    add_worker("a")
    client.wait_for_workers(1, timeout=100)
    monkeypatch.setattr(cluster, "VERSION", "0.1")
    with pytest.raises(mse.ClusterError, match=f"has shark-mse {mse.__version__}, but this is 0.1"):
        mse.run(production(), scheduler=client)


def test_a_worker_that_has_imported_a_namesake_names_it(remote):
    client, add_worker = remote
    add_worker("a")
    client.wait_for_workers(1, timeout=100)
    Path("a/estimators.py").touch()
    client.run(exec, "import importlib; importlib.invalidate_caches(); import estimators", {})
    with pytest.raises(mse.ClusterError, match="estimators.py hides .* restart the workers"):
        mse.run(production(), scheduler=client)


@pytest.fixture
def threads():
    """The client of a cluster whose workers are threads of this process, and so start at once."""
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    options |= {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as own,
        Client(own, set_as_default=False) as client,
    ):
        yield client


def test_an_adaptive_cluster_grows_to_its_maximum_on_short_tasks(threads):
    threads.cluster.adapt(minimum=1, maximum=5, interval="100ms")
    with cluster.Executor(scheduler=threads) as executor:
        results = executor.run([partial(time.sleep, 0.2)] * 300, seconds=60)
        assert any(len(threads.nthreads()) == 5 for _ in results)
        results.close()


@pytest.mark.parametrize(("limit", "value"), [("BACKLOG_TASKS", 20), ("BACKLOG_BYTES", 200_000)])
def test_the_work_sent_in_advance_is_bounded(threads, monkeypatch, limit, value):
    monkeypatch.setattr(cluster, limit, value)
    tasks = iter([partial(len, bytes(10_000))] * 50)
    with cluster.Executor(scheduler=threads) as executor:
        for done, _ in enumerate(executor.run(tasks, seconds=60)):
            assert 50 - length_hint(tasks) - done <= 20
    assert done == 49


@pytest.mark.parametrize(
    "error", [OSError(errno.ENOSPC, "No space left"), TimeoutError("too slow"), KeyError("a bug")]
)
def test_an_exception_on_a_worker_is_one_message_and_exit_1(threads, monkeypatch, capsys, error):
    def fail(*arguments, **more):
        raise error

    monkeypatch.setattr(batches, "Replicate", fail)
    with pytest.raises(SystemExit, match="1"):
        main(["run", str(write(production())), f"--scheduler={threads.scheduler.address}"])
    message = capsys.readouterr().err.partition("Error: ")[2]
    assert str(error) in message and "This happened on a worker on " in message


@pytest.mark.parametrize(
    ("program", "message"),
    [("import time; time.sleep(600)", "no local worker has answered"), ("", "has stopped")],
)
def test_local_workers_that_never_arrive_are_a_clear_error(monkeypatch, program, message):
    Path("absent.py").write_text(program)
    monkeypatch.setattr(worker, "__file__", "absent.py")
    monkeypatch.setattr(cluster, "ARRIVAL_SECONDS", 1 if program else 100)
    with pytest.raises(mse.ClusterError, match=message), cluster.Executor(workers=2) as executor:
        list(executor.run([os.getpid] * 2, seconds=60))


def test_a_scheduler_that_does_not_answer_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as reserved, pytest.raises(mse.ClusterError, match="no dask scheduler"):
        reserved.bind(("127.0.0.1", 0))
        mse.run(production(), scheduler=f"127.0.0.1:{reserved.getsockname()[1]}")


def test_a_local_cluster_listens_on_loopback_alone_and_leaves_no_process_behind():
    with cluster.Executor(workers=2) as executor:
        assert len(list(executor.run([os.getpid] * 20, seconds=60))) == 20
        executor._client.wait_for_workers(2, timeout=100)
        drawn = executor._client.run(lambda: import_module("numpy.random").random())
        assert len(set(drawn.values())) == 2  # Forks do not repeat each other's stream.
        workers = psutil.Process(executor._keeper.pid).children(recursive=True)
        assert len(workers) >= 2
        sockets = [each for own in (psutil.Process(), *workers) for each in own.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
    assert not any(each.is_running() for each in workers)


def test_a_script_needs_no_main_guard_and_its_own_classes_reach_the_workers():
    Path("script.py").write_text(
        "import mse\n"
        "print('started')\n"
        "class Half:\n"
        "    def advise(self, situation):\n"
        "        return 500.0\n"
        "scenario = mse.load_scenario('swp-blue', {'grid': None})\n"
        "own = {'half': mse.Procedure(rule=Half())}\n"
        "print(mse.run(scenario, procedures=own, workers=2).tac.mean().item())\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, timeout=250
    )
    assert done.stdout.split() == ["started", "500.0"]
    assert done.stderr == "Read effort.csv: taken as effort: 'target', 'shallow', 'deep'.\n"
