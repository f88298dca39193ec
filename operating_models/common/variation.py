"""Numbers in some tables of settings that are priors, or that change by year.

    k    = { dist = "lognormal", median = 0.12, sd_log = 0.1 }
    peak = { value = 130, from = { 2005 = 140, 2011 = 125 } }

Both are found in the tables as written, and replaced by plain numbers before the settings' classes
see them. So every such class takes both, and checks each draw and each year as it would any number.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, Field, TypeAdapter, ValidationError

from operating_models.common.settings import Settings
from operating_models.common.signed_priors import SignedPrior

Place: TypeAlias = tuple[str | int, ...]  # The keys, and positions in lists, that lead to a value.
LAST_YEAR = 3000


def _keyed_by_year(changes: dict[str, Any]) -> dict[str, Any]:
    for year in changes:
        if not (year.isascii() and year.isdecimal() and year[0] != "0" and int(year) <= LAST_YEAR):
            raise ValueError(f"'{year}' is not a year. Write {{ 2005 = 140, 2011 = 125 }}")
    return changes


class _Changes(Settings):
    """The form of a value that changes by year, whose key `from` is `years` here."""

    value: Any
    years: Annotated[dict[str, Any], Field(min_length=1), AfterValidator(_keyed_by_year)]


def dotted(place: Place) -> str:
    """A place as messages and results name it. Positions in lists are counted from 1."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place)
    return "".join(parts).lstrip(".")


def _is_prior(value: Any) -> bool:
    return isinstance(value, dict) and isinstance(value.get("dist"), str)


def _is_by_year(value: Any) -> bool:
    return isinstance(value, dict) and "from" in value


def found(
    tables: Any, is_wanted: Callable[[Any], bool], at: Place = ()
) -> Iterator[tuple[Place, Any]]:
    """Each wanted value and its place. What is inside one is not searched."""
    if is_wanted(tables):
        yield at, tables
    elif isinstance(tables, dict | list):
        for key, item in tables.items() if isinstance(tables, dict) else enumerate(tables):
            if not isinstance(item, int | float):  # Long lists of numbers are common.
                yield from found(item, is_wanted, (*at, key))


def error_at(place: Place, message: str) -> ValidationError:
    """An error for a validator to raise, about a value below its own table."""
    line: Any = {"type": "value_error", "loc": place, "input": None, "ctx": {"error": message}}
    return ValidationError.from_exception_data("settings", [line])


def _moved(error: ValidationError, place: Place) -> ValidationError:
    """The same error, located from the top of the tables."""
    renamed = {"years": "from"}
    lines: Any = [
        line | {"loc": (*place, *(renamed.get(str(part), part) for part in line["loc"]))}
        for line in error.errors()
    ]
    return ValidationError.from_exception_data(error.title, lines)


@cache
def _prior_reader() -> TypeAdapter[SignedPrior]:
    return TypeAdapter(SignedPrior)


def priors_in(tables: Mapping[str, Any]) -> dict[Place, SignedPrior]:
    """Each prior, checked."""
    priors = {}
    for place, table in found(tables, _is_prior):
        try:
            priors[place] = _prior_reader().validate_python(table)
        except ValidationError as error:
            raise _moved(error, place) from None
    return priors


def changes_in(tables: Mapping[str, Any]) -> dict[Place, list[int]]:
    """Each value that changes by year, checked, with the years in which it does."""
    changes = {}
    for place, table in found(tables, _is_by_year):
        if set(table) != {"value", "from"}:
            raise error_at(
                place,
                "a value that changes by year has just the keys value and from, as in "
                "{ value = 0.2, from = { 2010 = 0.3 } }",
            )
        try:
            checked = _Changes(value=table["value"], years=table["from"])
        except ValidationError as error:
            raise _moved(error, place) from None
        if any(found([checked.value, checked.years], _is_by_year)):
            raise error_at(place, "this changes by year, so nothing inside it may do so too")
        changes[place] = sorted(map(int, checked.years))
    return changes


def with_values(tables: Any, values: Mapping[Place, Any]) -> Any:
    """A copy of the tables with new values at some places."""
    for place, value in values.items():
        tables = _replaced(tables, place, value)
    return tables


def _replaced(tables: Any, place: Place, value: Any) -> Any:
    if not place:
        return value
    copy = tables.copy()
    copy[place[0]] = _replaced(tables[place[0]], place[1:], value)
    return copy


def in_year(tables: Any, year: int) -> Any:
    """A copy of the tables with the values in force in a year. Year 0 has the base values."""
    values = {}
    for place, table in found(tables, _is_by_year):
        begun = [start for start in table["from"] if int(start) <= year]
        values[place] = table["from"][max(begun, key=int)] if begun else table["value"]
    return with_values(tables, values)
