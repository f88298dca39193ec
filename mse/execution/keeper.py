"""The process that starts the local workers, and ends them when their parent ends in any way.

A worker cannot watch for that itself, since a plug-in stuck in compiled code may hold up all its
threads. This file is run by its path, and imports nothing of ours.
"""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil

POLL_SECONDS = 0.1
ADOPT_ORPHANS = 36  # Linux's PR_SET_CHILD_SUBREAPER.


def kill_descendants(pid: int) -> list[psutil.Process]:
    """Kill the workers, and any programs that plug-ins have started from them."""
    found = []
    with suppress(psutil.Error):
        found = psutil.Process(pid).children(recursive=True)
    for each in found:
        with suppress(psutil.Error):
            each.kill()
    return found


def _ancestor(pid: int) -> psutil.Process | None:
    """The ancestor with this id, if alive. In a Windows venv it is not the direct parent."""
    process = psutil.Process().parent()
    while process is not None and process.pid != pid:
        process = process.parent()
    return process


def _is_alive(process: psutil.Process) -> bool:
    try:  # psutil is not fooled by a later process with the same number.
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def keep(parent_id: int, scratch: str, count: int, command: list[str]) -> None:
    """Run `count` copies of a command until they have all ended, the parent has, or SIGTERM."""
    stops: list[int] = []
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    signal.signal(signal.SIGTERM, lambda number, frame: stops.append(number))
    if sys.platform == "linux":  # Forked workers are its grandchildren, and must be waited for.
        ctypes.CDLL(None).prctl(ADOPT_ORPHANS, ctypes.c_ulong(1))
    workers: list[subprocess.Popen[bytes]] = []
    try:
        if (parent := _ancestor(parent_id)) is None:
            return
        workers.extend(subprocess.Popen(command) for _ in range(count))
        while not stops and _is_alive(parent) and None in [each.poll() for each in workers]:
            time.sleep(POLL_SECONDS)
    finally:
        killed = kill_descendants(os.getpid())
        for worker in workers:
            worker.kill()  # Some shared machines do not let psutil list processes.
            worker.wait()
        with suppress(psutil.Error):
            psutil.wait_procs(killed, timeout=1)
        shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    keep(int(sys.argv[1]), sys.argv[2], int(sys.argv[3]), sys.argv[4:])
