"""The kinds of selectivity that a scenario can name. Their forms are in `curves`."""

from typing import Annotated, Literal

from pydantic import Field

from operating_models.common.settings import Array, Settings
from operating_models.stock.biology import Schedules
from operating_models.stock.curves.at_age import AgeDoubleNormal, AgeLogistic, AtAge, Flat
from operating_models.stock.curves.at_length import AtLength, DoubleLogistic, DoubleNormal, Logistic
from operating_models.stock.curves.base import Curve, Vulnerability

__all__ = [
    "AgeDoubleNormal",
    "AgeLogistic",
    "AtAge",
    "AtLength",
    "BySex",
    "Curve",
    "DoubleLogistic",
    "DoubleNormal",
    "Flat",
    "Logistic",
    "Selectivity",
    "Vulnerability",
]

Form = (
    DoubleNormal
    | Logistic
    | DoubleLogistic
    | AtLength
    | Flat
    | AgeLogistic
    | AgeDoubleNormal
    | AtAge
)
SingleCurve = Annotated[Form, Field(discriminator="type")]


class BySex(Settings):
    """A curve for each sex."""

    type: Literal["by-sex"] = "by-sex"
    female: SingleCurve
    """The females' curve."""
    male: SingleCurve
    """The males' curve."""

    def vulnerability(
        self, life: Schedules, sex: int, time: float, share: Array | float = 1.0
    ) -> Vulnerability:
        """See `Curve.vulnerability`."""
        return (self.female, self.male)[sex].vulnerability(life, sex, time, share)


Selectivity = Annotated[Form | BySex, Field(discriminator="type")]
