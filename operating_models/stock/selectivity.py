"""The kinds of selectivity that a scenario can name. Their forms are in `curves`."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, Field, ValidationError

from operating_models.common.errors import suggest
from operating_models.common.settings import Array, NonNegative, Positive, Settings
from operating_models.stock.biology import Schedules
from operating_models.stock.curves.at_age import AgeDoubleNormal, AgeLogistic, AtAge, Flat
from operating_models.stock.curves.at_length import (
    AtLength,
    ByAge,
    DoubleLogistic,
    DoubleNormal,
    Logistic,
)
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
    "Mirror",
    "NamedCurves",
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


class Mirror(Settings):
    """Another curve with limits of its own, so that a prior or an axis on that curve moves both."""

    type: Literal["mirror"] = "mirror"
    curve: str
    """Name of the other curve. Each key that is given here replaces its own."""
    min_age: NonNegative | None = None
    """No younger fish is caught."""
    max_age: NonNegative | None = None
    """No older fish is caught."""
    min_length: NonNegative | None = None
    """No fish is caught in a length bin whose midpoint is below this."""
    max_length: Positive | None = None
    """Nor in one whose midpoint is above this."""
    by_age: ByAge | None = None
    """A curve at age that multiplies a curve at length."""

    def applied(self, source: Selectivity) -> Selectivity:
        """The other curve, with this one's keys."""
        if isinstance(source, BySex):
            return source.model_copy(
                update={"female": self.applied(source.female), "male": self.applied(source.male)}
            )
        own = self.model_dump(exclude={"type", "curve"}, exclude_none=True)
        return source.model_validate(source.model_dump() | own)


def _with_mirrors_applied(curves: dict[str, Any]) -> dict[str, Selectivity]:
    sources = {name: own for name, own in curves.items() if not isinstance(own, Mirror)}
    applied = {}
    for name, own in curves.items():
        if name in sources:
            continue
        if own.curve not in sources:
            hint = "It is a mirror too" if own.curve in curves else suggest(own.curve, sources)
            raise ValueError(f"{name} cannot mirror '{own.curve}'. {hint}")
        try:
            applied[name] = own.applied(sources[own.curve])
        except ValidationError as error:
            problem = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise ValueError(f"{name}, as a mirror of '{own.curve}': {problem}") from None
    return curves | applied


if TYPE_CHECKING:  # Once validated, each mirror has become the curve that it stands for.
    NamedCurves = dict[str, Selectivity]
else:
    NamedCurves = Annotated[
        dict[str, Annotated[Form | BySex | Mirror, Field(discriminator="type")]],
        AfterValidator(_with_mirrors_applied),
    ]
