"""What an experiment tests: a procedure for `run` and `tune`, or an estimator for `simtest`."""

from dataclasses import dataclass

from estimators.protocol import Estimator
from mse.management.procedure import PERFECT, Procedure


@dataclass(frozen=True)
class EstimatorTest:
    """Assess once, after some years of fixed effort."""

    estimator: Estimator
    effort: float
    years: int


Subject = Procedure | EstimatorTest


def cycle_starts(subject: Subject, years: int) -> range:
    """When each cycle happens, in years from the start of the projection."""
    if isinstance(subject, EstimatorTest):
        return range(subject.years, subject.years + 1)
    return range(0, years, subject.interval)


def rough_seconds(subject: Subject, years: int) -> float:
    """The time for one replicate. It sizes the first batches, and so has no effect on results."""
    estimator = subject.estimator
    cycle = 0.04
    if estimator is None or estimator == PERFECT:
        cycle = 0.0003
    elif getattr(estimator, "recruitment_deviations", None) is False:
        cycle = 0.01
    return cycle * len(cycle_starts(subject, years))
