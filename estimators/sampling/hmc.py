"""Hamiltonian Monte Carlo (HMC) for several chains that share their tuning.

Warm-up tunes the metric (the covariance that scales each move), the step size and the length of a
trajectory. Chains are held in blocks of eight, with one chain in each SIMD lane, so positions have
the axes (block, dimension, lane). `rows` and `blocks` convert to and from one row for each chain.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from estimators.protocol import Convergence
from estimators.sampling.convergence import LEAST_ESS, MOST_DIVERGENT
from operating_models.common.settings import Array

DIVERGENCE = 1000.0  # Energy error beyond which a transition has diverged, as in Stan.
STEEPEST = 1e5  # When the metric is fitted, gradients are clipped to this, in its own units.
BEND = 0.25  # Distance from a limit over which `prior_kernel.constrain` bends towards it.
ROW_BLOCK = 4  # The covariance has its rows padded to a multiple of this.
MOST_DRAWS = 25  # Sampling stops at this many draws for each effective draw aimed at.
MOST_GROWTH = 4.0  # Of the chains' length, from one check to the next.
DRAWS_AT_ONCE = 128  # Few enough for their momenta and gradients to stay in the CPU's cache.


class Schedule(NamedTuple):
    """How a run of transitions sets its leapfrog steps."""

    step_size: float  # For the first transition.
    most_steps: int  # In one transition.
    acceptance: float  # The acceptance rate that the step size is adapted towards.
    gain: float  # How fast it is adapted; 0 while sampling.


class Noise(NamedTuple):
    """All the random numbers of a run of transitions."""

    momenta: Array  # (draw, block, dimension, lane)
    durations: Array  # (draw,) step size x number of steps, which all chains share.
    jitter: Array  # (draw, block, lane) multiplies the step size.
    log_uniform: Array  # (draw, block, lane) for the Metropolis test.


class Trace(NamedTuple):
    """Where the chains were after each transition."""

    positions: Array  # (draw, block, dimension, lane)
    gradients: Array  # (draw, block, dimension, lane) of the log density.
    energy_errors: Array  # (draw, block, lane) of the proposal, accepted or not.


class Draws(NamedTuple):
    """What is kept of a `Trace` once warm-up is over."""

    positions: Array  # (draw, block, dimension, lane)
    diverged: Array  # (draw, block, lane)

    @classmethod
    def joined(cls, runs: "list[Draws]") -> "Draws":
        """Successive runs of the same chains, end to end."""
        if len(runs) == 1:
            return runs[0]
        return cls(
            np.concatenate([run.positions for run in runs]),
            np.concatenate([run.diverged for run in runs]),
        )


class Normal(NamedTuple):
    """A normal distribution's covariance, as factor @ factor.T. Both are (dimension, dimension)."""

    factor: Array
    inverse_factor: Array


# Called with the start (block, dimension, lane) and the metric's covariance. It fills in the
# trace, and returns the step size reached. See `hmc_kernel`.
Transitions = Callable[[Array, Array, Schedule, Noise, Trace], float]


class HasConvergence(Protocol):
    """A model's draws, with the result of their convergence check."""

    @property
    def convergence(self) -> Convergence:
        """The result of the check."""


Checked = TypeVar("Checked", bound=HasConvergence)


def rows(values: Array) -> Array:
    """From (..., dimension, lane) to one row for each draw of each chain."""
    count = math.prod(values.shape[:-2]) * values.shape[-1]
    return np.swapaxes(values, -1, -2).reshape(count, values.shape[-2])


def blocks(positions: Array, width: int = 8) -> Array:
    """From a row for each chain to (block, dimension, lane)."""
    shape = len(positions) // width, width, positions.shape[1]
    return np.ascontiguousarray(positions.reshape(shape).swapaxes(1, 2))


