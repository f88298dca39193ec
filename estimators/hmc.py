"""Warm-up and sampling: tunes the metric, step size and trajectory length across all chains."""

from dataclasses import dataclass

import numpy as np

from estimators import hmc_kernel, spm_kernel
from estimators.spm_kernel import SpmArrays
from operating_models.settings import Array

DIVERGENCE = 1000.0  # Energy error beyond which a transition has diverged, as in Stan.


@dataclass(frozen=True)
class Draws:
    """Positions and gradients (draw, block, dimension, lane) and errors (draw, block, lane)."""

    positions: Array
    gradients: Array
    energy_errors: Array


def rows(values: Array) -> Array:
    """From (..., dimension, lane) to one row for each draw of each chain."""
    return np.swapaxes(values, -1, -2).reshape(-1, values.shape[-2])


class Sampler:
    """Chains, and the tuning that they share. Tuning changes only in `adapt`."""

    def __init__(
        self, model: SpmArrays, position: Array, scale: Array, rng: np.random.Generator
    ) -> None:
        self.model = model
        self.position = position
        self.rng = rng
        self.factor = np.diag(scale)  # The metric's covariance is factor @ factor.T.
        self.inverse_factor = np.diag(1 / scale)
        self.step_size = 0.1
        self.duration = 1.5
        self.most_steps = 12
        self.acceptance = 0.8
        self._work = spm_kernel.workspace(model)

    def sample(self, count: int, gain: float = 0.0) -> Draws:
        """Make `count` transitions. With no gain they leave the posterior exactly invariant."""
        blocks, size, width = self.position.shape
        covariance = np.zeros((-(-size // hmc_kernel.ROW_BLOCK) * hmc_kernel.ROW_BLOCK, size))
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
        self.step_size = hmc_kernel.transitions(
            self.model,
            self._work,
            self.position,
            covariance,
            (self.step_size, self.most_steps, self.acceptance, gain),
            noise,
            (draws.positions, draws.gradients, draws.energy_errors),
        )
        self.position = draws.positions[-1].copy()
        return draws

    def adapt(self, count: int, *, dense: bool) -> Draws:
        """Run a window of warm-up, then refit the metric to it."""
        draws = self.sample(count, gain=2.0)
        settled = slice(count // 5, None)
        self.refit(rows(draws.positions[settled]), rows(draws.gradients[settled]), dense=dense)
        return draws

    def refit(self, positions: Array, gradients: Array, *, dense: bool) -> None:
        """Move the metric to the geometric mean of cov(position) and inverse cov(gradient).

        That is exact for a normal posterior from very few draws (the idea is nutpie's).
        Working in the present metric's coordinates lets a short window shrink towards it.
        """
        x = (positions - positions.mean(axis=0)) @ self.inverse_factor.T
        g = (gradients - gradients.mean(axis=0)) @ self.factor
        count, size = x.shape
        if not dense:
            scale = ((x.var(axis=0) + 1e-3) / (g.var(axis=0) + 1e-3)) ** 0.25
            self.factor, self.inverse_factor = self.factor * scale, self.inverse_factor / scale[:, None]
            return
        ridge = 0.3 * size / count * np.eye(size)
        spread, curvature = x.T @ x / count + ridge, g.T @ g / count + ridge
        root = np.linalg.cholesky(curvature)
        values, vectors = np.linalg.eigh(root.T @ spread @ root)
        inverse_change = (root @ vectors * np.maximum(values, 1e-12) ** -0.25).T
        self.inverse_factor = inverse_change @ self.inverse_factor
        self.factor = np.linalg.inv(self.inverse_factor)
        # A quarter turn along the widest direction left gives nearly independent draws.
        widest = np.linalg.eigvalsh(np.cov(inverse_change @ x.T).reshape(size, size))[-1]
        self.duration = float(np.clip(1.7 * np.sqrt(widest), 1.5, 12.0))
