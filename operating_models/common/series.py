"""Autocorrelated noise, for recruitment, process errors and index errors."""

import numpy as np

from operating_models.common.settings import Array


def autocorrelated(
    noise: Array, correlation: float | Array, previous: float | Array | None = None
) -> Array:
    """An AR(1) series along the last axis with the same stationary SD as `noise`."""
    if not np.count_nonzero(correlation):
        return noise
    from operating_models.common.series_kernel import autoregress

    series = np.array(noise, dtype=float, order="C")
    flat = series.reshape(-1, series.shape[-1])
    zeros = np.zeros(len(flat))
    autoregress(flat, zeros + correlation, zeros + (np.nan if previous is None else previous))
    return series
