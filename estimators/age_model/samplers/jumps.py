"""Metropolis-Hastings moves to where a Hamiltonian trajectory seldom gets.

They come between transitions, and each leaves the posterior as it is. Positions are the sampler's,
with a row for each chain.
"""

from dataclasses import dataclass, field

import numpy as np

from estimators.age_model.posterior import AgePosterior
from estimators.age_model.samplers.survey import Survey
from operating_models.common.settings import Array

SPINE_EVERY = 3  # Transitions between jumps in R0, where there are no others.
MOST_SLIDING = 4
MISFIT = 1.3  # An unknown slides if its variance is this many times the metric's.
SLIDE = (1.0, 5.0)  # The shortest and the longest, in the unknown's SDs.


@dataclass
class Jumps:
    """The moves that one posterior needs, which may be none.

    Jumps in R0 go between rival modes. Slides move one number of biology or gear alone. Where such
    a number ceases to matter, as a dome's width does once it is a step, the posterior has a thin
    arm along that axis, in which a trajectory's steps are too long and the chain sticks.
    """

    posterior: AgePosterior
    found: Survey
    rng: np.random.Generator
    sliding: dict[int, float] = field(default_factory=dict)  # The SDs of those that do, by column.

    @property
    def _has_rivals(self) -> bool:
        return len(self.found.modes) > 1 and self.found.marginal is not None

    @property
    def interval(self) -> int:
        """Transitions from one set of moves to the next; 0 if none is needed."""
        return 1 if self.sliding else SPINE_EVERY * self._has_rivals

    def choose_sliding(self, positions: Array, metric: Array) -> None:
        """From draws of warm-up, take the unknowns that the metric's covariance fits worst."""
        variance = positions.var(axis=0)
        misfit, members = variance / metric.diagonal(), self.posterior.unknowns.members
        columns = [n for n, own in enumerate(members) if own.place and misfit[n] > MISFIT]
        worst = sorted(columns, key=lambda n: -misfit[n])[:MOST_SLIDING]
        self.sliding = {n: float(np.sqrt(variance[n])) for n in worst}

    def made(self, positions: Array) -> Array:
        """Where the chains are after one set of moves."""
        if self._has_rivals:
            positions = self._along_the_spine(positions)
        return self._along_axes(positions) if self.sliding else positions

    def _density(self, positions: Array) -> Array:
        return self.posterior.weigh(self.found.spine.points(positions)).density

    def _accepts(self, here: Array, there: Array) -> Array:
        return np.asarray(np.log1p(-self.rng.random(len(here))) + here < there)

    def _along_the_spine(self, positions: Array) -> Array:
        """To anywhere in R0's approximate marginal."""
        marginal, proposed = self.found.marginal, positions.copy()
        assert marginal is not None
        proposed[:, 0] = marginal.draw(self.rng.random(len(positions)))[0]
        both = np.vstack([positions, proposed])
        levels = np.interp(both[:, 0], marginal.edges, marginal.below)
        density = self._density(both)
        density += self.found.spine.log_jacobian(both[:, 0]) + np.log(marginal.draw(levels)[1])
        can_return = (positions[:, 0] > marginal.edges[0]) & (positions[:, 0] < marginal.edges[-1])
        moves = can_return & self._accepts(*np.split(density, 2))
        return np.where(moves[:, None], proposed, positions)

    def _along_axes(self, positions: Array) -> Array:
        """One slide of each in turn. R0 stays, and so does the spine's Jacobian."""
        here, count = self._density(positions), len(positions)
        for column, sd in self.sliding.items():
            proposed, signs = positions.copy(), self.rng.choice([-1.0, 1.0], count)
            proposed[:, column] += signs * sd * self.rng.uniform(*SLIDE, count)
            there = self._density(proposed)
            moves = self._accepts(here, there)
            positions = np.where(moves[:, None], proposed, positions)
            here = np.where(moves, there, here)
        return positions
