"""Catch that is in a table twice: as a total, a subtotal, a near-total or a copy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mse.common.wording import quoted
from mse.data.screening.values import FEWEST_YEARS, are_proportional, by_year
from mse.data.sheets.headings import is_only_total, is_total, may_be_total
from mse.data.sheets.remarks import doubt, remark
from mse.data.tables.series import Series
from operating_models.common.errors import InputError
from operating_models.common.settings import Array

REMEDY = "Choose it or its parts, with columns = [...]"
OTHER_UNITS = {1000.0: "kg and tonnes", 2204.62: "pounds and tonnes", 2.20462: "pounds and kg"}


class SumMatch(NamedTuple):
    """Other columns whose sum is a column's values, or nearly."""

    parts: str  # Their names, for a message.
    are_all: bool  # The parts are all the other columns.
    gap: Array  # (year,) the column's distance from their sum.
    is_exact: bool
    may_be_chance: bool  # Fleets that were split from one total by fixed shares can add up.


def without_totals(fleets: list[Series], years: Array, are_named: bool) -> list[Series]:
    """The fleets, less those that are sums of others. `are_named` if the scenario lists them."""
    values = np.nan_to_num(by_year(fleets, years))
    kept = list(range(len(fleets)))
    # Subtotals go first, so that a grand total is compared with what is left.
    for n in sorted(kept, key=lambda n: (values[:, n].sum(), may_be_total(fleets[n].name))):
        rest = [other for other in kept if other != n]
        if not rest or not values[:, n].any():
            continue
        others = [fleets[other] for other in rest]
        match = _best_match(fleets[n], values[:, n], others, values[:, rest], years)
        if match is None and not are_named:
            _doubt_column_called_total(fleets[n], others)
        elif match is not None and _settle_match(fleets[n], match, years, are_named):
            kept.remove(n)
    if not are_named:
        _doubt_copies([fleets[n] for n in kept], values[:, kept])
    return [fleets[n] for n in kept]


def _settle_match(fleet: Series, match: SumMatch, years: Array, are_named: bool) -> bool:
    """Raise or warn of a match, and return whether to leave the column out.

    A column that the scenario lists is left out only if it is exactly the sum of all the others.
    """
    if match.may_be_chance and (are_named or not (match.is_exact or match.are_all)):
        return False
    if match.is_exact and (match.are_all or not (are_named or match.may_be_chance)):
        message = f"{fleet.place}: left out, since it is the sum of {match.parts}"
        if match.may_be_chance:
            doubt(f"{message}. If it is a fleet, list it with them in columns")
        else:
            remark(message)
        return True
    if match.is_exact or match.may_be_chance:
        doubt(f"{fleet.place}: this was kept, but it matches the sum of {match.parts}. {REMEDY}")
        return False
    problem = (
        f"{fleet.place}: this looks like a total, but in {years[match.gap.argmax()]} it is not "
        f"the sum of {match.parts}"
    )
    if not are_named:
        raise InputError(f"{problem}. {REMEDY}")
    doubt(f"{problem}. It was added to them, as columns lists it")
    return False


def _best_match(
    fleet: Series, own: Array, others: list[Series], rest: Array, years: Array
) -> SumMatch | None:
    """The columns of `rest` (year, fleet) that best add up to `own` (year,), if any do."""
    is_called_total = may_be_total(fleet.name)
    tolerance = (0.01 if is_called_total else 0.001) * own.max()
    filled, matches = np.isin(years, list(fleet.values)), []
    for parts in _possible_parts(own, rest):
        are_all = len(parts) == len(others)
        # A column of any name is a total if it is the sum of several series that vary.
        is_evidence = (np.ptp(rest[:, parts], axis=0) > 0).sum() > 1 and (
            are_all or np.count_nonzero(own) >= FEWEST_YEARS
        )
        gap = np.abs(own - rest[:, parts].sum(axis=1))
        is_exact = bool((gap <= tolerance).all())
        is_near = _is_near(own[filled], gap[filled], tolerance, is_called_total, are_all)
        if (is_called_total or is_evidence) and (
            is_exact or is_near or (are_all and is_only_total(fleet.name))
        ):
            names = "the others" if are_all else quoted((others[n].name for n in parts), 6)
            may_be_chance = not is_called_total and are_proportional(rest[:, parts])
            matches.append(SumMatch(names, are_all, gap, is_exact, may_be_chance))
    return min(
        matches, key=lambda own: (not (own.is_exact and own.are_all), own.gap.sum()), default=None
    )


def _doubt_column_called_total(fleet: Series, others: list[Series]) -> None:
    """Warn if the largest column alone is called a total. "Total LL" beside "Total PS" is fine."""
    is_largest = sum(fleet.values.values()) > max(sum(own.values.values()) for own in others)
    if is_largest and is_total(fleet.name) and not any(is_total(own.name) for own in others):
        doubt(f"{fleet.place}: this was added to the others, but is called a total. {REMEDY}")


def _is_near(own: Array, gap: Array, tolerance: float, is_called_total: bool, is_all: bool) -> bool:
    """Whether a sum is right in most years, or close in all, as when a part has been revised."""
    gap, own = gap[own > 0], own[own > 0]
    if len(own) < (2 if is_called_total else FEWEST_YEARS):
        return False
    is_mostly_right = (gap <= np.minimum(tolerance, 0.005 * own)).mean() >= 0.7
    within = 0.1 if is_called_total else 0.03 if is_all else 0.0
    return bool(is_mostly_right or (gap <= within * own).mean() >= 0.9)


def _possible_parts(own: Array, rest: Array) -> Iterator[list[int]]:
    """Sets of columns that may add up to `own`.

    First all of them, then the best run of neighbours, then those that least squares picks.
    """
    count = rest.shape[1]
    yield list(range(count))
    running = np.column_stack([np.zeros(len(own)), rest.cumsum(axis=1)])
    misses = [
        np.abs(running[:, first + 1 :] - running[:, [first]] - own[:, None]).sum(axis=0)
        for first in range(count)
    ]
    first = int(np.argmin([own.min() for own in misses]))
    yield list(range(first, first + int(misses[first].argmin()) + 1))
    smaller = np.flatnonzero((rest <= 1.01 * own[:, None] + 1e-9).mean(axis=0) >= 0.7)
    shares = np.linalg.lstsq(rest[:, smaller], own)[0]
    if (shares > 0.5).any():
        yield smaller[shares > 0.5].tolist()


def _doubt_copies(fleets: list[Series], values: Array) -> None:
    for n, fleet in enumerate(fleets):
        own = values[:, n]
        if len(np.unique(own)) < FEWEST_YEARS:
            continue
        for other, theirs in zip(fleets[:n], values.T, strict=False):
            small, large = sorted((own, theirs), key=np.sum)
            pair = f"{fleet.file}: '{other.name}' and '{fleet.name}'"
            if np.isclose(small, large, rtol=1e-3)[large > 0].mean() >= 0.7:
                doubt(f"{pair} are the same in most years, and both were summed. Is one a copy?")
            for ratio, units in OTHER_UNITS.items():
                if np.allclose(small * ratio, large, rtol=0, atol=0.002 * large.max()):
                    raise InputError(
                        f"{pair} look like the same catch in {units}. Choose one, with "
                        "columns = [...]"
                    )
