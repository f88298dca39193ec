"""Numbers in the tables of a stock that follow another number.

    male.mortality = { like = "biology.female.mortality" }
    peak = { value = PRIOR, from = { 2005 = { like = "base", add = 10 } } }

They matter where the other number is a prior, since the two are then drawn or estimated as one.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from operating_models.common.errors import suggest
from operating_models.common.variation import Place, dotted, error_at, found, with_values

LINK_KEYS = ("like", "add", "log_multiplier")
# Makes a link's value from the number that it follows, its `add` and its `log_multiplier`.
Combine = Callable[[Any, Any, Any], Any]


def _is_link(value: Any) -> bool:
    return isinstance(value, dict) and isinstance(value.get("like"), str | int)


def has_links(tables: Mapping[str, Any]) -> bool:
    """Whether any number follows another."""
    return any(found(tables, _is_link))


def combined(source: Any, add: Any, log_multiplier: Any) -> float:
    """A link's value, where all three are plain numbers."""
    if not all(type(own) in (int, float) for own in (source, add, log_multiplier)):
        raise ValueError("add and log_multiplier are numbers, and can only change a single number")
    return float(source * math.exp(min(log_multiplier, 700)) + add)


def with_links_followed(tables: Any, combine: Combine = combined) -> Any:
    """A copy of the tables, whose priors already have values, with a value for every link."""
    while links := dict(found(tables, _is_link)):
        everything = dict(_everything(tables))
        sources = {place: _source(place, link, everything) for place, link in links.items()}
        ready = [
            place
            for place, source in sources.items()
            if not any(found(everything[source], _is_link))
        ]
        if not ready:
            raise error_at(next(iter(links)), "like leads round in a circle")
        values = {}
        for place in ready:
            link, values[place] = links[place], everything[sources[place]]
            if len(link) > 1:
                try:
                    changes = link.get("add", 0.0), link.get("log_multiplier", 0.0)
                    values[place] = combine(values[place], *changes)
                except ValueError as error:
                    raise error_at(place, str(error)) from None
        tables = with_values(tables, values)
    return tables


def _everything(tables: Any, at: Place = ()) -> Iterator[tuple[Place, Any]]:
    yield at, tables
    if isinstance(tables, dict | list):
        for key, item in tables.items() if isinstance(tables, dict) else enumerate(tables):
            yield from _everything(item, (*at, key))


def _source(place: Place, link: dict[str, Any], everything: Mapping[Place, Any]) -> Place:
    """The place of the number that a link follows."""
    if unknown := [key for key in link if key not in LINK_KEYS]:
        raise error_at(place, f"unknown key '{unknown[0]}'. {suggest(unknown[0], LINK_KEYS)}")
    name = str(link["like"])
    known = {dotted(own): own for own in everything if own}
    if len(place) > 1 and place[-2] == "from":
        known |= {str(year): (*place[:-1], year) for year in everything[place[:-1]]}
        known["base"] = (*place[:-2], "value")
    if known.get(name) not in everything:
        raise error_at(place, f"like names '{name}', which is not given. {suggest(name, known)}")
    return known[name]
