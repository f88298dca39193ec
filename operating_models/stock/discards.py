"""Which of its captures a fleet keeps, and which of the rest die, by length and sex."""

from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator
from scipy import special

from operating_models.common.settings import Array, Fraction, NonNegative, Positive, Settings
from operating_models.stock.biology import Schedules

MALE = 1


class LogisticShare(Settings):
    """A share that moves from `small` to `large` as fish grow."""

    type: Literal["logistic"] = "logistic"
    length_50: float
    """Length at which it is half way."""
    width: Positive
    """Further length to 95% of the way."""
    small: Fraction = 0.0
    """The share of the smallest fish."""
    large: Fraction = 1.0
    """The share of the largest fish."""
    male_shift: float = 0.0
    """Added to `length_50` for males."""

    def at_length(self, life: Schedules, sex: int) -> Array | float:
        """The share in each length bin, for females (0) or males (1)."""
        middle = self.length_50 + self.male_shift * (sex == MALE)
        rise = special.expit(np.log(19) * (life.lengths - middle) / self.width)
        return self.small + (self.large - self.small) * rise


class ShareAtLength(Settings):
    """Shares at some lengths, joined by straight lines and level beyond the ends."""

    type: Literal["at-length"] = "at-length"
    lengths: Annotated[list[NonNegative], Field(min_length=2)]
    """Rising lengths."""
    values: list[Fraction]
    """The share at each."""

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if len(self.values) != len(self.lengths):
            raise ValueError("values needs one entry for each of lengths")
        if not (np.diff(self.lengths) > 0).all():
            raise ValueError("each of lengths must be larger than the one before")
        return self

    def at_length(self, life: Schedules, sex: int) -> Array | float:
        """See `LogisticShare.at_length`."""
        return np.interp(life.lengths, self.lengths, self.values)


def _number_or_curve(value: Any) -> str:
    return "<curve>" if isinstance(value, dict | Settings) else "<number>"


_NUMBER = Annotated[Fraction, Tag("<number>")]
_ShareOfOneSex = Annotated[
    _NUMBER | Annotated[LogisticShare | ShareAtLength, Field(discriminator="type"), Tag("<curve>")],
    Discriminator(_number_or_curve),
]


class ShareBySex(Settings):
    """A share for each sex."""

    type: Literal["by-sex"] = "by-sex"
    female: _ShareOfOneSex
    """The females': a number or a curve."""
    male: _ShareOfOneSex
    """The males'."""

    def at_length(self, life: Schedules, sex: int) -> Array | float:
        """See `LogisticShare.at_length`."""
        return _at_length((self.female, self.male)[sex], life, sex)


Share = Annotated[
    _NUMBER
    | Annotated[
        LogisticShare | ShareAtLength | ShareBySex, Field(discriminator="type"), Tag("<curve>")
    ],
    Discriminator(_number_or_curve),
]


def _at_length(share: Share, life: Schedules, sex: int) -> Array | float:
    return share.at_length(life, sex) if isinstance(share, Settings) else share


class CaptureShares(NamedTuple):
    """Shares of one sex's captures. Each is a number, or has a value for each length bin."""

    kept: Array | float
    killed: Array | float  # Kept, or discarded and dead.
    killed_if_released: Array | float  # Were none kept.


class Discards(Settings):
    """What one fleet does with its captures."""

    retention: Share = 1.0
    """Share that is kept while the TAC does not bind: a number or a curve."""
    mortality: Share
    """Share of discards that die, at the vessel or after release: a number or a curve."""
    at_vessel: Share | None = None
    """The part of `mortality` that is dead when hauled. Only some measures need it."""
    reported: Fraction = 1.0
    """Share of dead discards that the fleet's catch data include. With 0 they are landings."""

    def shares(self, life: Schedules, sex: int) -> CaptureShares:
        """What becomes of the captured females (0) or males (1)."""
        kept, dying = _at_length(self.retention, life, sex), _at_length(self.mortality, life, sex)
        return CaptureShares(kept, kept + (1 - kept) * dying, dying)
