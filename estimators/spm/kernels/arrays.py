"""The surplus production model as the plain arrays that its kernels take."""

from typing import NamedTuple

import numpy as np

from operating_models.common.settings import Array
from operating_models.compiler.lanes_kernel import WIDTH

# The measures of status that can have a prior in a year.
STATUS_CODES = {"b_k": 0, "b_bmsy": 1, "h_hmsy": 2, "f_fmsy": 3}
B_K, B_BMSY, H_HMSY, F_FMSY = STATUS_CODES.values()
# Layers of the workspace that hold a row per parameter, per state and per observation.
VALUE, VALUE_GRADIENT, SLOPE, VARIANCE = range(4)
STATE, EXPECTED, STATE_GRADIENT, CATCH_GRADIENT, SCORE, SD, ROOT, PULL = range(4, 12)
BY_STATE, BY_R, BY_K, BY_SHAPE, WEIGHT = range(12, 17)
SHARE, CLIFF_GRADIENT = range(17, 19)  # A row per region, and per dimension of the position.
LAYERS = 19


class SpmArrays(NamedTuple):
    """Data and priors. Observations are sorted by their catchability group."""

    catch: Array
    catch_sd: Array  # (year,), or empty if the catch is exact.
    priors: Array  # (parameter + status prior, column of `prior_kernel`)
    slots: Array  # Position of each parameter, or -1 if it is fixed.
    fixed: Array  # Log of each fixed parameter.
    shape_is_bmsy_k: bool
    correlation: float  # Of the normal scores of r and the shape.
    depensation: float  # 1/Plim, or 0 if growth never falters.
    process_power: float  # The process SD is its parameter to this power; 0 for no process error.
    quiet_sd: Array  # (state,) process SD where it is not the parameter's, else 0.
    first_state: int
    first_catch: int
    guide_level: Array
    guide_precision: Array
    log_bounds: tuple[float, float]
    status_priors: Array  # (status prior, 2): its state and its measure.
    observed_state: Array
    log_index: Array
    known_variance: Array
    variance_row: Array  # The parameter added to each observation's variance, or -1.
    q_starts: Array
    q_row: Array  # The parameter that is each group's catchability, or -1 to integrate it out.
    q_power: float  # 1 for a uniform prior on q, 0 for a log-uniform one.


class Region(NamedTuple):
    """The part of the posterior to sample, and how K is measured there.

    Features are the log parameters and then the states. With one mode, the region is everything.
    """

    number: int
    centres: Array  # (mode, feature)
    precisions: Array  # (mode, feature)
    offsets: Array  # (mode,)
    from_cliff: bool  # K's place in the position holds its distance above the cliff of extinction.
    cliff_range: tuple[float, float]  # Where to look for that cliff.


EVERYWHERE = Region(0, np.zeros((1, 0)), np.zeros((1, 0)), np.zeros(1), False, (0.0, 0.0))


class Target(NamedTuple):
    """All that `region_kernel.log_density` needs besides a position."""

    model: SpmArrays
    region: Region
    work: Array  # (layer, row, lane); see `workspace`.


def workspace(model: SpmArrays) -> Array:
    """Scratch memory for the kernels."""
    dimensions = model.first_catch + len(model.catch_sd)
    # An odd row count keeps the layers from competing for the same cache lines.
    rows = max(len(model.catch) + 1, len(model.slots), len(model.log_index), dimensions, 16) | 1
    return np.zeros((LAYERS, rows, WIDTH))
