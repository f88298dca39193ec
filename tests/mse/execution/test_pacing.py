"""Batches suit the workers, whatever the guess at their time."""

import heapq

import pytest

from mse.execution.pacing import BATCH_SECONDS, Pacer


def shared_out(items, guess, real, workers):
    """Each batch's seconds, and when the last ends, if each goes to the first idle worker."""
    pacer, free, seconds = Pacer(items * guess, 4 * workers), [0.0] * workers, []
    while items:
        count = pacer.take(guess, items, workers)
        items -= count
        seconds.append(count * real)
        heapq.heapreplace(free, free[0] + seconds[-1])
        pacer.note(count * guess, seconds[-1])
    return seconds, max(free)


@pytest.mark.parametrize("guess", [0.01, 0.1, 0.5])
def test_a_wrong_guess_is_corrected_and_the_workers_finish_together(guess):
    seconds, end = shared_out(1000, guess, real=0.1, workers=2)
    assert seconds[5] == pytest.approx(BATCH_SECONDS, abs=0.11)
    assert max(seconds[3:]) < BATCH_SECONDS + 0.11 and end < 1000 * 0.1 / 2 + 0.21


def test_a_large_cluster_is_sent_no_more_than_200_batches_a_second():
    seconds, _ = shared_out(1_000_000, 0.3, real=0.3, workers=2000)
    assert len(seconds) / (sum(seconds) / 2000) <= 200
