"""The search for the value of a parameter that just meets an objective."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from mse.results.definitions import Objective

MOST_TRIALS = 20


def solve(
    statistic: Callable[[float], float], bounds: Sequence[float], aim: Objective, tolerance: float
) -> float | None:
    """A value that meets the objective by at most the tolerance, by the Illinois method.

    The statistic moves in steps and may be flat for long stretches, and each trial is costly, so
    this stops on the statistic, which scipy's root finders cannot do. Where a step is larger than
    the tolerance it returns the side that passes. None means that nothing crosses the level.
    """
    digits = 4 - int(np.floor(np.log10(bounds[1] - bounds[0])))
    goal = aim.level + (tolerance if aim.at_least is not None else -tolerance) / 2
    seen: dict[float, float] = {}

    def is_solution(value: float) -> bool:
        seen[value] = statistic(value)
        return aim.is_met(seen[value]) and abs(seen[value] - aim.level) <= tolerance

    def straddle() -> tuple[float, float] | None:
        ordered = sorted(seen)
        return next(
            (
                pair
                for pair in pairwise(ordered)
                if aim.is_met(seen[pair[0]]) != aim.is_met(seen[pair[1]])
            ),
            None,
        )

    middle = round((bounds[0] + bounds[1]) / 2, digits)
    # A bound that passes may lie on a plateau, far from where the objective starts to fail.
    near = [value for value in bounds if is_solution(value)]
    if straddle() is None and not near and is_solution(middle):
        return middle
    if (bracket := straddle()) is None:
        return near[0] if near else None
    (a, at_a), (b, at_b) = ((value, seen[value] - goal) for value in bracket)
    for _ in range(MOST_TRIALS):
        share = np.clip(at_a / (at_a - at_b), 0.05, 0.95) if at_a * at_b < 0 else 0.5
        value = round(float(a + share * (b - a)), digits)
        if value in seen:
            break
        if is_solution(value):
            return value
        if aim.is_met(seen[value]) == aim.is_met(seen[b]):
            at_a /= 2
        else:
            a, at_a = b, at_b
        b, at_b = value, seen[value] - goal
    return a if aim.is_met(seen[a]) else b