class Sampler:
    """Chains, and the tuning that they share. Drawing leaves the tuning as it is."""

    def __init__(
        self, transitions: Transitions, position: Array, scale: Array, rng: np.random.Generator
    ) -> None:
        self.transitions = transitions
        self.position = position  # (block, dimension, lane)
        self.rng = rng
        self.factor = np.diag(scale)  # The metric's covariance is factor @ factor.T.
        self.inverse_factor = np.diag(1 / scale)
        self.step_size = 0.1
        self.duration = 1.5  # A trajectory's mean length: step size x number of steps.
        self.most_steps = 12
        self.acceptance = 0.8

    def sample(self, count: int, gain: float = 0.0) -> Trace:
        """Make `count` transitions. With no gain they leave the posterior exactly invariant."""
        blocks, size, width = self.position.shape
        covariance = np.zeros((-(-size // ROW_BLOCK) * ROW_BLOCK, size))
        covariance[:size] = self.factor @ self.factor.T
        chains = (count, blocks, width)
        noise = Noise(
            momenta=self.inverse_factor.T @ self.rng.standard_normal((count, blocks, size, width)),
            # Varied lengths avoid resonance, and the odd small step gets a chain out of a corner.
            durations=self.duration * self.rng.uniform(0.4, 1.6, count),
            jitter=1.15 * self.rng.random(chains) ** 0.15,
            log_uniform=np.log1p(-self.rng.random(chains)),
        )
        trace = Trace(np.empty_like(noise.momenta), np.empty_like(noise.momenta), np.empty(chains))
        schedule = Schedule(self.step_size, self.most_steps, self.acceptance, gain)
        self.step_size = self.transitions(self.position, covariance, schedule, noise, trace)
        self.position = trace.positions[-1].copy()
        return trace

    def draw(self, count: int) -> Draws:
        """Make `count` more draws in each chain."""
        runs = []
        for done in range(0, count, DRAWS_AT_ONCE):
            trace = self.sample(min(count - done, DRAWS_AT_ONCE))
            runs.append(Draws(trace.positions, trace.energy_errors > DIVERGENCE))
        return Draws.joined(runs)

    def sample_until(
        self,
        judge: Callable[[Array, Array], Checked],
        ess: int,
        chains: int,
        least: float,
        patience: float = 1.0,
        later_growth: float = MOST_GROWTH,
    ) -> Checked:
        """Extend the chains until `judge(positions, diverged)` finds them converged with that ESS.

        Each chain makes at least `least` draws. It gives up at `patience` x `MOST_DRAWS`, and
        sooner where more draws cannot help. `later_growth` caps each extension after the first.
        """
        aim, wanted = max(ess, LEAST_ESS), math.ceil(least)
        most = max(wanted, int(patience * MOST_DRAWS * aim) // chains)
        runs, count = [], 0
        while True:
            runs.append(self.draw(wanted - count))
            count = wanted
            draws = Draws.joined(runs)
            result = judge(draws.positions, draws.diverged)
            state = result.convergence
            hopeless = state.divergent >= MOST_DIVERGENT or not state.rhat < 1.3
            hopeless |= 3 * most * state.ess < count * LEAST_ESS  # Too slow to get there.
            if (state.converged and state.ess >= aim) or hopeless or count >= most:
                return result
            # Short chains that were checked often would stop before they had met the tails.
            growth = MOST_GROWTH if len(runs) == 1 else later_growth
            wanted = min(math.ceil(count * np.clip(1.1 * aim / state.ess, 1.3, growth)), most)

    def adapt(self, count: int, *, dense: bool) -> Array:
        """Run a window of warm-up, then refit the metric to it: in full, or only its scales.

        It returns the positions that were fitted to, which leave out the first fifth.
        """
        trace = self.sample(count, gain=2.0)
        settled = slice(count // 5, None)
        self.refit(rows(trace.positions[settled]), rows(trace.gradients[settled]), dense=dense)
        return trace.positions[settled]

    def refit(self, positions: Array, gradients: Array, *, dense: bool) -> None:
        """Take the metric of the normal distribution that matches draws (draw, dimension)."""
        if not dense:
            x, g = self.whitened(positions, gradients)
            scale = ((x.var(axis=0) + 1e-3) / (g.var(axis=0) + 1e-3)) ** 0.25
            self.factor, self.inverse_factor = (
                self.factor * scale,
                self.inverse_factor / scale[:, None],
            )
            return
        normal = self.matching_normal(positions, gradients)
        self.factor, self.inverse_factor = normal.factor, normal.inverse_factor
        # A quarter turn along the widest direction left gives nearly independent draws.
        left = np.cov(self.inverse_factor @ positions.T).reshape(self.factor.shape)
        self.duration = float(np.clip(1.7 * np.sqrt(np.linalg.eigvalsh(left)[-1]), 1.5, 12.0))

    def matching_normal(self, positions: Array, gradients: Array) -> Normal:
        """The normal whose covariance is the geometric mean of cov(position) and 1/cov(gradient).

        That is exact for a normal posterior from very few draws (the idea is nutpie's).
        Working in the present metric's coordinates lets a short window shrink towards it.
        """
        x, g = self.whitened(positions, gradients)
        count, size = x.shape
        ridge = 0.3 * size / count * np.eye(size)
        spread, curvature = x.T @ x / count + ridge, g.T @ g / count + ridge
        root = np.linalg.cholesky(curvature)
        values, vectors = np.linalg.eigh(root.T @ spread @ root)
        inverse = (root @ vectors * np.maximum(values, 1e-12) ** -0.25).T @ self.inverse_factor
        return Normal(np.linalg.inv(inverse), inverse)

    def whitened(self, positions: Array, gradients: Array) -> tuple[Array, Array]:
        """Centred positions and gradients, in coordinates in which the metric is the identity."""
        x = (positions - positions.mean(axis=0)) @ self.inverse_factor.T
        g = (gradients - gradients.mean(axis=0)) @ self.factor
        # A chain that strays for a moment to a very steep place must not overflow the metric.
        return x, np.fmax(np.fmin(g, STEEPEST), -STEEPEST)
