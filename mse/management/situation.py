"""What a harvest rule is told, and the protocol that it follows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from estimators.protocol import Estimate
from mse.management.advice import Advice
from operating_models.dynamics.population import Population
from operating_models.fishery.implementation import Effort
from operating_models.fishery.observations import Observations
from operating_models.measures.settings import Measure


@dataclass(kw_only=True, slots=True)
class Situation:
    """All that a rule may know when it sets a TAC.

    Attributes
    ----------
    year : int
        The first year of the new TAC.
    first_year : int
        The year of the procedure's first TAC.
    previous_tac, initial_tac : float
        The TAC in force, and the one before the procedure began.
    data : Observations
        The data so far, less the data lag.
    estimate : Estimate or None
        This cycle's fit, if the procedure has an estimator.
    population : Population or None
        Draws of the stock, carried forward to `year`; the true stock under perfect information.
    previous_measures : tuple
        The measures in force until now, the procedure's own and the rule's.
    first_data_end : int or None
        The last year of real data that the first cycle had.
    steps : dict
        Named numbers that a rule may add to show its working. `advise` prints them.
    """

    year: int
    first_year: int
    previous_tac: float
    initial_tac: float
    observe: Callable[[], Observations]
    estimate: Estimate | None = None
    population: Population | None = None
    steps: dict[str, float] = field(default_factory=dict)
    previous_measures: tuple[Measure, ...] = ()
    first_data_end: int | None = None

    @property
    def data(self) -> Observations:
        """The data so far, less the data lag."""
        return self.observe()

    def reference_end(self, last_data_year: int) -> int:
        """The last year of real data in the first cycle, where reference years end by default."""
        return self.first_data_end or last_data_year - (self.year - self.first_year)


@runtime_checkable
class Rule(Protocol):
    """Anything with this method can be a harvest rule."""

    def advise(self, situation: Situation) -> float | Effort | Advice:
        """The TAC in weight before the procedure's limits, an effort, or either with measures."""
        ...
