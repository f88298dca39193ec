"""Small operations on lanes that the other kernels share."""

from typing import Any

from estimators.age_model.kernels.arrays import BLOCK, Keys
from estimators.sampling.hmc_kernel import multiply_block
from operating_models.common.settings import Array
from operating_models.compiler.decorators import inline, subroutine
from operating_models.compiler.lanes_kernel import Lanes, exp, load, log, log1p, spread, store

TINY = 1e-100  # Stands in for zero as a divisor, and in a logarithm.


@inline
def add(array: Array, index: Any, value: Lanes) -> None:
    """array[index] += value."""
    store(array, index, load(array, index) + value)


@subroutine
def expit(x: Lanes) -> Lanes:
    """1 / (1 + exp(-x))."""
    return 1.0 / (1.0 + exp(-x))


@inline
def dot(left: Array, right: Array) -> Lanes:
    """The sum of the products of two vectors (n, lane), where n is even."""
    even = odd = spread(0.0)  # Two sums, so that neither waits for the other.
    for n in range(0, len(left), 2):
        even += load(left, n) * load(right, n)
        odd += load(left, n + 1) * load(right, n + 1)
    return even + odd


@subroutine
def weigh(weights: Array, vector: Array) -> Lanes:
    """The sum of a vector (n, lane) times weights (n,)."""
    result = spread(0.0)
    for n in range(len(weights)):
        result += weights[n] * load(vector, n)
    return result


@inline
def add_multiple(target: Array, factor: Lanes, vector: Array) -> None:
    """target += factor x vector, which are (n, lane)."""
    for n in range(len(target)):
        add(target, n, factor * load(vector, n))


@subroutine
def clear(vector: Array) -> None:
    """Set a vector (n, lane) to 0."""
    for n in range(len(vector)):
        store(vector, n, spread(0.0))


@subroutine
def multiply(keys: Keys, key: int, vector: Array, product: Array) -> None:
    """product = a key @ vector, leaving out the columns that are negligible."""
    matrix, bands = keys.matrices[key], keys.bands[key]
    for block in range(len(bands)):
        multiply_block(matrix, BLOCK * block, bands[block, 0], bands[block, 1], vector, product)


@inline
def _stirling(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Stirling's correction at x + 8, the product x ... (x + 7), and their part in digamma(x)."""
    product, slope = spread(1.0), spread(0.0)
    for step in range(8):
        slope = slope * (x + step) + product
        product *= x + step
    r = 1.0 / (x + 8.0)
    r2 = r * r
    series = r * (1 / 12 - r2 * (1 / 360 - r2 * (1 / 1260 - r2 * (1 / 1680))))
    by_series = r2 * (1 / 12 - r2 * (1 / 120 - r2 * (1 / 252 - r2 * (1 / 240))))
    return series, product, -0.5 * r - by_series - slope / product


@subroutine
def log_rising(x: Lanes, n: float) -> tuple[Lanes, Lanes]:
    """log Gamma(x + n) - log Gamma(x), and its derivative in x.

    The large terms are cancelled by hand. At a large theta, their rounding would swamp the rest.
    """
    (series, product, slope), (end_series, end_product, end_slope) = _stirling(x), _stirling(x + n)
    growth = log1p(n / (x + 8.0))
    value = (x + 7.5) * growth + n * (log(x + n + 8.0) - 1.0) + end_series - series
    return value - log(end_product / product), growth + end_slope - slope
