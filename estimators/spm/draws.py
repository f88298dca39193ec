"""From the sampler's positions to the surplus production model's draws and their convergence."""

from dataclasses import dataclass, field, replace

import numpy as np

from estimators.protocol import LAST_CATCH_YEAR, Convergence
from estimators.sampling import convergence
from estimators.sampling.hmc import Draws, rows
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
    model, chains, count = posterior.model, posterior.settings.chains, len(draws.positions)
    by_chain = np.arange(draws.diverged.size).reshape(count, -1).T[:chains].ravel()
    evaluated = posterior.evaluate(draws.positions)
    values, states = evaluated.log_parameters[by_chain], evaluated.states[by_chain]
    catch = model.catch[None]
    if len(model.catch_sd):
        errors = rows(draws.positions[..., model.first_catch :, :])[by_chain]
        catch = catch * np.exp(model.catch_sd * errors)
    m = np.exp(values[:, SHAPE])
    if model.shape_is_bmsy_k:
        m = shape_from_bmsy_k(m if model.slots[SHAPE] >= 0 else m[:1]) + np.zeros(len(m))
    sample = SpmDraws(
        log_parameters=values,
        states=states,
        process_errors=states - evaluated.expected[by_chain],
        catch=catch,
        m=m,
        diverged=draws.diverged.ravel()[by_chain],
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
