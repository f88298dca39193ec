"""Hamiltonian Monte Carlo transitions for chains that run side by side in SIMD lanes.

Chains share the number of leapfrog steps of a transition, which is what lets them share
instructions. Momenta, step sizes and the Metropolis test are each chain's own.
"""

import math

import numpy as np

from estimators.sampling.hmc import ROW_BLOCK
from estimators.spm.kernels.arrays import Region, SpmArrays
from estimators.spm.kernels.region_kernel import log_density
from operating_models.common.settings import Array
from operating_models.compiler.decorators import kernel, subroutine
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

POSITION, GRADIENT, MOMENTUM, VELOCITY = range(4)


@subroutine
def _multiply(matrix: Array, vector: Array, product: Array) -> None:
    """Matrix times vector, four rows at a time so that each load of the vector is used well."""
    for row in range(0, matrix.shape[0], ROW_BLOCK):
        a = b = c = d = spread(0.0)
        for column in range(matrix.shape[1]):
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
def _step(target: Array, direction: Array, length: Lanes, size: int) -> None:
    for i in range(size):
        store(target, i, load(target, i) + length * load(direction, i))


@subroutine
def _kinetic_energy(covariance: Array, momentum: Array, velocity: Array) -> Lanes:
    _multiply(covariance, momentum, velocity)
    energy = spread(0.0)
    for i in range(covariance.shape[1]):
        energy += load(momentum, i) * load(velocity, i)
    return 0.5 * energy


@subroutine
def _copy(source: Array, target: Array, size: int) -> None:
    for i in range(size):
        store(target, i, load(source, i))


@subroutine
def _trajectory(
    model: SpmArrays,
    region: Region,
    covariance: Array,
    step: Lanes,
    steps: int,
    trial: Array,
    work: Array,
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
        density = log_density(model, region, position, gradient, work)
    _step(momentum, gradient, 0.5 * step, size)
    return density, _kinetic_energy(covariance, momentum, velocity) - start


@kernel
def transitions(
    model: SpmArrays,
    region: Region,
    work: Array,
    start: Array,
    covariance: Array,
    schedule: tuple[float, int, float, float],
    noise: tuple[Array, Array, Array, Array],
    outputs: tuple[Array, Array, Array],
) -> float:
    """Advance every chain from `start` (block, dimension, lane); return the step size reached.

    `schedule` is the step size, the most steps allowed, the acceptance rate to aim for and the
    gain with which to adapt towards it (0 while sampling). `noise` is each transition's momenta,
    duration, step jitter and log uniform. `outputs` gets positions, gradients and energy errors.
    """
    step_size, most_steps, target, gain = schedule
    momenta, durations, jitter, log_uniform = noise
    positions, gradients, errors = outputs
    blocks, size = start.shape[:2]
    trial = np.zeros((4, covariance.shape[0], WIDTH))
    current, slope, density = start.copy(), np.empty_like(start), np.empty((blocks, WIDTH))
    for block in range(blocks):
        store(density, block, log_density(model, region, current[block], slope[block], work))

    for n in range(len(durations)):
        steps = min(math.ceil(durations[n] / step_size), most_steps)
        accepted = 0.0
        for block in range(blocks):
            _copy(current[block], trial[POSITION], size)
            _copy(slope[block], trial[GRADIENT], size)
            _copy(momenta[n, block], trial[MOMENTUM], size)
            step = step_size * load(jitter, (n, block))
            proposed, heat = _trajectory(model, region, covariance, step, steps, trial, work)
            error = heat + load(density, block) - proposed
            error = if_less(error * error, math.inf, error, math.inf)  # NaN is a rejection.
            threshold = -load(log_uniform, (n, block))
            store(density, block, if_less(error, threshold, proposed, load(density, block)))
            for kept, record, layer in (
                (current, positions, POSITION),
                (slope, gradients, GRADIENT),
            ):
                for i in range(size):
                    value = if_less(
                        error, threshold, load(trial, (layer, i)), load(kept, (block, i))
                    )
                    store(kept, (block, i), value)
                    store(record, (n, block, i), value)
            store(errors, (n, block), error)
            accepted += total(minimum(exp(-error), 1.0)) / (blocks * WIDTH)
        step_size *= math.exp(gain * (accepted - target) / math.sqrt(n + 1.0))
    return step_size
