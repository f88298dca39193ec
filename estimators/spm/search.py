"""A deliberate search for the modes of the surplus production posterior.

Chains find only the mode nearest to where they start, and prior draws nearly all start near a
large, healthy stock. So the search starts from stories instead: the stock followed this index, or
that one, or its catch, and at its best it stood high, or low. Each story is climbed to its peak.
"""

from dataclasses import dataclass

import numpy as np

from estimators.sampling.hmc import blocks, rows
from estimators.spm.kernels import search_kernel as spm_search_kernel
from estimators.spm.kernels.arrays import Region, SpmArrays, workspace
from estimators.spm.kernels.least_squares_kernel import PARAMETERS, LeastSquares
from estimators.spm.kernels.parameter_rows import INITIAL_DEPLETION, PROCESS, K
from estimators.spm.layout import with_every_catchability
from estimators.spm.posterior import SpmPosterior
from operating_models.common.priors import quantile
from operating_models.common.settings import Array
from operating_models.compiler.lanes_kernel import WIDTH

STARTS_PER_STORY = 7
LEAST_STARTS = 40
FELL, RECOVERED, UNTOUCHED, FIRST_INDEX = range(4)  # The stories; there is one for each index.
SMOOTHING_YEARS = 2.0
# A peak is kept if Laplace's estimate of its log mass is within this of the best. That estimate
# can be out by a few units, and a mode matters from about 4.
LOG_MASS_RANGE = 10.0
MOST_MODES = 8
APART = 1.25  # Peaks are one if they are everywhere closer than this times the sum of their SDs.
LEAST_SD, LEAST_LOG_VARIANCE_SD = 0.04, 0.4
PATH_FEATURES = 4  # The states are much alike, so in a border they count as this many features.
SOFTNESS = 0.5  # Flattens the borders between regions, so that chains turn back gently.


@dataclass(frozen=True)
class Peak:
    """Where a mode is. Features are the log parameters and then the states, log(B/K)."""

    log_mass: float
    parameters: Array  # The free ones, as the sampler holds them.
    parameter_sd: Array
    features: Array
    feature_sd: Array

    def overlaps(self, features: Array, feature_sd: Array) -> Array:
        """For each other peak (peak, feature), whether no feature tells it from this one."""
        return (np.abs(self.features - features) <= APART * (self.feature_sd + feature_sd)).all(-1)


