"""The base class and the value types of every table in a scenario file."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from operating_models.common.errors import InputError, suggest

Array: TypeAlias = NDArray[Any]
T = TypeVar("T")
PERCENTAGE = 5  # A share or a multiple this large must have been typed as a percentage.


def _ordered(pair: list[Any]) -> list[Any]:
    if pair[0] > pair[1]:
        raise ValueError("give the lower value first")
    return pair


def _not_a_percentage(value: float) -> float:
    if value >= PERCENTAGE:
        raise ValueError(f"{value:g} looks like a percentage; write {value / 100:g}")
    return value


NOT_PERCENT = AfterValidator(_not_a_percentage)
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Multiple = Annotated[NonNegative, NOT_PERCENT]
Fraction = Annotated[float, Field(ge=0, le=1)]
Correlation = Annotated[float, Field(gt=-1, lt=1)]
# A log-scale SD above 5 is always a mistake, such as a percentage, and overflows.
LogSd = Annotated[float, Field(ge=0, le=5)]
Year = Annotated[int, Field(ge=1, le=3000)]
YearRange = Annotated[list[Year], Field(min_length=2, max_length=2), AfterValidator(_ordered)]
Range = Annotated[list[Positive], Field(min_length=2, max_length=2), AfterValidator(_ordered)]


class Settings(BaseModel):
    """A frozen table of settings that refuses unknown keys, wrong types, NaN and infinity."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _has_known_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                hint = suggest(str(key), cls.model_fields)
                if isinstance(table[key], dict) and not hint.startswith("Did you mean"):
                    hint += ' A name with a dot in it needs quotes, as in "JPN.II"'
                raise ValueError(f"unknown key '{key}'. {hint}")
        return table

    def _require_one(self, *keys: str, optional: bool = False) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}")
        if not given and not optional:
            raise ValueError(f"give {' or '.join(keys)}")


def require_known(given: Sequence[str] | Mapping[str, Any], known: Sequence[str], key: str) -> None:
    """Refuse a name in the setting `key` that is not among the known ones."""
    for name in given:
        if name not in known:
            raise InputError(f"{key}: there is no '{name}'. {suggest(name, known)}")


def by_name(value: T | dict[str, T], names: Sequence[str], default: T, key: str) -> Array:
    """Spread one value, or a table of values by name, over fleets or indices."""
    if not isinstance(value, dict):
        return np.full(len(names), value)
    require_known(value, names, key)
    return np.array([value.get(name, default) for name in names])
