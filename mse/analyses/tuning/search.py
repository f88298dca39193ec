"""Searches along one parameter, for curves that are costly, move in steps and may lie flat.

They stop on the curve's height and not on the parameter, which scipy's root finders cannot do.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

MOST_TRIALS = 20
MOST_SECANT_STEPS = 6
PLATEAU_EDGE = 0.01  # The edge of a plateau is found to this share of its value.


class Bounds(NamedTuple):
    """A range of the parameter."""

    low: float
    high: float


class _Probe(NamedTuple):
    """A value that `where_changed` has tried."""

    value: float
    share: float  # Of the wanted change that the curve has made there.


def rounded_within(value: float, bounds: Bounds) -> float:
    """The nearest value in the bounds, rounded to about a ten-thousandth of their width."""
    digits = 4 - math.floor(math.log10(bounds.high - bounds.low))
    return min(max(round(float(value), digits), bounds.low), bounds.high)


@dataclass(frozen=True)
class Search:
    """Looks for a value that just passes. It repeats calls, so both functions should be cached."""

    margin: Callable[[float], float]  # By how much a value passes; negative where it fails.
    is_solution: Callable[[float], bool]
    goal: float  # The margin to aim for.
    bounds: Bounds

    def over_bounds(self) -> float | None:
        """Search the whole range. None means that nothing crosses the level."""
        # A bound that passes may lie on a plateau, far from where the objective starts to fail.
        low, high = tried = [*self.bounds]
        near = [
            value
            for value in tried
            if self.is_solution(value) and not self._on_one_plateau(low, high)
        ]
        for value in () if near else self._interior_values():
            if self._brackets(tried):
                break
            if self.is_solution(value) and not self._on_one_plateau(value, low):
                return value
            tried.append(value)
        if brackets := self._brackets(tried):
            return self._solve_between(*brackets[0])
        return min(near, key=self.margin, default=None)

    def nearest_crossing(self, start: float, tried: Iterable[float]) -> float | None:
        """The crossing nearest to `start`, looking first among values that have been tried."""
        values = {start, *tried}
        for value in (start, *self.bounds, *self._interior_values()):
            values.add(value)
            if brackets := self._brackets(values):
                return self._solve_between(
                    *min(brackets, key=lambda pair: abs(sum(pair) / 2 - start))
                )
        return None

    def from_guess(self, start: float, slope: float) -> float | None:
        """Step from a good guess by the secant method. None means that the guess led nowhere."""
        value = start
        for _ in range(MOST_SECANT_STEPS):
            if self.is_solution(value):
                return value
            step = (self.goal - self.margin(value)) / slope
            if (
                not math.isfinite(step)
                or (further := rounded_within(value + step, self.bounds)) == value
            ):
                break
            if self._brackets([value, further]) and not self.is_solution(further):
                return self._solve_between(value, further)
            found = (self.margin(further) - self.margin(value)) / (further - value)
            value, slope = further, slope * float(np.clip(found / slope, 1 / 3, 3))
        return None

    def _on_one_plateau(self, a: float, b: float) -> bool:
        """Whether two values lie on one plateau, so that neither says where the crossing is."""
        return math.isclose(self.margin(a), self.margin(b), abs_tol=1e-12)

    def _interior_values(self) -> list[float]:
        low, high = self.bounds
        return [
            rounded_within(low + share * (high - low), self.bounds) for share in (0.5, 0.25, 0.75)
        ]

    def _brackets(self, values: Iterable[float]) -> list[Bounds]:
        """Pairs of neighbouring values of which one passes and the other fails."""
        pairs = pairwise(sorted(values))
        return [Bounds(a, b) for a, b in pairs if (self.margin(a) >= 0) != (self.margin(b) >= 0)]

    def _solve_between(self, a: float, b: float) -> float:
        """The Illinois method. If no value is within tolerance, it gives the end that passes."""
        at_a, at_b = self.margin(a) - self.goal, self.margin(b) - self.goal
        on_plateau = False
        for _ in range(MOST_TRIALS):
            passing = a if self.margin(a) >= 0 else b
            if on_plateau and abs(b - a) < PLATEAU_EDGE * abs(passing):
                break
            has_line = -math.inf < at_a * at_b < 0 and not on_plateau
            share = np.clip(at_a / (at_a - at_b), 0.05, 0.95) if has_line else 0.5
            value = rounded_within(a + share * (b - a), self.bounds)
            if value in (a, b) and (value := rounded_within((a + b) / 2, self.bounds)) in (a, b):
                break
            if self.is_solution(value):
                if not self._on_one_plateau(value, passing):
                    return value
                on_plateau = True  # Such as no risk at all, which any small catch has.
            if (self.margin(value) >= 0) == (self.margin(b) >= 0):
                at_a /= 2
            else:
                a, at_a = b, at_b
            b, at_b = value, self.margin(value) - self.goal
        return a if self.margin(a) >= 0 else b


def slope_at(value: float, curve: dict[float, float], rise: float) -> float:
    """The chord between the nearest points on either side that differ by more than `rise`.

    Nearer points would show the steps and not the trend. It is 0 if there are none.
    """
    apart = [x for x, y in curve.items() if rise < abs(y - curve[value]) < math.inf]
    low = max((x for x in apart if x < value), default=value)
    high = min((x for x in apart if x > value), default=value)
    return (curve[high] - curve[low]) / (high - low) if apart else 0.0


def where_changed(
    curve: Callable[[float], float],
    start: float,
    change: float,
    slope: float,
    bounds: Bounds,
) -> float:
    """Where a curve has moved by `change` from `start`; infinite if not within the bounds.

    It reads this off a chord that is up to three times as long, on which single steps count less.
    """
    if change == 0:
        return start
    short, beyond = _Probe(start, 0.0), None  # The latest on either side of the change.
    step = 1.5 * change / slope
    for _ in range(MOST_TRIALS):
        value = rounded_within((short.value + beyond.value) / 2 if beyond else start + step, bounds)
        if beyond and value in (short.value, beyond.value):
            break
        share = (curve(value) - curve(start)) / change
        if 1 <= share < math.inf:
            beyond = _Probe(value, share)
            if share <= 3:
                break
        elif value == (bounds.high if step > 0 else bounds.low):
            break
        else:
            if math.isfinite(share):
                short = _Probe(value, share)
            step = 2 * step
    if beyond is None:
        return math.copysign(math.inf, step)
    return short.value + (beyond.value - short.value) * (1 - short.share) / (
        beyond.share - short.share
    )
