"""Making Ctrl-C end the command even while a plug-in is stuck in compiled code.

Python acts on Ctrl-C only between its own instructions, and stuck code may hold up every thread.
But Python writes a signal's number to a pipe the moment that it comes. This file also runs as a
small process that reads that pipe, and kills the command if it does not then stop by itself. That
is safe, because files are only ever moved into place whole.
"""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

GRACE_SECONDS = 3
MESSAGE = "Interrupted. Repeat the command to go on from the work that was saved."
SHOW_CURSOR = "\x1b[?25h"  # A progress bar hides it.


@contextmanager
def enforced() -> Iterator[None]:
    """Within this, the process ends at most `GRACE_SECONDS` after Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():  # Only it can handle signals.
        yield
        return
    command = [sys.executable, "-I", "-S", __file__, str(os.getpid())]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as guard:
        assert guard.stdin is not None
        if sys.platform != "win32":
            os.set_blocking(guard.stdin.fileno(), False)
        previous = signal.set_wakeup_fd(guard.stdin.fileno())
        try:
            yield
        finally:
            signal.set_wakeup_fd(previous)
            guard.kill()


def _kill(pid: int) -> None:
    # A plug-in's fork can keep the pipe open after the command has ended. Windows has no forks.
    if sys.platform == "win32" or os.getppid() == pid:
        try:
            print(f"{SHOW_CURSOR}\n" * sys.stderr.isatty() + MESSAGE, file=sys.stderr, flush=True)
        finally:
            os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))


def _guard(pid: int) -> None:
    """Read signal numbers from stdin, and kill the command if it outlasts a Ctrl-C."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # On Windows, waiting on a pipe hangs a process that loads numpy meanwhile. This loads nothing.
    while numbers := os.read(0, 64):
        if signal.SIGINT in numbers:
            threading.Timer(GRACE_SECONDS, _kill, [pid]).start()
    os._exit(0)  # The command has ended, so do not wait for the timer.


if __name__ == "__main__":
    _guard(int(sys.argv[1]))
