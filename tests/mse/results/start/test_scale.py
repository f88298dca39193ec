"""The verdict on scale, for posteriors whose likelihood is known."""

import numpy as np
import pytest
from scipy import special, stats

from mse.results.start import scale
from mse.results.start.scale import ScaleEvidence

LOG_PRIOR = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)


def evidence(likelihood):
    """From evenly spread draws of a standard lognormal prior, and of its posterior."""
    mass = np.cumsum(likelihood(LOG_PRIOR))
    posterior = np.interp((np.arange(2000) + 0.5) / 2000, mass / mass[-1], LOG_PRIOR)
    return ScaleEvidence.of(np.exp(LOG_PRIOR), np.exp(posterior))


@pytest.mark.parametrize("sd", [0.2, 0.5, 2.0])
def test_a_normal_likelihood_narrows_the_width_and_the_tail_as_the_conjugate_formula_says(sd):
    found, expected = evidence(stats.norm(0, sd).pdf), (1 + sd**-2) ** -0.5
    np.testing.assert_allclose(found, [expected, expected, 0.5], rtol=0.01)


@pytest.mark.parametrize(
    ("likelihood", "verdict"),
    [
        (np.ones_like, scale.PRIOR),
        (stats.norm(0, 1.5).pdf, scale.PRIOR),
        (stats.norm(0, 0.5).pdf, scale.DATA),
        (stats.norm(1.5, 0.15).pdf, scale.DATA),
        (stats.norm(-3, 0.2).pdf, scale.DATA),  # A vague prior does no harm above a sharp peak.
        (lambda x: special.expit(20 * (x - 1)), scale.LOWER_BOUND),
        (lambda x: stats.norm(-1, 0.05).pdf(x) + 0.04 * (x > -1), scale.DATA),
        (lambda x: stats.norm(0, 0.05).pdf(x) + 0.3 * (x > 0), scale.LOWER_BOUND),
        (lambda x: 1.0 * (x > 2.5), scale.STRAINED),
    ],
)
def test_the_verdict_follows_the_shape_of_the_likelihood(likelihood, verdict):
    assert evidence(likelihood).verdict == verdict


def test_a_lower_bound_narrows_the_posterior_but_leaves_the_priors_tail():
    found = evidence(lambda x: 1.0 * (x > 1))
    assert found.scale_width_ratio < 0.5
    np.testing.assert_allclose(found.scale_tail_ratio, 1, atol=0.01)
