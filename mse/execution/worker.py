"""The process of a local dask worker. It is run by its path, in case a user has an `mse.py`."""

import asyncio
import ctypes
import gc
import logging
import os
import runpy
import signal
import sys
import time
from importlib import import_module
from pathlib import Path

LOOPBACK = "127.0.0.1"
ADDRESS_FILE = "address"  # The scheduler's, which appears in the scratch folder once it listens.
# There is no dashboard, so nothing needs dask to watch itself, which takes CPU from the work.
QUIET = {
    "distributed.admin.low-level-log-length": 10,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.profile.enabled": False,
}
SIGNAL_AT_PARENTS_DEATH = 1  # Linux's PR_SET_PDEATHSIG.


async def _serve(address: str, scratch: str) -> None:
    from distributed import Worker

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    async with Worker(
        address,
        nthreads=1,
        memory_limit=0,
        local_directory=scratch,
        death_timeout=120,
        host=LOOPBACK,
        dashboard=False,
        dashboard_address=f"{LOOPBACK}:0",
    ) as worker:
        await worker.finished()
    os._exit(0)  # A normal exit would wait for a task that is stuck.


def _fork(count: int) -> None:
    """Return in each of `count` copies of this process, which itself waits for them and exits."""
    import numpy as np

    parent, children = os.getpid(), []
    for _ in range(count):
        if child := os.fork():
            children.append(child)
            continue
        ctypes.CDLL(None).prctl(SIGNAL_AT_PARENTS_DEATH, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() != parent:
            os._exit(0)
        np.random.seed()  # Or a plug-in that uses numpy's own stream would repeat itself.
        return
    for child in children:
        os.waitpid(child, 0)
    os._exit(0)


def main() -> None:
    """Serve a scheduler, with the arguments that `local` gives."""
    scratch, forks, notice_level, *preloads = sys.argv[1:]
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    runpy.run_path(str(Path(__file__).parents[1] / "namesakes.py"))["prefer_ours"]()
    gc.disable()  # Sweeping the libraries' objects finds nothing.
    for module in ("distributed", *preloads):  # While the parent runs the first task.
        import_module(module)
    import_module("dask.config").set(QUIET)
    gc.freeze()
    gc.enable()
    notices = import_module("operating_models.compiler.turns").NOTICES
    notices.setLevel(int(notice_level))
    notices.addHandler(logging.StreamHandler())
    while not (file := Path(scratch, ADDRESS_FILE)).exists():
        time.sleep(0.02)
    address = file.read_text(encoding="utf-8")
    if int(forks):
        _fork(int(forks))
    # Dask's own choice of loop, which is not the default on Windows.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(_serve(address, scratch))


if __name__ == "__main__":
    main()
