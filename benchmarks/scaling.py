"""Wall time and peak memory of whole commands, each in a new process. Needs Linux.

Usage: python -m benchmarks.scaling [start] [workers] [replicates] [grid]    (default: all)
"""

import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

import numpy as np

# Prints the size of the results, so that it can be set against the peak memory.
RUN = "import mse; print(mse.run({}, workers=1).nbytes / 2**20, 'MB of results')"


class Cost(NamedTuple):
    """Wall time and peak memory."""

    seconds: float
    megabytes: float


def timed(*words: str) -> Cost:
    """Run Python with these arguments."""
    with tempfile.TemporaryDirectory() as folder:
        before, output = time.perf_counter(), None if "-c" in words else subprocess.DEVNULL
        process = subprocess.Popen([sys.executable, *words], cwd=folder, stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, words
        return Cost(time.perf_counter() - before, usage.ru_maxrss / 1024)


def start() -> None:
    """Short commands, after a first call that compiles."""
    for words in (["--help"], ["assess", "np-blue", "--quiet"]):
        seconds = [timed("-m", "mse", *words).seconds for _ in range(6)][1:]
        print(f"mse {' '.join(words)}: {np.median(seconds):.2f} s")


def workers() -> None:
    """The same run, report included, on one worker and on two."""
    words = ["-m", "mse", "run", "np-blue", "--procedure=spm-h", "--replicates=200", "--quiet"]
    one, two = (timed(*words, f"--workers={count}").seconds for count in (1, 2))
    print(f"1 worker: {one:.0f} s; 2 workers: {two:.0f} s; {one / two:.2f} x")


def replicates() -> None:
    """Ten times the replicates of a procedure with no estimator."""
    for count in (2000, 20_000):
        arguments = f"'np-blue', procedures='constant-catch', replicates={count}"
        print(
            "{} replicates: {:.1f} s, {:.0f} MB".format(count, *timed("-c", RUN.format(arguments)))
        )


def grid() -> None:
    """Build, condition and run a tenth of 3,885 cells, and then all of them."""
    sizes = {"biology.female.mortality": (0.16, 0.2, 7), "initial_f": (0.03, 0.11, 37)}
    sizes |= {"recruitment.sd": (0.2, 0.4, 3), "recruitment.z_frac": (0.38, 0.47, 5)}
    axes = {
        key: {"key": f"operating_model.{key}", "values": np.linspace(*span).round(4).tolist()}
        for key, span in sizes.items()
    }
    for cells in (388, 3885):
        scenario = f"mse.load_scenario('swp-blue', { ({'grid': {'axes': axes, 'sample': cells}}) })"
        code = RUN.format(f"{scenario}, procedures='ban', replicates=1")
        print("{} cells: {:.1f} s, {:.0f} MB".format(cells, *timed("-c", code)))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start, workers, replicates, grid)}
    for name in sys.argv[1:] or parts:
        parts[name]()
        sys.stdout.flush()
