"""The compiled sampler, applied to the surplus production model's density."""

from estimators.sampling.hmc import Noise, Schedule, Trace
from estimators.sampling.hmc_kernel import transitions_for
from estimators.spm.kernels.arrays import Target
from estimators.spm.kernels.region_kernel import log_density
from operating_models.common.settings import Array
from operating_models.compiler.decorators import kernel

_transitions = transitions_for(log_density)


@kernel
def transitions(
    target: Target, start: Array, covariance: Array, schedule: Schedule, noise: Noise, trace: Trace
) -> float:
    """Advance the chains from `start` (block, dimension, lane); return the step size reached.

    `hmc_kernel` gives the equations and the other shapes.
    """
    return _transitions(target, start, covariance, schedule, noise, trace)
