"""The measures that a procedure can put in force. Their fields are the keys of a scenario."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from operating_models.common.settings import (
    NOT_PERCENT,
    Fraction,
    LogSd,
    Multiple,
    NonNegative,
    Positive,
    Settings,
)
from operating_models.dynamics.population import Reference
from operating_models.stock.discards import LogisticShare, Share, ShareAtLength, ShareBySex
from operating_models.stock.selectivity import Selectivity

SEXES = ("female", "male")
Status = Annotated[Positive, NOT_PERCENT]
Length = Positive | dict[Literal["female", "male"], Positive]


def _plain_or_curve(value: Any) -> str:
    return "<curve>" if isinstance(value, dict | Settings) else "<plain>"


Multiplier = Annotated[
    Annotated[Positive, NOT_PERCENT, Tag("<plain>")]
    | Annotated[
        LogisticShare | ShareAtLength | ShareBySex, Field(discriminator="type"), Tag("<curve>")
    ],
    Discriminator(_plain_or_curve),
]
CurveOrName = Annotated[
    Annotated[str, Tag("<plain>")] | Annotated[Selectivity, Tag("<curve>")],
    Discriminator(_plain_or_curve),
]


class Measure(Settings):
    """What every measure has."""

    type: str
    fleets: Annotated[list[str], Field(min_length=1)] | None = None
    """The fleets that it binds. Default: all but those in `implementation.outside_tac`."""
    compliance: Fraction | dict[str, Fraction] = 1.0
    """Share of each fleet that obeys it: one number, or a table by fleet."""
    status_below: Status | None = None
    """It comes into force when median estimated status is below this. Default: always in force."""
    lifted_at: Status | None = None
    """It then stays until status reaches this. Default: `status_below`."""
    reference: Reference = "msy"
    """What status is relative to: the stock at MSY, unfished, or dynamic unfished."""

    @model_validator(mode="after")
    def _switches_in_order(self) -> Self:
        if self.status_below is None:
            if self.lifted_at is not None or self.reference != "msy":
                raise ValueError("lifted_at and reference need status_below")
        elif self.lifted_at is not None and self.lifted_at < self.status_below:
            raise ValueError("lifted_at is below status_below")
        return self


class RetentionBan(Measure):
    """The fleets land nothing, but the hooks stay in the water."""

    type: Literal["retention-ban"] = "retention-ban"
    effort: Multiple | dict[str, Multiple] = 1.0
    """Effort as a multiple of the baseline, or of any that is advised, by fleet. It is at least
    the effort floor. Give 0 for a fleet that fishes only for this stock."""


class LiveRelease(Measure):
    """Fish that are alive at the vessel are released, and the dead may be kept."""

    type: Literal["live-release"] = "live-release"
    effort: Multiple | dict[str, Multiple] = 1.0
    """As for a retention ban."""


class SizeLimit(Measure):
    """Fish outside a range of lengths are released."""

    type: Literal["size-limit"] = "size-limit"
    minimum: Length | None = None
    """The shortest that may be kept, in the growth curve's unit: a number, or a table by sex."""
    maximum: Length | None = None
    """The longest, likewise."""
    discard_mortality: Share | None = None
    """Share that die of the fish that the limit frees: a number or a curve. Default: the fleet's
    own discard mortality."""

    @model_validator(mode="after")
    def _leaves_a_range(self) -> Self:
        if not (self.minimum or self.maximum):
            raise ValueError("give minimum, maximum or both")
        if any(least >= most for least, most in map(self.legal_range, (0, 1))):
            raise ValueError("maximum must be above minimum")
        return self

    def legal_range(self, sex: int) -> tuple[float, float]:
        """The lengths between which females (0) or males (1) may be kept."""

        def of_sex(limit: Any) -> float | None:
            return limit.get(SEXES[sex]) if isinstance(limit, dict) else limit

        return of_sex(self.minimum) or 0.0, of_sex(self.maximum) or float("inf")


class GearChange(Measure):
    """A change in what the gear catches, or in how many survive it."""

    type: Literal["gear-change"] = "gear-change"
    catchability: Multiplier = 1.0
    """Multiplies the captures of a unit of effort: a number, or a curve at length from 0 to 1."""
    selectivity: CurveOrName | None = None
    """A curve in place of the fleet's, or the name of one in `operating_model.selectivity`."""
    at_vessel_mortality: Share | None = None
    """The new share that are dead when hauled: a number or a curve."""
    post_release_mortality: Share | None = None
    """The new share of live releases that die, likewise."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        keys = ("catchability", "selectivity", "at_vessel_mortality", "post_release_mortality")
        if self.model_fields_set.isdisjoint(keys):
            raise ValueError(f"give at least one of {', '.join(keys)}")
        return self

    @property
    def changes_mortality(self) -> bool:
        """Whether it gives either rate."""
        return self.at_vessel_mortality is not None or self.post_release_mortality is not None


class EffortLimit(Measure):
    """A cap on effort. It holds even below a fleet's effort floor."""

    type: Literal["effort-limit"] = "effort-limit"
    limit: Multiple | dict[str, Multiple]
    """The cap, as a multiple of effort in the baseline years: one number, or a table by fleet."""
    sd: LogSd | None = None
    """Log SD of the yearly error in where the cap bites. Default: `implementation.sd`. Any
    `implementation.overshoot` raises the cap too."""


class Allocation(Measure):
    """A new division of the TAC among the fleets."""

    type: Literal["allocation"] = "allocation"
    shares: dict[str, NonNegative]
    """Relative shares of the whole TAC. Unnamed fleets get none."""

    @model_validator(mode="after")
    def _divides_the_whole(self) -> Self:
        if not any(self.shares.values()):
            raise ValueError("shares are all zero")
        if self.fleets is not None:
            raise ValueError("an allocation is of the whole TAC, so name the fleets in shares")
        return self


class CarryOver(Measure):
    """Unused quota passes to the next year, and any excess is paid back from it."""

    type: Literal["carry-over"] = "carry-over"
    most: Fraction
    """The most that may be carried, as a share of the fleet's part of that year's TAC."""
    payback: Multiple = 1.0
    """What is taken off the next year's quota for each unit of excess. 0 forgives it."""


RELEASING_ALL = (RetentionBan, LiveRelease)  # Under these a fleet gains nothing from live fish.
RESTRAINTS = (*RELEASING_ALL, EffortLimit)  # These tie a fleet's effort to its baseline.
MEASURES = (RetentionBan, LiveRelease, SizeLimit, GearChange, EffortLimit, Allocation, CarryOver)
AnyMeasure = Annotated[
    RetentionBan | LiveRelease | SizeLimit | GearChange | EffortLimit | Allocation | CarryOver,
    Field(discriminator="type"),
]
