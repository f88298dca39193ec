"""A management procedure: an estimator or none, a rule, and limits on what the rule says."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from estimators.protocol import Estimate, Estimator
from mse.common.blame import NO_BLAME, Blame, blame, describe
from mse.common.faults import is_plugin, stop_if_fault
from mse.management import advice as advising
from mse.management.assessment import Assessment, Assessor, reads_lengths
from mse.management.rules import RULES, HockeyStick, NoTac
from mse.management.situation import Rule, Situation
from operating_models.age_structured.population import AgePopulation
from operating_models.common.settings import Array, Fraction, Multiple, NonNegative, Settings
from operating_models.dynamics.population import Population
from operating_models.fishery.implementation import Effort
from operating_models.fishery.observations import Observations
from operating_models.measures.parts import bans_all, split
from operating_models.measures.settings import RELEASING_ALL, AnyMeasure, Measure

PERFECT: Literal["perfect"] = "perfect"
INITIAL_TAC_YEARS = 3


class Limits(Settings):
    """A procedure's schedule, and the limits on its TAC in the order that they act."""

    interval: Annotated[int, Field(ge=1, le=300)] = 3
    """Years for which each TAC holds."""
    data_lag: Annotated[int, Field(ge=0, le=20)] = 1
    """Whole years between the last year of data and the TAC's first year."""
    initial_tac: NonNegative | None = None
    """The TAC before the first cycle. Default: the mean of the last three catches that it sees,
    recorded or of `[interim]`."""
    min_change: Fraction = 0.0
    """If the rule asks for a smaller change than this, the TAC stays as it was."""
    max_increase: Multiple | None = None
    """Largest rise between cycles: 0.25 is 25%. It does not hold a closed fishery at zero."""
    max_decrease: Fraction | None = None
    """Largest cut between cycles."""
    limits_above: NonNegative | None = None
    """The two limits above hold only while median SB/SBmsy is at least this."""
    max_tac: NonNegative | None = None
    """Cap on the TAC."""
    min_tac: NonNegative = 0.0
    """Floor on the TAC."""

    @model_validator(mode="after")
    def _cap_is_above_floor(self) -> Self:
        if self.max_tac is not None and self.max_tac < self.min_tac:
            raise ValueError("max_tac is below min_tac")
        return self

    def limit(self, tac: float, situation: Situation) -> float:
        """Apply the limits, noting the TAC after each one that is set."""
        previous, steps = situation.previous_tac, situation.steps
        if self.min_change:
            tac = previous if abs(tac - previous) < self.min_change * previous else tac
            steps["after the smallest change"] = tac
        applies = self.max_increase is not None or self.max_decrease is not None
        if applies and self.limits_above is not None and situation.population is not None:
            applies = bool(np.median(situation.population.status("msy")) >= self.limits_above)
        if applies:
            if self.max_increase is not None and previous > 0:
                tac = min(tac, previous * (1 + self.max_increase))
            if self.max_decrease is not None:
                tac = max(tac, previous * (1 - self.max_decrease))
            steps["after the limits on change"] = tac
        if self.min_tac or self.max_tac is not None:
            tac = max(min(tac, math.inf if self.max_tac is None else self.max_tac), self.min_tac)
            steps["after the cap and floor"] = tac
        return tac


@dataclass(slots=True)
class Decision:
    """The record of one cycle."""

    advice: float | Effort
    recommended: float = math.nan  # The rule's TAC, before the limits.
    assessment: Assessment | None = None
    fallback: str = ""  # Why the TAC was left as it was.
    blame: Blame = NO_BLAME  # If that was an exception.
    steps: dict[str, float] = field(default_factory=dict)
    own_measures: dict[str, Measure] = field(default_factory=dict)  # The procedure's, in force.
    rule_measures: tuple[Measure, ...] = ()
    is_banned: bool = False  # Whether they ban retention in every fleet that a TAC holds.

    @property
    def measures(self) -> tuple[Measure, ...]:
        """All that are in force."""
        return (*self.own_measures.values(), *self.rule_measures)

    @property
    def tac(self) -> float:
        """The TAC as results give it. It is zero while measures ban all retention."""
        return 0.0 if self.is_banned else self.ruled_tac

    @property
    def ruled_tac(self) -> float:
        """The rule's own ban or closure is a TAC of zero; any other effort has none."""
        if isinstance(self.advice, Effort):
            return math.nan if self.advice.retain and self.advice.multiple else 0.0
        return self.advice


