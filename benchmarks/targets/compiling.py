"""What each kind of first use compiles, from an empty cache, and how long that takes."""

import json
import logging
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter

from numba.core import event

import mse
from operating_models.compiler.kernel_cache import KernelCache

# Each is a scenario, a procedure, and changes to the scenario.
USES = {
    "index rule": ("np-blue", "index-ratio", {}),
    "SPM": ("np-blue", "spm-h", {}),
    "ASPM": ("np-blue", "aspm-f", {}),
    "integrated, Laplace": ("np-mako", "integrated-spr", {}),
    "integrated, MCMC": ("np-mako", "integrated-spr", {"estimators.integrated.method": "mcmc"}),
}


class Stopwatch(event.Listener):
    """CPU seconds by kernel. What a kernel calls counts towards the first one to call it."""

    def __init__(self) -> None:
        self.seconds: Counter[str] = Counter()
        self._starts: list[float] = []

    def on_start(self, _: event.Event) -> None:
        self._starts.append(time.process_time())

    def on_end(self, ended: event.Event) -> None:
        seconds, dispatcher = time.process_time() - self._starts.pop(), ended.data["dispatcher"]
        if not self._starts:
            function, is_kept = dispatcher.py_func, isinstance(dispatcher._cache, KernelCache)
            name = ".".join([*function.__module__.split(".")[-2:], function.__name__])
            self.seconds[name + ("" if is_kept else " (not cached)")] += seconds


def first_use(use: str) -> Counter[str]:
    """One short replicate, in this process."""
    source, procedure, changes = USES[use]
    short = {"grid": None, "objectives": None, "simulation.years": 6}
    stopwatch, scenario = Stopwatch(), mse.load_scenario(source, short | changes)
    with (
        event.install_listener("numba:compile", stopwatch),
        warnings.catch_warnings(action="ignore"),
    ):
        mse.run(scenario, procedures=procedure, replicates=1, workers=1)
    return stopwatch.seconds


def compile_times() -> str:
    """A table, from a new process and an empty cache for each use."""
    lines = ["| First use | Compiling, CPU s | Kernels |", "|---|--:|---|"]
    for use in USES:
        with tempfile.TemporaryDirectory() as cache:
            command, empty = [sys.executable, "-m", __name__, use], {"NUMBA_CACHE_DIR": cache}
            seconds = Counter(json.loads(subprocess.check_output(command, env=os.environ | empty)))
        kernels = ", ".join(f"{name} {own:.1f}" for name, own in seconds.most_common())
        lines.append(f"| {use} | {seconds.total():.0f} | {kernels} |")
    return "\n".join(lines)


if __name__ == "__main__":
    logging.getLogger("mse").setLevel(logging.ERROR)
    print(json.dumps(first_use(sys.argv[1])))
