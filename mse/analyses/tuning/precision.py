"""How precise the answer must be, and how many replicates that takes.

A statistic's standard error has two parts: se^2 = noise^2 + floor^2. More replicates reduce the
noise. They do not reduce the floor, which comes from a limited pool of fitted histories or from
using only a sample of the grid.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

from mse.analyses.tuning.problem import TuningProblem
from mse.analyses.tuning.trials import ObjectiveValue
from mse.management.procedure import PERFECT

FEWEST_REPLICATES = 30  # Fewer may agree by chance, and so claim far too small an error.
FITTED_PRECISION = 0.02  # A fit in every cycle makes a replicate some hundred times as costly.
DEFAULT_LIMIT = 0.1
HIGH_FLOOR = 0.75  # Of the target. Making up for a higher floor would take too many replicates.


@dataclass(frozen=True)
class Precision:
    """What is asked of one objective, in the units of its statistic."""

    tolerance: float  # By how much it may be passed.
    target: float  # The standard error that replicates are added for.
    limit: float  # The largest that is accepted, where a floor puts the target out of reach.
    fewest: float = FEWEST_REPLICATES  # Effective replicates.

    @classmethod
    def of(cls, problem: TuningProblem, name: str) -> Self:
        """From `[tuning]`. The limit is strictest if `precision` is set, and laxest by default."""
        asked, scale = problem.scenario.settings.tuning, problem.scale(name)
        if asked.precision is not None:
            target = limit = asked.precision
        elif "tolerance" in asked.model_fields_set:
            target, limit = asked.tolerance, 2 * asked.tolerance
        else:
            is_fitted = problem.procedure.estimator not in (None, PERFECT)
            target, limit = FITTED_PRECISION if is_fitted else asked.tolerance, DEFAULT_LIMIT
        own = cls(scale * min(asked.tolerance, target), scale * target, scale * limit)
        if problem.is_share(name):
            # One replicate must not be enough to carry a share right across the tolerance.
            return replace(own, fewest=max(FEWEST_REPLICATES, 1 / own.tolerance))
        return own

    def noise_allowed(self, reading: ObjectiveValue) -> float:
        """The error that replicates may leave. It is 0 if the floor alone is too much."""
        floor = reading.floor
        room = math.sqrt(max(self.limit**2 - floor**2, 0.0))
        if floor > HIGH_FLOOR * self.target:
            return min(room, self.target)
        return math.sqrt(self.target**2 - floor**2)

    def replicate_factor(self, reading: ObjectiveValue) -> float:
        """How many times as many replicates are needed. At most 1 means that there are enough."""
        if not reading.counted:
            return math.inf
        allowed = self.noise_allowed(reading)
        for_error = (reading.noise / allowed) ** 2 if allowed else math.inf
        return max(for_error, self.fewest / reading.counted - 1e-9)

    def floor_exceeds_limit(self, reading: ObjectiveValue) -> bool:
        """Whether the floor, which is itself an estimate, is clearly above the limit."""
        doubt = 1 if reading.noise < reading.floor / 2 else 1.5
        return reading.counted >= FEWEST_REPLICATES and reading.floor > doubt * self.limit
