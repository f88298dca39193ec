"""Weighted linear least squares for a chain of states and a few parameters, eight at once.

Each residual depends on one state, the state after it, and five parameters. The normal equations
are then tridiagonal with a thin border, and solving them takes time in proportion to the years.
"""

from typing import NamedTuple

import numpy as np

from estimators.spm.kernels.prior_kernel import add
from operating_models.common.settings import Array
from operating_models.compiler.decorators import subroutine
from operating_models.compiler.lanes_kernel import (
    WIDTH,
    Lanes,
    load,
    log,
    maximum,
    spread,
    sqrt,
    store,
)

# A residual's value, its weight, and its derivatives in its two states and then its parameters.
RESIDUAL, WEIGHT, BY_STATE, BY_NEXT, BY_PARAMETER = range(5)
PARAMETERS = 5
# What the solver keeps for each state.
DIAGONAL, LINK, STATE_VARIANCE, NEXT_COVARIANCE = range(4)


class LeastSquares(NamedTuple):
    """The residuals, and room to solve them. The last axis of each array of floats is the lane."""

    terms: Array  # (residual, field)
    state: Array  # (residual,) the first of its two states
    columns: Array  # (residual, PARAMETERS) which parameters it depends on
    chain: Array  # (state + 1, item); the spare row lets the last state have a next one.
    border: Array  # (state + 1, parameter + 1); the last column is the step in the states.
    corner: Array  # (parameter, parameter + 1); the last column is the step in the parameters.
    root: Array  # (parameter, parameter); root.T @ root is the parameters' covariance.
    rotated: Array  # (state + 1, parameter); how each state follows the whitened parameters.

    @classmethod
    def empty(cls, state: Array, columns: Array, states: int, parameters: int) -> "LeastSquares":
        """Room for a problem in which residuals depend on the given states and parameters."""
        return cls(
            np.zeros((len(state), BY_PARAMETER + PARAMETERS, WIDTH)),
            state,
            columns,
            np.zeros((states + 1, 4, WIDTH)),
            np.zeros((states + 1, parameters + 1, WIDTH)),
            np.zeros((parameters, parameters + 1, WIDTH)),
            np.zeros((parameters, parameters, WIDTH)),
            np.zeros((states + 1, parameters, WIDTH)),
        )


@subroutine
def clear(array: Array) -> None:
    """Set an array (row, column, lane) to zero."""
    for row in range(array.shape[0]):
        for column in range(array.shape[1]):
            store(array, (row, column), spread(0.0))


@subroutine
def accumulate(problem: LeastSquares) -> None:
    """Add every residual to the normal equations."""
    terms, chain, border, corner = problem.terms, problem.chain, problem.border, problem.corner
    last = len(corner)
    for n in range(len(terms)):
        t, weight, residual = problem.state[n], load(terms, (n, WEIGHT)), load(terms, (n, RESIDUAL))
        this, following = load(terms, (n, BY_STATE)), load(terms, (n, BY_NEXT))
        add(chain, (t, DIAGONAL), weight * this * this)
        add(chain, (t, LINK), weight * this * following)
        add(chain, (t + 1, DIAGONAL), weight * following * following)
        add(border, (t, last), -weight * this * residual)
        add(border, (t + 1, last), -weight * following * residual)
        for i in range(PARAMETERS):
            column, slope = problem.columns[n, i], weight * load(terms, (n, BY_PARAMETER + i))
            if column >= 0:
                add(border, (t, column), slope * this)
                add(border, (t + 1, column), slope * following)
                add(corner, (column, last), -slope * residual)
                for j in range(i + 1):
                    other = problem.columns[n, j]
                    if other >= 0:
                        add(corner, (column, other), slope * load(terms, (n, BY_PARAMETER + j)))


