"""Adaptive grids along one unknown, which map where a density has its mass.

The likelihood is often nearly flat in R0 down to a "cliff", below which the stock cannot take its
catch. A stock that only just survived can fit far better than a slightly larger one, in a peak too
narrow for an even grid to hint at. So the cliff is found first, and the nodes close in on it.

Many lines are refined at once, so that each round is one call of the density.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimators.age_model.kernels.arrays import LANES
from operating_models.common.settings import Array

# Where a history ends. Only those `WITHIN` the depletion range, if there is one, have any mass.
INFEASIBLE, BELOW, WITHIN, ABOVE = range(4)

NARROWEST = 5e-4  # The cliff is found to this width, even where it seems not to matter.
FINEST = 1e-9  # No interval narrower than this is cut.
NEGLIGIBLE = 3e-4  # An interval that cannot hold this share of its line's mass is left rough.
EDGE_SHARE = 0.01  # The most of the mass in an interval that is only partly allowed.
MOST_BULGE = 4.0  # Of the log density, above or below the chord of an interval.
MOST_DOUBT = 0.25  # About that bulge, between its estimates from the left and from the right.
END_DEPTH = 9.0  # A line is extended until its ends are this far below its top.
FARTHEST = 60.0  # On the unbounded scale, nothing lies beyond this.
MOST_ROUNDS = 40
STEPS = 32  # A stepped density has this many steps between two nodes.
FLOOR = 1e-4  # The share of it that is spread evenly, so that nowhere is out of reach.
_MIDDLES = (np.arange(STEPS) + 0.5) / STEPS


class Nodes(NamedTuple):
    """Points on some lines, in order of line and then of place. Each array is (node,)."""

    line: Array
    place: Array
    height: Array  # The log density; -inf where the catch cannot be taken.
    side: Array

    def joined(self, more: "Nodes") -> "Nodes":
        """Both sets of nodes, in order."""
        both = [np.concatenate(pair) for pair in zip(self, more, strict=True)]
        order = np.lexsort((both[1], both[0]))
        return Nodes(*(values[order] for values in both))


class Steps(NamedTuple):
    """A density that is constant between its edges."""

    edges: Array
    below: Array  # The share of the mass below each edge.
    log_mass: float
    cliffs: tuple[float, ...] = ()  # The nodes just below and above each cliff.

    def draw(self, levels: Array) -> tuple[Array, Array]:
        """The quantile at each level, and its slope in the level, which is 1 / density."""
        step = np.searchsorted(self.below[1:-1], levels)
        slope = (self.edges[step + 1] - self.edges[step]) / (
            self.below[step + 1] - self.below[step]
        )
        return self.edges[step] + slope * (levels - self.below[step]), slope


class Intervals:
    """What the nodes say of the interval after each but the last. Heights are from a line's top."""

    def __init__(self, nodes: Nodes) -> None:
        self.nodes, line, side = nodes, nodes.line, nodes.side
        self.joins = line[1:] == line[:-1]
        self.width = np.where(self.joins, nodes.place[1:] - nodes.place[:-1], 0.0)
        least, most = np.minimum(side[1:], side[:-1]), np.maximum(side[1:], side[:-1])
        self.is_open = self.joins & (least <= WITHIN) & (most >= WITHIN)
        self.is_edge = self.is_open & (least < most)
        self.is_cliff = self.joins & (least == INFEASIBLE) & (most > INFEASIBLE)
        self.firsts = np.flatnonzero(np.append(True, ~self.joins))
        # Where an end has no density, the other end's stands in.
        finite = np.isfinite(nodes.height)
        height = np.where(finite, nodes.height, -1e100)
        left = np.where(finite[:-1], height[:-1], height[1:])
        self.rise = np.where(finite[1:], height[1:], left) - left
        higher = np.where(self.is_open, left + np.maximum(self.rise, 0), -1e100)
        self.tops = np.maximum.reduceat(higher, self.firsts)
        self.left = np.where(self.is_open, left - self.tops[line[:-1]], -1e100)
        self._measure_bulge(self.joins & finite[1:] & finite[:-1])

    def _measure_bulge(self, is_smooth: Array) -> None:
        """How far the middle lies above the chord, by the parabolas through the next nodes."""
        width = np.maximum(self.width, 1e-100)
        slope = self.rise / width
        bend = np.full(len(width) + 1, np.nan)
        known = is_smooth[1:] & is_smooth[:-1]
        bend[1:-1] = np.where(known, (slope[:-1] - slope[1:]) / (width[1:] + width[:-1]), np.nan)
        most, least = np.fmax(bend[1:], bend[:-1]), np.fmin(bend[1:], bend[:-1])
        scale = self.width**2 / 4
        self.most_bulge = np.where(np.isnan(most), 0.0, most * scale)
        self.least_bulge = np.where(np.isnan(least), 0.0, least * scale)

    def shares(self) -> Array:
        """The most of its line's mass that each might hold, were its bulge twice what it seems."""
        line, curve = self.nodes.line[:-1], 8 * np.maximum(self.most_bulge, 1e-100)
        best = np.minimum(np.maximum(0.5 + self.rise / (2 * curve), 0), 1)
        peak = self.left + best * self.rise + curve * best * (1 - best)
        drop = np.maximum(np.abs(self.rise), 1e-9)
        chord = (
            np.exp(np.minimum(self.left + np.maximum(self.rise, 0), 0)) * -np.expm1(-drop) / drop
        )
        mass = np.bincount(line, self.width * chord * ~self.is_edge)
        return self.width * np.exp(np.minimum(peak, 50)) / np.maximum(mass[line], 1e-200)

    def pieces(self, steepest: float, most: int) -> Array:
        """Into how many pieces, if not a whole number, to cut each where the density matters."""
        shares = self.shares()
        roughness = np.maximum(
            np.sqrt(np.maximum(self.most_bulge, -self.least_bulge) / MOST_BULGE),
            np.cbrt((self.most_bulge - self.least_bulge) / MOST_DOUBT),
        )
        roughness = np.maximum(roughness, np.abs(self.rise) / steepest)
        pieces = np.where(shares > NEGLIGIBLE, np.minimum(roughness, most // 2), 0)
        pieces = np.where(self.is_edge, np.maximum(pieces, shares / EDGE_SHARE), pieces)
        return np.where(self.width > FINEST, np.minimum(pieces, most), 0)

    def pieces_near_cliffs(self) -> Array:
        """The same, to find each cliff and to have no interval much wider than its way to one."""
        if not self.is_cliff.any():
            return np.zeros(len(self.width))
        nodes = self.nodes
        middle = (nodes.place + 1e4 * nodes.line)[:-1] + self.width / 2  # Lines are kept apart.
        cliffs = middle[self.is_cliff]
        after = np.searchsorted(cliffs, middle)
        way = np.minimum(
            np.abs(middle - cliffs[np.maximum(after - 1, 0)]),
            np.abs(middle - cliffs[np.minimum(after, len(cliffs) - 1)]),
        )
        # Until the cliff is found, the way to it is not known.
        is_found = self.width[self.is_cliff].max() <= NARROWEST
        graded = np.where(self.is_open & is_found, self.width / np.maximum(way, NARROWEST), 0)
        pieces = np.where(self.is_cliff & self.is_open, self.width / NARROWEST, graded**2)
        return np.minimum(pieces, 9)

    def new_nodes(self, wanted: Array, block: int = 1) -> tuple[Array, Array]:
        """The line and place of the cuts, and of a node beyond each end that still has mass.

        Cuts cost as much as a whole `block` of them, so the rest go where they are next wanted.
        """
        pieces = np.maximum(np.ceil(wanted), 1).astype(int)
        if spare := (len(pieces) - pieces.sum()) % block:
            neediest = np.argsort(-wanted / pieces, kind="stable")[:spare]
            pieces[neediest] += wanted[neediest] > 0
        nodes, cuts = self.nodes, pieces - 1
        cut = np.repeat(np.arange(len(cuts)), cuts)
        number = np.arange(1, len(cut) + 1) - (np.cumsum(cuts) - cuts)[cut]
        line, place = nodes.line[cut], nodes.place[cut] + self.width[cut] * number / pieces[cut]
        lasts = np.append(self.firsts[1:], len(nodes.line)) - 1
        ends, others = np.append(self.firsts, lasts), np.append(lasts, self.firsts)
        is_high = nodes.height[ends] > self.tops[nodes.line[ends]] - END_DEPTH
        short = is_high & (nodes.side[ends] == WITHIN) & (np.abs(nodes.place[ends]) < FARTHEST)
        if not short.any():
            return line, place
        ends, others = ends[short], others[short]
        beyond = nodes.place[ends] + 0.2 * (nodes.place[ends] - nodes.place[others])
        return np.append(line, nodes.line[ends]), np.append(place, beyond)

    def stepped(self) -> list[Steps | None]:
        """Each line's density, or None if nowhere on it is allowed."""
        nodes = self.nodes
        bulge = ((self.most_bulge + self.least_bulge) / 2).clip(-MOST_BULGE, MOST_BULGE)
        # A rough interval is kept as low as it seems, since a bulge there is only a guess.
        heights = self.left[:, None] + np.outer(self.rise, _MIDDLES)
        heights += np.outer(4 * bulge, _MIDDLES * (1 - _MIDDLES))
        masses = np.exp(np.maximum(heights, -700)) * self.width[:, None] / STEPS
        edges = nodes.place[:-1, None] + np.outer(self.width, np.arange(1, STEPS + 1) / STEPS)
        found: list[Steps | None] = []
        for first, end, top in zip(
            self.firsts, [*self.firsts[1:], len(nodes.line)], self.tops, strict=True
        ):
            own = slice(first, end - 1)
            if not (nodes.side[first:end] == WITHIN).any():
                found.append(None)
                continue
            places = np.append(nodes.place[first], edges[own])
            below = np.append(0.0, masses[own].cumsum())
            even = (places - places[0]) / (places[-1] - places[0])
            shares = (1 - FLOOR) * below / below[-1] + FLOOR * even
            at = first + np.flatnonzero(self.is_cliff[own])
            cliffs = tuple(nodes.place[at[:, None] + [0, 1]].ravel().tolist())
            found.append(Steps(places, shares, float(top + np.log(below[-1])), cliffs))
        return found


def refine(evaluate: Callable[[Array, Array], Nodes], lines: int, places: Array) -> Intervals:
    """Start each line with nodes at these places, and add more until its density is known."""
    nodes = evaluate(np.repeat(np.arange(lines), len(places)), np.tile(places, lines))
    for _ in range(MOST_ROUNDS):
        intervals = Intervals(nodes)
        pieces = np.maximum(intervals.pieces(steepest=6, most=8), intervals.pieces_near_cliffs())
        line, place = intervals.new_nodes(pieces, LANES)
        if not len(line):
            break
        nodes = nodes.joined(evaluate(line, place))
    return intervals
