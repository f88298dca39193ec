"""Warm-up and sampling: tunes the metric, step size and trajectory length across all chains."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from estimators.protocol import Convergence
from estimators.sampling.convergence import LEAST_ESS, MOST_DIVERGENT
from operating_models.common.settings import Array

DIVERGENCE = 1000.0  # Energy error beyond which a transition has diverged, as in Stan.
STEEPEST = 1e5  # The largest gradient, in units of the metric, that is taken at its word.
ROW_BLOCK = 4  # The covariance has its rows padded to a multiple of this.
MOST_DRAWS = 25  # Sampling stops at this many draws for each effective draw aimed at.
Transitions = Callable[..., float]  # See `hmc_kernel.transitions`, from `start` on.


class Judged(Protocol):
    """Draws, with the verdict on them."""

    @property
    def convergence(self) -> Convergence:
        """The verdict."""


J = TypeVar("J", bound=Judged)


@dataclass(frozen=True)
class Draws:
    """Positions and gradients (draw, block, dimension, lane) and errors (draw, block, lane)."""

    positions: Array
    gradients: Array
    energy_errors: Array


def rows(values: Array) -> Array:
    """From (..., dimension, lane) to one row for each draw of each chain."""
    return np.swapaxes(values, -1, -2).reshape(-1, values.shape[-2])


def blocks(positions: Array, width: int = 8) -> Array:
    """From a row for each chain to (block, dimension, lane)."""
    return np.ascontiguousarray(positions.reshape(-1, width, positions.shape[1]).swapaxes(1, 2))


def array_transitions(
    log_density: Callable[[Array], tuple[Array, Array]],
    start: Array,
    covariance: Array,
    schedule: tuple[float, int, float, float],
    noise: tuple[Array, Array, Array, Array],
    outputs: tuple[Array, Array, Array],
) -> float:
    """`hmc_kernel.transitions` for any density of rows that is too slow to need compiling in."""
    step_size, most_steps, target, gain = schedule
    position, covariance = rows(start), covariance[: start.shape[1]]
    density, gradient = log_density(position)
    for n, (momenta, duration, jitter, log_uniform) in enumerate(zip(*noise, strict=True)):
        step, first = step_size * jitter.reshape(-1, 1), rows(momenta)
        trial, momentum, proposed, slope = position, first, density, gradient
        with np.errstate(all="ignore"):  # A divergence is rejected below, whatever it overflows.
            for _ in range(min(math.ceil(duration / step_size), most_steps)):
                momentum = momentum + 0.5 * step * slope
                trial = trial + step * (momentum @ covariance)
                lost = ~(np.abs(trial) < 50).all(axis=1, keepdims=True)
                proposed, slope = log_density(np.where(lost, position, trial))
                momentum = np.where(lost, np.nan, momentum + 0.5 * step * slope)
            heat = 0.5 * ((momentum + first) @ covariance * (momentum - first)).sum(axis=1)
            error = np.nan_to_num(heat + density - proposed, nan=np.inf, neginf=np.inf)
        accepted = error < -log_uniform.ravel()
        density = np.where(accepted, proposed, density)
        position, gradient = np.where(accepted[:, None], [trial, slope], [position, gradient])
        outputs[0][n], outputs[1][n] = (blocks(own, start.shape[2]) for own in (position, gradient))
        outputs[2][n] = error.reshape(jitter.shape)
        step_size *= math.exp(gain * (np.exp(-error.clip(0)).mean() - target) / math.sqrt(n + 1))
    return step_size


class Sampler:
    """Chains, and the tuning that they share. Tuning changes only in `adapt`."""

    def __init__(
        self, transitions: Transitions, position: Array, scale: Array, rng: np.random.Generator
    ) -> None:
        self.transitions = transitions
        self.position = position
        self.rng = rng
        self.factor = np.diag(scale)  # The metric's covariance is factor @ factor.T.
        self.inverse_factor = np.diag(1 / scale)
        self.step_size = 0.1
        self.duration = 1.5
        self.most_steps = 12
        self.acceptance = 0.8

    def sample(self, count: int, gain: float = 0.0) -> Draws:
        """Make `count` transitions. With no gain they leave the posterior exactly invariant."""
        blocks, size, width = self.position.shape
        covariance = np.zeros((-(-size // ROW_BLOCK) * ROW_BLOCK, size))
        covariance[:size] = self.factor @ self.factor.T
        chains = (count, blocks, width)
        noise = (
            self.inverse_factor.T @ self.rng.standard_normal((count, blocks, size, width)),
            # Varied lengths avoid resonance, and the odd small step gets a chain out of a corner.
            self.duration * self.rng.uniform(0.4, 1.6, count),
            1.15 * self.rng.random(chains) ** 0.15,
            np.log1p(-self.rng.random(chains)),
        )
        draws = Draws(np.empty_like(noise[0]), np.empty_like(noise[0]), np.empty(chains))
        self.step_size = self.transitions(
            self.position,
            covariance,
            (self.step_size, self.most_steps, self.acceptance, gain),
            noise,
            (draws.positions, draws.gradients, draws.energy_errors),
        )
        self.position = draws.positions[-1].copy()
        return draws

    def draw(self, count: int) -> tuple[Array, Array]:
        """Positions, and whether each transition diverged."""
        positions, diverged = [], []
        for done in range(0, count, 500):  # In pieces, to bound the memory for gradients.
            draws = self.sample(min(count - done, 500))
            positions.append(draws.positions)
            diverged.append(draws.energy_errors > DIVERGENCE)
        return np.concatenate(positions), np.concatenate(diverged)

    def sample_until(
        self, judge: Callable[[Array, Array], J], ess: int, chains: int, least: float
    ) -> J:
        """Extend the chains until `judge(positions, diverged)` finds them converged with that ESS.

        It gives up at a cap, and sooner where more draws cannot help.
        """
        aim, wanted = max(ess, LEAST_ESS), math.ceil(least)
        most = max(wanted, MOST_DRAWS * aim // chains)
        pieces, count = [], 0
        while True:
            pieces.append(self.draw(wanted - count))
            count = wanted
            result = judge(*map(np.concatenate, zip(*pieces, strict=True)))
            state = result.convergence
            hopeless = state.divergent >= MOST_DIVERGENT or not state.rhat < 1.3
            hopeless |= 3 * most * state.ess < count * LEAST_ESS  # Too slow to get there.
            if (state.converged and state.ess >= aim) or hopeless or count >= most:
                return result
            wanted = min(math.ceil(count * np.clip(1.1 * aim / state.ess, 1.3, 4.0)), most)

    def adapt(self, count: int, *, dense: bool) -> Draws:
        """Run a window of warm-up, then refit the metric to it."""
        draws = self.sample(count, gain=2.0)
        settled = slice(count // 5, None)
        self.refit(rows(draws.positions[settled]), rows(draws.gradients[settled]), dense=dense)
        return draws

    def refit(self, positions: Array, gradients: Array, *, dense: bool) -> None:
        """Move the metric to that of the normal distribution that matches some draws."""
        if not dense:
            x, g = self._whitened(positions, gradients)
            scale = ((x.var(axis=0) + 1e-3) / (g.var(axis=0) + 1e-3)) ** 0.25
            self.factor, self.inverse_factor = (
                self.factor * scale,
                self.inverse_factor / scale[:, None],
            )
            return
        self.factor, self.inverse_factor = self.matching_normal(positions, gradients)
        # A quarter turn along the widest direction left gives nearly independent draws.
        left = np.cov(self.inverse_factor @ positions.T).reshape(self.factor.shape)
        self.duration = float(np.clip(1.7 * np.sqrt(np.linalg.eigvalsh(left)[-1]), 1.5, 12.0))

    def matching_normal(self, positions: Array, gradients: Array) -> tuple[Array, Array]:
        """A factor of the geometric mean of cov(position) and 1/cov(gradient), and its inverse.

        That is exact for a normal posterior from very few draws (the idea is nutpie's).
        Working in the present metric's coordinates lets a short window shrink towards it.
        """
        x, g = self._whitened(positions, gradients)
        count, size = x.shape
        ridge = 0.3 * size / count * np.eye(size)
        spread, curvature = x.T @ x / count + ridge, g.T @ g / count + ridge
        root = np.linalg.cholesky(curvature)
        values, vectors = np.linalg.eigh(root.T @ spread @ root)
        inverse = (root @ vectors * np.maximum(values, 1e-12) ** -0.25).T @ self.inverse_factor
        return np.linalg.inv(inverse), inverse

    def _whitened(self, positions: Array, gradients: Array) -> tuple[Array, Array]:
        x = (positions - positions.mean(axis=0)) @ self.inverse_factor.T
        g = (gradients - gradients.mean(axis=0)) @ self.factor
        # A chain that is lost for a moment must not overflow the metric.
        return x, np.fmax(np.fmin(g, STEEPEST), -STEEPEST)
