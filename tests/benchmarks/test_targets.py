"""The benchmark of the targets judges fairly, and still fits the code that it times."""

import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.targets.peer import peer
from benchmarks.targets.replicates import time_batch
from benchmarks.targets.table import Row
from benchmarks.targets.tmb.agreement import Gap, standard_errors
from benchmarks.targets.tmb.session import r_versions
from estimators import FitError, Integrated


@pytest.mark.parametrize(
    ("ours", "is_sound", "verdict"),
    [
        ([1, 1, 1], True, "met"),
        ([1, 1, 9], True, "missed by the mean"),
        ([0, 2.5, 2.5], True, "missed by the median"),
        ([3, 3, 3], True, "missed"),
        ([1, 1, 1], False, "VOID"),
    ],
)
def test_a_target_is_met_only_by_both_averages_of_sound_work(ours, is_sound, verdict):
    assert Row("work", ours, [4, 4], target=0.5, is_sound=is_sound).verdict == verdict


def test_a_difference_that_is_not_a_number_is_no_agreement():
    assert Gap("", 0.5, 1).agrees and not Gap("", 2, 1).agrees and not Gap("", np.nan, 1).agrees


def test_standard_errors_are_those_of_a_linear_function():
    def sum_and_difference(x):
        return np.array([x[0] + x[1], x[0] - x[1]])

    found = standard_errors(sum_and_difference, np.ones(2), np.array([[4.0, 1], [1, 3]]))
    np.testing.assert_allclose(found, np.sqrt([9, 5]))


def test_a_baseline_answers_until_it_stops_and_then_so_does_the_benchmark():
    echo = [sys.executable, "-c", "print(input(), flush=True); input()"]
    with peer(echo, Path.cwd()) as ask:
        assert ask(values=np.arange(2)) == {"values": [0, 1]}
        with pytest.raises(SystemExit, match="stopped"):
            ask(values=1)


def test_a_missing_r_says_what_to_install(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(SystemExit, match="r-cran-tmb"):
        r_versions()


def test_the_integrated_replicate_has_ten_fits_and_counts_those_that_fail(monkeypatch):
    def fail(*arguments):
        raise FitError("too hard")

    monkeypatch.setattr(Integrated, "fit", fail)
    timed = time_batch("integrated", batch=0, batches_in_all=1)
    assert (len(timed.ess), timed.retries, timed.fallbacks) == (10, 10, 10)