@dataclass(slots=True, kw_only=True)
class ManagementState:
    """A manager's memory, and where their knowledge comes from: a simulation or the real world."""

    first_year: int
    initial_tac: float
    observe: Callable[[], Observations]
    assessor: Assessor
    truth: Callable[[Sequence[Measure]], Population] | None = None
    # It raises an `InputError` for measures that cannot act on the stock.
    require_suitable: Callable[[Sequence[Measure]], None] | None = None
    fleets: tuple[str, ...] = ()
    outside: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))  # Of the TAC, by fleet.
    first_data_end: int | None = None  # See `Situation`.
    # By cycle, the last year of its data, if that is earlier than the data lag alone makes it.
    data_ends: dict[int, int] = field(default_factory=dict)
    tacs: dict[int, float] = field(default_factory=dict)  # By year, since `first_year`.
    # What is taken to be caught in a year, if not its TAC. NaN is the last catch in the data.
    catches: dict[int, float] = field(default_factory=dict)
    last: Decision | None = None  # That of the cycle before.
    estimate: Estimate | None = None  # The last that converged, from which the next fit may start.


class Procedure(Limits):
    """An estimator or none, a harvest rule, and limits on the TAC.

    Parameters
    ----------
    rule : Rule
    estimator : Estimator or "perfect", optional
        `"perfect"` gives the rule the true stock, with no lag.
    measures : dict, optional
        Objects from `mse.measures`, by names of your choice.
    **limits
        The schedule and limits, named as in a `[procedures.NAME]` table.

    Examples
    --------
    >>> Procedure(rule=HockeyStick(target=0.8), estimator="perfect", max_increase=0.25).interval
    3
    """

    rule: Any
    estimator: Any = None
    measures: dict[str, AnyMeasure] = Field(default_factory=dict)

    @field_validator("rule")
    @classmethod
    def _is_a_rule(cls, rule: Any) -> Any:
        if isinstance(rule, type) or not isinstance(rule, Rule):
            raise ValueError("a rule must be an object with a method advise(situation)")
        return rule

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        estimator = self.estimator
        if estimator not in (None, PERFECT):
            if isinstance(estimator, type) or not isinstance(estimator, Estimator):
                raise ValueError("an estimator must be an object with a method fit(data, options)")
            needs_spr = isinstance(self.rule, HockeyStick) and self.rule.basis == "1-SPR"
            if needs_spr and not getattr(estimator, "age_structured", False):
                raise ValueError(
                    "a rule on 1-SPR needs an age-structured estimator: the ASPM or the "
                    "integrated model"
                )
        for name, kind in RULES.items():
            if estimator is None and kind.needs_estimator and isinstance(self.rule, kind):
                raise ValueError(f'the {name} rule needs an estimator, or estimator = "perfect"')
        if estimator is None and self.limits_above is not None:
            raise ValueError("limits_above needs an estimator to say what the status is")
        for name, own in self.measures.items():
            if estimator is None and own.status_below is not None:
                raise ValueError(
                    f"measures.{name}.status_below needs an estimator to say what the status is"
                )
        return self

    @property
    def has_own_rule(self) -> bool:
        """Whether its rule is a user's, which may advise anything."""
        return type(self.rule) not in RULES.values()

    @property
    def reads_lengths(self) -> bool:
        """Whether its rule or its estimator may look at lengths. If not, none are simulated."""
        by_rule = getattr(self.rule, "uses_lengths", self.has_own_rule)
        return bool(by_rule) or (
            self.estimator not in (None, PERFECT) and reads_lengths(self.estimator)
        )

    def starting_tac(self, data: Observations, first_year: int) -> float:
        """The TAC taken to be in force before the first cycle."""
        if self.initial_tac is not None:
            return self.initial_tac
        known = data.total_catch[data.is_recorded & (data.years < first_year - self.data_lag)]
        return float(known[-INITIAL_TAC_YEARS:].mean())

    def last_seen(self, years: Array, cycle: int) -> int:
        """The last of some years of data that the data lag lets a cycle see."""
        return min(int(years[-1]), cycle - 1 - self.data_lag)

    def decide(self, year: int, management: ManagementState) -> Decision:
        """Set the advice for `year`. If the fit or the rule fails, it stays as it was."""
        last, data_end = management.last, management.data_ends.get(year, year - 1 - self.data_lag)
        situation = Situation(
            year=year,
            first_year=management.first_year,
            previous_tac=management.tacs.get(year - 1, management.initial_tac),
            initial_tac=management.initial_tac,
            observe=lambda: management.observe().until(data_end),
            previous_measures=last.measures if last else (),
            first_data_end=management.first_data_end,
        )
        decision = self._unchanged(last, situation)
        if self.estimator == PERFECT and management.truth:
            situation.population = management.truth(())
        elif self.estimator is not None:
            shared = year == management.first_year
            decision.assessment = management.assessor.assess(
                self.estimator, situation.data, shared=shared, previous=management.estimate
            )
            situation.estimate = decision.assessment.estimate
            management.estimate = situation.estimate or management.estimate
            decision.fallback = decision.assessment.failure
            decision.blame = decision.assessment.blame
        if not decision.fallback:
            is_carried = False
            try:
                self._carry_forward(situation, management, data_end)
                is_carried = True
                self._switch_measures(situation, decision, management)
                self._apply_rule(situation, decision, management)
            except Exception as error:  # Recorded, since dropping the replicate would flatter.
                in_plugin = (
                    self._rule_runs_plugin(situation)
                    if is_carried
                    else is_plugin(self.estimator, "fit")  # Whose estimate is carried forward.
                )
                stop_if_fault(error, in_plugin=in_plugin)
                decision.fallback = f"rule: {describe(error)}"
                decision.blame = blame(error, self.rule.advise)
        if decision.measures:
            decision.is_banned = bans_all(decision.measures, management.fleets, management.outside)
        self.remember(decision, range(year, year + self.interval), management)
        return decision

    def _unchanged(self, last: Decision | None, situation: Situation) -> Decision:
        """The advice that stands unless this cycle gives new."""
        decision = Decision(situation.previous_tac, steps=situation.steps)
        if last and isinstance(last.advice, Effort):
            decision.advice = last.advice
        elif isinstance(self.rule, NoTac):  # It has no TAC to fall back on.
            decision.advice = self.rule.advise(situation)
        before, decision.rule_measures = (
            (last.own_measures, last.rule_measures) if last else ({}, ())
        )
        decision.own_measures = advising.in_force(self.measures, before, None, {})
        return decision

    def _switch_measures(
        self, situation: Situation, decision: Decision, management: ManagementState
    ) -> None:
        decision.own_measures = advising.in_force(
            self.measures, decision.own_measures, situation.population, situation.steps
        )
        if decision.own_measures and self.estimator == PERFECT and management.truth:
            situation.population = management.truth([*decision.own_measures.values()])

    def remember(self, decision: Decision, years: range, management: ManagementState) -> None:
        """Record the advice that holds in some years."""
        tac, management.last = decision.ruled_tac, decision
        before = management.tacs.get(years.start - 1, management.initial_tac)
        management.tacs.update(dict.fromkeys(years, before if math.isnan(tac) else tac))
        measures = decision.measures
        has_no_tac = math.isnan(tac) and (measures or isinstance(self.rule, NoTac))
        if has_no_tac or (measures and any(isinstance(own, RELEASING_ALL) for own in measures)):
            for year in years:  # A TAC says little of what dies, so the last catch stands in.
                management.catches.setdefault(year, math.nan)

    def _carry_forward(
        self, situation: Situation, management: ManagementState, data_end: int
    ) -> None:
        if situation.estimate is not None:
            situation.population = situation.estimate.population()
            for year in range(data_end + 1, situation.year):
                tac = management.tacs.get(year, situation.initial_tac)
                if math.isnan(catch := management.catches.get(year, tac)):
                    catch = float(situation.data.total_catch[-1])
                situation.steps[f"catch assumed in {year}"] = catch
                situation.population.take(catch)
            if isinstance(situation.population, AgePopulation):  # Its gear may have changed.
                (situation.population.references,) = situation.population.references_ahead(1)

    def _rule_runs_plugin(self, situation: Situation) -> bool:
        """A built-in rule does too, if a user's estimate has supplied its own dynamics."""
        estimate = situation.estimate
        return is_plugin(self.rule, "advise") or (
            estimate is not None and is_plugin(estimate, "population")
        )

    def _apply_rule(
        self, situation: Situation, decision: Decision, management: ManagementState
    ) -> None:
        advice, measures = advising.checked(self.rule.advise(situation))
        if measures:
            together = [*self.measures.values(), *measures]
            split(together, management.fleets, management.outside)  # It checks the fleets' names.
            if management.require_suitable:
                management.require_suitable(together)
        if not isinstance(advice, Effort):
            decision.recommended = situation.steps["TAC from the rule"] = advice
            advice = self.limit(advice, situation)
        decision.advice, decision.rule_measures = advice, measures
