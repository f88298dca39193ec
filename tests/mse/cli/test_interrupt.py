"""Stopping the command while a plug-in is stuck in compiled code, holding the GIL."""

import os
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from tests.helpers import production, program, wait_until, write

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")

# The first replicate to start goes through. Once that is saved, any other takes a lock twice, and
# so waits for ever, deaf to signals.
STUCK = """
import ctypes, glob, os, subprocess, sys, time

class Stuck:
    def advise(self, situation):
        if situation.year > situation.first_year:
            return 40.0
        try:
            os.mkdir("first")
        except FileExistsError:
            while not glob.glob("out/batches/[!.]*.npz"):
                time.sleep(0.01)
            if sys.argv[0].endswith("worker.py"):
                subprocess.Popen(["sleep", "600"])
            lock, library = ctypes.c_void_p, ctypes.pythonapi
            library.PyThread_allocate_lock.restype = lock
            held = lock(library.PyThread_allocate_lock())
            library.PyThread_acquire_lock(held, 1)
            open("stuck", "w").close()
            library.PyThread_acquire_lock(held, 1)
        return 40.0

RULES = {"stuck": Stuck}
"""


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def stuck_run(workers):
    """A run that has saved a batch and then stuck. Once it is stopped, nothing may be left."""
    Path("rule.py").write_text(STUCK)
    Path("estimators.py").write_text("raise RuntimeError('a worker imported this')")
    scenario = write(production({"procedures": {"own": {"rule": "stuck"}}}))
    words = program("run", scenario, "--plugin=rule.py", f"--workers={workers}", "--out=out")
    with psutil.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        family = [process]
        try:
            wait_until(lambda: Path("stuck").exists() or process.poll() is not None)
            family += process.children(recursive=True)
            yield process
            wait_until(lambda: not any(map(is_running, family)), 60)
        finally:
            for each in filter(is_running, family):
                each.kill()
    assert len(list(Path("out").glob("batches/*.npz"))) == 1


def test_ctrl_c_ends_a_command_that_is_itself_stuck():
    with stuck_run(workers=1) as process:
        process.send_signal(signal.SIGINT)
        assert "Interrupted" in process.communicate(timeout=60)[1] and process.returncode


@pytest.mark.parametrize(("stop", "code"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_stuck_workers_and_their_programs_end_with_the_command(stop, code):
    with stuck_run(workers=2) as process:
        process.send_signal(getattr(signal, stop))
        assert "Traceback" not in process.communicate(timeout=60)[1]
        assert process.returncode == code
