"""Wall time and peak memory of whole commands, each in a new process. Needs Linux.

Usage: python -m benchmarks.scaling [start] [workers] [replicates] [lengths] [grid]
With no name, it runs them all.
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
    """Wall time, peak memory, and the CPU time of all its processes."""

    seconds: float
    megabytes: float
    cpu: float


def timed(*words: str) -> Cost:
    """Run Python with these arguments."""
    with tempfile.TemporaryDirectory() as folder:
        before, output = time.perf_counter(), None if "-c" in words else subprocess.DEVNULL
        process = subprocess.Popen([sys.executable, *words], cwd=folder, stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, words
        seconds, cpu = time.perf_counter() - before, usage.ru_utime + usage.ru_stime
        return Cost(seconds, usage.ru_maxrss / 1024, cpu)


def _compare(cases: dict[str, str]) -> None:
    """Time some calls of `mse.run`, given by their arguments, after one that compiles."""
    timed("-c", f"import mse; mse.run({next(iter(cases.values()))}, workers=1)")
    for label, arguments in cases.items():
        cost = timed("-c", RUN.format(arguments))
        print(f"{label}: {cost.seconds:.1f} s ({cost.cpu:.1f} s of CPU), {cost.megabytes:.0f} MB")
        sys.stdout.flush()


def start() -> None:
    """Short commands, after a first call that compiles."""
    for words in (["--help"], ["assess", "np-blue", "--quiet"]):
        seconds = [timed("-m", "mse", *words).seconds for _ in range(6)][1:]
        print(f"mse {' '.join(words)}: {np.median(seconds):.2f} s")


def workers() -> None:
    """The same run, report included, on one worker and on two."""
    words = ["-m", "mse", "run", "np-blue", "--procedure=spm-h", "--replicates=500", "--quiet"]
    timed(*words, "--replicates=2", "--workers=1")  # It compiles.
    one, two = (timed(*words, f"--workers={count}") for count in (1, 2))
    print(
        f"1 worker: {one.seconds:.1f} s ({one.cpu:.1f} s of CPU); 2 workers: {two.seconds:.1f} s "
        f"({two.cpu:.1f} s of CPU); {one.seconds / two.seconds:.2f} x"
    )


def replicates() -> None:
    """Ten times the replicates of a procedure with no estimator."""
    arguments = "'np-blue', procedures='constant-catch', replicates={}"
    _compare({f"{count} replicates": arguments.format(count) for count in (2000, 20_000)})


def lengths() -> None:
    """One length sample a year from each of two fleets and then ten, simulated and fitted."""
    cases = {}
    for count in (1, 10):
        sampling = {"sample_size": 50, "bins": [60, 280, 10], "first_year": 1994}
        tables = dict.fromkeys(("F9", "F14"), [sampling] * count)
        changes = {"grid": None, "observation.lengths": tables}
        scenario = f"mse.load_scenario('np-mako', {changes})"
        arguments = f"{scenario}, procedures='integrated-spr', replicates=20"
        cases[f"{2 * count} length samples a year"] = arguments
    _compare(cases)


def grid() -> None:
    """Build, condition and run a tenth of 3,885 cells, and then all of them."""
    sizes = {"biology.female.mortality": (0.16, 0.2, 7), "initial_f": (0.03, 0.11, 37)}
    sizes |= {"recruitment.sd": (0.2, 0.4, 3), "recruitment.z_frac": (0.38, 0.47, 5)}
    axes = {
        key: {"key": f"operating_model.{key}", "values": np.linspace(*span).round(4).tolist()}
        for key, span in sizes.items()
    }
    cases = {}
    for cells in (388, 3885):
        scenario = f"mse.load_scenario('swp-blue', { ({'grid': {'axes': axes, 'sample': cells}}) })"
        cases[f"{cells} cells"] = f"{scenario}, procedures='ban', replicates=1"
    _compare(cases)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start, workers, replicates, lengths, grid)}
    for name in sys.argv[1:] or parts:
        parts[name]()
        sys.stdout.flush()
