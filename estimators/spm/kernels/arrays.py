"""The surplus production model as the plain arrays that its kernels take.

The axes that this folder's shapes name are

    year         each year of catch
    state        x = log(B/K) at the start of each year, and of the year after the last
    parameter    the rows of `parameter_rows`, whether free or fixed
    value        each index value
    group        each set of indices that share a catchability q
    dimension    the sampler's position: free parameters, then states, then catch errors
    lane         eight chains that are computed side by side; a block is one such set of eight
"""

from typing import NamedTuple

import numpy as np

from operating_models.common.settings import Array
from operating_models.compiler.lanes_kernel import WIDTH

# The measures of status that can have a prior in a year.
STATUS_CODES = {"b_k": 0, "b_bmsy": 1, "h_hmsy": 2, "f_fmsy": 3}
B_K, B_BMSY, H_HMSY, F_FMSY = STATUS_CODES.values()

# Layers of the workspace (layer, row, lane). A gradient is that of the log density.
# With a row for each parameter:
VALUE = 0  # Its logarithm.
VALUE_GRADIENT = 1
SLOPE = 2  # The derivative of VALUE in the position.
VARIANCE = 3  # exp(VALUE), for the extra variances.
# With a row for each state, in the notation of `density_kernel`:
STATE = 4  # x
EXPECTED = 5  # f
STATE_GRADIENT = 6
CATCH_GRADIENT = 7  # In log catch, from the priors on status.
INNOVATION = 8  # (x - f) / sd
SD = 9  # sd
ROOT = 10  # s / sd
PULL = 11  # w / sd
BY_STATE, BY_R, BY_K, BY_SHAPE = range(12, 16)  # Slopes of next year's f in x, log r, log K, m.
# In direct coordinates, those four layers hold P, P^(m-1), C/K, and exp(next year's f) instead.
DEPLETION, CROWDING, REMOVED, FOLLOWING = range(12, 16)
# With other rows:
WEIGHT = 16  # For each index value, one over its variance.
SHARE = 17  # For each region, its share of the position.
CLIFF_GRADIENT = 18  # For each dimension, the derivative of the cliff's place in it.
BENT = 19  # For each dimension, y in `bend_kernel`.
LAYERS = 20


class Limits(NamedTuple):
    """The ends of a range."""

    low: float
    high: float


class SpmArrays(NamedTuple):
    """Data and priors. Index values are sorted by their group."""

    catch: Array  # (year,)
    catch_sd: Array  # (year,) log SD, or empty if the catch is exact.
    priors: Array  # (parameter + status prior, column); see `sampling.prior_kernel`.
    slots: Array  # (parameter,) its dimension in the position, or -1 if it is fixed.
    fixed: Array  # (parameter,) its logarithm, if it is fixed.
    shape_is_bmsy_k: bool  # Otherwise the shape parameter is m.
    correlation: float  # Of the normal scores of r and the shape.
    depensation: float  # 1/Plim, or 0 for no depensation.
    process_power: float  # The process SD is its parameter to this power; 0 for no process error.
    quiet_sd: Array  # (state,) the process SD where it is not the parameter's, else 0.
    first_state: int  # The dimension at which the states start.
    first_catch: int  # The dimension at which the catch errors start.
    guide_level: Array  # (state,) a in `density_kernel`.
    guide_precision: Array  # (state,) J in `density_kernel`.
    direct_sd: float  # The process SD in the coordinates of `direct_kernel`, and 0 in others.
    log_bounds: Limits  # Soft limits on every state.
    status_state: Array  # (status prior,) the state that it applies to.
    status_measure: Array  # (status prior,) one of `STATUS_CODES`.
    observed_state: Array  # (value,) the state that it measures.
    log_index: Array  # (value,)
    known_variance: Array  # (value,)
    variance_row: Array  # (value,) the parameter that is added to its variance, or -1.
    q_starts: Array  # (group + 1,) each group's first value, and then the number of values.
    q_row: Array  # (group,) the parameter that is its q, or -1 to integrate q out.
    q_power: float  # 1 for a uniform prior on q, 0 for a log-uniform one.


class Region(NamedTuple):
    """The part of the posterior to sample, and how K is measured there; see `region_kernel`.

    Features are the log parameters and then the states. With one mode, the region is everything.
    """

    number: int  # The mode that this region surrounds.
    centres: Array  # (mode, feature)
    precisions: Array  # (mode, feature)
    offsets: Array  # (mode,)
    from_cliff: bool = False  # Whether K's dimension holds its distance above the cliff.
    cliff_range: Limits = Limits(0.0, 0.0)  # Where in that dimension to look for the cliff.


EVERYWHERE = Region(0, np.zeros((1, 0)), np.zeros((1, 0)), np.zeros(1))


class Line(NamedTuple):
    """Where a quantity lies given r, and how its spread grows as r falls; see `bend_kernel`."""

    middle: float
    slope: float
    widening: float


class Bends(NamedTuple):
    """The numbers of `bend_kernel`. Its arrays are (dimension,), or empty for no bends."""

    r_middle: float = 0.0
    r_reach: float = 1.0
    k: Line = Line(0.0, 0.0, 0.0)
    knee: float = 0.0
    knee_ramp: float = 1.0  # ramp(knee)
    knee_scale: float = 1.0  # ramp(knee) / ramp'(knee)
    level: Line = Line(0.0, 0.0, 0.0)
    level_weights: Array = np.zeros(0)  # The level is this weighted mean of the states.
    level_moves: Array = np.zeros(0)  # How the position moves for a level 1 higher; not K or r.
    wall_width: float = 1.0  # The distance over which steps shrink.
    wall_slowing: float = 0.0  # The share of their length that they lose, below 1.
    wall_moves: Array = np.zeros(0)  # How it moves for a first state 1 higher; not K or r.


class Target(NamedTuple):
    """All that `region_kernel.log_density` needs besides a position."""

    model: SpmArrays
    region: Region
    bends: Bends
    work: Array  # (layer, row, lane); see `workspace`.


def workspace(model: SpmArrays) -> Array:
    """Scratch memory (layer, row, lane) for the kernels."""
    dimensions = model.first_catch + len(model.catch_sd)
    # An odd row count keeps the layers from competing for the same cache lines.
    rows = max(len(model.catch) + 1, len(model.slots), len(model.log_index), dimensions, 16) | 1
    memory = np.zeros((LAYERS * rows + 1) * WIDTH)
    skipped = -memory.ctypes.data // memory.itemsize % WIDTH  # So that a row is one cache line.
    return memory[skipped : skipped - WIDTH].reshape(LAYERS, rows, WIDTH)
