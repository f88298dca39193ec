"""Weighted linear least squares for a series of states and a few parameters, eight at once.

With residuals e, weights W and derivatives J, it finds the step that solves

    (J' W J) step = -J' W e,    J' W J = | band     border |
                                         | border'  corner |

Each residual depends on one state, the state after it, and at most five parameters. So the band
(state, state) is tridiagonal, the border (state, parameter) is thin, and solving takes time in
proportion to the years. `LeastSquares` gives the shapes in which they are stored.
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

# Fields of `terms`: e, W, and the derivatives in the two states and then in the parameters.
RESIDUAL, WEIGHT, BY_STATE, BY_NEXT, BY_PARAMETER = range(5)
PARAMETERS = 5  # The most that one residual depends on.
# Fields of `band`: its diagonal, and the entry that links a state to the next. Once solved, also
# the state's variance and its covariance with the next, given the parameters.
DIAGONAL, LINK, STATE_VARIANCE, NEXT_COVARIANCE = range(4)
BAND_FIELDS = 4


class LeastSquares(NamedTuple):
    """The residuals, and room to solve them. Each array of floats has the lane as one more axis."""

    terms: Array  # (residual, field)
    state: Array  # (residual,) the first of its two states.
    columns: Array  # (residual, PARAMETERS) the parameters that it depends on, ascending, or -1.
    band: Array  # (state + 1, field); the spare row lets the last state have a next one.
    # The last column of these two holds the right-hand side, and once solved the step.
    border: Array  # (state + 1, parameter + 1)
    corner: Array  # (parameter, parameter + 1); only the lower triangle is used.
    root: Array  # (parameter, parameter); root.T @ root is the parameters' covariance.
    rotated: Array  # (state + 1, parameter); how each state follows the whitened parameters.

    @classmethod
    def empty(cls, state: Array, columns: Array, states: int, parameters: int) -> "LeastSquares":
        """Room for a problem in which residuals depend on the given states and parameters."""
        return cls(
            terms=np.zeros((len(state), BY_PARAMETER + PARAMETERS, WIDTH)),
            state=state,
            columns=columns,
            band=np.zeros((states + 1, BAND_FIELDS, WIDTH)),
            border=np.zeros((states + 1, parameters + 1, WIDTH)),
            corner=np.zeros((parameters, parameters + 1, WIDTH)),
            root=np.zeros((parameters, parameters, WIDTH)),
            rotated=np.zeros((states + 1, parameters, WIDTH)),
        )


@subroutine
def clear(array: Array) -> None:
    """Set an array (row, column, lane) to zero."""
    for row in range(array.shape[0]):
        for column in range(array.shape[1]):
            store(array, (row, column), spread(0.0))


@subroutine
def accumulate(problem: LeastSquares) -> None:
    """Add every residual's part of J' W J and of -J' W e to `band`, `border` and `corner`."""
    terms, band, border, corner = problem.terms, problem.band, problem.border, problem.corner
    last = len(corner)
    for n in range(len(terms)):
        t, weight, residual = problem.state[n], load(terms, (n, WEIGHT)), load(terms, (n, RESIDUAL))
        this, following = load(terms, (n, BY_STATE)), load(terms, (n, BY_NEXT))
        add(band, (t, DIAGONAL), weight * this * this)
        add(band, (t, LINK), weight * this * following)
        add(band, (t + 1, DIAGONAL), weight * following * following)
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
    """Solve for the states as functions of the parameters; return the band's log determinant.

    In place, and with the right-hand side as one more column,

        corner -= border' band^-1 border,    border = band^-1 border
    """
    band, border, corner = problem.band, problem.border, problem.corner
    states, last, log_determinant = len(band) - 1, len(corner), spread(0.0)
    for t in range(states):
        pivot = maximum(load(band, (t, DIAGONAL)), 1e-8)
        inverse, link = 1.0 / pivot, load(band, (t, LINK))
        log_determinant += log(pivot)
        store(band, (t, DIAGONAL), inverse)
        store(band, (t, LINK), link * inverse)
        add(band, (t + 1, DIAGONAL), -link * link * inverse)
        for i in range(last + 1):
            add(border, (t + 1, i), -link * inverse * load(border, (t, i)))
        for i in range(last):
            scaled = load(border, (t, i)) * inverse
            add(corner, (i, last), -scaled * load(border, (t, last)))
            for j in range(i + 1):
                add(corner, (i, j), -scaled * load(border, (t, j)))
    for t in range(states - 1, -1, -1):
        inverse, link = load(band, (t, DIAGONAL)), load(band, (t, LINK))
        for i in range(last + 1):
            store(border, (t, i), load(border, (t, i)) * inverse - link * load(border, (t + 1, i)))
        later = load(band, (t + 1, STATE_VARIANCE))
        store(band, (t, STATE_VARIANCE), inverse + link * link * later)
        store(band, (t, NEXT_COVARIANCE), -link * later)
    return log_determinant


@subroutine
def _factor_parameters(corner: Array, root: Array) -> Lanes:
    """Factor corner = L L' in place, and put L^-1 in `root`; return log det(corner)."""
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
    """Leave the step in the last columns of `border` and `corner`; return log det(J' W J)."""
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
    """The variance of the fitted residual n, after `solve`: J[n] (J' W J)^-1 J[n]'."""
    terms, band, t = problem.terms, problem.band, problem.state[n]
    this, following = load(terms, (n, BY_STATE)), load(terms, (n, BY_NEXT))
    variance = this * this * load(band, (t, STATE_VARIANCE))
    variance += following * following * load(band, (t + 1, STATE_VARIANCE))
    variance += 2.0 * this * following * load(band, (t, NEXT_COVARIANCE))
    for i in range(len(problem.root)):
        slope = this * load(problem.rotated, (t, i)) + following * load(problem.rotated, (t + 1, i))
        for j in range(PARAMETERS):
            column = problem.columns[n, j]
            if column >= 0 and column <= i:
                slope += load(problem.root, (i, column)) * load(terms, (n, BY_PARAMETER + j))
        variance += slope * slope
    return variance