def find_peaks(posterior: SpmPosterior, rng: np.random.Generator, effort: int = 1) -> list[Peak]:
    """The distinct peaks that might matter, the heaviest first."""
    model = with_every_catchability(posterior.model)
    stories = FIRST_INDEX + len(np.unique(posterior.columns)) * bool(len(model.log_index))
    count = WIDTH * -(-effort * max(STARTS_PER_STORY * stories, LEAST_STARTS) // WIDTH)
    starts = _starts(posterior, model, stories, count, rng)
    return _climb(posterior, model, starts)


def regions(peaks: list[Peak], rows: int) -> list[Region]:
    """A region for each peak, with borders where normal approximations to them would cross."""
    centres = np.array([peak.features for peak in peaks])
    sd = np.maximum([peak.feature_sd for peak in peaks], LEAST_SD)
    weight = np.full(centres.shape[1], SOFTNESS)
    weight[rows:] *= min(PATH_FEATURES / (len(weight) - rows), 1.0)
    offsets = SOFTNESS * np.array([peak.log_mass for peak in peaks]) - np.log(sd) @ weight
    return [
        Region(number, centres, weight / sd**2, offsets - offsets.max(), False, (0.0, 0.0))
        for number in range(len(peaks))
    ]


def _story_paths(
    posterior: SpmPosterior, stories: int, count: int, rng: np.random.Generator
) -> Array:
    """Paths (start, state) of log(B/K), each story at depths spread from 1 down to the bound."""
    model, years = posterior.model, np.arange(len(posterior.data.years) + 1)
    initial = np.log(quantile(posterior.settings.initial_depletion, np.array(0.5))).clip(-4, 0.2)
    lowest = max(model.log_bounds[0], np.log(0.02))
    paths = np.empty((count, len(years)))
    for story in range(stories):
        own = paths[story::stories]
        depth = (np.arange(len(own)) + rng.random(len(own)))[:, None] / len(own)
        if story == UNTOUCHED:
            own[:] = initial * 0.7**years - 0.2 * depth**3
            continue
        if story in (FELL, RECOVERED):
            # The stock follows all the catch so far, or else only that of recent years.
            memory = 1.0 if story == FELL else 0.8
            taken = np.convolve(np.append(0.0, model.catch), memory**years)[: len(years)]
            share = taken / (taken.max() or 1.0)
            own[:] = np.log((1 - share) * np.exp(initial) + share * np.exp(lowest * depth**1.3))
            continue
        chosen = posterior.columns == np.unique(posterior.columns)[story - FIRST_INDEX]
        seen = posterior.years[chosen]
        values = np.log(posterior.data.indices[seen, posterior.columns[chosen]])
        nearness = np.exp(-0.5 * ((seen[:, None] - seen) / SMOOTHING_YEARS) ** 2)
        smooth = nearness @ values / nearness.sum(axis=1)
        own[:] = np.interp(years, seen, smooth - smooth.max()) - 2.3 * depth**1.5
        own[:, : seen[0]] += (initial - own[:, [0]]) * np.linspace(1, 0, seen[0], endpoint=False)
        own += np.maximum(years - seen[-1], 0) * rng.normal(0, 0.04, (len(own), 1))
    return paths.clip(lowest, min(model.log_bounds[1], 0.2))


def _starts(
    posterior: SpmPosterior, model: SpmArrays, stories: int, count: int, rng: np.random.Generator
) -> Array:
    """Positions for the search: each story's paths, with parameters that roughly suit them."""
    paths = _story_paths(posterior, stories, count, rng)
    values = np.zeros((count, len(model.slots)))
    for row in range(PROCESS + 1):
        levels = rng.uniform(0.03, 0.97, 13)  # Only a few, as some quantiles are slow to find.
        values[:, row] = np.resize(np.log(quantile(posterior.parameters[row], levels)), count)
    values[:, PROCESS] = np.log(0.07) / (model.process_power or 1.0)
    values[:, INITIAL_DEPLETION] = values[:, INITIAL_DEPLETION].clip(-4, 0.2)
    if model.slots[K] >= 0 and model.catch.any():
        least = np.log((model.catch / np.exp(paths[:, :-1])).max(axis=1) / 0.25)
        large = np.maximum(values[:, K], least + rng.uniform(0, 2.5, count))
        values[:, K] = np.where(np.arange(count) % stories == UNTOUCHED, large, least)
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


def _least_squares(model: SpmArrays) -> tuple[tuple[Array, Array], LeastSquares]:
    """The layout and the solver's arrays, with residuals in the order that the kernel fills."""
    states, values = np.arange(len(model.catch) + 1), len(model.log_index)
    solved = np.append(np.arange(PROCESS), np.sort(model.q_row))
    solved = solved[model.slots[solved] >= 0]
    column = np.full(len(model.slots), -1)
    column[solved] = np.arange(len(solved))
    state = np.concatenate(
        [np.maximum(states - 1, 0), states, model.observed_state, model.status_priors[:, 0]]
    )
    columns = np.full((len(state), PARAMETERS), -1)
    indexed = slice(2 * len(states), 2 * len(states) + values)
    columns[: len(states), :PROCESS] = columns[indexed.stop :, :PROCESS] = column[:PROCESS]
    columns[indexed, K] = column[K]
    columns[indexed, -1] = np.repeat(column[model.q_row], np.diff(model.q_starts))
    variance_row = np.full(len(state), -1)
    variance_row[: len(states)] = PROCESS if model.slots[PROCESS] >= 0 else -1
    variance_row[indexed] = model.variance_row
    problem = LeastSquares.empty(state, columns, len(states), len(solved))
    return (model.slots[solved], variance_row), problem


def _climb(posterior: SpmPosterior, model: SpmArrays, starts: Array) -> list[Peak]:
    """The distinct peaks that the starts lead to."""
    positions = blocks(starts)
    log_mass, spreads = np.empty((len(positions), WIDTH)), np.empty_like(positions)
    values, slopes = np.empty((2, len(positions), len(model.slots), WIDTH))
    outputs = log_mass, spreads, values, slopes
    spm_search_kernel.climb(model, *_least_squares(model), workspace(model), positions, outputs)
    ends, sd = rows(positions), rows(spreads)
    kept, free = len(posterior.parameters), posterior.model.first_state
    features = np.hstack([rows(values)[:, :kept], ends[:, model.first_state :]])
    with np.errstate(invalid="ignore"):  # A climb that got lost is left out below.
        value_sd = rows(slopes)[:, :kept] * sd[:, model.slots[:kept]]
    feature_sd = np.hstack([value_sd, sd[:, model.first_state :]])
    # Each SD takes the variances as known, and theirs the states, so all are somewhat too small.
    least = np.full(features.shape[1], LEAST_SD)
    least[[PROCESS, *posterior.variance_rows.values()]] = LEAST_LOG_VARIANCE_SD
    feature_sd = np.maximum(feature_sd, least)
    mass, peaks = log_mass.ravel(), []
    pending = np.isfinite(mass) & np.isfinite(np.hstack([ends, sd])).all(axis=1)
    pending &= mass >= mass.max(where=pending, initial=-np.inf) - LOG_MASS_RANGE
    while pending.any():
        n = np.where(pending, mass, -np.inf).argmax()
        peaks.append(Peak(mass[n], ends[n, :free], sd[n, :free], features[n], feature_sd[n]))
        pending[pending] = ~peaks[-1].overlaps(features[pending], feature_sd[pending])
    return peaks
