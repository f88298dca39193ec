"""The shape of the Pella-Tomlinson curve, and the limits that keep its dynamics finite."""

import numpy as np
from scipy import special

from operating_models.common.settings import Array

DEPLETION_FLOOR = 0.001  # The least B/K, before process error.
FOX_OFFSET = 1e-6  # m stays this far from 1, where the formula is 0/0 but its limit is smooth.
MOST_HARVEST = 0.999

# Rows of the parameters (row, draw) that the dynamics kernel takes. They are one array because a
# year of this model is so cheap that numba's handling of more arguments would slow it noticeably.
K_ROW = 0
R_ROW = 1
POWER_ROW = 2  # m - 1
PLIM_ROW = 3
PARAMETER_ROWS = 4


def bmsy_k(m: Array | float) -> Array:
    """Bmsy/K = m^(-1/(m-1)), which is 1/e at m = 1.

    >>> bmsy_k(2.0).round(3), bmsy_k(1.0).round(3)
    (np.float64(0.5), np.float64(0.368))
    """
    return np.exp(-1 / special.exprel(np.log(m)))


def shape_from_bmsy_k(ratio: Array | float) -> Array:
    """The m that gives a Bmsy/K, by Newton's method as in the sampler."""
    target = log_m = np.log(ratio)
    for _ in range(60):
        log_m = np.where(np.abs(log_m) < FOX_OFFSET, FOX_OFFSET, log_m)
        excess = np.expm1(log_m)
        log_m = log_m + (target + log_m / excess) * excess / (log_m * (excess + 1) / excess - 1)
    return np.exp(log_m)


def rate_from_harvest(harvest: Array) -> Array:
    """F = -log(1 - H)."""
    return -np.log1p(-np.minimum(harvest, MOST_HARVEST))
