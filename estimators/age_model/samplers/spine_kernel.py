"""Hamiltonian Monte Carlo on the age-structured density, in the coordinates of a `Spine`."""

from typing import NamedTuple, Self

import numpy as np

from estimators.age_model.kernels import density_kernel
from estimators.age_model.kernels.arrays import LANES, Outcomes, Target
from estimators.age_model.kernels.maths_kernel import add, weigh
from estimators.age_model.posterior import NO_PICKS, AgePosterior
from estimators.age_model.samplers.address_kernel import address_of, call
from estimators.age_model.samplers.spine import Spine
from estimators.sampling.hmc import Noise, Schedule, Trace
from estimators.sampling.hmc_kernel import transitions_for
from operating_models.common.settings import Array
from operating_models.compiler.decorators import kernel, subroutine
from operating_models.compiler.lanes_kernel import (
    Lanes,
    exp,
    if_less,
    load,
    log,
    maximum,
    spread,
    store,
)


class Density(NamedTuple):
    """The compiled `density_kernel.evaluate`, and its arguments for one point in each lane."""

    address: int
    arguments: tuple[Target, Array, Array, Outcomes]

    @classmethod
    def of(cls, posterior: AgePosterior) -> Self:
        """That of a posterior, whose `to_sample` must be called before each use."""
        points = np.zeros((LANES, posterior.size))
        out = Outcomes(np.zeros((LANES, 3)), points.copy(), np.empty((LANES, 0)))
        arguments = posterior.target, points, NO_PICKS, out
        return cls(address_of(density_kernel.evaluate, arguments), arguments)


@subroutine
def _evaluate(density: Density, position: Array, gradient: Array) -> Lanes:
    """The log density at `position` (unknown, lane). It fills `gradient`, and spoils `position`."""
    points, out = density.arguments[1], density.arguments[3]
    for own in range(LANES):
        for n in range(points.shape[1]):
            points[own, n] = position[n, own]
    call(density.address, density.arguments)
    for own in range(LANES):
        position[0, own] = out.totals[own, 0]
        for n in range(points.shape[1]):
            gradient[n, own] = out.gradient[own, n]
    return load(position, 0)


@subroutine
def _log_density(both: tuple[Density, Spine], position: Array, gradient: Array) -> Lanes:
    """The density at `Spine.points`, with the Jacobian of the change. It fills `gradient`."""
    target, spine = both
    curves, size, score = spine.scratch, len(spine.origin) // 2, load(position, 0)
    for n in range(2 * size):
        store(curves, n, spine.origin[n] + spine.slope[n] * score)
    for knot in range(len(spine.knots)):
        beyond = maximum(score - spine.knots[knot], 0.0)
        for n in range(2 * size):
            add(curves, n, 0.5 * spine.bends[knot, n] * beyond * beyond)
    density = spread(0.0)
    for n in range(1, size):  # The first curves become the point, and the others the scales.
        density += load(curves, size + n)
        store(curves, size + n, exp(load(curves, size + n)))
        add(curves, n, load(curves, size + n) * load(position, n))
    density += _evaluate(target, curves, gradient)

    for n in range(size):  # Each curve's place now takes the derivative in that curve.
        by_point, scale = load(gradient, n), load(curves, size + n)
        store(curves, n, by_point)
        store(curves, size + n, 1.0 + by_point * scale * load(position, n) if n else spread(0.0))
        store(gradient, n, by_point * scale)
    by_score, rise, bend = weigh(spine.slope, curves), spread(spine.slope[0]), spread(0.0)
    for knot in range(len(spine.knots)):
        beyond = maximum(score - spine.knots[knot], 0.0)
        by_score += beyond * weigh(spine.bends[knot], curves)
        rise += spine.bends[knot, 0] * beyond
        bend += if_less(0.0, beyond, spine.bends[knot, 0], 0.0)
    store(gradient, 0, by_score + bend / rise)
    return density + log(rise)


_transitions = transitions_for(_log_density)


@kernel
def transitions(
    target: Density,
    spine: Spine,
    start: Array,
    covariance: Array,
    schedule: Schedule,
    noise: Noise,
    trace: Trace,
) -> float:
    """Advance the chains from `start` (block, dimension, lane); see `hmc_kernel`."""
    return _transitions((target, spine), start, covariance, schedule, noise, trace)
