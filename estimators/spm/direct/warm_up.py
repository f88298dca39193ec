"""A short warm-up in direct coordinates, which starts from the curvature at the peak."""

import math

import numpy as np

from estimators.sampling.convergence import LEAST_ESS
from estimators.sampling.hmc import Sampler, blocks, rows
from estimators.spm.direct.bends import fit_bends
from estimators.spm.kernels.arrays import SpmArrays
from estimators.spm.kernels.parameter_rows import PROCESS
from estimators.spm.kernels.search_kernel import LEAST_CURVATURE
from estimators.spm.posterior import SpmPosterior
from estimators.spm.search import Peak
from operating_models.common.settings import Array
from operating_models.compiler.lanes_kernel import WIDTH

NUDGE = 1e-6  # For finite differences.
# Transitions: to find the bends, to fit the metric within them, and to settle the step size.
UNBENT, BENT, SETTLING = 35, 30, 12
LEAVING = 4  # The first transitions, in which the chains are still leaving the peak.
WINDOW_PER_ESS = 0.012  # A long run repays longer windows.
WARM_STEPS = 12  # The most leapfrog steps in a transition.
TURN = 1.8  # A trajectory's length, in SDs of the direction that the metric suits least.
MOST_MISFIT = 12.0  # See `_misfit`. Beyond about this, other coordinates are quicker.


def can_go_direct(model: SpmArrays) -> bool:
    """Whether an index holds a state after the first, and all years have one fixed process SD."""
    is_fixed = bool(model.process_power) and model.slots[PROCESS] < 0
    return bool(is_fixed and model.observed_state.any() and not model.quiet_sd.any())


def warm_up_directly(
    posterior: SpmPosterior, peak: Peak, acceptance: float, ess: int, rng: np.random.Generator
) -> Sampler | None:
    """Give the posterior direct coordinates, and tune chains in them; None if they do not suit."""
    model, longer = posterior.model, int(WINDOW_PER_ESS * max(ess - LEAST_ESS, 0))
    posterior.model = model._replace(direct_sd=math.exp(model.process_power * model.fixed[PROCESS]))
    if not (sampler := _at_peak(posterior, peak, rng)):
        return None
    positions = rows(sampler.sample(UNBENT + longer, gain=1.5).positions[LEAVING:])

    posterior.bends, positions = fit_bends(model, positions, sampler.factor @ sampler.factor.T)
    sampler.transitions, sampler.acceptance = posterior.transitions(), acceptance
    sampler.position = blocks(positions[-WIDTH * len(sampler.position) :])
    gradients = rows(posterior.evaluate_blocks(blocks(positions)).gradient)
    if not np.isfinite(gradients).all():
        return None
    sampler.factor, sampler.inverse_factor = sampler.matching_normal(positions, gradients)

    trace = sampler.sample(BENT + longer, gain=1.5)
    positions = np.vstack([positions, rows(trace.positions)])
    gradients = np.vstack([gradients, rows(trace.gradients)])
    sampler.factor, sampler.inverse_factor = sampler.matching_normal(positions, gradients)
    misfit = _misfit(sampler, positions, gradients)
    if misfit.sum() > MOST_MISFIT:
        return None
    sampler.duration = TURN * math.sqrt(1 + misfit[-1] / 2)
    sampler.sample(SETTLING, gain=1.0)
    return sampler


def _at_peak(posterior: SpmPosterior, peak: Peak, rng: np.random.Generator) -> Sampler | None:
    """Chains at the peak, with its curvature for their metric; None if it curves upwards."""
    start, free = np.zeros(posterior.size), len(peak.parameters)
    start[:free] = peak.parameters
    start[free : posterior.model.first_catch] = peak.features[len(posterior.parameters) :]
    try:
        root = np.linalg.cholesky(_curvature(posterior, start))
    except np.linalg.LinAlgError:
        return None
    starts = blocks(np.tile(start, (math.ceil(posterior.settings.chains / WIDTH) * WIDTH, 1)))
    sampler = Sampler(posterior.transitions(), starts, np.ones(posterior.size), rng)
    sampler.factor, sampler.inverse_factor = np.linalg.inv(root.T), root.T
    sampler.step_size, sampler.duration, sampler.most_steps = 0.3, 2.2, WARM_STEPS
    return sampler if np.isfinite(sampler.factor).all() else None


def _misfit(sampler: Sampler, positions: Array, gradients: Array) -> Array:
    """How far from normal the posterior is, in each of its principal directions, the worst last.

    In the metric's coordinates a normal has gradient = -position, so these are the variances of
    their sum. By Stein's identity a direction's own variance is 1 + misfit / 2, which is far less
    noisy than the variance of a few draws.
    """
    left = np.add(*sampler.whitened(positions, gradients))
    return np.linalg.eigvalsh(left.T @ left / len(left))


def _curvature(posterior: SpmPosterior, position: Array) -> Array:
    """Minus the log density's second derivatives (dimension, dimension)."""
    size = posterior.size
    nudges = NUDGE * np.eye(WIDTH * (size // WIDTH + 1), size)  # The last row is no nudge.
    gradients = posterior.evaluate(blocks(position + nudges)).gradient
    curvature = (gradients[-1] - gradients[:size]) / NUDGE
    flat = LEAST_CURVATURE * (np.arange(size) < posterior.model.first_state)
    return (curvature + curvature.T) / 2 + np.diag(flat)
