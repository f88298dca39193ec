"""Where the search for modes starts from.

Prior draws nearly all start near a large, healthy stock. So the search starts from trends that the
stock may have followed: each index, its catch, or no decline at all. Each trend is tried at several
levels of depletion, with parameters that roughly suit it.
"""

import numpy as np

from estimators.spm.kernels.arrays import SpmArrays
from estimators.spm.kernels.parameter_rows import (
    INITIAL_DEPLETION,
    POPULATION_PARAMETERS,
    PROCESS,
    K,
)
from estimators.spm.posterior import SpmPosterior
from operating_models.common.priors import quantile
from operating_models.common.settings import Array
from operating_models.compiler.lanes_kernel import WIDTH

STARTS_PER_TREND = 7
LEAST_STARTS = 40
FELL, RECOVERED, UNTOUCHED, FIRST_INDEX = range(4)  # The trends. Each index then has its own.
SMOOTHING_YEARS = 2.0


def starting_positions(
    posterior: SpmPosterior, model: SpmArrays, effort: int, rng: np.random.Generator
) -> Array:
    """Positions (start, dimension) for `search_kernel`, whose number grows with `effort`.

    `model` is the posterior's, with every catchability as a parameter.
    """
    trends = FIRST_INDEX + len(np.unique(posterior.index_of_value)) * bool(len(model.log_index))
    count = WIDTH * -(-effort * max(STARTS_PER_TREND * trends, LEAST_STARTS) // WIDTH)
    paths = _paths(posterior, trends, count, rng)
    values = np.zeros((count, len(model.slots)))
    for row in range(POPULATION_PARAMETERS):
        levels = rng.uniform(0.03, 0.97, 13)  # Only a few, as some quantiles are slow to find.
        values[:, row] = np.resize(np.log(quantile(posterior.parameters[row], levels)), count)
    values[:, PROCESS] = np.log(0.07) / (model.process_power or 1.0)
    values[:, INITIAL_DEPLETION] = values[:, INITIAL_DEPLETION].clip(-4, 0.2)
    if model.slots[K] >= 0 and model.catch.any():
        # The K at which the highest harvest rate along the path is 0.25.
        least = np.log((model.catch / np.exp(paths[:, :-1])).max(axis=1) / 0.25)
        large = np.maximum(values[:, K], least + rng.uniform(0, 2.5, count))
        values[:, K] = np.where(np.arange(count) % trends == UNTOUCHED, large, least)
    residuals = model.log_index - paths[:, model.observed_state] - values[:, [K]]
    for row, first, last in zip(model.q_row, model.q_starts, model.q_starts[1:], strict=False):
        values[:, row] = residuals[:, first:last].mean(axis=1)
        residuals[:, first:last] -= values[:, [row]]
    for row in posterior.variance_rows.values():
        own = model.variance_row == row
        excess = (residuals[:, own] ** 2 - model.known_variance[own]).mean(axis=1)
        values[:, row] = np.log(np.maximum(excess, 0.003))
    free = [
        posterior.position_of(row, values[:, row])
        if row < len(posterior.parameters)
        else values[:, row]
        for row in np.flatnonzero(model.slots >= 0).tolist()
    ]
    return np.column_stack([*free, paths])


def _paths(posterior: SpmPosterior, trends: int, count: int, rng: np.random.Generator) -> Array:
    """Paths (start, state) of log(B/K), each trend at depths spread from 1 down to the bound."""
    model, years = posterior.model, np.arange(len(posterior.data.years) + 1)
    initial = np.log(quantile(posterior.settings.initial_depletion, np.array(0.5))).clip(-4, 0.2)
    lowest = max(model.log_bounds.low, np.log(0.02))
    paths = np.empty((count, len(years)))
    for trend in range(trends):
        own = paths[trend::trends]
        depth = (np.arange(len(own)) + rng.random(len(own)))[:, None] / len(own)
        if trend == UNTOUCHED:
            own[:] = initial * 0.7**years - 0.2 * depth**3
            continue
        if trend in (FELL, RECOVERED):
            # The stock follows all the catch so far, or else only that of recent years.
            memory = 1.0 if trend == FELL else 0.8
            taken = np.convolve(np.append(0.0, model.catch), memory**years)[: len(years)]
            share = taken / (taken.max() or 1.0)
            own[:] = np.log((1 - share) * np.exp(initial) + share * np.exp(lowest * depth**1.3))
            continue
        index = np.unique(posterior.index_of_value)[trend - FIRST_INDEX]
        observed = posterior.year_of_value[posterior.index_of_value == index]
        values = np.log(posterior.data.indices[observed, index])
        nearness = np.exp(-0.5 * ((observed[:, None] - observed) / SMOOTHING_YEARS) ** 2)
        smooth = nearness @ values / nearness.sum(axis=1)
        own[:] = np.interp(years, observed, smooth - smooth.max()) - 2.3 * depth**1.5
        # Before the index, lead in from the initial depletion. After it, drift at random.
        lead_in = np.linspace(1, 0, observed[0], endpoint=False)
        own[:, : observed[0]] += (initial - own[:, [0]]) * lead_in
        own += np.maximum(years - observed[-1], 0) * rng.normal(0, 0.04, (len(own), 1))
    return paths.clip(lowest, min(model.log_bounds.high, 0.2))
