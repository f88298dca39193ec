"""Carrying a run's priors over to keys that are on another scale."""

import math

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import special

from mse.stock_synthesis.fitting.priors import Link, is_exact, prior_of
from mse.stock_synthesis.reading.parameters import Parameter
from operating_models.common.signed_priors import SignedPrior


def parameter(prior, centre=3.0, spread=0.5, low=1.0, high=9.0):
    return Parameter("p", 4.0, True, low, high, prior, centre, spread, 0.0)


def quantiles(table):
    return TypeAdapter(SignedPrior).validate_python(table).quantile(np.array([0.01, 0.4, 0.99]))


@pytest.mark.parametrize(
    "kind", ["no_prior", "normal", "sym_beta", "full_beta", "gamma", "log_norm", "log_norm_adj"]
)
def test_a_width_on_our_scale_has_the_runs_prior_stretched(kind):
    own, factor = parameter(kind, 1.2 if "log" in kind else 3.0), math.log(19)
    stretched = quantiles(prior_of(own, Link(factor=factor)))
    np.testing.assert_allclose(stretched, factor * quantiles(prior_of(own, Link())), rtol=1e-5)


def test_a_normal_prior_on_a_logit_keeps_its_mode_and_curvature_and_is_not_called_exact():
    own, link = parameter("normal", 2.0, 0.7, -10.0, 10.0), Link("expit")
    a, b = TypeAdapter(SignedPrior).validate_python(prior_of(own, link)).shapes
    shares = special.expit(2.0 + np.array([-0.01, 0, 0.01]))
    below, at, above = (a - 1) * np.log(shares) + (b - 1) * np.log1p(-shares)
    assert below == pytest.approx(above, abs=1e-6)
    assert (2 * at - below - above) / 0.01**2 == pytest.approx(1 / 0.7**2, rel=1e-3)
    assert not is_exact(own, link)


def test_a_prior_that_is_not_known_is_not_taken_for_a_flat_one():
    with pytest.raises(ValueError, match="cauchy"):
        prior_of(parameter("cauchy"), Link())
