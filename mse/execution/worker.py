"""The process of one local dask worker."""

import asyncio
import logging
import os
import signal
import sys
import threading

LOOPBACK = "127.0.0.1"


def _exit_with_parent() -> None:
    sys.stdin.read()  # The pipe closes when the parent ends, even by kill -9.
    os._exit(0)


async def _serve(address: str, scratch: str) -> None:
    from distributed import Worker

    import mse.execution.batches  # noqa: F401  Imported now, while the parent is still compiling.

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


def main() -> None:
    """Work for the scheduler whose address is the first argument, until the parent ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    asyncio.run(_serve(sys.argv[1], sys.argv[2]))


if __name__ == "__main__":
    main()
