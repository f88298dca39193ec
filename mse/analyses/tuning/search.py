"""Searches along one parameter, for curves that are costly, move in steps and may lie flat.

They stop on the curve's height and not on the parameter, which scipy's root finders cannot do.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

MOST_TRIALS = 20
MOST_STEPS = 6
EDGE = 0.01  # The edge of a plateau is found to this share of its value.


def within(value: float, bounds: Sequence[float]) -> float:
    """The nearest value in the bounds that has no more digits than are worth writing down."""
    digits = 4 - math.floor(math.log10(bounds[1] - bounds[0]))
    return min(max(round(float(value), digits), bounds[0]), bounds[1])


@dataclass(frozen=True)
class Search:
    """Looks for a value that just passes. Both functions must remember what they have computed."""

    margin: Callable[[float], float]  # By how much a value passes; negative where it fails.
    is_solution: Callable[[float], bool]
    goal: float  # The margin to aim for.
    bounds: Sequence[float]

    def across(self) -> float | None:
        """Search the whole range. None means that nothing crosses the level."""
        # A bound that passes may lie on a plateau, far from where the objective starts to fail.
        low, high = tried = [*self.bounds]
        near = [value for value in tried if self.is_solution(value) and not self._level(low, high)]
        for value in () if near else self._inside():
            if self._straddles(tried):
                break
            if self.is_solution(value) and not self._level(value, low):
                return value
            tried.append(value)
        if brackets := self._straddles(tried):
            return self._between(*brackets[0])
        return min(near, key=self.margin, default=None)

    def beside(self, start: float, tried: Iterable[float]) -> float | None:
        """The crossing nearest to `start`, looking first among values that have been tried."""
        values = {start, *tried}
        for value in (start, *self.bounds, *self._inside()):
            values.add(value)
            if brackets := self._straddles(values):
                return self._between(*min(brackets, key=lambda pair: abs(sum(pair) / 2 - start)))
        return None

    def near(self, start: float, slope: float) -> float | None:
        """Step from a good guess by the secant method. None means that the guess led nowhere."""
        value = start
        for _ in range(MOST_STEPS):
            if self.is_solution(value):
                return value
            step = (self.goal - self.margin(value)) / slope
            if not math.isfinite(step) or (further := within(value + step, self.bounds)) == value:
                break
            if self._straddles([value, further]) and not self.is_solution(further):
                return self._between(value, further)
            found = (self.margin(further) - self.margin(value)) / (further - value)
            value, slope = further, slope * float(np.clip(found / slope, 1 / 3, 3))
        return None

    def _level(self, a: float, b: float) -> bool:
        """Whether two values lie on one plateau, so that neither says where the crossing is."""
        return math.isclose(self.margin(a), self.margin(b), abs_tol=1e-12)

    def _inside(self) -> list[float]:
        low, high = self.bounds
        return [within(low + share * (high - low), self.bounds) for share in (0.5, 0.25, 0.75)]

    def _straddles(self, values: Iterable[float]) -> list[tuple[float, float]]:
        pairs = pairwise(sorted(values))
        return [(a, b) for a, b in pairs if (self.margin(a) >= 0) != (self.margin(b) >= 0)]

    def _between(self, a: float, b: float) -> float:
        """The Illinois method. Where a step jumps over every solution, the side that passes."""
        at_a, at_b = self.margin(a) - self.goal, self.margin(b) - self.goal
        on_plateau = False
        for _ in range(MOST_TRIALS):
            passing = a if self.margin(a) >= 0 else b
            if on_plateau and abs(b - a) < EDGE * abs(passing):
                break
            has_line = -math.inf < at_a * at_b < 0 and not on_plateau
            share = np.clip(at_a / (at_a - at_b), 0.05, 0.95) if has_line else 0.5
            value = within(a + share * (b - a), self.bounds)
            if value in (a, b) and (value := within((a + b) / 2, self.bounds)) in (a, b):
                break
            if self.is_solution(value):
                if not self._level(value, passing):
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
    bounds: Sequence[float],
) -> float:
    """Where a curve has moved by `change` from `start`; infinite if not within the bounds.

    It reads this off a chord that is up to three times as long, on which single steps count less.
    """
    if change == 0:
        return start
    short, beyond = (start, 0.0), None  # Values, and the shares of the change that they make.
    step = 1.5 * change / slope
    for _ in range(MOST_TRIALS):
        value = within((short[0] + beyond[0]) / 2 if beyond else start + step, bounds)
        if beyond and value in (short[0], beyond[0]):
            break
        share = (curve(value) - curve(start)) / change
        if 1 <= share < math.inf:
            beyond = value, share
            if share <= 3:
                break
        elif value == (bounds[1] if step > 0 else bounds[0]):
            break
        else:
            short, step = (value, share) if math.isfinite(share) else short, 2 * step
    if beyond is None:
        return math.copysign(math.inf, step)
    return short[0] + (beyond[0] - short[0]) * (1 - short[1]) / (beyond[1] - short[1])
