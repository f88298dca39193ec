"""Each part's quota under an allocation and carry-over, and the balances that are carried.

A part that breaks one of these measures takes the larger of its quotas with and without it.
"""

import numpy as np

from operating_models.common.settings import Array
from operating_models.measures.parts import Part
from operating_models.measures.settings import Allocation, CarryOver


def _allowance(part: Part, usual: float, tac: float) -> float:
    """The fleet's lawful part of the TAC, given its `usual` share."""
    for allocation in (*part.obeys(Allocation), *part.breaks(Allocation)):
        return tac * allocation.shares.get(part.name, 0.0) / sum(allocation.shares.values())
    return tac * usual


def quotas(parts: list[Part], shares: Array, tac: float, balances: Array) -> Array:
    """What each part (part,) aims to catch. The usual `shares` and the `balances` are by fleet."""
    found = []
    for part in parts:
        quota, balance = _allowance(part, shares[part.fleet], tac), balances[part.fleet]
        if part.breaks(Allocation):
            quota = max(quota, tac * shares[part.fleet])
        if part.obeys(CarryOver):
            quota += balance
        elif part.breaks(CarryOver):
            quota += max(balance, 0.0)
        found.append(part.share * max(quota, 0.0))
    return np.array(found)


def next_balances(
    parts: list[Part], shares: Array, tac: float, balances: Array, used: Array
) -> Array:
    """What each fleet carries into next year, or owes, once its parts have `used` (part,) so much.

    `used` is NaN for a part that has no quota, so that the rest cannot fish what it left.
    """
    carried = np.zeros(len(balances))
    for fleet in range(len(balances)):
        rows = [n for n, own in enumerate(parts) if own.fleet == fleet and not np.isnan(used[n])]
        part = parts[rows[0]] if rows else None
        if part is None or not (rules := [*part.obeys(CarryOver), *part.breaks(CarryOver)]):
            continue
        allowance = _allowance(part, shares[fleet], tac)
        quota = allowance + balances[fleet]
        left = max(quota, 0.0) - used[rows].sum() / sum(parts[n].share for n in rows)
        settled = min(left, rules[0].most * allowance) if left > 0 else rules[0].payback * left
        carried[fleet] = settled + min(quota, 0.0)  # A debt beyond a year's quota stands.
    return carried
