"""Making and measuring AR(1) series."""

import math

from operating_models.common.settings import Array
from operating_models.compiler.decorators import kernel

MOST_CORRELATION = 0.9


@kernel
def autoregress(series: Array, correlation: Array, previous: Array) -> None:
    """Turn each row of noise into an AR(1) series in place, passing over NaN.

        x[t] = rho x[t - 1] + sqrt(1 - rho^2) noise[t]

    `series` is (row, time); `correlation` and `previous` are (row,). A row whose `previous` x is
    NaN starts from the stationary distribution.
    """
    for row in range(series.shape[0]):
        rho, last = correlation[row], previous[row]
        for t in range(series.shape[1]):
            if not math.isnan(series[row, t]):
                if not math.isnan(last):
                    series[row, t] = rho * last + math.sqrt(1 - rho * rho) * series[row, t]
                last = series[row, t]


@kernel
def summarise_residuals(
    ratios: Array, means: Array, sds: Array, correlations: Array, last: Array
) -> None:
    """Fill the mean, SD, lag-1 correlation and last residual of each column of `ratios`.

    With e the residuals about the mean of the n values that are not NaN:

        SD          = sqrt(sum(e^2) / (n - 1))
        correlation = sum(e[t] e[t - 1]) / sum(e^2), held within +-MOST_CORRELATION

    `ratios` is (year, index), and the rest are (index,). An SD or correlation that is not NaN
    stays as it is, as does the mean of a column with no values.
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
                means[index], last[index] = mean, residual
            previous = residual
        if math.isnan(sds[index]):
            sds[index] = math.sqrt(squares / max(count - 1, 1))
        if math.isnan(correlations[index]):
            rho = lagged / max(squares, 1e-300)
            correlations[index] = min(max(rho, -MOST_CORRELATION), MOST_CORRELATION)
