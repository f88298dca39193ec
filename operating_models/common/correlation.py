"""Correlation between the errors of several indices or fleets."""

from collections.abc import Sequence
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import Field

from operating_models.common.errors import InputError
from operating_models.common.settings import Array, require_known

Coefficient = Annotated[float, Field(ge=-1, le=1)]
# One number for every pair, or pairs by name as in `{ A = { B = 0.5 } }`, with 0 for the rest.
Correlations: TypeAlias = Coefficient | dict[str, dict[str, Coefficient]]

ROUNDING = 1e-9
FEWEST_SHARED_YEARS = 4


def correlation_matrix(value: Correlations, names: Sequence[str], key: str) -> Array | None:
    """The checked matrix (name, name) of the setting `key`, or None if all are independent.

    Examples
    --------
    >>> correlation_matrix({"b": {"a": 0.5}}, ["a", "b"], "correlation").tolist()
    [[1.0, 0.5], [0.5, 1.0]]
    """
    table = value if isinstance(value, dict) else {}
    matrix = np.full((len(names), len(names)), 0.0 if isinstance(value, dict) else float(value))
    for first, others in table.items():
        require_known([first, *others], names, key)
        for second, coefficient in others.items():
            if first == second:
                raise InputError(f"{key}: '{first}' is paired with itself. Remove that entry")
            if table.get(second, {}).get(first, coefficient) != coefficient:
                raise InputError(f"{key}: '{first}' and '{second}' have two values. Give one")
            row, column = names.index(first), names.index(second)
            matrix[row, column] = matrix[column, row] = coefficient
    np.fill_diagonal(matrix, 1.0)
    if np.array_equal(matrix, np.eye(len(names))):
        return None
    if not _is_possible(matrix):
        remedy = "Weaken them, or give the pairs that are left out, which count as 0"
        if not table:
            remedy = f"Among {len(names)}, the least for every pair is {-1 / (len(names) - 1):.3g}"
        raise InputError(f"{key}: no errors can have all these correlations at once. {remedy}")
    return matrix


def _is_possible(matrix: Array) -> bool:
    return bool(np.linalg.eigvalsh(matrix)[0] >= -ROUNDING)


def correlate(scores: Array, matrix: Array | None) -> Array:
    """Give independent standard normal scores (year, name) these correlations within each year.

    The symmetric root is used, as it takes a correlation of 1, and keeps each name's scores as
    near as can be to what they were. So models that differ only in correlation share their luck.
    """
    if matrix is None:
        return scores
    values, vectors = np.linalg.eigh(matrix)
    root = (vectors * np.sqrt(np.where(values > ROUNDING, values, 0.0))) @ vectors.T
    # Unlike a BLAS product, this rounds each year alike however many years there are.
    return np.asarray((scores[..., None, :] * root).sum(axis=-1))


def shared_years(values: Array) -> Array:
    """The number of years (name, name) in which both columns of (year, name) have a value."""
    seen = np.isfinite(values).astype(int)
    return np.asarray(seen.T @ seen)


def residual_correlations(residuals: Array) -> Array:
    """The correlation (name, name) of residuals (year, name) in the n years that a pair shares.

    A few years give large correlations by chance, so each is multiplied by (n - 3) / (n + 1). That
    is the weight of the data against a prior on Fisher's z with a mean of 0 and an SD of 0.5.
    Pairs rest on different years, so the whole may not be a possible matrix: see `repaired`.
    """
    seen, count = np.isfinite(residuals), shared_years(residuals)
    filled = np.where(seen, residuals, 0.0)
    squares = (filled**2).T @ seen
    matrix = filled.T @ filled / np.maximum(np.sqrt(squares * squares.T), 1e-300)
    matrix *= np.maximum(count - (FEWEST_SHARED_YEARS - 1), 0) / (count + 1)
    np.fill_diagonal(matrix, 1.0)
    return np.asarray(matrix)


def repaired(matrix: Array) -> Array:
    """A possible correlation matrix near this one: negative eigenvalues become 0."""
    values, vectors = np.linalg.eigh(np.clip(matrix, -1, 1))
    covariance = (vectors * np.maximum(values, 0)) @ vectors.T
    sd = np.sqrt(np.diag(covariance))
    return np.asarray(covariance / np.outer(sd, sd))


def dilution(autocorrelation: Array) -> Array:
    """The correlation (name, name) of AR(1) series over that of their yearly innovations.

    It is sqrt((1 - a^2) (1 - b^2)) / (1 - a b) for autocorrelations a and b, and 1 if a = b.
    """
    fresh = np.sqrt(1 - autocorrelation**2)
    return np.asarray(np.outer(fresh, fresh) / (1 - np.outer(autocorrelation, autocorrelation)))


def innovation_correlations(matrix: Array, autocorrelation: Array, names: Sequence[str]) -> Array:
    """What the innovations of AR(1) series need, for the series to have these correlations."""
    most = dilution(autocorrelation)
    needed = matrix / most
    if _is_possible(needed):
        return np.asarray(needed)
    row, column = divmod(int(np.abs(np.triu(needed, 1)).argmax()), len(names))
    if abs(needed[row, column]) > 1:
        raise InputError(
            f"'{names[row]}' and '{names[column]}' cannot have a correlation of "
            f"{matrix[row, column]:g}, as autocorrelations of {autocorrelation[row]:.2f} and "
            f"{autocorrelation[column]:.2f} allow at most {most[row, column]:.2f} either way"
        )
    listed = ", ".join(f"'{n}' {own:.2f}" for n, own in zip(names, autocorrelation, strict=True))
    raise InputError(f"errors with such unlike autocorrelations ({listed}) cannot have all these")
