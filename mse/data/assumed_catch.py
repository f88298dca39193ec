"""`data.assumed_catch`: filling in the catch between its last year and the newest other data."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Discriminator, Field, Tag

from mse.common.wording import span
from operating_models.common.errors import InputError, warn
from operating_models.common.settings import NonNegative
from operating_models.fishery.interim import recent_split
from operating_models.fishery.observations import Observations

MOST_YEARS = 20


def _form(value: Any) -> str:
    return "<word>" if isinstance(value, str) else "<list>" if isinstance(value, list) else "<one>"


Total = Annotated[NonNegative, Field(le=1e30)]
AssumedCatch = Annotated[
    Annotated[Total, Tag("<one>")]
    | Annotated[list[Total], Field(min_length=1), Tag("<list>")]
    | Annotated[Literal["last"], Tag("<word>")],
    Discriminator(_form),
]


def years_to_assume(
    stated: AssumedCatch | None, last_catch: int, seen: list[int], limit: int, least: int
) -> tuple[int, ...]:
    """The years after the last catch that need an assumed one.

    They run to the newest of the years `seen`, which have an index value or a length sample, or to
    the year `least` if that is later, but never past the year `limit`.
    """
    if stated is None:
        return ()
    end = max([min(least, limit), *(year for year in seen if year <= limit)])
    years = tuple(range(last_catch + 1, end + 1))
    if not years:
        cause = f"no index value or length is newer than the catch of {last_catch}. Remove it"
        if max(seen, default=0) > limit:
            cause = f"data.years ends in {limit}. End it in {max(seen)} to use the newer values"
        warn(f"data.assumed_catch has no effect, as {cause}")
    elif len(years) > MOST_YEARS:
        raise InputError(
            f"data.assumed_catch: the catch ends in {last_catch} and other data in {end}, but at "
            f"most {MOST_YEARS} years can be assumed. Check for a mistyped year, or set data.years"
        )
    elif isinstance(stated, list) and len(stated) != len(years):
        # After an update of the tables, an old list would otherwise be applied to the wrong years.
        raise InputError(
            f"data.assumed_catch lists {len(stated)}, but the years between the last catch and the "
            f"newest other data are {span(years)}. Give one total for each, or one number for all"
        )
    return years


def with_assumed_catch(data: Observations, stated: AssumedCatch | None, unit: str) -> Observations:
    """The data with a catch in each of their assumed years. A warning says what was assumed."""
    if not data.assumed_years:
        return data
    catch, recorded = data.catch.copy(), data.is_recorded
    if stated == "last":
        catch[~recorded] = catch[recorded][-1]
    else:
        catch[~recorded] = np.reshape(np.array(stated, dtype=float), (-1, 1)) * recent_split(data)
    data = replace(data, catch=catch)
    warn(describe_assumption(data, unit))
    return data


def assumed_totals(data: Observations) -> dict[int, float]:
    """The assumed catch in weight, by year."""
    return dict(zip(data.assumed_years, data.total_catch[~data.is_recorded].tolist(), strict=True))


def describe_assumption(data: Observations, unit: str) -> str:
    """A sentence on which years' catch was assumed; empty if none was."""
    if not data.assumed_years:
        return ""

    def amount(catch: float) -> str:
        return f"{catch:,.0f} {unit}" if catch >= 100 else f"{catch:.3g} {unit}"

    listed = ", ".join(f"{amount(own)} in {year}" for year, own in assumed_totals(data).items())
    last = data.assumed_years[0] - 1
    return (
        f"The catch after {last} is assumed, not recorded (data.assumed_catch): {listed}, against "
        f"{amount(data.total_catch[last - data.years[0]])} in {last}. "
        f"The data therefore run to {data.assumed_years[-1]}"
    )
