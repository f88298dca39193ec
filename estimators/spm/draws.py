"""From the sampler's positions to draws of the surplus production model, and their verdict."""

from dataclasses import dataclass, field

import numpy as np

from estimators.protocol import Convergence
from estimators.sampling import convergence
from estimators.sampling.hmc import rows
from estimators.spm.kernels.parameter_rows import (
    INITIAL_DEPLETION,
    POPULATION_PARAMETERS,
    PROCESS,
    SHAPE,
    K,
    R,
)
from estimators.spm.posterior import SpmPosterior
from operating_models.common.settings import Array
from operating_models.production.curve import bmsy_k, shape_from_bmsy_k


@dataclass(frozen=True)
class SpmDraws:
    """Posterior draws with a row for each draw, one chain after another."""

    log_parameters: Array
    states: Array
    process_errors: Array
    catch: Array  # A single row if the catch is exact.
    m: Array
    diverged: Array
    convergence: Convergence = field(default_factory=Convergence)
    mode: Array | None = None  # Which separate mode each draw is in, if there are several.

    def population_parameters(self, process_power: float) -> dict[str, Array]:
        """Draws of the population's parameters, by the names that results give them."""
        values = np.exp(self.log_parameters[:, :POPULATION_PARAMETERS].T)
        process_sd = values[PROCESS] ** process_power if process_power else np.zeros(len(self.m))
        return {
            "K": values[K],
            "r": values[R],
            "m": self.m,
            "initial_depletion": values[INITIAL_DEPLETION],
            "process_sd": process_sd,
        }


def collect(
    posterior: SpmPosterior, max_rhat: float, positions: Array, diverged: Array
) -> SpmDraws:
    """The draws at positions (draw, block, dimension, lane)."""
    model, chains, count = posterior.model, posterior.settings.chains, len(positions)
    by_chain = np.arange(diverged.size).reshape(count, -1).T[:chains].ravel()
    seen = posterior.evaluate(positions)
    values, states = seen.log_parameters[by_chain], seen.states[by_chain]
    catch = model.catch[None]
    if len(model.catch_sd):
        errors = rows(positions[..., model.first_catch :, :])[by_chain]
        catch = catch * np.exp(model.catch_sd * errors)
    m = np.exp(values[:, SHAPE])
    if model.shape_is_bmsy_k:
        m = shape_from_bmsy_k(m if model.slots[SHAPE] >= 0 else m[:1]) + np.zeros(len(m))
    draws = values, states, states - seen.expected[by_chain], catch, m, diverged.ravel()[by_chain]
    return SpmDraws(*draws, judge(posterior, SpmDraws(*draws), max_rhat))


def judge(posterior: SpmPosterior, sample: SpmDraws, max_rhat: float) -> Convergence:
    """Check K, r, B/Bmsy and H/Hmsy."""
    values, final, reported = sample.log_parameters, sample.states[:, -2], posterior.model.catch[-1]
    # H/Hmsy per unit of reported catch, so that a last catch of zero does not hide it.
    error = sample.catch[:, -1] / reported if reported else 1.0
    watched = [
        np.exp(values[:, K]),
        np.exp(values[:, R]),
        np.exp(final) / bmsy_k(sample.m),
        error * sample.m * np.exp(-final - values[:, K] - values[:, R]),
    ]
    by_chain = np.reshape(watched, (len(watched), posterior.settings.chains, -1))
    return convergence.check(by_chain, sample.diverged, max_rhat)
