"""The process of one local dask worker. It is run by its path, in case a user has an `mse.py`."""

import asyncio
import logging
import os
import runpy
import signal
import sys
from importlib import import_module
from pathlib import Path

LOOPBACK = "127.0.0.1"


async def _serve(address: str, scratch: str, preloads: list[str]) -> None:
    from distributed import Worker

    for module in preloads:  # Imported now, while the parent is still compiling.
        import_module(module)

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


def main() -> None:
    """The arguments are the scheduler's address, a scratch folder, and modules to import."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    runpy.run_path(str(Path(__file__).parents[1] / "namesakes.py"))["prefer_ours"]()
    # Dask's own choice of loop, which is not the default on Windows.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(_serve(sys.argv[1], sys.argv[2], sys.argv[3:]))


if __name__ == "__main__":
    main()
