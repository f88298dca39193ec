"""From the sampler's positions to the surplus production model's draws and their convergence."""

from dataclasses import dataclass, field, replace

import numpy as np

from estimators.protocol import LAST_CATCH_YEAR, Convergence
from estimators.sampling import convergence
from estimators.sampling.hmc import DRAWS_AT_ONCE, Draws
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

    log_parameters: Array  # (draw, parameter); see `parameter_rows`.
    states: Array  # (draw, year + 1) log(B/K)
    process_errors: Array  # (draw, year + 1)
    catch: Array  # (draw, year), or a single row if the catch is exact.
    m: Array  # (draw,)
    diverged: Array  # (draw,)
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


def collect(posterior: SpmPosterior, max_rhat: float, draws: Draws) -> SpmDraws:
    """The model's quantities at the sampler's draws, less any chains that only fill a block."""
    model, (count, blocks, _, width) = posterior.model, draws.positions.shape
    values = np.empty((blocks, width, count, len(posterior.parameters)))
    states, errors = np.empty((2, blocks, width, count, len(model.catch) + 1))
    for first in range(0, count, DRAWS_AT_ONCE):
        part = slice(first, first + DRAWS_AT_ONCE)
        found = posterior.evaluate_blocks(draws.positions[part])
        for kept, own in (
            (values, found.log_parameters),
            (states, found.states),
            (errors, found.states - found.expected),
        ):
            kept[:, :, part] = own.reshape(-1, blocks, *own.shape[1:]).transpose(1, 3, 0, 2)

    def by_chain(array: Array) -> Array:
        """From (block, lane, draw, ...) to a row for each draw."""
        return array.reshape(-1, *array.shape[3:])[: posterior.settings.chains * count]

    values, catch = by_chain(values), model.catch[None]
    if len(model.catch_sd):
        scores = by_chain(draws.positions[:, :, model.first_catch :].transpose(1, 3, 0, 2))
        catch = catch * np.exp(model.catch_sd * scores)
    m = np.exp(values[:, SHAPE])
    if model.shape_is_bmsy_k:
        m = shape_from_bmsy_k(m)
    sample = SpmDraws(
        log_parameters=values,
        states=by_chain(states),
        process_errors=by_chain(errors),
        catch=catch,
        m=m,
        diverged=by_chain(draws.diverged.transpose(1, 2, 0)),
    )
    return replace(sample, convergence=check_convergence(posterior, sample, max_rhat))


def check_convergence(posterior: SpmPosterior, sample: SpmDraws, max_rhat: float) -> Convergence:
    """Check K, r, and the last catch year's B/Bmsy and H/Hmsy."""
    values, final = sample.log_parameters, sample.states[:, LAST_CATCH_YEAR]
    reported = posterior.model.catch[-1]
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
