"""What the samplers of the age-structured model return."""

from typing import NamedTuple

from estimators.age_model.histories import Histories
from estimators.protocol import Convergence, FitError
from operating_models.common.settings import Array


class AgeDraws(NamedTuple):
    """Some points, and the rows of them that are equally likely draws."""

    points: Array  # (point, unknown)
    histories: Histories  # Of those points.
    chosen: Array  # (draw,) Weighted draws may repeat, and none fails to take the catch.
    convergence: Convergence
    proposed: int
    rejected: int = 0  # Those of the proposals that were given no weight.
    chains: int = 0  # If chains made the draws, how many. Each one's points follow the last's.
    cliffs: tuple[float, ...] = ()  # As in `Steps`, if a grid made them.


def cannot_take_catch() -> FitError:
    """The error for a posterior in which nothing feasible was found."""
    return FitError(
        "no stock that the priors allow can take the recorded catch. Allow a larger r0, or check "
        "the units of catch, weight and r0 (or of the key that stands for r0)"
    )
