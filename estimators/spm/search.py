"""The search for the modes of the surplus production posterior.

Chains find only the mode nearest to where they start. So before any sampling, many different
starts are each climbed to a peak, and the distinct peaks are kept.
"""

from dataclasses import dataclass

import numpy as np

from estimators.sampling.hmc import blocks, rows
from estimators.spm.kernels.arrays import Region, SpmArrays, workspace
from estimators.spm.kernels.least_squares_kernel import PARAMETERS, LeastSquares
from estimators.spm.kernels.parameter_rows import INITIAL_DEPLETION, PROCESS, SHAPE, K, R
from estimators.spm.kernels.search_kernel import CATCHABILITY, ClimbResult, Problem, climb
from estimators.spm.layout import with_every_catchability
from estimators.spm.posterior import SpmPosterior
from estimators.spm.starts import starting_positions
from operating_models.common.settings import Array
from operating_models.compiler.lanes_kernel import WIDTH

# A peak is kept if Laplace's estimate of its log mass is within this of the best. That estimate
# can be out by a few units, and a mode matters from about 4.
LOG_MASS_RANGE = 10.0
MOST_MODES = 8  # That are sampled.
APART = 1.25  # Peaks are one if they are everywhere closer than this times the sum of their SDs.
LEAST_SD, LEAST_LOG_VARIANCE_SD = 0.04, 0.4  # Of a feature about its peak.
PATH_FEATURES = 4  # The states are much alike, so in a border they count as this many features.
SOFTNESS = 0.5  # Flattens the borders between regions, so that chains turn back gently.


@dataclass(frozen=True)
class Peak:
    """Where a mode is. Features are the log parameters and then the states, log(B/K)."""

    log_mass: float  # Of the posterior around it, up to a constant that all peaks share.
    parameters: Array  # (free parameter,) as the sampler holds them.
    parameter_sd: Array  # (free parameter,)
    features: Array  # (feature,)
    feature_sd: Array  # (feature,)

    def overlaps(self, features: Array, feature_sd: Array) -> Array:
        """For each other peak (peak, feature), whether no feature tells it from this one."""
        return (np.abs(self.features - features) <= APART * (self.feature_sd + feature_sd)).all(-1)


def find_peaks(posterior: SpmPosterior, rng: np.random.Generator, effort: int = 1) -> list[Peak]:
    """The distinct peaks that might matter, the heaviest first."""
    model = with_every_catchability(posterior.model)
    return _climb(posterior, model, starting_positions(posterior, model, effort, rng))


def regions_around(peaks: list[Peak], parameters: int) -> list[Region]:
    """A region for each peak, with borders where normal approximations to them would cross."""
    centres = np.array([peak.features for peak in peaks])
    sd = np.maximum([peak.feature_sd for peak in peaks], LEAST_SD)
    weight = np.full(centres.shape[1], SOFTNESS)
    weight[parameters:] *= min(PATH_FEATURES / (len(weight) - parameters), 1.0)
    offsets = SOFTNESS * np.array([peak.log_mass for peak in peaks]) - np.log(sd) @ weight
    return [
        Region(number, centres, weight / sd**2, offsets - offsets.max())
        for number in range(len(peaks))
    ]


def _least_squares(model: SpmArrays) -> Problem:
    """The solver's empty arrays, with residuals in the order that `search_kernel` fills them."""
    states, values = np.arange(len(model.catch) + 1), len(model.log_index)
    dynamics = [K, R, SHAPE, INITIAL_DEPLETION]
    solved = np.append(dynamics, np.sort(model.q_row))  # The variances take steps of their own.
    solved = solved[model.slots[solved] >= 0]
    column = np.full(len(model.slots), -1)
    column[solved] = np.arange(len(solved))
    state = np.concatenate(
        [np.maximum(states - 1, 0), states, model.observed_state, model.status_state]
    )
    of_process = slice(0, len(states))
    of_indices = slice(2 * len(states), 2 * len(states) + values)
    of_status = slice(of_indices.stop, None)
    columns = np.full((len(state), PARAMETERS), -1)
    columns[of_process, dynamics] = columns[of_status, dynamics] = column[dynamics]
    columns[of_indices, K] = column[K]
    columns[of_indices, CATCHABILITY] = np.repeat(column[model.q_row], np.diff(model.q_starts))
    variance_row = np.full(len(state), -1)
    variance_row[of_process] = PROCESS if model.slots[PROCESS] >= 0 else -1
    variance_row[of_indices] = model.variance_row
    return Problem(
        equations=LeastSquares.empty(state, columns, len(states), len(solved)),
        column_slots=model.slots[solved],
        variance_row=variance_row,
    )


def _climb(posterior: SpmPosterior, model: SpmArrays, starts: Array) -> list[Peak]:
    """The distinct peaks that the starts lead to."""
    positions = blocks(starts)
    result = ClimbResult(
        log_mass=np.empty((len(positions), WIDTH)),
        sd=np.empty_like(positions),
        log_parameters=np.empty((len(positions), len(model.slots), WIDTH)),
        slopes=np.empty((len(positions), len(model.slots), WIDTH)),
    )
    climb(model, _least_squares(model), workspace(model), positions, result)
    ends, sd = rows(positions), rows(result.sd)
    # The catchabilities that only the search has as parameters are left out.
    kept, free = len(posterior.parameters), posterior.model.first_state
    features = np.hstack([rows(result.log_parameters)[:, :kept], ends[:, model.first_state :]])
    with np.errstate(invalid="ignore"):  # A climb that ended in NaN is left out below.
        value_sd = rows(result.slopes)[:, :kept] * sd[:, model.slots[:kept]]
    feature_sd = np.hstack([value_sd, sd[:, model.first_state :]])
    # The SDs are somewhat too small: they treat the variances as known, or for a variance the rest.
    least = np.full(features.shape[1], LEAST_SD)
    least[[PROCESS, *posterior.variance_rows.values()]] = LEAST_LOG_VARIANCE_SD
    feature_sd = np.maximum(feature_sd, least)
    mass, peaks = result.log_mass.ravel(), []
    pending = np.isfinite(mass) & np.isfinite(np.hstack([ends, sd])).all(axis=1)
    pending &= mass >= mass.max(where=pending, initial=-np.inf) - LOG_MASS_RANGE
    while pending.any():
        n = np.where(pending, mass, -np.inf).argmax()
        peaks.append(Peak(mass[n], ends[n, :free], sd[n, :free], features[n], feature_sd[n]))
        pending[pending] = ~peaks[-1].overlaps(features[pending], feature_sd[pending])
    return peaks
