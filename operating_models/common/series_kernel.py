"""Making and measuring AR(1) series."""

import math

from operating_models.common.settings import Array
from operating_models.compiler.decorators import kernel

MOST_CORRELATION = 0.9


@kernel
def autoregress(series: Array, correlation: Array, previous: Array) -> None:
    """x = rho x' + sqrt(1 - rho^2) noise along each row, in place, passing over NaN.

    A row whose `previous` x is NaN starts from the stationary distribution.
    """
    for row in range(series.shape[0]):
        rho, last = correlation[row], previous[row]
        for t in range(series.shape[1]):
            if not math.isnan(series[row, t]):
                if not math.isnan(last):
                    series[row, t] = rho * last + math.sqrt(1 - rho * rho) * series[row, t]
                last = series[row, t]


@kernel
def summarise_residuals(ratios: Array, out: Array) -> None:
    """For each column of `ratios`, the mean, SD, lag-1 correlation and last residual.

    An SD or correlation already in `out` stays, as does the mean of a column with no values.
    """
    for index in range(ratios.shape[1]):
        count, mean, squares, lagged = 0, 0.0, 0.0, 0.0
        for value in ratios[:, index]:
            if not math.isnan(value):
                count += 1
                mean += (value - mean) / count
        previous = math.nan
        for value in ratios[:, index]:
            residual = value - mean
            if not math.isnan(residual):
                squares += residual * residual
                lagged += 0.0 if math.isnan(previous) else residual * previous
                out[0, index], out[3, index] = mean, residual
            previous = residual
        if math.isnan(out[1, index]):
            out[1, index] = math.sqrt(squares / max(count - 1, 1))
        if math.isnan(out[2, index]):
            rho = lagged / max(squares, 1e-300)
            out[2, index] = min(max(rho, -MOST_CORRELATION), MOST_CORRELATION)
