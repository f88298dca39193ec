"""The targets for a replicate and for a tuning, against release 1.0.0."""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from benchmarks.targets.release import ROOT, Release, TimeBatch
from benchmarks.targets.replicates import Timed, time_batch
from benchmarks.targets.table import Row

# By our work: the release's, the replicates of each, the target, and the row's name.
LOOPS = {
    "integrated": ("spm", 20, 2.0, "np-mako, 10 Laplace refits, against a 1.0.0 SPM replicate"),
    "spm": ("spm", 30, 0.7, "np-blue replicate, SPM"),
    "aspm": ("aspm", 30, 0.7, "np-blue replicate, ASPM"),
    "deviations": ("deviations", 8, 0.25, "np-blue replicate, ASPM with deviations"),
}
SLOW = ("deviations",)  # A replicate takes the release a minute, so they warm up on one cycle.
RULES, RULE_BATCH, RULE_BATCHES = ("index-ratio", "constant-catch"), 200, 9


def _described(batches: Sequence[Timed]) -> str:
    ess = np.concatenate([own.ess for own in batches])
    least = f", least ESS {np.nanmin(ess):.0f}" if np.isfinite(ess).any() else ""
    retries, fallbacks = np.sum([(own.retries, own.fallbacks) for own in batches], axis=0)
    return f"{len(ess)} fits, {retries} retried, {fallbacks} fallbacks{least}"


def replicate_row(work: str, release: TimeBatch, effort: float) -> Row:
    """Ours and the release's take turns, after one replicate of each that may compile."""
    theirs, count, target, name = LOOPS[work]
    count, pairs = 1 + math.ceil(count * effort), []
    for n in range(count):
        request = {"batch": n, "batches_in_all": count, "brief": not n and work in SLOW}
        pairs.append((time_batch(work, **request), release(work=theirs, **request)))
    new, old = zip(*pairs[1:], strict=True)
    note = f"{len(new)} replicates. Ours: {_described(new)}. 1.0.0: {_described(old)}."
    return Row(name, [own.seconds for own in new], [own.seconds for own in old], target, note)


def rule_times(release: TimeBatch) -> str:
    """A replicate with no estimator, whose target is a time and not a ratio."""
    lines, sizes = [], {"batches_in_all": 1 + RULE_BATCHES, "size": RULE_BATCH}
    for work in RULES:
        seconds = [
            [timer(work=work, batch=n, **sizes).seconds for timer in (time_batch, release)]
            for n in range(1 + RULE_BATCHES)
        ]
        new, old = 1000 * np.median(seconds[1:], axis=0)
        lines.append(f"np-blue replicate, {work}: median {new:.3g} ms; in 1.0.0, {old:.3g} ms")
    return "\n".join(lines)


def _command(python: str | Path, environment: Mapping[str, str], line: str) -> float:
    """Wall time of `mse LINE`, in an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        before, command = time.perf_counter(), [python, "-m", "mse", *line.split(), "--quiet"]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        seconds = time.perf_counter() - before
    if done.returncode:
        raise SystemExit(f"{python} -m mse {line} failed:\n{done.stderr}")
    if line.startswith("tune"):  # The two differ in their replicates and in what they promise.
        print(done.stdout, file=sys.stderr)
    return seconds


def tune_row(release: Release) -> Row:
    """The default command, once each, after a short run that compiles."""
    ours = os.environ | {"PYTHONPATH": str(ROOT)}  # This checkout, whatever is installed.
    both = (sys.executable, ours), (release.python, release.environment)
    for own in both:
        _command(*own, "run np-mako --procedure spm-h --replicates 1")
    new, old = (_command(*own, "tune np-mako") for own in both)
    return Row("`mse tune np-mako`", [new], [old], 1.0, "wall time on all cores, once each.")
