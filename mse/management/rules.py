"""The built-in harvest rules. Their arguments are the keys of a `[procedures.NAME]` table.

Those that follow indices or lengths have files of their own, and are listed here.
"""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from mse.management.index_rules import IndexRatio, IndexSlope, IndexSteps, IndexTarget
from mse.management.index_rules import IndexRule as IndexRule
from mse.management.length_rules import LengthRule as LengthRule
from mse.management.length_rules import MatureShare, MeanLength
from mse.management.rule_base import BuiltInRule as BuiltInRule
from mse.management.rule_base import Tunable
from mse.management.situation import Situation
from operating_models.common.errors import InputError
from operating_models.common.quantiles import quantiles
from operating_models.common.settings import Array, Fraction, Multiple, NonNegative
from operating_models.dynamics.population import Basis, Reference
from operating_models.fishery.implementation import Effort, ExactEffort

__all__ = [
    "ConstantCatch",
    "ConstantF",
    "HockeyStick",
    "IndexRatio",
    "IndexSlope",
    "IndexSteps",
    "IndexTarget",
    "MatureShare",
    "MeanLength",
    "NoFishing",
    "NoTac",
    "RetentionBan",
]


class HockeyStick(BuiltInRule):
    """Fish at a target above a threshold of stock status, falling in a line to a limit.

    Examples
    --------
    >>> HockeyStick(target=0.8, limit=0.4, minimum=0.1).level(np.array([0.2, 0.7, 1.5]))
    array([0.1 , 0.45, 0.8 ])
    """

    tunable = Tunable("target", 0.05, 2.0)
    needs_estimator = True
    basis: Basis = "F"
    """The measure of fishing: `H`, `F` or `1-SPR`."""
    target: Multiple = 1.0
    """Fishing at or above the threshold, as a multiple of the MSY level."""
    minimum: NonNegative = 0.0
    """Fishing at or below the limit, likewise."""
    relative: bool = True
    """Set false to give `target` and `minimum` as absolute H, F or 1-SPR."""
    threshold: NonNegative = 1.0
    """Stock status below which fishing is cut."""
    limit: NonNegative = 0.4
    """Stock status at which fishing reaches its minimum."""
    reference: Reference = "msy"
    """What status is relative to: the stock at MSY, unfished, or dynamic unfished."""
    quantile: Fraction = 0.5
    """The rule acts on each draw, and the TAC is this quantile of the results."""

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.limit > self.threshold:
            raise ValueError(f"limit ({self.limit:g}) is above threshold ({self.threshold:g})")
        if self.minimum > self.target:
            raise ValueError("minimum is above target")
        if self.reference != "msy" and "threshold" not in self.model_fields_set:
            raise ValueError(f"give a threshold and limit that suit reference = '{self.reference}'")
        if not self.relative and self.basis != "F" and self.target >= 1:
            raise ValueError(f"an absolute {self.basis} must be below 1")
        return self

    def level(self, status: Array) -> Array:
        """The level of fishing at each stock status."""
        if self.limit == self.threshold:
            return np.where(status >= self.threshold, self.target, self.minimum)
        return np.interp(status, [self.limit, self.threshold], [self.minimum, self.target])

    def advise(self, situation: Situation) -> float:
        population = situation.population
        if population is None:
            raise InputError("the hockey-stick rule needs an estimator")
        status = population.status(self.reference)
        level = self.level(status)
        catch = population.catch_at(self.basis, level, relative=self.relative)
        medians = quantiles(np.array([population.biomass, status, level]), [0.5])[0].tolist()
        names = (
            f"median biomass in {situation.year}",
            f"median stock status in {situation.year}, relative to {self.reference}",
            f"median {self.basis} from the rule" + ", relative to MSY" * self.relative,
        )
        situation.steps.update(zip(names, medians, strict=True))
        return float(quantiles(np.ravel(catch), [self.quantile])[0])


class ConstantCatch(BuiltInRule):
    """The same TAC in every year."""

    tunable = Tunable("multiple", 0.0, 4.0)
    catch: NonNegative | None = None
    """The TAC. Default: the procedure's initial TAC."""
    multiple: NonNegative = 1.0
    """Multiplies it."""

    def advise(self, situation: Situation) -> float:
        return self.multiple * (situation.initial_tac if self.catch is None else self.catch)


class ConstantF(BuiltInRule):
    """Every fleet fishes at a fixed rate, exactly. A yardstick, not something to adopt."""

    tunable = Tunable("multiple", 0.0, 3.0)
    multiple: NonNegative = 1.0
    """F as a multiple of the reference."""
    reference: Literal["msy", "recent"] = "msy"
    """The true Fmsy, or the true F of the reference years."""

    def advise(self, situation: Situation) -> Effort:
        return ExactEffort(self.multiple, self.reference)


class NoFishing(BuiltInRule):
    """No effort and no deaths, whatever the effort floor: the best that the stock can do."""

    def advise(self, situation: Situation) -> Effort:
        return ExactEffort(0.0)


class RetentionBan(BuiltInRule):
    """The fleets land nothing, but the hooks stay in the water."""

    tunable = Tunable("effort", 0.0, 2.0)
    effort: NonNegative = 1.0
    """Effort as a multiple of the baseline; at least the effort floor."""

    def advise(self, situation: Situation) -> Effort:
        return Effort(self.effort, retain=False)


class NoTac(BuiltInRule):
    """The fleets fish and land with no TAC, so any measures act alone."""

    tunable = Tunable("effort", 0.0, 2.0)
    effort: Multiple = 1.0
    """Effort as a multiple of the baseline. What an effort floor adds to it is discarded."""

    def advise(self, situation: Situation) -> Effort:
        return Effort(self.effort)


EFFORT_RULES = (ConstantF, NoFishing, RetentionBan, NoTac)  # Those that set no TAC.
RULES: dict[str, type[BuiltInRule]] = {
    "hockey-stick": HockeyStick,
    "constant-catch": ConstantCatch,
    "constant-f": ConstantF,
    "no-fishing": NoFishing,
    "retention-ban": RetentionBan,
    "no-tac": NoTac,
    "index-target": IndexTarget,
    "index-ratio": IndexRatio,
    "index-slope": IndexSlope,
    "index-steps": IndexSteps,
    "mean-length": MeanLength,
    "mature-share": MatureShare,
}
