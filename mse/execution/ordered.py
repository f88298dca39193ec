"""Running a list of tasks, with their results in the same order."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from estimators.protocol import Estimator
from mse.execution.cluster import Executor
from mse.execution.progress import progress_bar

T = TypeVar("T")


def _numbered(position: int, task: Callable[[], T]) -> tuple[int, T]:
    return position, task()


def run_in_order(
    tasks: Sequence[Callable[[], T]],
    executor: Executor,
    *,
    seconds_each: float,
    estimators: list[Estimator],
    progress: bool,
    label: str,
) -> list[T]:
    """The tasks' results, in the tasks' order whichever finishes first."""
    numbered, done = [partial(_numbered, *each) for each in enumerate(tasks)], {}
    with progress_bar(progress, label, len(tasks)) as advance:
        for position, result in executor.run(numbered, seconds_each * len(tasks), estimators):
            done[position] = result
            advance(1)
    return [done[position] for position in range(len(tasks))]
