"""Compiled Hamiltonian Monte Carlo transitions, for any compiled log density.

Eight chains run side by side in SIMD lanes. They share the number of leapfrog steps of a
transition, which lets them share instructions. Momenta, step sizes and the Metropolis test are
each chain's own.

With position x, momentum p, log density L and the metric's covariance C, the energy is
H = p' C p / 2 - L(x). A leapfrog step of size e is

    p += e/2 grad L(x),    x += e C p,    p += e/2 grad L(x).

The end of a trajectory is accepted with probability min(1, exp(-error)), where the error is the
rise in H. After transition n, counted from 1, the step size is multiplied by

    exp(gain (that probability's mean over the chains - the rate aimed at) / sqrt(n)).

Vectors are (dimension, lane). The covariance is (dimension, dimension), with rows of zeros added
to make a multiple of `ROW_BLOCK`.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from estimators.sampling.hmc import ROW_BLOCK, Noise, Schedule, Trace
from operating_models.common.settings import Array
from operating_models.compiler.decorators import inline, subroutine
from operating_models.compiler.lanes_kernel import (
    WIDTH,
    Lanes,
    exp,
    if_less,
    load,
    minimum,
    spread,
    store,
    total,
)

# Layers of the trial array (layer, padded dimension, lane), which holds one trajectory.
POSITION, GRADIENT, MOMENTUM, VELOCITY = range(4)
TRIAL_LAYERS = 4


@inline
def multiply_block(
    matrix: Array, row: int, first: int, end: int, vector: Array, product: Array
) -> None:
    """Fill `ROW_BLOCK` rows of product = matrix @ vector, from the columns `first` to `end`.

    The four rows share each load of the vector.
    """
    a = b = c = d = spread(0.0)
    for column in range(first, end):
        value = load(vector, column)
        a += matrix[row, column] * value
        b += matrix[row + 1, column] * value
        c += matrix[row + 2, column] * value
        d += matrix[row + 3, column] * value
    store(product, row, a)
    store(product, row + 1, b)
    store(product, row + 2, c)
    store(product, row + 3, d)


@subroutine
def _multiply(matrix: Array, vector: Array, product: Array) -> None:
    """product = matrix @ vector."""
    for row in range(0, matrix.shape[0], ROW_BLOCK):
        multiply_block(matrix, row, 0, matrix.shape[1], vector, product)


@subroutine
def _step(target: Array, direction: Array, length: Lanes, size: int) -> None:
    """target += length * direction, in the first `size` dimensions."""
    for i in range(size):
        store(target, i, load(target, i) + length * load(direction, i))


@subroutine
def _kinetic_energy(covariance: Array, momentum: Array, velocity: Array) -> Lanes:
    """p' C p / 2. It leaves C p in `velocity`."""
    _multiply(covariance, momentum, velocity)
    energy = spread(0.0)
    for i in range(covariance.shape[1]):
        energy += load(momentum, i) * load(velocity, i)
    return 0.5 * energy


@subroutine
def _copy(source: Array, target: Array, size: int) -> None:
    """target = source, in the first `size` dimensions."""
    for i in range(size):
        store(target, i, load(source, i))


def _trajectory_for(log_density: Callable[..., Lanes]) -> Any:
    @subroutine
    def trajectory(
        target: Any, covariance: Array, step: Lanes, steps: int, trial: Array
    ) -> tuple[Lanes, Lanes]:
        """Leapfrog in place; return the final log density and the gain in kinetic energy."""
        position, gradient = trial[POSITION], trial[GRADIENT]
        momentum, velocity = trial[MOMENTUM], trial[VELOCITY]
        size = covariance.shape[1]
        start = _kinetic_energy(covariance, momentum, velocity)
        density = spread(0.0)
        for leap in range(steps):
            _step(momentum, gradient, step * (0.5 if leap == 0 else 1.0), size)
            _multiply(covariance, momentum, velocity)
            _step(position, velocity, step, size)
            density = log_density(target, position, gradient)
        _step(momentum, gradient, 0.5 * step, size)
        return density, _kinetic_energy(covariance, momentum, velocity) - start

    return trajectory


def transitions_for(log_density: Callable[..., Lanes]) -> Any:
    """HMC transitions on a compiled `log_density(target, position, gradient)`.

    That subroutine returns the log density at `position` (dimension, lane), and writes its gradient
    into `gradient`. `target` is whatever else it needs, such as a NamedTuple of data.

    The result is a closure, which cannot be cached on disk. Call it from a module-level `@kernel`,
    which can: `estimators.spm.kernels.transitions_kernel` is an example.
    """
    trajectory = _trajectory_for(log_density)

    @numba.njit(inline="always")  # As a function of its own, it would be compiled twice.
    def transitions(
        target: Any, start: Array, covariance: Array, schedule: Schedule, noise: Noise, trace: Trace
    ) -> float:
        """Advance the chains from `start` (block, dimension, lane), and fill in `trace`.

        It returns the step size reached.
        """
        step_size = schedule.step_size
        blocks, size = start.shape[:2]
        trial = np.zeros((TRIAL_LAYERS, covariance.shape[0], WIDTH))
        current, slope, density = start.copy(), np.empty_like(start), np.empty((blocks, WIDTH))
        for block in range(blocks):
            store(density, block, log_density(target, current[block], slope[block]))

        for n in range(len(noise.durations)):
            steps = min(math.ceil(noise.durations[n] / step_size), schedule.most_steps)
            accepted = 0.0
            for block in range(blocks):
                _copy(current[block], trial[POSITION], size)
                _copy(slope[block], trial[GRADIENT], size)
                _copy(noise.momenta[n, block], trial[MOMENTUM], size)
                step = step_size * load(noise.jitter, (n, block))
                proposed, kinetic_gain = trajectory(target, covariance, step, steps, trial)
                error = kinetic_gain + load(density, block) - proposed
                error = if_less(error * error, math.inf, error, math.inf)  # NaN is a rejection.
                threshold = -load(noise.log_uniform, (n, block))
                store(density, block, if_less(error, threshold, proposed, load(density, block)))
                for kept, record, layer in (
                    (current, trace.positions, POSITION),
                    (slope, trace.gradients, GRADIENT),
                ):
                    for i in range(size):
                        value = if_less(
                            error, threshold, load(trial, (layer, i)), load(kept, (block, i))
                        )
                        store(kept, (block, i), value)
                        store(record, (n, block, i), value)
                store(trace.energy_errors, (n, block), error)
                accepted += total(minimum(exp(-error), 1.0)) / (blocks * WIDTH)
            excess = accepted - schedule.acceptance
            step_size *= math.exp(schedule.gain * excess / math.sqrt(n + 1.0))
        return step_size

    return transitions
