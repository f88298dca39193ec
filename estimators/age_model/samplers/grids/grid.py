"""A distribution close to a posterior of one or two unknowns, that is easy to draw from.

It assumes nothing of the posterior's shape. With two unknowns, a line along the first is mapped at
each of some values of the second, and more lines are added where their mass or their shape changes.
Between two lines the quantiles are interpolated, so that a thin ridge is followed as it moves.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimators.age_model.samplers.grids.lines import (
    MOST_ROUNDS,
    WITHIN,
    Intervals,
    Nodes,
    Steps,
    refine,
)
from operating_models.common.settings import Array

MOST_LINES = 400
# A line's neighbours are too far apart if they misplace this share of its mass, and that times
# their own share of the whole is more than `NOTICEABLE`. Between it and them, they err a quarter
# as much.
MOST_MISPLACED = 0.15
NOTICEABLE = 0.002
_LEVELS = (np.arange(16) + 0.5) / 16

# From points (n, unknown) to the log density, and the side of `lines` on which each history ends.
Density = Callable[[Array], tuple[Array, Array]]


class Grid(NamedTuple):
    """The lines, and with two unknowns their places and the density of the second unknown."""

    lines: list[Steps | None]
    places: Array | None = None
    across: Steps | None = None

    @property
    def is_empty(self) -> bool:
        """Whether no point was found that takes the catch and ends within the range."""
        return all(line is None for line in self.lines)

    def draw(self, levels: Array) -> tuple[Array, Array]:
        """Points (n, unknown) and their log density, from uniform levels (n, unknown)."""
        if self.across is None or self.places is None:
            assert self.lines[0] is not None
            first, slope = self.lines[0].draw(levels[:, 0])
            return first[:, None], -np.log(slope)
        second, second_slope = self.across.draw(levels[:, 1])
        mapped = [n for n, line in enumerate(self.lines) if line is not None]
        among = np.interp(second, self.places[mapped], np.arange(len(mapped)))
        first, slope = np.zeros((2, len(levels)))
        for n, number in enumerate(mapped):
            line, weight = self.lines[number], 1 - np.abs(among - n)
            near = np.flatnonzero(weight > 0)
            assert line is not None
            own, own_slope = line.draw(levels[near, 0])
            first[near] += weight[near] * own
            slope[near] += weight[near] * own_slope
        return np.column_stack([first, second]), -np.log(slope * second_slope)


def build_grid(density: Density, first: Array, second: Array | None, leeway: float = 1.0) -> Grid:
    """Map a density, from some places of each unknown that span its prior.

    `leeway` multiplies how much of their mass the lines may misplace.
    """
    if second is None:
        return Grid(map_lines(density, first, np.empty((1, 0)))[0])
    lines: dict[float, Steps | None] = {}
    nodes, added = Nodes(*np.empty((4, 0), dtype=int)), second
    for _ in range(MOST_ROUNDS):
        found, sides = map_lines(density, first, added[:, None])
        lines |= dict(zip(added.tolist(), found, strict=True))
        masses = np.array([-np.inf if own is None else own.log_mass for own in found])
        nodes = nodes.joined(Nodes(np.zeros(len(added), dtype=int), added, masses, sides))
        across, ordered = Intervals(nodes), [lines[place] for place in nodes.place.tolist()]
        misplaced = _misplaced(nodes.place, ordered)
        is_coarse = (misplaced > leeway * MOST_MISPLACED) & (
            misplaced * across.shares() > leeway * NOTICEABLE
        )
        added = across.new_nodes(np.maximum(across.pieces(steepest=20, most=4), 1 + is_coarse))[1]
        if not len(added) or len(lines) > MOST_LINES:
            break
    return Grid(ordered, nodes.place, across.stepped()[0])


def map_lines(density: Density, places: Array, others: Array) -> tuple[list[Steps | None], Array]:
    """A line at each row of the other unknowns, and the side that stands for each line."""

    def evaluate(line: Array, place: Array) -> Nodes:
        return Nodes(line, place, *density(np.column_stack([place, others[line]])))

    intervals = refine(evaluate, len(others), places)
    lines, sides = intervals.stepped(), np.maximum.reduceat(intervals.nodes.side, intervals.firsts)
    return lines, np.where([own is None for own in lines], sides, WITHIN)


def _misplaced(places: Array, lines: list[Steps | None]) -> Array:
    """For each interval, the worst gap between an end's CDF and that which its neighbours imply."""
    gaps = np.zeros(len(lines))
    quantiles = [None if own is None else own.draw(_LEVELS)[0] for own in lines]
    for n, line in enumerate(lines[1:-1], 1):
        before, after = quantiles[n - 1], quantiles[n + 1]
        if line is None or (before is None and after is None):
            continue
        if before is None or after is None:  # Nothing shows how the line moves towards that side.
            gaps[n] = 1.0
            continue
        share = (places[n] - places[n - 1]) / (places[n + 1] - places[n - 1])
        implied = before + share * (after - before)
        gaps[n] = np.abs(np.interp(implied, line.edges, line.below) - _LEVELS).max()
    return np.maximum(gaps[1:], gaps[:-1])
