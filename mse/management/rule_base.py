"""What every built-in harvest rule has."""

from abc import abstractmethod
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field

from mse.management.situation import Situation
from operating_models.common.settings import Settings
from operating_models.fishery.implementation import Effort

Span = Annotated[int, Field(ge=1, le=50)]


class Tunable(NamedTuple):
    """The setting that `tune` varies by default, and the range that it searches."""

    parameter: str
    low: float
    high: float


class BuiltInRule(Settings):
    """A rule that a scenario can name."""

    tunable: ClassVar[Tunable | None] = None
    needs_estimator: ClassVar[bool] = False  # If so, a procedure with none is refused.

    @abstractmethod
    def advise(self, situation: Situation) -> float | Effort:
        """See `Rule.advise`."""