@subroutine
def _eliminate_states(problem: LeastSquares) -> Lanes:
    """Solve for the states as functions of the parameters; return their log determinant."""
    chain, border, corner = problem.chain, problem.border, problem.corner
    states, last, log_determinant = len(chain) - 1, len(corner), spread(0.0)
    for t in range(states):
        pivot = maximum(load(chain, (t, DIAGONAL)), 1e-8)
        inverse, link = 1.0 / pivot, load(chain, (t, LINK))
        log_determinant += log(pivot)
        store(chain, (t, DIAGONAL), inverse)
        store(chain, (t, LINK), link * inverse)
        add(chain, (t + 1, DIAGONAL), -link * link * inverse)
        for i in range(last + 1):
            add(border, (t + 1, i), -link * inverse * load(border, (t, i)))
        for i in range(last):
            scaled = load(border, (t, i)) * inverse
            add(corner, (i, last), -scaled * load(border, (t, last)))
            for j in range(i + 1):
                add(corner, (i, j), -scaled * load(border, (t, j)))
    for t in range(states - 1, -1, -1):
        inverse, link = load(chain, (t, DIAGONAL)), load(chain, (t, LINK))
        for i in range(last + 1):
            store(border, (t, i), load(border, (t, i)) * inverse - link * load(border, (t + 1, i)))
        later = load(chain, (t + 1, STATE_VARIANCE))
        store(chain, (t, STATE_VARIANCE), inverse + link * link * later)
        store(chain, (t, NEXT_COVARIANCE), -link * later)
    return log_determinant


@subroutine
def _factor_parameters(corner: Array, root: Array) -> Lanes:
    """Cholesky's factor in place, and its inverse in `root`; return the log determinant."""
    log_determinant = spread(0.0)
    for i in range(len(corner)):
        for j in range(i + 1):
            rest = load(corner, (i, j))
            for k in range(j):
                rest -= load(corner, (i, k)) * load(corner, (j, k))
            if j < i:
                store(corner, (i, j), rest * load(root, (j, j)))
            else:
                rest = maximum(rest, 1e-3)  # Rounding can leave less than the priors put in.
                log_determinant += log(rest)
                store(root, (i, i), 1.0 / sqrt(rest))
        for j in range(i):
            rest = spread(0.0)
            for k in range(j, i):
                rest -= load(corner, (i, k)) * load(root, (k, j))
            store(root, (i, j), rest * load(root, (i, i)))
    return log_determinant


@subroutine
def solve(problem: LeastSquares) -> Lanes:
    """Leave the steps in the last columns of `border` and `corner`; return the log determinant."""
    border, corner, root = problem.border, problem.corner, problem.root
    last = len(corner)
    log_determinant = _eliminate_states(problem) + _factor_parameters(corner, root)
    for i in range(last - 1, -1, -1):
        whitened = spread(0.0)
        for j in range(i + 1):
            whitened += load(root, (i, j)) * load(corner, (j, last))
        store(corner, (i, last), whitened)
    for t in range(len(border) - 1):
        for i in range(last):
            follows = spread(0.0)
            for j in range(i + 1):
                follows -= load(root, (i, j)) * load(border, (t, j))
            store(problem.rotated, (t, i), follows)
            add(border, (t, last), follows * load(corner, (i, last)))
    for j in range(last):
        step = spread(0.0)
        for i in range(j, last):
            step += load(root, (i, j)) * load(corner, (i, last))
        store(corner, (j, last), step)
    return log_determinant


@subroutine
def residual_variance(problem: LeastSquares, n: int) -> Lanes:
    """The variance that the solution's uncertainty gives to one residual."""
    terms, chain, t = problem.terms, problem.chain, problem.state[n]
    this, following = load(terms, (n, BY_STATE)), load(terms, (n, BY_NEXT))
    variance = this * this * load(chain, (t, STATE_VARIANCE))
    variance += following * following * load(chain, (t + 1, STATE_VARIANCE))
    variance += 2.0 * this * following * load(chain, (t, NEXT_COVARIANCE))
    for i in range(len(problem.root)):
        slope = this * load(problem.rotated, (t, i)) + following * load(problem.rotated, (t + 1, i))
        for j in range(PARAMETERS):
            column = problem.columns[n, j]
            if column >= 0 and column <= i:
                slope += load(problem.root, (i, column)) * load(terms, (n, BY_PARAMETER + j))
        variance += slope * slope
    return variance
