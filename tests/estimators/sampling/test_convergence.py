"""The convergence check, against ArviZ and on chains with known faults."""

import arviz
import numpy as np
import pytest
from scipy import signal

from estimators.sampling.convergence import check, ess_and_rhat


@pytest.mark.parametrize("count", [100, 101])
def test_ess_and_rhat_are_those_of_arviz(count):
    draws = np.random.default_rng(1).normal(size=(3, 4, count))
    draws[0] = draws[0].cumsum(axis=1)
    draws[1, 0] *= 3  # Only the folded R-hat sees this.
    draws[2] = draws[2].round(1)  # Ties, as rejections give.
    ess, rhat = ess_and_rhat(draws)
    np.testing.assert_allclose(ess, [arviz.ess(own) for own in draws])
    np.testing.assert_allclose(rhat, [arviz.rhat(own) for own in draws])


def test_so_are_they_for_chains_of_any_length_and_memory():
    rng = np.random.default_rng(2)
    for count in [*range(4, 24), 57, 300]:
        noise = rng.normal(size=(rng.integers(2, 9), count))
        draws = np.array([signal.lfilter([1], [1, -own], noise) for own in (-0.95, -0.4, 0, 0.9)])
        ess, rhat = ess_and_rhat(draws)
        np.testing.assert_allclose(ess, [arviz.ess(own) for own in draws])
        np.testing.assert_allclose(rhat, [arviz.rhat(own) for own in draws])
    assert np.isnan(ess_and_rhat(draws[..., :3])).all()
    assert ess_and_rhat(draws[:1, :1]).ess == pytest.approx(arviz.ess(draws[0, :1]))


def test_each_fault_is_named():
    draws, calm = np.random.default_rng(1).normal(size=(1, 4, 500)), np.zeros(2000, dtype=bool)
    assert check(draws, calm, 1.01).converged
    assert "R-hat" in check(draws + np.arange(4)[:, None], calm, 1.01).problem
    assert "effective sample size" in check(draws[..., :50], calm, 2).problem
    assert "1.0% of transitions" in check(draws, np.arange(2000) < 20, 1.01).problem
    assert "did not move" in check(0 * draws, calm, 1.01).problem


def test_the_convergence_check_catches_each_kind_of_failure():
    draws, calm = np.random.default_rng(1).standard_normal((1, 4, 1000)), np.zeros(4000)
    assert check(draws, calm, 1.01).converged
    assert "R-hat" in check(draws + 0.3 * np.arange(4)[:, None], calm, 1.01).problem
    sticky = signal.lfilter([1], [1, -0.95], draws)
    assert "effective sample size" in check(sticky, calm, 2).problem
    assert "diverged" in check(draws, np.arange(4000) < 40, 1.01).problem
    assert "did not move" in check(0 * draws + 1, calm, 1.01).problem
