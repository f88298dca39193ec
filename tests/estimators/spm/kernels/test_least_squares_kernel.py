"""The banded solver against dense linear algebra."""

import numba
import numpy as np
import pytest

from estimators.spm.kernels import least_squares_kernel as solver
from operating_models.compiler.lanes_kernel import store


@numba.njit
def run(problem, log_determinant, variances):
    solver.accumulate(problem)
    store(log_determinant, 0, solver.solve(problem))
    for n in range(len(variances)):
        store(variances, n, solver.residual_variance(problem, n))


def test_steps_variances_and_determinant_are_those_of_the_dense_problem():
    rng, count, states, parameters = np.random.default_rng(1), 60, 9, 7
    state = np.arange(count) % states
    columns = np.sort(rng.permuted(np.tile(np.arange(parameters), (count, 1)), axis=1)[:, :5])
    columns[::3, 1] = -1
    problem = solver.LeastSquares.empty(state, columns, states, parameters)
    problem.terms[:] = rng.standard_normal(problem.terms.shape)
    problem.terms[:, solver.WEIGHT] **= 2
    problem.terms[state == states - 1, solver.BY_NEXT] = 0
    log_determinant, variances = np.empty((1, 8)), np.empty((count, 8))
    run(problem, log_determinant, variances)
    for lane, terms in enumerate(np.moveaxis(problem.terms, -1, 0)):
        design = np.zeros((count, states + 1 + parameters))
        for n, row in enumerate(design):
            row[state[n] : state[n] + 2] = terms[n, [solver.BY_STATE, solver.BY_NEXT]]
            used = columns[n] >= 0
            row[states + 1 + columns[n, used]] = terms[n, solver.BY_PARAMETER :][used]
        design = np.delete(design, states, axis=1)
        weighted = design.T * terms[:, solver.WEIGHT]
        covariance = np.linalg.inv(weighted @ design)
        steps = np.append(problem.border[:-1, -1, lane], problem.corner[:, -1, lane])
        np.testing.assert_allclose(steps, -covariance @ weighted @ terms[:, solver.RESIDUAL])
        np.testing.assert_allclose(variances[:, lane], np.diag(design @ covariance @ design.T))
        assert log_determinant[0, lane] == pytest.approx(-np.linalg.slogdet(covariance)[1])
