"""Small operations on lanes that the other kernels share."""

from typing import Any

import numpy as np

from estimators.age_model.kernels.arrays import BLOCK, Keys, Known
from estimators.sampling.hmc_kernel import multiply_block
from operating_models.common.settings import Array
from operating_models.compiler.decorators import inline, subroutine
from operating_models.compiler.lanes_kernel import (
    Lanes,
    exp,
    load,
    log,
    log1p,
    maximum,
    spread,
    store,
)

TINY = 1e-100  # Stands in for zero as a divisor, and in a logarithm.
MODERATE_Z = 2.0
# Of (1 - exp(-Z)) / Z in powers of Z - 1, up to `MODERATE_Z`. It is good to 2e-13.
_NODES = 1 + np.cos(np.pi * (np.arange(12) + 0.5) / 12)  # Chebyshev's.
_MEAN_SHARE = tuple(np.polyfit(_NODES - 1, -np.expm1(-_NODES) / _NODES, 11)[::-1].tolist())


@inline
def add(array: Array, index: Any, value: Lanes) -> None:
    """array[index] += value."""
    store(array, index, load(array, index) + value)


@subroutine
def expit(x: Lanes) -> Lanes:
    """1 / (1 + exp(-x))."""
    return 1.0 / (1.0 + exp(-x))


@inline
def moderate_mean_share(z: Lanes) -> Lanes:
    """(1 - exp(-Z)) / Z, for a Z up to `MODERATE_Z`, in under half of the time."""
    c, x = _MEAN_SHARE, z - 1.0
    square = x * x
    even = c[0] + square * (
        c[2] + square * (c[4] + square * (c[6] + square * (c[8] + square * c[10])))
    )
    odd = c[1] + square * (
        c[3] + square * (c[5] + square * (c[7] + square * (c[9] + square * c[11])))
    )
    return even + x * odd


@inline
def dot(left: Array, right: Array) -> Lanes:
    """The sum of the products of two vectors (n, lane), where n is even."""
    even = odd = spread(0.0)  # Two sums, so that neither waits for the other.
    for n in range(0, len(left), 2):
        even += load(left, n) * load(right, n)
        odd += load(left, n + 1) * load(right, n + 1)
    return even + odd


@inline
def dot_row(known: Known, table: Array, row: int, vector: Array) -> Lanes:
    """The `dot` of a vector and one row of `Work.rows`."""
    if not known.is_known[row]:
        return dot(table[row], vector)
    a = b = c = d = spread(0.0)
    values = known.rows[row]
    for block in range(len(vector) // BLOCK):
        cell = BLOCK * block
        a += values[cell] * load(vector, cell)
        b += values[cell + 1] * load(vector, cell + 1)
        c += values[cell + 2] * load(vector, cell + 2)
        d += values[cell + 3] * load(vector, cell + 3)
    return (a + b) + (c + d)


@subroutine
def dot_rows(known: Known, table: Array, rows: Array, vector: Array, products: Array) -> None:
    """The `dot_row` of each of some rows."""
    for n in range(len(rows)):
        store(products, n, dot_row(known, table, rows[n], vector))


@subroutine
def add_rows(target: Array, known: Known, table: Array, rows: Array, factors: Array) -> Lanes:
    """target += the sum of factors[n] x table[rows[n]]. It returns the largest result."""
    most = spread(0.0)
    for block in range(len(target) // BLOCK):
        cell = BLOCK * block
        a, b = load(target, cell), load(target, cell + 1)
        c, d = load(target, cell + 2), load(target, cell + 3)
        for n in range(len(rows)):
            factor, row = load(factors, n), np.uint64(rows[n])  # Signed, it is checked for < 0.
            if known.is_known[row]:
                values = known.rows[row]
                a, b = a + factor * values[cell], b + factor * values[cell + 1]
                c, d = c + factor * values[cell + 2], d + factor * values[cell + 3]
            else:
                lanes = table[row]
                a, b = a + factor * load(lanes, cell), b + factor * load(lanes, cell + 1)
                c, d = c + factor * load(lanes, cell + 2), d + factor * load(lanes, cell + 3)
        store(target, cell, a)
        store(target, cell + 1, b)
        store(target, cell + 2, c)
        store(target, cell + 3, d)
        most = maximum(most, maximum(maximum(a, b), maximum(c, d)))
    return most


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
